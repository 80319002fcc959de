"""The Brenner-Sung quadrilaterals of Kapl, Sangalli and Takacs (arXiv:2005.04251).

This is the macro-element of the paper's section 6, of which its other elements are cases.
"""

from collections.abc import Sequence

import numpy as np

from .base import Edge, Element, rounded
from .splines import EXTENDED, HermiteSplines, Splines, solve


class LineBasis:
    """The basis of the C^(p-2) splines whose tensor products are the reference functions.

    The first two coefficients of a spline are its value and derivative at 0, and the last two
    its derivative and value at 1. Those between are B-spline coefficients, which keeps supports
    local. On a single piece they are values at the Greville points, which is better conditioned.
    """

    def __init__(self, degree: int, splits: int) -> None:
        self.splines = splines = Splines(degree, splits, multiplicity=2)
        self.size = splines.size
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

    def coefficients(self, at_greville: np.ndarray) -> np.ndarray:
        """The coefficients of the splines that take these columns of values."""
        return self._functionals @ solve(self.splines(self.splines.greville), at_greville)


class BrennerSung(Element):
    """Splines of a bi-degree on splits × splits pieces, with smoother data along the edges."""

    family = "Brenner-Sung"
    cell = "quadrilateral"
    vertices = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])

    def __init__(self, degree: int, splits: int) -> None:
        self.degree, self.splits = degree, splits
        self.trace = HermiteSplines(Splines(degree, splits), end_count=3)
        self.slope = HermiteSplines(Splines(degree - 1, splits), end_count=2)
        self.line = LineBasis(degree, splits)
        self.coefficient_count = self.line.size**2

        grid = np.arange(self.coefficient_count).reshape(self.line.size, -1)  # [along y, along x]
        inner = self.line.splines.greville[2:-2]
        self.interior_coefficients = grid[2:-2, 2:-2].ravel()
        self.interior_points = np.stack(np.meshgrid(inner, inner), -1).reshape(-1, 2).astype(float)

        weights = self._edge_weights()
        # The corners' coefficients follow from either edge. The edges along x take them.
        whole, middle = (rounded(np.concatenate(w)) for w in (weights, weights[:, 2:-2]))
        upwards, rightwards = ((0, 2), (1, 3)), ((0, 1), (2, 3))
        self.edges = [
            Edge((0, 1), upwards, grid[[0, 1]].ravel(), whole),
            Edge((0, 2), rightwards, grid.T[[0, 1], 2:-2].ravel(), middle),
            Edge((1, 3), rightwards, grid.T[[-1, -2], 2:-2].ravel(), middle),
            Edge((2, 3), upwards, grid[[-1, -2]].ravel(), whole),
        ]

    def _edge_weights(self) -> np.ndarray:
        """The weights for the row of coefficients on an edge and for the row next to it."""
        s = self.line.splines.greville
        f0, df0, f1 = self.trace(s), self.trace(s, 1), self.slope(s)
        near, far = 1 - s[:, None], s[:, None]
        on_edge = np.hstack([f0, 0 * df0, 0 * df0, 0 * f1, 0 * f1])
        across = np.hstack([0 * f0, near * df0, far * df0, near * f1, far * f1])
        return np.stack([self.line.coefficients(on_edge), self.line.coefficients(across)])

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

    def interior_dofs(self, values: np.ndarray) -> np.ndarray:
        if self.splits == 1:
            return values
        splines = self.line.splines
        inverse = np.linalg.inv(splines(splines.greville)[2:-2, 2:-2].astype(float))
        on_grid = values.reshape(*values.shape[:-1], *inverse.shape)
        return (inverse @ on_grid @ inverse.T).reshape(values.shape)
