"""Approximate inverses of a constrained matrix, for iterative refinement to build on."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from .settings import MUMPS_NEEDS_WORKSPACE, Settings, SolverError, linear_failure, mumps_factors


class KrylovSolver:
    """A PETSc KSP, which by default factorises, on NumPy arrays."""

    def __init__(self, comm: Any, settings: Settings) -> None:
        self.ksp, self.settings = PETSc.KSP().create(comm), settings
        settings.apply(self.ksp)

    def set_up(self, matrix: Any) -> None:
        self.ksp.setOperators(matrix)
        self._solution, self._right = matrix.createVecs()
        try:
            self.ksp.setUp()
            factors = mumps_factors(self.ksp)
            for percent in (200, 1000):  # pivoting can need more room than MUMPS foresaw
                if factors is not None and factors.getMumpsInfog(1) in MUMPS_NEEDS_WORKSPACE:
                    factors.setMumpsIcntl(14, percent)
                    matrix.assemble()  # marks it as changed
                    self.ksp.setUp()
        except PETSc.Error as error:
            raise SolverError(f"PETSc could not set up the solver: {error}") from None

    def is_definite(self) -> bool:
        """Whether a Cholesky factorisation by MUMPS met positive pivots only."""
        factors = mumps_factors(self.ksp)
        return factors is None or (factors.getMumpsInfog(1) >= 0 and not factors.getMumpsInfog(12))

    def solve(self, right: np.ndarray) -> np.ndarray:
        self._right.array[:] = right
        self.ksp.solve(self._right, self._solution)
        if self.ksp.getConvergedReason() < 0:
            raise SolverError(f"The linear solve failed: {linear_failure(self.ksp)}")
        return self._solution.array_r.copy()
