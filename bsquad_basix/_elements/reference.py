"""The functions on the reference cell that a cell's basis is combined from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from math import factorial, prod

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d
from scipy import sparse

from .splines import EXTENDED, Splines, solve


class ReferenceFunctions(ABC):
    degree: int
    size: int
    #: Points whose values determine a combination of the functions.
    nodes: np.ndarray

    @abstractmethod
    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """The coefficients for values at the nodes, both shaped (cells, size, components)."""

    def matrix(self, points: np.ndarray) -> sparse.csr_array:
        """The values of all functions, a row for each point."""
        index, (values,) = self.tabulate(points, [(0, 0)])
        starts = index.shape[1] * np.arange(len(points) + 1)
        return sparse.csr_array((values.ravel(), index.ravel(), starts), (len(points), self.size))

    @abstractmethod
    def tabulate(
        self,
        points: np.ndarray,
        derivatives: Sequence[tuple[int, int]],
        inside: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The reference functions that live at each point, and their derivatives.

        Args:
            points: Reference coordinates, shaped (points, 2).
            derivatives: Orders of differentiation along the two reference axes.
            inside: For each point, a point within the piece whose polynomials to use.

        Returns:
            Indices shaped (points, alive), and values shaped (derivatives, points, alive).
        """


class LineBasis:
    """The basis of the splines whose tensor products are the reference functions.

    The first two coefficients of a spline are its value and derivative at 0, and the last two
    its derivative and value at 1. Those between are B-spline coefficients, which keeps supports
    local. On a single piece they are values at the Greville points, which is better conditioned.
    """

    def __init__(self, degree: int, splits: int, multiplicity: int) -> None:
        self.splines = splines = Splines(degree, splits, multiplicity)
        self.size, self.nodes = splines.size, splines.greville.astype(float)
        identity = np.eye(self.size, dtype=EXTENDED)
        inner = (splines(splines.greville) if splits == 1 else identity)[2:-2]
        ends = [splines([end], order) for end in (0, 1) for order in (0, 1)]
        self._functionals = np.vstack([ends[0], ends[1], inner, ends[3], ends[2]])
        self._in_splines = solve(self._functionals, identity)

    def local(self, x: np.ndarray, order: int, alive: np.ndarray) -> np.ndarray:
        """A derivative of the functions `alive` at x."""
        values = self.splines.local(x, order, alive)
        for first in np.unique(alive[:, 0]):
            piece, own = alive[:, 0] == first, slice(first, first + alive.shape[1])
            values[piece] = values[piece] @ self._in_splines[own, own]
        return values.astype(float)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values of all functions, shaped (points, size)."""
        return (self.splines(x) @ self._in_splines).astype(float)

    @cached_property
    def interpolation(self) -> np.ndarray:
        """The matrix from values at the `nodes` to coefficients."""
        return self.coefficients(np.eye(self.size)).astype(float)

    def coefficients(self, at_greville: np.ndarray) -> np.ndarray:
        """The coefficients of the splines that take these columns of values."""
        return self._functionals @ solve(self.splines(self.splines.greville), at_greville)


class SquareSplines(ReferenceFunctions):
    """Tensor products of splines on splits × splits pieces, with x running fastest."""

    def __init__(self, degree: int, splits: int = 1, smoothness: int = 0) -> None:
        self.degree, self.line = degree, LineBasis(degree, splits, degree - smoothness)
        self.size = self.line.size**2
        self.nodes = np.stack(np.meshgrid(self.line.nodes, self.line.nodes), -1).reshape(-1, 2)

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        on_grid = values.reshape(len(values), self.line.size, self.line.size, values.shape[2])
        along = self.line.interpolation
        return np.einsum("ja,ib,cabk->cjik", along, along, on_grid, optimize=True).reshape(
            values.shape
        )

    def tabulate(
        self,
        points: np.ndarray,
        derivatives: Sequence[tuple[int, int]],
        inside: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        alive = [self.line.splines.alive(x) for x in (points if inside is None else inside).T]
        along_x, along_y = (
            {
                order: self.line.local(points[:, axis], order, alive[axis])
                for order in {derivative[axis] for derivative in derivatives}
            }
            for axis in (0, 1)
        )
        shape = len(points), (self.degree + 1) ** 2
        index = alive[1][:, :, None] * self.line.size + alive[0][:, None, :]
        values = [along_y[dy][:, :, None] * along_x[dx][:, None, :] for dx, dy in derivatives]
        return index.reshape(shape), np.reshape(values, (len(derivatives), *shape))


class TrianglePolynomials(ReferenceFunctions):
    """The Bernstein polynomials, each with its three barycentric `exponents`."""

    def __init__(self, degree: int) -> None:
        self.exponents = [
            (degree - j - k, j, k) for k in range(degree + 1) for j in range(degree + 1 - k)
        ]
        self.degree, self.size = degree, len(self.exponents)
        self._monomials = np.stack([_bernstein(powers) for powers in self.exponents], axis=-1)
        self.nodes = np.array(self.exponents)[:, 1:] / degree

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.matrix(self.nodes).toarray()) @ values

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
        index = np.tile(np.arange(self.size), (len(points), 1))
        return index, np.array(values, dtype=float)


def _bernstein(powers: tuple[int, int, int]) -> np.ndarray:
    """The coefficients of x^i y^j in a Bernstein polynomial."""
    degree = sum(powers)
    table = np.zeros((degree + 1, degree + 1))
    table[powers[1:]] = factorial(degree) // prod(map(factorial, powers))
    for _ in range(powers[0]):
        table = table - np.roll(table, 1, axis=0) - np.roll(table, 1, axis=1)
    return table
