"""Warn where a problem will be solved well, and yet is not the problem that its user means."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from .._spaces.space import Space
from .._warnings import warn
from .factors import BendingFactor
from .jumps import Jumps
from .outline import polygon_for_curve
from .seams import LineMoments, clamp_without_seam, partly_periodic
from .signs import SignChange
from .smoothness import beyond_c1

#: Gives the text of a warning, alike on all ranks, or None.
Check = Callable[[], str | None]


class Review:
    """The checks of one problem. Each warns at most once. Collective.

    Args:
        table: The blocks of the bilinear form, as UFL forms or None.
        spaces: The space of each row.
        bcs: The problem's supports.
        options: Those with which it compiles its forms.
        loads: The linear form of each row, or its residual, or None.
    """

    def __init__(
        self,
        table: Sequence[Sequence[Any]],
        spaces: Sequence[Any],
        bcs: Sequence[Any],
        options: Mapping[str, Any],
        loads: Sequence[Any] = (),
    ) -> None:
        self._checks: list[Check] = [cache(lambda: polygon_for_curve(spaces, bcs))]
        self._checks.append(cache(lambda: beyond_c1(table)))
        self._checks.append(cache(lambda: clamp_without_seam(bcs)))
        self._checks.append(cache(lambda: partly_periodic(spaces)))
        for block, space in enumerate(spaces):
            if isinstance(space, Space) and table[block][block] is not None:
                forms = [table[block][block], *(f for f in loads[block : block + 1] if f)]
                factors = [BendingFactor(form, space) for form in forms]
                self._checks.append(SignChange(factors[0]))
                checks: list[Check] = [Jumps(factor, options) for factor in factors]
                self._checks.append(partial(_first_finding, [*checks, LineMoments(forms, space)]))

    def run(self) -> None:
        """Call at the start of each solve, since functions in the form may have changed."""
        for check in list(self._checks):
            if message := check():
                self._checks.remove(check)
                warn(message)


def _first_finding(checks: Sequence[Check]) -> str | None:
    """For checks that have one remedy."""
    return next(filter(None, (check() for check in checks)), None)
