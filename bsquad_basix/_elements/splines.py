"""Splines on [0, 1], in extended precision so that tables are right to their last digit."""

from collections.abc import Sequence

import numpy as np

EXTENDED = np.longdouble


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a small system in extended precision, which LAPACK lacks, by refinement."""
    inverse = np.linalg.inv(matrix.astype(float)).astype(EXTENDED)
    solution = inverse @ right
    for _ in range(2):
        solution += inverse @ (right - matrix @ solution)
    return solution


class Splines:
    """The B-splines of a degree on equal pieces, with each inner knot repeated alike."""

    def __init__(self, degree: int, pieces: int = 1, multiplicity: int = 1) -> None:
        self.degree, self.pieces, self.multiplicity = degree, pieces, multiplicity
        repeats = [degree + 1, *[multiplicity] * (pieces - 1), degree + 1]
        self.knots = np.repeat(np.arange(pieces + 1, dtype=EXTENDED) / pieces, repeats)
        self.size = len(self.knots) - degree - 1
        windows = np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], degree)
        self.greville = windows.mean(axis=1)

    def alive(self, inside: np.ndarray) -> np.ndarray:
        """The indices, shaped (points, degree + 1), of the B-splines on each point's piece."""
        piece = np.clip(np.floor(inside * self.pieces).astype(int), 0, self.pieces - 1)
        return self.multiplicity * piece[:, None] + np.arange(self.degree + 1)

    def local(self, x: np.ndarray, order: int, alive: np.ndarray) -> np.ndarray:
        """A derivative of the B-splines `alive` at x, by the Cox-de Boor recurrence."""
        x = np.asarray(x, dtype=EXTENDED)[:, None]
        values = np.full(x.shape, order <= self.degree, dtype=EXTENDED)
        for degree in range(1, self.degree + 1):
            index = alive[:, -degree:]
            left, right = self.knots[index], self.knots[index + degree]
            values /= right - left
            if degree > self.degree - order:
                falling, rising = -degree * values, degree * values
            else:
                falling, rising = (right - x) * values, (x - left) * values
            values = np.zeros((len(x), degree + 1), dtype=EXTENDED)
            values[:, :-1] = falling
            values[:, 1:] += rising
        return values

    def __call__(self, x: np.ndarray | Sequence[float], order: int = 0) -> np.ndarray:
        """A derivative of all B-splines at x, shaped (points, size)."""
        points = np.asarray(x, dtype=EXTENDED)
        alive = self.alive(points)
        values = np.zeros((len(points), self.size), dtype=EXTENDED)
        np.put_along_axis(values, alive, self.local(points, order, alive), axis=1)
        return values


class HermiteSplines:
    """The basis of splines that is dual to derivatives at 0, at 1, and then inner values.

    The inner values are taken at those Greville points that the end data leave over.
    """

    def __init__(self, splines: Splines, end_count: int) -> None:
        self.splines, self.end_count, self.size = splines, end_count, splines.size
        self.points = splines.greville[end_count : splines.size - end_count]
        ends = [splines([end], order) for end in (0, 1) for order in range(end_count)]
        functionals = np.vstack([*ends, splines(self.points)])
        self.coefficients = solve(functionals, np.eye(self.size, dtype=EXTENDED))

    def __call__(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        return self.splines(x, order) @ self.coefficients
