"""The shifted operator a + s m, and eigenpairs as accurate as the forms allow."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._spaces.space import Space
from .factors import KrylovSolver
from .operator import ConstrainedMatrix, Operator, diagonal_of
from .rigid import has_rigid_motion
from .settings import CONDITION_HINT, Settings, SolverError, direct_solver

#: The factorisation may be this far from the forms on the softest motions.
_LARGEST_DEFECT = 0.02
#: The relative error left in an eigenvalue: what is aimed at, and what must be reached.
_CONVERGED, _ACCEPTABLE = 1e-14, 1e-10
_MOST_STEPS = 40
#: An eigenvalue this far below the shift is that of a rigid mode.
_RIGID = 1e-13


class Pencil:
    def __init__(self, stiffness: Operator, mass: Operator, *matrices: Any) -> None:
        self._stiffness, self._mass, self._matrices = stiffness, mass, matrices
        self._unknowns = unknowns = stiffness.unknowns
        self.free_mass = matrices[1].ptap(ConstrainedMatrix(unknowns).projector)
        self.shift = 0.0

    def shifts(self) -> Iterator[float]:
        """Candidates, from the least."""
        yield 0
        for factor in (1, 1e2, 1e4, 1e6):
            yield factor * self._typical_value

    @cached_property
    def _typical_value(self) -> float:
        """The Rayleigh quotient of a paraboloid, which is of the size of the lowest eigenvalues."""
        unknowns, shape = self._unknowns, np.zeros(self._unknowns.size)
        for block, V in enumerate(unknowns.spaces):
            for index in V.component_indices if isinstance(V, Space) else ():
                shape += unknowns.polynomial(block, index, np.array([1.0, 0, 0, 1]))
        energy, inertia = (
            abs(unknowns.total(shape @ operator.apply(shape)))
            for operator in (self._stiffness, self._mass)
        )
        return energy / inertia if energy and inertia else 1.0

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        product = self._stiffness.apply(vector)
        return product + self.shift * self._mass.apply(vector) if self.shift else product

    def _solve(self, residual: np.ndarray) -> np.ndarray:
        free = self._unknowns.free
        return free(self.solver.solve(free(residual.copy(), transpose=True)))

    def factorise(self, shift: float) -> bool:
        """Whether a + shift m is positive definite, by a margin that round-off leaves."""
        unknowns, (stiffness, mass), self.shift = self._unknowns, self._matrices, shift
        shifted = stiffness.copy()
        shifted.axpy(shift, mass, PETSc.Mat.Structure.DIFFERENT)
        diagonal = diagonal_of(shifted)
        if has_rigid_motion(unknowns, self._apply, diagonal):
            return False
        self.solver = KrylovSolver(unknowns.comm, Settings(direct_solver(True, {}), {}))
        self.solver.set_up(ConstrainedMatrix(unknowns).update(shifted))
        if not self.solver.is_definite():
            return False
        scale, chance = np.sqrt(diagonal), np.random.default_rng(unknowns.comm.rank)
        soft = self._solve(scale * chance.standard_normal(unknowns.size))
        defect = self._solve(self._apply(soft)) - soft
        return unknowns.norm(scale * defect) < _LARGEST_DEFECT * unknowns.norm(scale * soft)

    def polish(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues and modes of unit mass, by locally optimal preconditioned iteration."""
        total, count = self._unknowns.total, len(vectors)
        space = self._with_products(vectors)  # [vector, a times it, m times it][direction]
        for _ in range(_MOST_STEPS):
            mixing = self._best_mixtures(space, count)
            modes, stiff, heavy = best = mixing.T @ space
            values = total((modes * stiff).sum(axis=1))
            residuals = stiff - values[:, None] * heavy
            corrections = np.array([self._solve(residual) for residual in residuals])
            sizes = total((corrections * residuals).sum(axis=1))
            # A large shift damps the corrections, which then understate the error.
            scale = np.abs(values) + (self.shift and self._typical_value)
            error = np.abs(sizes * (values + self.shift)) / scale**2
            if error.max() < _CONVERGED:
                break
            moving = error >= _CONVERGED
            momentum = mixing[count:, moving].T @ space[:, count:]
            space = np.concatenate(
                [best, self._with_products(corrections[moving]), momentum], axis=1
            )
        if not error.max() < _ACCEPTABLE:
            raise SolverError(f"The eigenvalues do not settle. {CONDITION_HINT}")
        values[np.abs(values) < _RIGID * self.shift] = 0  # or a square root of it may be NaN
        order = np.argsort(values, kind="stable")
        return values[order], modes[order]

    def _with_products(self, vectors: np.ndarray) -> np.ndarray:
        products = (
            [operator.apply(v) for v in vectors] for operator in (self._stiffness, self._mass)
        )
        return np.array([vectors, *products])

    def _best_mixtures(self, space: np.ndarray, count: int) -> np.ndarray:
        """The Rayleigh-Ritz step, in the inner product of a + s m since m may be indefinite."""
        stiffness, mass = self._unknowns.total(space[0] @ space[1:].swapaxes(1, 2))
        gram = stiffness + self.shift * mass
        scale = np.divide(
            1, np.sqrt(np.abs(gram.diagonal())), out=np.zeros(len(gram)), where=gram.diagonal() > 0
        )
        sizes, axes = np.linalg.eigh(scale[:, None] * gram * scale)
        is_distinct = sizes > 1e-10
        basis = scale[:, None] * axes[:, is_distinct] / np.sqrt(sizes[is_distinct])
        inverses, mixtures = np.linalg.eigh(basis.T @ mass @ basis)
        return (basis @ mixtures[:, ::-1][:, :count]) / np.sqrt(inverses[::-1][:count])
