"""What a sequence of solves says of the errors in its values."""

from dataclasses import dataclass

import numpy as np

#: The estimate is this many times what the differences extrapolate to.
_SAFETY = 3
#: The slowest fall from one step to the next that is extrapolated.
_SLOWEST = 0.9
_ROUND_OFF = 1e-14
#: Round-off grows from solve to solve too, but stays below this share of the largest value.
_NOISE = 1e-8
#: A step tells of a value's growth if its levels each do this share of the most that any did.
_TELLING = 0.03


@dataclass
class Change:
    """What one step did.

    Attributes:
        values: The values after it.
        change: By how much each has grown.
        size: The relative change of the solution itself.
        scale: The solution's largest value.
        is_richer: Whether it improved every cell, by a higher degree or by refinement.
        levels: The most levels that it added at a vertex.
    """

    values: np.ndarray
    change: np.ndarray
    size: float
    scale: float
    is_richer: bool
    levels: int


def errors_before(changes: list[Change], remaining: np.ndarray) -> np.ndarray:
    """The errors of the values before the last step, which must have been a richer one.

    Args:
        changes: The steps so far.
        remaining: The errors that the singular vertices still cause after it.
    """
    last, *earlier = [step for step in reversed(changes) if step.is_richer]
    if not earlier:
        return np.full(len(remaining), np.inf)
    before, since = np.abs(earlier[0].change), np.abs(last.change)
    # A value may stand still by chance, and the solution as a whole cannot. After a step that
    # also graded much, that says less.
    expected = before * min(last.size / (earlier[0].size or np.inf), 1)
    since = np.maximum(since, expected * (0.01 if earlier[0].levels > 2 else 0.1))
    fall = np.divide(
        since, before, out=np.full(len(since), _SLOWEST), where=since < _SLOWEST * before
    )
    round_off = np.where(is_zero(changes), 1, _ROUND_OFF) * np.abs(last.values)
    return _SAFETY * (since / (1 - fall) + remaining) + round_off


def is_zero(changes: list[Change]) -> np.ndarray:
    """The values that change by as much as they are, and do not grow: zeros by symmetry."""
    recent, values = changes[-3:], changes[-1].values
    moves = np.abs([step.change for step in recent]).max(axis=0)
    grows = np.all([step.change * values > 0 for step in recent], axis=0)
    is_noise = np.abs(values) < _NOISE * np.abs(values).max()
    is_round_off = np.abs(values) <= _ROUND_OFF * changes[-1].scale
    return (np.abs(values) <= 3 * moves) & (is_noise | ~grows) | is_round_off


def grows_without_bound(changes: list[Change]) -> np.ndarray:
    """The values that each level of grading keeps raising, while the solution has settled."""
    graded = [step for step in changes if step.levels]
    values = changes[-1].values
    if len(graded) < 2:
        return np.zeros(len(values), bool)
    last, sizes = graded[-1], np.array([step.size / step.levels for step in graded])
    paces = np.array([step.change / step.levels for step in graded]) * np.sign(values)
    # A step that grades only vertices elsewhere says nothing of a value.
    is_telling = np.abs(paces) >= _TELLING * np.abs(paces).max(axis=0)
    first = is_telling.argmax(axis=0)
    grows = ((paces > 0) | ~is_telling).all(axis=0) & (first < len(graded) - 1)
    keeps_pace = paces[-1] > 0.5 * paces[first, np.arange(len(values))]
    has_settled = sizes[-1] <= 0.1 * sizes[first]
    outruns = np.abs(last.change) > 10 * last.size * np.abs(values)
    is_noise = np.abs(values) < 100 * _ROUND_OFF * last.scale  # grading raises that too
    return grows & keeps_pace & has_settled & outruns & ~is_noise
