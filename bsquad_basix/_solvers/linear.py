"""Linear problems, solved to the accuracy of the form rather than of its matrix."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from .._collective import on_any_rank
from .._forms import form
from .._review import Review
from .._supports.conditions import Support
from .._supports.loads import PointLoad
from .blocks import bilinear_blocks, is_block, linear_blocks
from .condensation import CondensedSolver, can_condense
from .factors import KrylovSolver
from .operator import ConstrainedMatrix, Operator, diagonal_of, require_finite
from .reactions import Reaction, reaction
from .rigid import TOO_FEW_SUPPORTS, has_rigid_motion
from .settings import CONDITION_HINT, SUPPORT_HINT, Settings, SolverError, direct_solver
from .unknowns import Unknowns, checked_loads

#: Refinement stops when the error left is below the first, and fails if it stalls above the second.
_CONVERGED, _ACCEPTABLE = 1e-13, 1e-7
_MOST_REFINEMENTS = 50


class LinearProblem:
    """Find u with a(u, v) = L(v) for all v that the supports allow. Collective.

    Args:
        a: A bilinear form, or a square table of them with None for empty blocks.
        L: A linear form or a list of them. None or 0 stands for no load.
        bcs: Supports, and `dolfinx.fem.DirichletBC`s on a block system's standard spaces.
        point_loads: Results of `point_load`.
        u: The function, or list of them, to put the solution in.
        petsc_options: Options for the KSP. By default MUMPS factorises the matrix.
        petsc_options_prefix: Their prefix in PETSc's database. A unique one by default.
        form_compiler_options: See `form`.
        jit_options: See `form`.
        entity_maps: See `form`.

    Attributes:
        u: The solution, which each solve overwrites.
    """

    def __init__(
        self,
        a: Any,
        L: Any,
        bcs: Sequence[Support | fem.DirichletBC] = (),
        *,
        point_loads: Sequence[PointLoad] = (),
        u: Any = None,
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
        table, spaces = bilinear_blocks(a, "a")
        self._load = form(linear_blocks(L, "L", spaces), **options)
        self._unknowns = unknowns = Unknowns(spaces, bcs)
        self._operator = Operator(table, unknowns, options)
        self._review = Review(table, spaces, unknowns.bcs)
        self._point_loads = checked_loads(point_loads, unknowns)
        self._functions = unknowns.functions() if u is None else list(u) if is_block(a) else [u]
        if [f.function_space for f in self._functions] != list(spaces):
            raise ValueError("u must be on the space of the trial function.")
        self.u: Any = self._functions if is_block(a) else self._functions[0]

        overrides = petsc_options or {}
        defaults = direct_solver(self._operator.is_symmetric, overrides)
        self._general = KrylovSolver(
            unknowns.comm, Settings(defaults, overrides, petsc_options_prefix)
        )
        self._solver: KrylovSolver | CondensedSolver = self._general
        if not overrides and petsc_options_prefix is None and can_condense(self._operator):
            self._solver = CondensedSolver(self._operator)
        self._factorised_with: list[np.ndarray] | None = None
        self._solved: tuple[np.ndarray, np.ndarray] | None = None
        self._forces: np.ndarray | None = None

    @property
    def solver(self) -> Any:
        """The PETSc KSP. Without `petsc_options`, its matrix may lack the interior DOFs."""
        return self._solver.ksp

    def solve(self) -> Any:
        """Solve with the present data. The factorisation is kept while the matrix is unchanged.

        Raises:
            SolverError: If the problem is singular or the solver fails.
            ValueError: If the data hold NaN or inf.
        """
        load, solution = self._data()
        self._review.run()
        self._factorise()
        unknowns = self._unknowns

        def correction() -> np.ndarray:
            residual = unknowns.free(load - self._operator.apply(solution), transpose=True)
            return unknowns.free(self._solver.solve(residual))

        scale = np.sqrt(self._diagonal)
        _refine(solution, correction, lambda vector: unknowns.norm(scale * vector))
        self._general.settings.warn_of_unused()
        self._solved, self._forces = (solution, load), None
        if any(f in self._operator.coefficients for f in self._functions):
            self._forces = self._operator.apply(solution) - load  # u is about to change the form
        unknowns.write(solution, self._functions)
        return self.u

    def assemble(self) -> tuple[Any, Any]:
        """A new PETSc matrix and vector with the supports built in, for a solver of your own.

        The solution of A x = b is the owned part of the function's array. A is symmetric, or
        positive definite, if the form is.
        """
        load, prescribed = self._data()
        self._review.run()
        constrained = ConstrainedMatrix(self._unknowns)
        matrix = constrained.update(self._operator.matrix())
        right = matrix.createVecLeft()
        residual = self._unknowns.free(load - self._operator.apply(prescribed), transpose=True)
        right.array[:] = residual + constrained.holding @ prescribed
        return matrix, right

    def reaction(self, support: Support | None = None) -> Reaction:
        """The `force` and `moment` that a support, or all together, exert in the last solve.

        Supports that meet at a vertex share its part equally.
        """
        if self._solved is None:
            raise RuntimeError("Call solve before asking for reactions.")
        if self._forces is None:
            if self._matrix_changed():
                raise RuntimeError("The data in a changed since the last solve: solve again.")
            solution, load = self._solved
            self._forces = self._operator.apply(solution) - load
        return reaction(self._unknowns, self._forces, support)

    def _data(self) -> tuple[np.ndarray, np.ndarray]:
        unknowns = self._unknowns
        unknowns.begin()
        load, prescribed = unknowns.assemble(self._load, self._point_loads), unknowns.prescribed()
        require_finite(unknowns, load, "The load")
        require_finite(unknowns, prescribed, "A DirichletBC")
        return load, prescribed

    def _matrix_changed(self) -> bool:
        before = self._factorised_with
        same = before is not None and all(map(np.array_equal, before, self._operator.inputs()))
        return on_any_rank(self._unknowns.comm, not same)

    @cached_property
    def _constrained(self) -> ConstrainedMatrix:
        return ConstrainedMatrix(self._unknowns)

    def _factorise(self) -> None:
        if not self._matrix_changed():
            return
        self._factorised_with = self._solved = None
        if isinstance(self._solver, CondensedSolver) and self._solver.factorise():
            self._diagonal = self._solver.diagonal
        else:
            self._solver, matrix = self._general, self._operator.matrix()
            self._diagonal = diagonal_of(matrix)
            self._general.set_up(self._constrained.update(matrix))
        if has_rigid_motion(self._unknowns, self._operator.apply, self._diagonal):
            raise SolverError(TOO_FEW_SUPPORTS)
        self._factorised_with = [array.copy() for array in self._operator.inputs()]


def _refine(
    solution: np.ndarray, correction: Callable[[], np.ndarray], norm: Callable[[np.ndarray], float]
) -> None:
    """Add corrections until the error that their decay predicts is round-off."""
    previous = None
    for _ in range(_MOST_REFINEMENTS):
        step = correction()
        solution += step
        size, whole = norm(step), norm(solution)
        if size == 0 or (previous and size * min(size / previous, 1) <= _CONVERGED * whole):
            return
        if not np.isfinite(size) or (previous and size > 0.7 * previous):
            break
        previous = size
    if not (np.isfinite(size) and size <= _ACCEPTABLE * whole):
        raise SolverError(
            f"The solution does not settle: a correction still changes it by {size / whole:.1e}. "
            f"The matrix is singular or poorly solved. {SUPPORT_HINT} {CONDITION_HINT}"
        )
