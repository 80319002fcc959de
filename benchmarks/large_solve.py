"""One solve on n × n distorted cells: its time outside the factorisation, memory and error."""

import resource
import sys
import time

from mpi4py import MPI  # noqa: F401  (loads MPI ahead of PETSc)

import problem
import ufl
from dolfinx_solvers import clamped_plate, norm, square
from petsc4py import PETSc

FACTORISATION = ("MatCholFctrSym", "MatCholFctrNum")


def factorisation_seconds() -> float:
    return sum(PETSc.Log.Event(name).getPerfInfo()["time"] for name in FACTORISATION)


def timed(n: int) -> tuple[float, float, int, float]:
    grid = square(n, distortion=0.15)
    start, factorising = time.perf_counter(), factorisation_seconds()
    u = clamped_plate(grid, 5).solve()
    total, factorising = time.perf_counter() - start, factorisation_seconds() - factorising
    error = norm(u - problem.solution(*ufl.SpatialCoordinate(grid), ufl), 5) / problem.L2_NORM
    return total - factorising, factorising, u.function_space.dofmap.index_map.size_global, error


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
