"""The Argyris triangle in scikit-fem, with SuperLU in its symmetric mode."""

from collections.abc import Callable

import numpy as np
import problem
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dd, ddot


def argyris(n: int, degree: int) -> problem.Solve:
    grid = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)

    def solve() -> Callable[[], float]:
        basis = skfem.Basis(grid, skfem.ElementTriArgyris(), intorder=8)
        matrix = skfem.BilinearForm(lambda u, v, _: ddot(dd(u), dd(v))).assemble(basis)
        pressure = problem.load(*basis.global_coordinates(), np)
        load = skfem.LinearForm(lambda v, _: pressure * v).assemble(basis)
        held = [
            basis.get_dofs(lambda x, axis=axis: np.isclose(abs(x[axis] - 0.5), 0.5)).all(
                ["u", "u_x", "u_y", "u_xy", "u_n", along]
            )
            for axis, along in enumerate(["u_yy", "u_xx"])
        ]
        A, b, u, free = skfem.condense(matrix, load, D=np.union1d(*held))
        symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        u[free] = splu(A.tocsc(), "MMD_AT_PLUS_A", **symmetric).solve(b)

        def error() -> float:
            fine = skfem.Basis(grid, basis.elem, intorder=12)
            gap = fine.interpolate(u).hess - np.array(
                problem.hessian(*fine.global_coordinates(), np)
            )
            return float(np.sum(ddot(gap, gap) * fine.dx)) ** 0.5 / problem.H2_NORM

        return error

    return solve
