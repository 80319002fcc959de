"""The Argyris triangle: all quintics, with one normal derivative on each edge."""

from collections.abc import Sequence
from math import factorial, prod

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d

from .base import Edge, Element, rounded
from .splines import EXTENDED, HermiteSplines, Splines, solve

#: The reference functions are the Bernstein polynomials with these barycentric exponents.
EXPONENTS = [(5 - j - k, j, k) for k in range(6) for j in range(6 - k)]


class Argyris(Element):
    family = "Argyris"
    cell = "triangle"
    degree = 5
    vertices = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    coefficient_count = len(EXPONENTS)
    slope_degree = 4

    def __init__(self) -> None:
        self.trace = HermiteSplines(Splines(5), end_count=3)
        self.slope = HermiteSplines(Splines(self.slope_degree), end_count=2)
        self._monomials = np.stack([_bernstein(powers) for powers in EXPONENTS], axis=-1)
        rows = self._edge_weights()
        self.edges = []
        for opposite, (start, end) in enumerate([(1, 2), (0, 2), (0, 1)]):
            # Each coefficient goes to the first of the edges that it lies nearest to.
            own = [i for i, powers in enumerate(EXPONENTS) if np.argmin(powers) == opposite]
            weights = np.array([rows[EXPONENTS[i][opposite]][EXPONENTS[i][end]] for i in own])
            inwards = (start, opposite)
            self.edges.append(
                Edge((start, end), (inwards, inwards), np.array(own), rounded(weights))
            )

    def _edge_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights for the Bézier coefficients on an edge and for those next to it."""
        quartics = Splines(4)
        s = quartics.greville
        f0 = self.trace.coefficients
        df0, f1 = (solve(quartics(s), f) / 5 for f in (self.trace(s, 1), self.slope(s)))
        next_to_edge = np.hstack([f0[:-1], df0, 0 * df0, f1, 0 * f1])
        return np.pad(f0, ((0, 0), (0, next_to_edge.shape[1] - len(f0)))), next_to_edge

    def tabulate(
        self,
        points: np.ndarray,
        derivatives: Sequence[tuple[int, int]],
        inside: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        x, y = points.T.astype(EXTENDED)
        values = [
            polyval2d(x, y, polyder(polyder(self._monomials, dx, axis=0), dy, axis=1)).T
            for dx, dy in derivatives
        ]
        index = np.tile(np.arange(self.coefficient_count), (len(points), 1))
        return index, np.array(values, dtype=float)


def _bernstein(powers: tuple[int, int, int]) -> np.ndarray:
    """The coefficients of x^i y^j in a Bernstein polynomial."""
    table = np.zeros((6, 6))
    table[powers[1:]] = factorial(5) // prod(map(factorial, powers))
    for _ in range(powers[0]):
        table = table - np.roll(table, 1, axis=0) - np.roll(table, 1, axis=1)
    return table
