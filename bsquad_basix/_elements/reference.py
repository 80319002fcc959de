"""The functions on the reference cell that a cell's basis is combined from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, cached_property
from math import factorial, prod

import numpy as np
from scipy import sparse

from .extended import extended, product, solve
from .splines import Piecewise, Splines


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
        identity = extended(np.eye(self.size))
        inner = (splines(splines.greville) if splits == 1 else identity)[2:-2]
        ends = [splines([end], order) for end in (0, 1) for order in (0, 1)]
        self._functionals = np.vstack([ends[0], ends[1], inner, ends[3], ends[2]])
        in_splines = solve(self._functionals, identity)
        # The ends mix two B-splines each. Inner knots are at least double, so those live on one
        # piece, and each function lives where the B-spline of its index does.
        assert splits == 1 or multiplicity >= 2
        self._piecewise = Piecewise(splines, [in_splines[np.ix_(i, i)] for i in splines.on_pieces])

    def local(self, x: np.ndarray, order: int, alive: np.ndarray) -> np.ndarray:
        """A derivative of the functions `alive` at x."""
        pieces = alive[:, 0] // self.splines.multiplicity
        return self._piecewise(np.asarray(x, float), order, pieces)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values of all functions, shaped (points, size)."""
        values, alive = np.zeros((len(x), self.size)), self.splines.alive(x)
        np.put_along_axis(values, alive, self.local(x, 0, alive), axis=1)
        return values

    @cached_property
    def interpolation(self) -> np.ndarray:
        """The matrix from values at the `nodes` to coefficients."""
        return self.coefficients(np.eye(self.size)).astype(float)

    def coefficients(self, at_greville: np.ndarray) -> np.ndarray:
        """The coefficients of the splines that take these columns of values."""
        return product(self._functionals, solve(self.splines(self.splines.greville), at_greville))


class SquareSplines(ReferenceFunctions):
    """Tensor products of splines on splits × splits pieces, with x running fastest."""

    def __init__(self, degree: int, splits: int = 1, regularity: int = 0) -> None:
        self.degree, self.line = degree, LineBasis(degree, splits, degree - regularity)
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
        self.exponents = _exponents(degree)
        self.degree, self.size = degree, len(self.exponents)
        self.nodes = np.array(self.exponents)[:, 1:] / degree

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.inv(self.matrix(self.nodes).toarray()) @ values

    def tabulate(
        self,
        points: np.ndarray,
        derivatives: Sequence[tuple[int, int]],
        inside: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        # Barycentric products lose no digits to cancellation, as powers of x and y would.
        x, y = np.asarray(points, float).T
        powers = np.array([1 - x - y, x, y])[:, None] ** np.arange(self.degree + 1)[:, None]
        values = np.zeros((len(derivatives), len(points), self.size))
        for i, (dx, dy) in enumerate(derivatives):
            if dx + dy <= self.degree:
                a, b, c = np.transpose(_exponents(self.degree - dx - dy))
                lower = powers[0, a] * powers[1, b] * powers[2, c]
                values[i] = lower.T @ _derivative(self.degree, dx, dy)
        return np.tile(np.arange(self.size), (len(points), 1)), values


def _exponents(degree: int) -> list[tuple[int, int, int]]:
    return [(degree - j - k, j, k) for k in range(degree + 1) for j in range(degree + 1 - k)]


@cache
def _derivative(degree: int, dx: int, dy: int) -> np.ndarray:
    """A column for each Bernstein polynomial's derivative, in products of barycentric powers."""
    if dx == dy == 0:
        return np.diag([factorial(degree) / prod(map(factorial, e)) for e in _exponents(degree)])
    axis, before = (
        (1, _derivative(degree, dx - 1, dy)) if dx else (2, _derivative(degree, 0, dy - 1))
    )
    higher, lower = (_exponents(degree - dx - dy + step) for step in (1, 0))
    after = np.zeros((len(lower), before.shape[1]))
    for row, exponents in enumerate(lower):
        # Along either axis, one coordinate rises and the first falls.
        for coordinate, slope in (axis, 1), (0, -1):
            a, b, c = (e + (i == coordinate) for i, e in enumerate(exponents))
            after[row] += slope * (a, b, c)[coordinate] * before[higher.index((a, b, c))]
    return after
