"""Find the cell that holds a point, with the same answer on any partition."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from .._collective import collectively
from .._geometry.meshes import bounding_boxes, cell_maps, cell_vertices, input_order, owned_cells
from .._geometry.polygons import cross, outline, place
from .sampling import Sampler

#: How far outside a point may lie, relative to the size of the mesh.
_TOLERANCE = 1e-8


class Hits(NamedTuple):
    """The points that a rank found, and its claim to each: the lowest claim wins."""

    points: np.ndarray
    distance: np.ndarray
    original_cell: np.ndarray


class Locator:
    """Collective to make."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self._boxes = mesh, bounding_boxes(mesh)
        low, high = self._boxes[:, 0].min(axis=0), self._boxes[:, 1].max(axis=0)
        self._round_off = 8 * np.finfo(float).eps * np.abs([low, high]).max()
        self._reach = _TOLERANCE * (high - low).max() + self._round_off
        self._tree = geometry.bb_tree(mesh, 2, padding=self._reach, entities=owned_cells(mesh))

    def find(self, points: np.ndarray) -> tuple[Hits, np.ndarray, np.ndarray]:
        """The points in this rank's cells, those cells, and the reference coordinates."""
        spatial = np.column_stack([points, np.zeros(len(points))])
        candidates = geometry.compute_collisions_points(self._tree, spatial)
        cells, which = (
            candidates.array,
            np.repeat(np.arange(len(points)), np.diff(candidates.offsets)),
        )
        corners = outline(cell_vertices(self.mesh, cells))
        sides = np.roll(corners, -1, axis=1) - corners
        inwards = np.sign(cross(sides[:, :1], sides[:, 1:2])) / np.linalg.norm(sides, axis=2)
        outside = -(inwards * cross(sides, points[which, None] - corners)).min(axis=1)
        near = outside <= self._reach
        distance = np.where(outside > self._round_off, outside, 0)
        original = input_order(self.mesh)[cells]
        hits = Hits(which[near], distance[near], original[near])
        best = _best(hits)
        hits, cells = Hits(*(column[best] for column in hits)), cells[near][best]
        reference = cell_maps(self.mesh, cells).pull_back(points[hits.points, None])
        return hits, cells, reference

    def winners(self, points: np.ndarray, hits: Sequence[Hits]) -> np.ndarray:
        """For each point the place of its best hit in all ranks' hits, joined. Collective."""
        joined = Hits(*map(np.concatenate, zip(*hits, strict=True)))
        with collectively(self.mesh.comm):
            lost = np.setdiff1d(np.arange(len(points)), joined.points)
            if len(lost):
                raise ValueError(
                    f"The point {place(points[lost[0]])} is outside the mesh "
                    f"({len(lost)} of {len(points)} points are)."
                )
        return _best(joined)

    def sample(self, sampler: Sampler, points: np.ndarray) -> np.ndarray:
        """Values shaped (points, components), each from the rank that holds it. Collective."""
        comm = self.mesh.comm
        asked = [
            np.flatnonzero(((points >= low - self._reach) & (points <= high + self._reach)).all(1))
            for low, high in self._boxes
        ]
        requests = comm.alltoall([(which, points[which]) for which in asked])
        answers = []
        with collectively(comm):
            for which, own in requests:
                hits, cells, reference = self.find(own)
                found = hits._replace(points=which[hits.points])
                answers.append((found, sampler(cells, reference)[:, 0]))
        all_hits, values = zip(*comm.alltoall(answers), strict=True)
        return np.concatenate(values)[self.winners(points, all_hits)]


def _best(hits: Hits) -> np.ndarray:
    order = np.lexsort((hits.original_cell, hits.distance, hits.points))
    return order[np.unique(hits.points[order], return_index=True)[1]]
