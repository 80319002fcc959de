"""The boundary and the supported edges, known to all ranks."""

from collections.abc import Sequence

import numpy as np

from .._geometry.lines import CURVE, DETECT, POLYGON, Curves
from .._geometry.meshes import has_true_edges
from .._geometry.polygons import length
from .._integration_entities import exterior_facets
from .._spaces.edge_sides import named_everywhere
from .._spaces.space import Layout


class Lines:
    """Edges, each running in its own direction and seen from one cell. Collective to make.

    A hinge has a slope on either side, so it is listed again for its second cell, after all the
    edges. An edge on a periodic side goes by its master.

    Attributes:
        names: The global index of each edge.
        vertices: The global indices of its two ends.
        ends: Their coordinates, shaped (edges, 2, 2).
        departures: The edge's own, shaped (edges, degree - 1, 2).
        is_exterior: Whether it has no cell on its other side.
        is_repeat: Whether it is the second side of a hinge.
        outward: 1 if its normal points out of its cell, else -1.
        cells: The global index of that cell, on which the edge's data are evaluated.
        host: The cell's local index on the rank that owns it, and elsewhere -1.
        to_cartesian: At each end, the matrix from the vertex's DOFs to the cell's Cartesian ones.
        members: For each set of facets, its edges, repeats included.
    """

    def __init__(self, layout: Layout, facet_sets: Sequence[np.ndarray]) -> None:
        mesh, sharing = layout.mesh, layout.sharing
        periodicity, self._layout = sharing.periodicity, layout
        outline, *sets = (named_everywhere(mesh, f) for f in (exterior_facets(mesh), *facet_sets))
        outline = np.setdiff1d(outline, periodicity.edges)
        sets = [periodicity.master_of(1, names) for names in sets]
        sides = periodicity.sides(mesh, np.unique(np.concatenate([outline, *sets])))
        is_first = np.diff(sides.names, prepend=-1) > 0
        repeats = np.flatnonzero(~is_first & np.isin(sides.names, sharing.hinges))
        rows = np.concatenate([np.flatnonzero(is_first), repeats])
        self.names, self.vertices, self.ends, self.departures, self.outward, self.cells, corners = (
            sides.take(rows)
        )
        self.is_repeat, self.is_exterior = ~is_first[rows], np.isin(self.names, outline)
        self.members = [np.flatnonzero(np.isin(self.names, names)) for names in sets]
        start, stop = mesh.topology.index_map(2).local_range
        self.host = np.where((self.cells >= start) & (self.cells < stop), self.cells - start, -1)
        self.to_cartesian = sharing.to_cartesian(self.cells[:, None], corners)
        self.lengths = length(self.ends[:, 1] - self.ends[:, 0])
        self._has_true_edges = has_true_edges(mesh)

    def curves(self, wishes: Sequence[bool | None]) -> Curves:
        """The lines' shapes, given the `curved` argument that came with each set of facets."""
        intent = np.full(len(self.names), POLYGON if self._has_true_edges else DETECT)
        for curved, code in ((True, CURVE), (False, POLYGON)):
            for wish, edges in zip(wishes, self.members, strict=True):
                if wish is not None and wish == curved:
                    intent[edges] = code
        # The repeats make lines of their own.
        vertices = 2 * self.vertices + self.is_repeat[:, None]
        return Curves(vertices, self.ends, self.departures, intent)

    def local_dofs(self, edges: np.ndarray) -> np.ndarray:
        """The values and slopes of these edges on this rank, or -1. A repeat has no values."""
        element, hinges = self._layout.element, self._layout.sharing.hinges
        values, slopes, names = element.edge_values, element.edge_slopes, self.names[edges]
        dofs = self._layout.numbering.local_dofs(1, names, values + 2 * slopes)
        own, left, right = np.hsplit(dofs, [values, values + slopes])
        own[self.is_repeat[edges]] = -1
        is_right = np.isin(names, hinges) & (self.outward[edges] > 0)
        return np.hstack([own, np.where(is_right[:, None], right, left)])
