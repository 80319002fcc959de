"""The boundary and the supported edges, known to all ranks.

They are few beside the mesh. With all of them at hand, each rank reaches the same verdict on
every corner and curve without further communication.
"""

from collections.abc import Sequence

import numpy as np

from .._domains import exterior_facets
from .._elements.base import runs_backwards
from .._geometry.edges import reversed_where
from .._geometry.lines import CURVE, DETECT, POLYGON, Curves
from .._geometry.meshes import cell_entities, cell_maps, has_true_edges
from .._spaces.space import Layout


class Lines:
    """Edges, each running in its own direction. Collective to make.

    Attributes:
        names: The global index of each edge.
        vertices: The global indices of its two ends.
        ends: Their coordinates, shaped (edges, 2, 2).
        departures: The edge's own, shaped (edges, degree - 1, 2).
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
        corners, maps = layout.element.edge_ends[local], cell_maps(mesh, cells)
        rows = np.arange(len(cells))
        backwards = runs_backwards(*maps.edge_ends[rows, local].swapaxes(0, 1))
        corners[backwards] = corners[backwards, ::-1]
        ends = maps.vertices[rows[:, None], corners]
        outward = np.where(backwards, 1, -1) * maps.side_of_edges[rows, local]
        numbers = cell_entities(mesh, 0)[cells[:, None], corners].ravel()
        own = (
            mesh.topology.index_map(1).local_to_global(facets),
            mesh.topology.index_map(0).local_to_global(numbers).reshape(-1, 2),
            ends,
            reversed_where(maps.departures[rows, local], backwards),
            outward,
            cells,
            np.full(len(cells), mesh.comm.rank),
            np.column_stack([np.isin(facets, chosen) for chosen in sets]),
        )
        names, ids, ends, departures, outward, cells, ranks, is_member = map(
            np.concatenate, zip(*mesh.comm.allgather(own), strict=True)
        )
        self.names, first, edge_of = np.unique(names, return_index=True, return_inverse=True)
        self.vertices, self.ends, self.outward = ids[first], ends[first], outward[first]
        self.departures = departures[first]
        self._has_true_edges = has_true_edges(mesh)
        self.host = np.where(ranks[first] == mesh.comm.rank, cells[first], -1)
        exterior, *self.members = (np.unique(edge_of[column]) for column in is_member.T)
        self.is_exterior = np.isin(np.arange(len(first)), exterior)
        self.chords = self.ends[:, 1] - self.ends[:, 0]
        self.lengths = np.linalg.norm(self.chords, axis=1)

    def curves(self, wishes: Sequence[bool | None]) -> Curves:
        """The lines' shapes, given the `curved` argument that came with each set of facets."""
        intent = np.full(len(self.names), POLYGON if self._has_true_edges else DETECT)
        for curved, code in ((True, CURVE), (False, POLYGON)):
            for wish, edges in zip(wishes, self.members, strict=True):
                if wish is not None and wish == curved:
                    intent[edges] = code
        return Curves(self.vertices, self.ends, self.departures, intent)
