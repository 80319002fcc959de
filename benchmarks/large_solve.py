"""One solve on n × n distorted cells: its time outside the factorisation, memory and error."""

import resource
import sys
import time

from mpi4py import MPI  # noqa: F401  (loads MPI ahead of PETSc)

import problem
import ufl
from dolfinx import fem
from dolfinx_solvers import clamped_plate, norm, square
from petsc4py import PETSc

FACTORISATION = ("MatCholFctrSym", "MatCholFctrNum")


def factorisation_seconds() -> float:
    return sum(PETSc.Log.Event(name).getPerfInfo()["time"] for name in FACTORISATION)


def l2_error(u: fem.Function) -> float:
    exact = problem.solution(*ufl.SpatialCoordinate(u.function_space.mesh), ufl)
    return norm(u - exact, 5) / problem.L2_NORM


def timed(n: int) -> tuple[float, float, int, float]:
    grid = square(n, distortion=0.15)
    start, factorising = time.perf_counter(), factorisation_seconds()
    u = clamped_plate(grid, 5).solve()
    total, factorising = time.perf_counter() - start, factorisation_seconds() - factorising
    dofs = u.function_space.dofmap.index_map.size_global
    return total - factorising, factorising, dofs, l2_error(u)


def without_refinement(n: int) -> None:
    plate = clamped_plate(square(n, distortion=0.15), 5)
    (matrix, right), solver = plate.assemble(), PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.pc.setType("cholesky")
    solver.pc.setFactorSolverType("mumps")
    solver.solve(right, plate.u.x.petsc_vec)
    print(f"L² error on {n}² cells from the matrix alone: {l2_error(plate.u):.1e}")


def main(n: int) -> None:
    PETSc.Log.begin()
    timed(4)
    first = timed(n)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    rest, factorising, dofs, error = min(first, timed(n), timed(n))
    per_cell = f"{rest / n**2 * 1e6:.0f} | {factorising / n**2 * 1e6:.0f}"
    print(f"| {n}² | {dofs} | {rest + factorising:.2f} | {per_cell} | {memory:.2f} | {error:.1e} |")


if __name__ == "__main__":
    main(int(sys.argv[1]))
