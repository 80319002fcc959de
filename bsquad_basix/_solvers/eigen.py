"""Vibration and buckling, on SLEPc."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy.linalg import eigh

from .._spaces.space import Space
from .._supports.conditions import Support
from .blocks import bilinear_blocks, is_block
from .factors import KrylovSolver
from .operator import ConstrainedMatrix, Operator, diagonal_of
from .rigid import has_rigid_motion
from .settings import SUPPORT_HINT, Settings, SolverError, direct_solver, reason_name
from .unknowns import Unknowns

MAX_COUNT = 1000
#: An eigenvalue this far below a typical one is that of a rigid mode.
_RIGID = 1e-13


class EigenProblem:
    """Find λ and u with a(u, v) = λ m(u, v) for all v that the supports allow. Collective.

    Both forms must be symmetric. If m is indefinite, as under shear, the positive λ are found.

    Args:
        a: The stiffness.
        m: The mass, or the geometric stiffness with compression positive.
        bcs: Supports. Their data are taken as zero, as they are for a perturbation.
        petsc_options: Options for SLEPc's EPS, such as "eps_tol".
        form_compiler_options: See `form`.
        jit_options: See `form`.
    """

    def __init__(
        self,
        a: Any,
        m: Any,
        bcs: Sequence[Support | fem.DirichletBC] = (),
        *,
        petsc_options: Mapping[str, Any] | None = None,
        form_compiler_options: Mapping[str, Any] | None = None,
        jit_options: Mapping[str, Any] | None = None,
    ) -> None:
        options = {"form_compiler_options": form_compiler_options, "jit_options": jit_options}
        stiffness, spaces = bilinear_blocks(a, "a")
        self._is_block, self._unknowns = is_block(a), Unknowns(spaces, bcs)
        self._stiffness = Operator(stiffness, self._unknowns, options)
        self._mass = Operator(bilinear_blocks(m, "m", spaces)[0], self._unknowns, options)
        self._settings = Settings({"eps_tol": 1e-11}, petsc_options or {})

    def solve(self, count: int = 1) -> tuple[np.ndarray, list[Any]]:
        """The lowest eigenvalues in rising order, and their modes, with m(u, u) = 1.

        A free plate's rigid modes come first, with the eigenvalue 0.
        """
        unknowns = self._unknowns
        unknowns.begin()
        held = len(unknowns.held) - unknowns.projector.diagonal().sum()
        free = round(unknowns.total(unknowns.size - held))
        if not isinstance(count, Integral) or not 1 <= count <= min(free, MAX_COUNT):
            raise ValueError(
                f"count must be an integer from 1 to {min(free, MAX_COUNT)}, not {count!r}. "
                f"The supports leave {free} DOFs free."
            )
        stiffness, mass = (
            _symmetric_matrix(self._stiffness, "a"),
            _symmetric_matrix(self._mass, "m"),
        )
        constrained = ConstrainedMatrix(unknowns)
        is_loose = has_rigid_motion(unknowns, self._stiffness.apply, diagonal_of(stiffness))
        solver = self._factorise(stiffness, mass, constrained, is_loose)
        vectors = self._largest(mass.ptap(constrained.projector), solver, count, free)

        # The forms' actions give the eigenvalues more digits than the matrices hold.
        small = [
            unknowns.total(vectors @ np.array([operator.apply(v) for v in vectors]).T)
            for operator in (self._stiffness, self._mass)
        ]
        values, combinations = eigh(*((matrix + matrix.T) / 2 for matrix in small))
        if is_loose:  # so that the square root of a rigid mode's eigenvalue is not NaN
            values[np.abs(values) < _RIGID * self._typical_value()] = 0
        modes = [unknowns.functions() for _ in values]
        for vector, functions in zip(combinations.T @ vectors, modes, strict=True):
            unknowns.write(vector, functions)
        self._settings.warn_of_unused()
        return values, modes if self._is_block else [mode for (mode,) in modes]

    def _factorise(
        self, stiffness: Any, mass: Any, constrained: ConstrainedMatrix, is_loose: bool
    ) -> KrylovSolver:
        """Factorise a + s m, for the least shift s tried that makes it positive definite."""
        solver = KrylovSolver(self._unknowns.comm, Settings(direct_solver(True, {}), {}))
        shifted = stiffness.copy()
        shifted.axpy(0, mass)
        for factor in [0] * (not is_loose) + [1, 1e2, 1e4, 1e6]:
            shifted.zeroEntries()
            shifted.axpy(1, stiffness, PETSc.Mat.Structure.SUBSET)
            if factor:
                shifted.axpy(factor * self._typical_value(), mass, PETSc.Mat.Structure.SUBSET)
            solver.set_up(constrained.update(shifted))
            if solver.is_definite() and not (is_loose and self._lacks_both(factor, shifted)):
                return solver
        raise SolverError(
            "The eigenvalues have no lower end to start from: some motion has neither stiffness "
            f"nor mass, or both forms are indefinite. {SUPPORT_HINT}"
        )

    def _lacks_both(self, factor: float, shifted: Any) -> bool:
        """Whether a rigid motion has no mass either. Round-off can hide its zero pivot."""
        shift, stiffness, mass = factor * self._typical_value(), self._stiffness, self._mass
        return has_rigid_motion(
            self._unknowns,
            lambda motion: stiffness.apply(motion) + shift * mass.apply(motion),
            diagonal_of(shifted),
        )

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

    def _largest(self, mass: Any, solver: KrylovSolver, count: int, free: int) -> np.ndarray:
        """The eigenvectors of M x = μ (A + s M) x with the largest μ = 1/(λ + s).

        Put this way round, what the supports hold has μ = 0 and is never found. A Krylov method
        may miss a copy of a multiple eigenvalue, so it runs again until nothing new is larger.
        """
        from slepc4py import SLEPc  # a DOLFINx without SLEPc can still do all the rest

        eps = SLEPc.EPS().create(self._unknowns.comm)
        eps.setOperators(mass, solver.ksp.getOperators()[0])
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        self._settings.apply(eps)
        eps.getST().setKSP(solver.ksp)
        found: list[tuple[float, Any]] = []
        while len(found) < free:
            new = self._run(eps, 1 if found else count, [vector for _, vector in found])
            is_complete = len(found) >= count and new[0][0] <= found[count - 1][0] * (1 + 1e-9)
            found = sorted(found + new, key=lambda pair: -pair[0])
            if is_complete:
                break
        unknowns = self._unknowns
        vectors = np.array([unknowns.free(v.array_r.copy()) for _, v in found[:count]])
        inertia = unknowns.total(vectors[-1] @ self._mass.apply(vectors[-1]))
        if inertia <= 0 or found[count - 1][0] <= 1e-13 * abs(found[0][0]):
            raise SolverError(
                f"The problem has fewer than {count} positive eigenvalues. "
                "For buckling, m must be positive under compression."
            )
        return vectors

    def _run(self, eps: Any, count: int, known: list[Any]) -> list[tuple[float, Any]]:
        mass, shifted = eps.getOperators()
        start, seed = mass.createVecRight(), (len(known), self._unknowns.comm.rank)
        noise = np.random.default_rng(seed).standard_normal(self._unknowns.size)
        start.array[:] = noise / np.sqrt(diagonal_of(shifted))
        eps.setDimensions(count, PETSc.DECIDE, PETSc.DECIDE)
        eps.setInitialSpace([start])
        if known:
            eps.setDeflationSpace(known)
        try:
            eps.solve()
        except (PETSc.Error, SystemError) as error:  # slepc4py wraps its errors in the second
            raise SolverError(f"SLEPc failed. {SUPPORT_HINT}") from error
        if eps.getConverged() < count:
            reason = reason_name(type(eps).ConvergedReason, eps.getConvergedReason())
            raise SolverError(
                f"SLEPc stopped with {reason} after {eps.getIterationNumber()} iterations. "
                "Check that m is positive for some motions, or raise eps_max_it in petsc_options."
            )
        vectors = [mass.createVecRight() for _ in range(count)]
        return [(eps.getEigenpair(i, vector).real, vector) for i, vector in enumerate(vectors)]


def _symmetric_matrix(operator: Operator, name: str) -> Any:
    matrix = operator.matrix()
    if not operator.is_symmetric:
        scale, scaled = matrix.createVecLeft(), matrix.copy()
        diagonal = diagonal_of(matrix)
        scale.array[:] = np.where(diagonal > 0, diagonal, 1) ** -0.5
        scaled.diagonalScale(scale, scale)
        skew = scaled.copy().transpose()
        skew.axpy(-1, scaled)
        if skew.norm() > 1e-12 * scaled.norm():
            raise ValueError(f"EigenProblem needs symmetric forms, and {name} is not.")
    return matrix
