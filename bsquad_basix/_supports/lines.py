"""The boundary and the supported edges, known to all ranks.

They are few beside the mesh. With all of them at hand, each rank reaches the same verdict on
every corner and curve without further communication.
"""

from collections.abc import Sequence

import numpy as np

from .._domains import exterior_facets
from .._elements.base import left_normal, runs_backwards
from .._geometry.meshes import cell_entities, cell_vertices
from .._spaces.space import Layout


class Lines:
    """Edges, each running in its own direction. Collective to make.

    Attributes:
        names: The global index of each edge.
        vertices: The global indices of its two ends.
        ends: Their coordinates, shaped (edges, 2, 2).
        is_exterior: Whether it lies on the boundary.
        outward: 1 if its normal points out of the host cell, else -1.
        host: This rank's cell on which the edge's data are evaluated, or -1.
        members: For each set of facets, its edges.
    """

    def __init__(self, layout: Layout, facet_sets: Sequence[np.ndarray]) -> None:
        mesh = layout.mesh
        sets = [exterior_facets(mesh), *facet_sets]
        facets = np.unique(np.concatenate(sets))
        adjacent = mesh.topology.connectivity(1, 2)
        cells = adjacent.array[adjacent.offsets[facets]]
        local = (cell_entities(mesh, 1)[cells] == facets[:, None]).argmax(axis=1)
        corners, vertices = layout.element.edge_ends[local], cell_vertices(mesh, cells)
        rows = np.arange(len(cells))[:, None]
        backwards = runs_backwards(*vertices[rows, corners].swapaxes(0, 1))
        corners[backwards] = corners[backwards, ::-1]
        ends = vertices[rows, corners]
        away = ends[:, 0] - vertices.mean(axis=1)
        outward = np.sign((left_normal(ends[:, 1] - ends[:, 0]) * away).sum(axis=1))
        numbers = cell_entities(mesh, 0)[cells[:, None], corners].ravel()
        own = (
            mesh.topology.index_map(1).local_to_global(facets),
            mesh.topology.index_map(0).local_to_global(numbers).reshape(-1, 2),
            ends,
            outward,
            cells,
            np.full(len(cells), mesh.comm.rank),
            np.column_stack([np.isin(facets, chosen) for chosen in sets]),
        )
        names, ids, ends, outward, cells, ranks, is_member = map(
            np.concatenate, zip(*mesh.comm.allgather(own), strict=True)
        )
        self.names, first, edge_of = np.unique(names, return_index=True, return_inverse=True)
        self.vertices, self.ends, self.outward = ids[first], ends[first], outward[first]
        self.host = np.where(ranks[first] == mesh.comm.rank, cells[first], -1)
        exterior, *self.members = (np.unique(edge_of[column]) for column in is_member.T)
        self.is_exterior = np.isin(np.arange(len(first)), exterior)
        self.chords = self.ends[:, 1] - self.ends[:, 0]
        self.lengths = np.linalg.norm(self.chords, axis=1)
