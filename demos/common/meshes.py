"""The meshes of the demos. Those of the paper's examples fit its words, but are not its authors'.

The three unstructured ones are some ten units wide, which is about a wavelength of the solution
used on them. On a unit domain, degree 5 would reach round-off before level 5.
"""

import mpi4py.MPI  # noqa: F401  (it must be loaded before DOLFINx)

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

import bsquad_basix as bsq


def grid(nx: int, ny: int) -> tuple[np.ndarray, np.ndarray]:
    """The integer points of [0, nx] × [0, ny], and the squares between them."""
    points = np.array([(i, j) for j in range(ny + 1) for i in range(nx + 1)], dtype=float)
    first = np.flatnonzero((points[:, 0] < nx) & (points[:, 1] < ny))
    return points, first[:, None] + [0, 1, nx + 2, nx + 1]


def rectangle(low: ArrayLike, high: ArrayLike, nx: int, ny: int) -> Mesh:
    """The rectangle between two corners, in nx × ny equal cells."""
    points, cells = grid(nx, ny)
    return bsq.make_mesh(low + points / (nx, ny) * np.subtract(high, low), cells)


def multi_patch() -> Mesh:
    """Six cells, with inner vertices of valence 5 and 3."""
    spokes = [(2.6, 0.2), (0.1, 4.9), (-4.9, 2.8), (-5.1, -2.3), (0, -4.7)]
    corners = [(3.4, 4.6), (-3.2, 5.2), (-6.6, 0.4), (-3.6, -5), (3.6, -4.4)]
    fan = [(10, i, 5 + i, (i + 1) % 5) for i in range(5)]
    return bsq.make_mesh([*spokes, *corners, (-1, 0), (7, 0.4)], [*fan, (0, 9, 11, 5)])


def with_hole() -> Mesh:
    """Ten cells round a pentagonal hole, with one inner vertex of valence 5 and two of 3."""
    hole = [(-1.4, 0.1), (-2.6, 1.8), (-4.6, 1.1), (-4.7, -1), (-2.8, -1.7)]
    around = [(1.6, 0), (-1.4, 4.8), (-7.4, 4.2), (-7, -4.8), (-1.1, -5)]
    right = [(4.4, 1.7), (4.6, 5.4), (8.4, 2.2), (8.2, -0.1), (8, -2.4), (4.8, -5.2), (4.6, -1.8)]
    ring = [(i, 5 + i, 5 + (i + 1) % 5, (i + 1) % 5) for i in range(5)]
    rest = [(5, 10, 11, 6), (10, 13, 12, 11), (5, 16, 13, 10), (16, 15, 14, 13), (5, 9, 15, 16)]
    return bsq.make_mesh(hole + around + right, ring + rest)


def three_patches() -> Mesh:
    """Three cells round one vertex: few, since a cell of 32 × 32 pieces is costly."""
    outline = [(5, 0.4), (3.2, 4.6), (-2.2, 4.2), (-5.4, 0.6), (-2.6, -4.4), (3.4, -4)]
    return bsq.make_mesh([*outline, (0.4, -0.2)], [(6, 0, 1, 2), (6, 2, 3, 4), (6, 4, 5, 0)])


def trapezoids(level: int) -> Mesh:
    """The unit square in similar trapezoids, whose parallel sides are as 1 to 2 at every level."""
    n = 2 ** (level + 1)
    points, cells = grid(n, n)
    i, j = points.T
    points[:, 1] += (j % 2) * (2 * (i % 2) - 1) / 3
    return bsq.make_mesh(points / n, cells)


def square(triangles: bool, shift: float = 0.1) -> Mesh:
    """The unit square as four quadrilaterals, or with each cut along a diagonal.

    The middle vertex is moved by (shift, shift / 2). On rectangles the quadrilateral would hold
    the biquartic solution of example 4 exactly, and there would be no rate to measure.
    """
    points, cells = grid(2, 2)
    points[4] += 2 * shift, shift
    return bsq.make_mesh(points / 2, _halves(cells) if triangles else cells)


def hexagon(triangles: bool) -> Mesh:
    """The paper's hexagon as three near-rhombi, or as six nearly equilateral triangles."""
    outline = [(3, 0), (1.5, 2.6), (-1.5, 2.6), (-3, 0), (-1.5, -2.6), (1.5, -2.6)]
    cells = np.array([(6, i, i + 1, (i + 2) % 6) for i in (0, 2, 4)])
    return bsq.make_mesh([*outline, (0, 0)], _halves(cells) if triangles else cells)


def _halves(quadrilaterals: np.ndarray) -> np.ndarray:
    return quadrilaterals[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
