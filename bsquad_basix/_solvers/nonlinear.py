"""Nonlinear problems, by Newton's method on PETSc's SNES."""

import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._collective import on_any_rank
from .._forms import form
from .._review import Review
from .._supports.conditions import Support
from .._supports.loads import PointLoad
from .blocks import bilinear_blocks, linear_blocks
from .operator import ConstrainedMatrix, Operator, diagonal_of, require_finite
from .reactions import Reaction, reaction
from .rigid import TOO_FEW_SUPPORTS, has_rigid_motion
from .settings import Settings, SolverError, direct_solver, linear_failure, reason_name
from .settling import Settling
from .unknowns import Unknowns, checked_loads

#: A fourth-order residual's norm says little about the error, and its round-off defeats a line
#: search. So steps are whole, and `Settling` decides when to stop. These tolerances are backstops.
_NEWTON = {
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-24,
    "snes_atol": 1e-300,
}


class NonlinearProblem:
    """Find u with F(u; v) = 0 for all v that the supports allow. Collective.

    Args:
        F: The residual, a linear form or a list of them.
        u: The unknown in F, or a list of them. It holds the first guess, and then the solution.
        bcs: Supports, and `dolfinx.fem.DirichletBC`s on a block system's standard spaces.
        J: The Jacobian. By default `ufl.derivative` makes it.
        point_loads: Results of `point_load`, which are subtracted from F.
        petsc_options: Options for the SNES. By default it takes whole Newton steps with MUMPS.
        petsc_options_prefix: Their prefix in PETSc's database. A unique one by default.
        form_compiler_options: See `form`.
        jit_options: See `form`.
        entity_maps: See `form`.

    Attributes:
        u: The unknown.
        solver: The PETSc SNES.
    """

    def __init__(
        self,
        F: Any,
        u: Any,
        bcs: Sequence[Support | fem.DirichletBC] = (),
        *,
        J: Any = None,
        point_loads: Sequence[PointLoad] = (),
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str | None = None,
        form_compiler_options: Mapping[str, Any] | None = None,
        jit_options: Mapping[str, Any] | None = None,
        entity_maps: Sequence[Any] | None = None,
    ) -> None:
        options: dict[str, Any] = {
            "form_compiler_options": form_compiler_options,
            "jit_options": jit_options,
            "entity_maps": entity_maps,
        }
        self.u, functions = u, [u] if isinstance(u, fem.Function) else list(u)
        spaces = [function.function_space for function in functions]
        residuals = linear_blocks(F, "F", spaces)
        if J is None:
            J = [[_derivative(residual, f) for f in functions] for residual in residuals]
        table, _ = bilinear_blocks(J, "J", spaces)
        if not all(any(entry is not None for entry in row) for row in table):
            raise ValueError("F, or one of its blocks, does not depend on u.")
        unknowns = Unknowns(spaces, bcs)
        self._review = Review(table, spaces, unknowns.bcs)
        self._system = _System(
            functions,
            form(residuals, **options),
            checked_loads(point_loads, unknowns),
            Operator(table, unknowns, options),
        )
        overrides = petsc_options or {}
        self._system.step_tolerance = float(overrides.get("snes_stol", 0))
        defaults = _NEWTON | direct_solver(self._system.jacobian.is_symmetric, overrides)
        defaults["mat_mumps_icntl_14"] = 100  # room for pivoting, since SNES cannot try again
        self._settings = Settings(defaults, overrides, petsc_options_prefix)
        self.solver = PETSc.SNES().create(unknowns.comm)
        self._vector: Any = None

    def solve(self) -> Any:
        """Solve with the present data, starting from `u`.

        Raises:
            SolverError: If Newton's method fails. `u` then holds the first guess again.
        """
        system, unknowns = self._system, self._system.unknowns
        unknowns.begin()
        self._review.run()
        result = unknowns.read(system.functions)
        try:
            result = self._iterate(result)
        finally:
            unknowns.write(result, system.functions)
        self._settings.warn_of_unused()
        return self.u

    def reaction(self, support: Support | None = None) -> Reaction:
        """As `LinearProblem.reaction`, for the present `u`."""
        return reaction(self._system.unknowns, self._system.residual(), support)

    def _iterate(self, guess: np.ndarray) -> np.ndarray:
        system, unknowns, snes = self._system, self._system.unknowns, self.solver
        unknowns.write(guess, system.functions)
        require_finite(unknowns, system.residual(), "The residual at the first guess")
        system.prescribed = unknowns.prescribed()
        if self._vector is None:
            jacobian = system.jacobian.matrix()
            system.diagonal, matrix = diagonal_of(jacobian), system.constrained.update(jacobian)
            self._vector, residual = matrix.createVecs()
            # In parallel a dead SNES lingers, and must not keep the forms and matrices alive.
            weak = weakref.proxy(system)
            snes.setFunction(lambda _, x, result: weak.evaluate(x, result), residual)
            snes.setJacobian(lambda _, x, *__: weak.linearise(x), matrix)
            snes.setConvergenceTest(lambda *state: weak.verdict(*state))
            self._settings.apply(snes)
        self._vector.array[:] = guess
        try:
            snes.solve(None, self._vector)
        except PETSc.Error as error:
            raise SolverError(f"PETSc's nonlinear solver failed: {error}") from error
        reason = snes.getConvergedReason()
        if has_rigid_motion(unknowns, system.jacobian.apply, system.diagonal):
            raise SolverError(TOO_FEW_SUPPORTS)
        if reason < 0:
            is_linear = reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE
            advice = "Try a better first guess, or a smaller step in load or time."
            raise SolverError(
                f"Newton's method stopped with {reason_name(PETSc.SNES.ConvergedReason, reason)} "
                f"after {snes.getIterationNumber()} steps: "
                + (linear_failure(snes.ksp) if is_linear else f"it did not converge. {advice}")
            )
        return unknowns.free(self._vector.array_r.copy()) + system.prescribed


