"""Arithmetic beyond double precision that is the same on every machine, as long double is not.

Tables are made once, in arrays of `Decimal`. Values at many points take pairs of doubles instead.
"""

from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

_DIGITS = 40
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def in_extended_precision(
    function: Callable[_Parameters, _Result],
) -> Callable[_Parameters, _Result]:
    """Decorates what computes with `extended` arrays, whose precision is the thread's setting."""

    @wraps(function)
    def with_context(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        with localcontext(Context(prec=_DIGITS)):
            return function(*args, **kwargs)

    return with_context


@in_extended_precision
def extended(values: Any) -> np.ndarray:
    """The same numbers as Decimals. They mix with integers, but not with floats."""
    return np.asarray(np.frompyfunc(Decimal, 1, 1)(np.asarray(values).astype(object)))


@in_extended_precision
def product(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`matrix @ right`, in which the matrix's zeros cost nothing."""
    return np.array([row[row != 0] @ right[row != 0] for row in matrix]).reshape(len(matrix), -1)


@in_extended_precision
def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gaussian elimination in extended precision, which skips what is outside a band."""
    upper, solution = extended(matrix), extended(right)
    for k in range(len(upper)):
        pivot = k + int(np.abs(upper[k:, k]).argmax())
        for array in upper, solution:
            array[[k, pivot]] = array[[pivot, k]]
        columns = np.flatnonzero(upper[k] != 0)
        for row in k + 1 + np.flatnonzero(upper[k + 1 :, k] != 0):
            ratio = upper[row, k] / upper[k, k]
            upper[row, columns] -= ratio * upper[k, columns]
            upper[row, k] = 0
            solution[row] -= ratio * solution[k]
    for k in reversed(range(len(upper))):
        later = k + 1 + np.flatnonzero(upper[k, k + 1 :] != 0)
        solution[k] = (solution[k] - upper[k, later] @ solution[later]) / upper[k, k]
    return solution


@in_extended_precision
def as_pairs(values: np.ndarray) -> np.ndarray:
    """The nearest doubles and what these leave over, along a new first axis."""
    nearest = values.astype(float)
    return np.stack([nearest, (values - extended(nearest)).astype(float)])


def horner(coefficients: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Polynomials at t, as if computed with twice the digits and then rounded.

    This is Horner's rule, with the exact error of each product and sum carried along.

    Args:
        coefficients: `as_pairs`, shaped (2, powers, polynomials), with the constant first.
        t: Shaped (points,).

    Returns:
        The values, shaped (polynomials, points).
    """
    value, error = np.repeat(coefficients[:, -1, :, None], len(t), axis=2)
    t_high, t_low = _halves(t)
    for term, term_error in coefficients.swapaxes(0, 1)[-2::-1, :, :, None]:
        scaled, (high, low) = value * t, _halves(value)
        product_error = ((high * t_high - scaled) + high * t_low + low * t_high) + low * t_low
        value = scaled + term
        added = value - scaled
        sum_error = (scaled - (value - added)) + (term - added)
        error = error * t + (product_error + sum_error + term_error)
    return value + error


def _halves(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Dekker's split into two parts of 26 bits, whose products are exact."""
    large = (2**27 + 1) * x
    high = large - (large - x)
    return high, x - high
