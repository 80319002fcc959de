"""PETSc's options: defaults, overrides, and the causes of failures."""

import itertools
import warnings
import weakref
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

_PREFIXES = (f"bsquad_{number}_" for number in itertools.count())
_MUMPS_ERRORS = {
    -6: "the matrix is singular",
    -10: "the matrix is singular",
    -13: "MUMPS ran out of memory",
}
MUMPS_NEEDS_WORKSPACE = (-8, -9)
SUPPORT_HINT = "Check that the supports hold every part of the mesh, and that no stiffness is zero."
CONDITION_HINT = (
    "Cells that are very slender, or tiny and far from any support, also take the problem beyond "
    "double precision: use fewer levels of grading. Check any petsc_options too."
)


class SolverError(RuntimeError):
    """A solve failed. The message says why, and the solution function is left as it was."""


def direct_solver(is_symmetric: bool, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The default options, less those that would be at odds with the user's preconditioner."""
    if overrides.get("pc_type", "lu") not in ("lu", "cholesky"):
        return {}
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if is_symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 6,  # QAMD: as little fill as nested dissection here, found sooner
    }


class Settings:
    """Options in PETSc's database, for as long as this object lives: MUMPS reads its own late."""

    def __init__(
        self, defaults: Mapping[str, Any], overrides: Mapping[str, Any], prefix: str | None = None
    ) -> None:
        self.prefix = prefix or next(_PREFIXES)
        self._unchecked = [name.lstrip("-") for name in overrides]
        database = PETSc.Options(self.prefix)
        options = {name: value for name, value in defaults.items() if name not in database}
        options.update(zip(self._unchecked, overrides.values(), strict=True))
        for name, value in options.items():
            database[name] = value
        weakref.finalize(self, _forget, self.prefix, list(options))

    def apply(self, solver: Any) -> None:
        solver.setOptionsPrefix(self.prefix)
        try:
            solver.setFromOptions()
        except PETSc.Error as error:
            raise ValueError(f"PETSc rejected petsc_options: {error}") from None

    def warn_of_unused(self) -> None:
        unused = [name for name in self._unchecked if not PETSc.Options().used(self.prefix + name)]
        self._unchecked = []
        if unused:
            warnings.warn(
                f"PETSc did not use the options {unused}. Are they misspelt?", stacklevel=3
            )


def _forget(prefix: str, names: list[str]) -> None:
    database = PETSc.Options(prefix)
    for name in names:
        database.delValue(name)


def reason_name(reasons: type, code: int) -> str:
    names = (name for name, value in vars(reasons).items() if value == code and name.isupper())
    return next(names, str(code))


def mumps_factors(ksp: Any) -> Any:
    """The solver's MUMPS factorisation, or None if it uses something else."""
    is_direct = ksp.pc.getType() in ("lu", "cholesky")
    return (
        ksp.pc.getFactorMatrix() if is_direct and ksp.pc.getFactorSolverType() == "mumps" else None
    )


def linear_failure(ksp: Any) -> str:
    """Why a linear solve failed."""
    factors = mumps_factors(ksp)
    if factors is not None and (code := factors.getMumpsInfog(1)) < 0:
        cause = _MUMPS_ERRORS.get(code, "MUMPS failed")
        hint = f" {SUPPORT_HINT}" if "singular" in cause else ""
        return f"{cause} (INFOG(1) = {code}).{hint}"
    reason = reason_name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
    return (
        f"PETSc's solver stopped with {reason} after {ksp.getIterationNumber()} iterations. "
        "Check petsc_options, or leave them out for a direct solve."
    )