def _derivative(residual: ufl.Form | None, function: fem.Function) -> ufl.Form | None:
    if residual is None or function not in residual.coefficients():
        return None
    (test,) = residual.arguments()
    trial = ufl.Argument(function.function_space, 1, test.part())
    return ufl.derivative(residual, function, trial)


class _System:
    """What the SNES calls back."""

    def __init__(
        self,
        functions: Sequence[fem.Function],
        forms: Sequence[Any],
        loads: Sequence[PointLoad],
        jacobian: Operator,
    ) -> None:
        self.functions, self._forms, self._loads = functions, forms, loads
        self.jacobian, self.unknowns = jacobian, jacobian.unknowns
        self.constrained = ConstrainedMatrix(self.unknowns)
        self.prescribed = np.zeros(self.unknowns.size)
        self.diagonal = np.ones(self.unknowns.size)
        self._settling = Settling(self.unknowns)
        self.step_tolerance = 0.0  # PETSc's test of the unscaled step, if the user asks for it

    def residual(self) -> np.ndarray:
        return self.unknowns.assemble(self._forms, self._loads, sign=-1)

    def evaluate(self, x: Any, result: Any) -> None:
        unknowns, state = self.unknowns, x.array_r.copy()
        unknowns.write(state, self.functions)
        residual = self.residual()
        # Data that the guess misses enter through the Jacobian. Setting them on the boundary
        # alone would start Newton's method from a sharp fold.
        gap = self.prescribed + unknowns.free(state.copy()) - state
        if on_any_rank(unknowns.comm, gap.any()):
            residual += self.jacobian.apply(gap)
        result.array[:] = unknowns.free(residual, transpose=True) - self.constrained.holding @ gap

    def linearise(self, x: Any) -> None:
        self.unknowns.write(x.array_r, self.functions)
        matrix = self.jacobian.matrix(check=False)
        self.diagonal = diagonal_of(matrix)
        self.constrained.update(matrix, keep_scale=True)

    def verdict(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        (size, step, residual), reasons = norms, PETSc.SNES.ConvergedReason
        relative, absolute, *_ = snes.getTolerances()
        if iteration == 0:
            self._first_residual, self._settling = residual, Settling(self.unknowns)
        if residual < absolute:
            return reasons.CONVERGED_FNORM_ABS
        if iteration == 0:
            return reasons.CONVERGED_ITERATING
        if residual <= relative * self._first_residual:
            return reasons.CONVERGED_FNORM_RELATIVE
        vectors = snes.getSolutionUpdate().array_r, snes.getSolution().array_r
        if self._settling.is_done(*vectors, self.diagonal) or step < self.step_tolerance * size:
            return reasons.CONVERGED_SNORM_RELATIVE
        return reasons.CONVERGED_ITERATING
