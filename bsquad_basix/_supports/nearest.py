"""Match points to the vertices of a mesh."""

import numpy as np
from dolfinx.mesh import Mesh
from scipy.spatial import KDTree

from .._spaces.cells import cell_entities, cell_vertices, format_point, outline

#: A point is at a vertex if it agrees to six digits, and is far closer than any other vertex.
_DIGITS, _SHARE_OF_EDGE = 1e-5, 1e-2


def nearest_vertices(
    mesh: Mesh, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The global index and position of the vertex at each point. Collective.

    Also returns which of the points this rank answers for, with a cell and a corner for each.
    """
    vertices, numbers = cell_vertices(mesh), cell_entities(mesh, 0)
    distance, index = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
    found, names, edge = np.zeros_like(points), index, np.zeros(len(points))
    if len(vertices):
        distance, index = KDTree(vertices.reshape(-1, 2)).query(points)
        found = vertices.reshape(-1, 2)[index]
        names = mesh.topology.index_map(0).local_to_global(numbers.ravel()[index])
        corners = outline(vertices[index // numbers.shape[1]])
        edge = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    size = np.full(len(points), np.abs(vertices).max(initial=0))
    gathered = mesh.comm.allgather((distance, found, names, edge, size))
    distances, positions, all_names, edges, sizes = map(np.array, zip(*gathered, strict=True))
    best = distances.argmin(axis=0), np.arange(len(points))
    missed = distances[best] > np.minimum(_DIGITS * sizes.max(), _SHARE_OF_EDGE * edges[best])
    if missed.any():
        raise ValueError(
            f"The pin at {format_point(points[missed][0])} is not at a vertex. The nearest is "
            f"{format_point(positions[best][missed][0])}: pin that, or mesh with a vertex there."
        )
    mine = np.flatnonzero(best[0] == mesh.comm.rank)
    return all_names[best], positions[best], (mine, *np.divmod(index[mine], numbers.shape[1]))
