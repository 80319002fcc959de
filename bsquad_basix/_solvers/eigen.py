"""Vibration and buckling, on SLEPc."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._review import Review
from .._supports.conditions import Support
from .blocks import bilinear_blocks, is_block
from .operator import Operator, diagonal_of
from .pencil import Pencil
from .settings import (
    CONDITION_HINT,
    SUPPORT_HINT,
    Settings,
    SolverError,
    reason_name,
)
from .unknowns import Unknowns

MAX_COUNT = 1000
_WIDEST_SPREAD = 1e-7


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
        self._review = Review(stiffness, spaces, self._unknowns.bcs)
        self._stiffness = Operator(stiffness, self._unknowns, options)
        self._mass = Operator(bilinear_blocks(m, "m", spaces)[0], self._unknowns, options)
        self._settings = Settings({"eps_tol": 1e-10, "eps_max_it": 2000}, petsc_options or {})

    def solve(self, count: int = 1) -> tuple[np.ndarray, list[Any]]:
        """The lowest eigenvalues in rising order, and their modes, with m(u, u) = 1.

        A free plate's rigid modes come first, with the eigenvalue 0.
        """
        unknowns = self._unknowns
        unknowns.begin()
        self._review.run()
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
        pencil = Pencil(self._stiffness, self._mass, stiffness, mass)
        for shift in pencil.shifts():
            if pencil.factorise(shift):
                eps = self._eigensolver(pencil)  # its end would reset the pencil's solver
                guesses = self._largest(eps, shift, count, free)
                if guesses is not None:
                    break
        else:
            raise SolverError(
                "The eigenvalues have no lower end to start from: some motion has neither "
                f"stiffness nor mass, or both forms are indefinite. {SUPPORT_HINT} {CONDITION_HINT}"
            )
        values, vectors = pencil.polish(guesses)
        modes = [unknowns.functions() for _ in values]
        for vector, functions in zip(vectors, modes, strict=True):
            unknowns.write(vector, functions)
        self._settings.warn_of_unused()
        return values, modes if self._is_block else [mode for (mode,) in modes]

    def _eigensolver(self, pencil: Pencil) -> Any:
        from slepc4py import SLEPc  # a DOLFINx without SLEPc can still do all the rest

        eps = SLEPc.EPS().create(self._unknowns.comm)
        eps.setOperators(pencil.free_mass, pencil.solver.ksp.getOperators()[0])
        eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        self._settings.apply(eps)
        eps.getST().setKSP(pencil.solver.ksp)
        return eps

    def _largest(self, eps: Any, shift: float, count: int, free: int) -> np.ndarray | None:
        """The eigenvectors of M x = μ (A + s M) x with the largest μ = 1/(λ + s).

        Put this way round, what the supports hold has μ = 0 and is never found. A Krylov method
        may miss a copy of a multiple eigenvalue, so it runs again until nothing new is larger.
        Returns None if, for want of a shift, the largest μ drowns the others.
        """
        found: list[tuple[float, Any]] = []
        while len(found) < free:
            new = self._run(eps, 1 if found else count, [vector for _, vector in found])
            is_complete = len(found) >= count and new[0][0] <= found[count - 1][0] * (1 + 1e-9)
            found = sorted(found + new, key=lambda pair: -pair[0])
            if not shift and 0 < found[count - 1][0] < _WIDEST_SPREAD * found[0][0]:
                return None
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
        eps.setDimensions(count, min(2 * count + 20, mass.size[0]), PETSc.DECIDE)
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
