"""Where two solutions differ, which is where the earlier one has its error."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._functions.locating import Locator
from .._functions.sampling import data_sampler, jet_expressions
from .._geometry.meshes import cell_entities, cell_maps, owned_cells
from .._geometry.polygons import length
from .._geometry.validity import corner_angles
from .._spaces.edge_sides import gather_rows, global_indices

_QUADRATURE_DEGREE = 7
#: Beyond this share of the solution, a difference is taken for a change of an eigenmode's sign,
#: or for a mixing of modes.
_MIXED_MODES = 0.3


class Difference(NamedTuple):
    """On the earlier solution's mesh, and the same on all ranks.

    Attributes:
        size: The L² norm of the difference, relative to that of the solution.
        scale: The largest value of the later solution.
        points: The coordinates of the vertices.
        classes: For each of them a number, which it shares with its periodic images.
        cells: The vertices of each cell, as rows of `points`.
        energy: For each corner of each cell, the square of the relative H² seminorm next to it.
        curvature: For each corner, the size of the later solution's Hessian next to it.
        angles: For each corner, its angle.
    """

    size: float
    scale: float
    points: np.ndarray
    classes: np.ndarray
    cells: np.ndarray
    energy: np.ndarray
    curvature: np.ndarray
    angles: np.ndarray


def difference(earlier: Sequence[fem.Function], later: Sequence[fem.Function]) -> Difference:
    """Collective."""
    layout = earlier[0].function_space.layout
    mesh, cells = layout.mesh, owned_cells(layout.mesh)
    maps, (points, weights) = cell_maps(mesh, cells), _points(layout.element.cell)
    areas = (np.abs(maps.determinant(points)) * weights).ravel()
    before, after = (_jets(functions, mesh, points) for functions in (earlier, later))
    change = after - _aligned(mesh.comm, before, after, areas)

    size, density = 0.0, np.zeros(len(areas))
    ends = np.cumsum([f.function_space.value_size for f in earlier])[:-1]
    for own, whole in zip(np.split(change, ends, 1), np.split(after, ends, 1), strict=True):
        squares = [(part[..., 0] ** 2).sum(axis=1) for part in (own, whole)]
        top, bottom, energy = mesh.comm.allreduce(np.array([*squares, _bending(whole)]) @ areas)
        size = max(size, (top / bottom) ** 0.5 if bottom else 0)
        density += _bending(own) / (energy or 1)

    distances = length(points[:, None] - layout.element.vertices)
    is_nearest = distances.argmin(axis=1)[:, None] == np.arange(maps.sides)
    names, vertices, *by_corner = gather_rows(
        mesh.comm,
        global_indices(mesh, 0, cell_entities(mesh, 0)[cells]),
        maps.vertices,
        (density * areas).reshape(-1, len(points)) @ is_nearest,
        _bending(after).reshape(-1, len(points))[:, distances.argmin(axis=0)],
        corner_angles(maps),
    )
    distinct, first, rows = np.unique(names, return_index=True, return_inverse=True)
    masters = layout.sharing.periodicity.master_of(0, distinct)
    classes = np.unique(masters, return_inverse=True)[1]
    scale = mesh.comm.allreduce(np.abs(after[..., 0]).max(initial=0), op=MPI.MAX)
    return Difference(
        size, scale, vertices.reshape(-1, 2)[first], classes, rows.reshape(names.shape), *by_corner
    )


def _jets(functions: Sequence[fem.Function], mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """At reference points of the mesh's owned cells, shaped (all points, components, 6)."""
    home, cells = functions[0].function_space.mesh, owned_cells(mesh)
    expressions = [derivative for f in functions for derivative in jet_expressions(f, 2)]
    sampler = data_sampler(expressions, home)
    if home.ufl_domain() == mesh.ufl_domain():
        values = sampler(cells, points)
    else:
        physical = cell_maps(mesh, cells).push_forward(points).reshape(-1, 2)
        values = Locator(home).sample(sampler, physical)
    return values.reshape(len(cells) * len(points), len(expressions) // 6, 6)


def _points(cell: str) -> tuple[np.ndarray, np.ndarray]:
    """A rule with a point close to each vertex, and the same whichever vertex comes first."""
    if cell == "quadrilateral":
        return basix.make_quadrature(basix.CellType.quadrilateral, _QUADRATURE_DEGREE)
    orbits = (0.9, 0.05, 0.05), (0.6, 0.33, 0.07), (0.6, 0.07, 0.33), (0.5, 0.25, 0.25)
    barycentric = np.array([np.roll(orbit, shift) for orbit in orbits for shift in range(3)])
    return barycentric[:, 1:], np.repeat([0.07, 0.085, 0.085, 0.28 / 3], 3) / 2


def _bending(jets: np.ndarray) -> np.ndarray:
    """The square of the Hessian, from derivatives shaped (points, components, 6)."""
    return (jets[..., 3:] ** 2 @ np.array([1.0, 2, 1])).sum(axis=1)


def _aligned(
    comm: MPI.Comm, before: np.ndarray, after: np.ndarray, areas: np.ndarray
) -> np.ndarray:
    """The earlier solution, or if that is far off its mixture that is nearest to the later."""
    values = np.hstack([before[..., 0], after[..., 0]])
    gram, count = comm.allreduce(values.T @ (areas[:, None] * values)), before.shape[1]
    own, mixed, later = gram[:count, :count], gram[:count, count:], gram[count:, count:]
    if (np.diag(own - 2 * mixed + later) <= _MIXED_MODES**2 * np.diag(later)).all():
        return before
    return np.einsum("pid,ij->pjd", before, np.linalg.lstsq(own, mixed)[0])
