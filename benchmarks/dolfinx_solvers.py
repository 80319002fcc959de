"""Our solver, and the interior penalty method on stock DOLFINx."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import problem
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl import avg, dot, grad, inner, jump

import bsquad_basix as bsq


def square(n: int, distortion: float = 0, comm: MPI.Comm = MPI.COMM_WORLD) -> mesh.Mesh:
    """n × n cells, with each inner vertex moved by a different offset of up to that many cells."""
    grid = mesh.create_unit_square(comm, n, n, mesh.CellType.quadrilateral)
    x = grid.geometry.x[:, :2]
    i, j = np.rint(x * n).astype(int).T
    offsets = np.random.default_rng(0).uniform(-distortion, distortion, (n + 1, n + 1, 2))
    offsets[[0, -1]] = offsets[:, [0, -1]] = 0
    x += offsets[i, j] / n
    return grid


def hessian(u: Any) -> Any:
    return grad(grad(u))


def bending(V: fem.FunctionSpace, dx: ufl.Measure = ufl.dx) -> ufl.Form:
    return inner(hessian(ufl.TrialFunction(V)), hessian(ufl.TestFunction(V))) * dx


def norm(expression: Any, degree: int) -> float:
    form = bsq.form(inner(expression, expression) * ufl.dx(degree=2 * degree + 8))
    return form.mesh.comm.allreduce(fem.assemble_scalar(form)) ** 0.5


def h2_error(u: fem.Function, degree: int) -> float:
    exact = problem.hessian(*ufl.SpatialCoordinate(u.function_space.mesh), ufl)
    return norm(hessian(u) - ufl.as_matrix(exact), degree) / problem.H2_NORM


def clamped_plate(grid: mesh.Mesh, degree: int) -> bsq.LinearProblem:
    V = bsq.functionspace(grid, degree)
    load = problem.load(*ufl.SpatialCoordinate(grid), ufl) * ufl.TestFunction(V) * ufl.dx
    return bsq.LinearProblem(bending(V), load, bcs=[bsq.clamped(V)])


def brenner_sung(n: int, degree: int) -> problem.Solve:
    grid = square(n)

    def solve() -> Callable[[], float]:
        u = clamped_plate(grid, degree).solve()
        return lambda: h2_error(u, degree)

    return solve


def interior_penalty(n: int, degree: int) -> problem.Solve:
    """With the lowest exact quadrature, a small penalty and MUMPS's Cholesky, for speed."""
    grid = square(n)

    def solve() -> Callable[[], float]:
        V = fem.functionspace(grid, ("Lagrange", degree))
        u, v, normal = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.FacetNormal(grid)
        penalty = fem.Constant(grid, float(degree * (degree + 1) * n))

        def edge_terms(slope: Callable[[Any], Any], mean: Callable[[Any], Any]) -> Any:
            bend_u, bend_v = (mean(dot(hessian(w) * normal, normal)) for w in (u, v))
            return penalty * slope(u) * slope(v) - bend_u * slope(v) - slope(u) * bend_v

        a = (
            bending(V, ufl.dx(degree=2 * degree))
            + edge_terms(lambda w: jump(grad(w), normal), avg) * ufl.dS(degree=2 * degree)
            + edge_terms(lambda w: dot(grad(w), normal), lambda w: w) * ufl.ds(degree=2 * degree)
        )
        L = problem.load(*ufl.SpatialCoordinate(grid), ufl) * v * ufl.dx(degree=2 * degree + 2)
        grid.topology.create_connectivity(1, 2)
        boundary = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(grid.topology))
        PETSc.Options()["penalty_mat_mumps_icntl_7"] = 2
        solver = petsc.LinearProblem(
            a,
            L,
            bcs=[fem.dirichletbc(0.0, boundary, V)],
            petsc_options_prefix="penalty_",
            petsc_options={
                "ksp_type": "preonly",
                "pc_type": "cholesky",
                "pc_factor_mat_solver_type": "mumps",
            },
        )
        solver.A.setOption(PETSc.Mat.Option.SPD, True)
        uh = solver.solve()
        return lambda: h2_error(uh, degree)

    return solve
