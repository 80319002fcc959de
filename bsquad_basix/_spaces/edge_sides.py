"""Some edges of a mesh as their cells see them, known to all ranks.

The boundary, seams and supports have few edges beside the mesh. With all of them at hand, each
rank reaches the same verdict on every corner and junction without further communication.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._elements.base import runs_backwards
from .._geometry.edges import reversed_where
from .._geometry.meshes import cell_entities, cell_maps, owned_cells
from .._geometry.polygons import EDGE_ENDS


class EdgeSides(NamedTuple):
    """A row for each edge and each cell beside it. An edge runs from its lower end.

    Attributes:
        names: The global index of the edge. The rows are sorted by it.
        vertices: The global indices of its two ends.
        ends: Their coordinates, shaped (rows, 2, 2).
        departures: Shaped (rows, degree - 1, 2).
        outward: 1 if the edge's normal points out of the cell, else -1.
        cells: The global index of the cell.
        corners: Which of the cell's vertices the two ends are.
    """

    names: np.ndarray
    vertices: np.ndarray
    ends: np.ndarray
    departures: np.ndarray
    outward: np.ndarray
    cells: np.ndarray
    corners: np.ndarray

    def take(self, rows: np.ndarray) -> "EdgeSides":
        return EdgeSides(*(column[rows] for column in self))


def global_indices(mesh: Mesh, dim: int, entities: np.ndarray) -> np.ndarray:
    local = np.ascontiguousarray(entities, np.int32)
    return mesh.topology.index_map(dim).local_to_global(local.ravel()).reshape(local.shape)


def named_everywhere(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """The sorted global indices of the local facets of all ranks. Collective."""
    return np.unique(np.concatenate(mesh.comm.allgather(global_indices(mesh, 1, facets))))


def is_named(mesh: Mesh, dim: int, names: np.ndarray) -> np.ndarray:
    """For each local entity, whether its global index is among these."""
    indices = mesh.topology.index_map(dim)
    local = indices.global_to_local(np.ascontiguousarray(names, np.int64))
    is_listed = np.zeros(indices.size_local + indices.num_ghosts, bool)
    is_listed[local[local >= 0]] = True
    return is_listed


def gather_rows(comm: MPI.Comm, *columns: np.ndarray) -> list[np.ndarray]:
    """Each column with the rows of all ranks. Collective."""
    return [np.concatenate(parts) for parts in zip(*comm.allgather(columns), strict=True)]


def edge_sides(mesh: Mesh, names: np.ndarray) -> EdgeSides:
    """The sides of the edges with these global indices, the same on all ranks. Collective."""
    edges = cell_entities(mesh, 1)[: len(owned_cells(mesh))]
    cells, local = np.nonzero(is_named(mesh, 1, names)[edges])
    maps, rows = cell_maps(mesh, cells), np.arange(len(cells))
    backwards = runs_backwards(*maps.edge_ends[rows, local].swapaxes(0, 1))
    corners = EDGE_ENDS[maps.sides][local]
    corners[backwards] = corners[backwards, ::-1]
    own = EdgeSides(
        global_indices(mesh, 1, edges[cells, local]),
        global_indices(mesh, 0, cell_entities(mesh, 0)[cells[:, None], corners]),
        maps.vertices[rows[:, None], corners],
        reversed_where(maps.departures[rows, local], backwards),
        np.where(backwards, 1, -1) * maps.side_of_edges[rows, local],
        global_indices(mesh, 2, cells),
        corners,
    )
    sides = EdgeSides(*gather_rows(mesh.comm, *own))
    return sides.take(np.lexsort((sides.outward, sides.names)))


def look_up(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the wanted are among the sorted keys, and for those where."""
    if not len(keys):
        return np.zeros(wanted.shape, bool), np.zeros(0, int)
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    is_found = keys[places] == wanted
    return is_found, places[is_found]


def linked(count: int, members: np.ndarray, links: np.ndarray) -> np.ndarray:
    """A label for each of `count` members, the same for those that share a link."""
    distinct, numbers = np.unique(links, return_inverse=True)
    size = count + len(distinct)
    graph = coo_array((np.ones(len(members)), (members, count + numbers)), (size, size))
    return connected_components(graph, directed=False)[1][:count]
