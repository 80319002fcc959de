"""The Brenner-Sung quadrilaterals of Kapl, Sangalli and Takacs (arXiv:2005.04251).

This is the macro-element of the paper's section 6, of which its other elements are cases.
"""

import numpy as np

from .base import Edge, Element, rounded
from .extended import in_extended_precision
from .reference import SquareSplines
from .splines import HermiteSplines, Splines


class BrennerSung(Element):
    """Splines of bi-degree p and regularity r on splits × splits pieces.

    Along an edge the trace has degree p and regularity r + 1, and the slope degree p - 1 and
    regularity r. These are the largest spaces for which α f1 + β f0' is one of the splines.
    """

    family = "Brenner-Sung"
    cell = "quadrilateral"
    vertices = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])

    def __init__(self, degree: int, splits: int, regularity: int) -> None:
        self.degree, self.splits, self.regularity = degree, splits, regularity
        multiplicity = degree - regularity - 1
        self.trace = HermiteSplines(Splines(degree, splits, multiplicity), end_count=3)
        self.slope = HermiteSplines(Splines(degree - 1, splits, multiplicity), end_count=2)
        self.functions = square = SquareSplines(degree, splits, regularity)
        self.line = square.line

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

    @in_extended_precision
    def _edge_weights(self) -> np.ndarray:
        """The weights for the row of coefficients on an edge and for the row next to it."""
        s = self.line.splines.greville
        f0, df0, f1 = self.trace.extended(s), self.trace.extended(s, 1), self.slope.extended(s)
        near, far = 1 - s[:, None], s[:, None]
        on_edge = np.hstack([f0, 0 * df0, 0 * df0, 0 * f1, 0 * f1])
        across = np.hstack([0 * f0, near * df0, far * df0, near * f1, far * f1])
        return np.stack([self.line.coefficients(on_edge), self.line.coefficients(across)])

    def interior_dofs(self, values: np.ndarray) -> np.ndarray:
        if self.splits == 1:
            return values
        inverse = np.linalg.inv(self.line(self.line.nodes)[2:-2, 2:-2])
        on_grid = values.reshape(*values.shape[:-1], *inverse.shape)
        return (inverse @ on_grid @ inverse.T).reshape(values.shape)

    def __repr__(self) -> str:
        lowered = f", regularity={self.regularity}" if self.regularity < self.degree - 2 else ""
        return f"{self.family}(degree={self.degree}, splits={self.splits}{lowered})"
