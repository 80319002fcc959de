"""Cells as plain arrays that carry their own corners and tags, so that they can travel alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

NO_TAG = int(np.iinfo(np.int32).min)
MAX_CELLS_PER_RANK = 10_000_000


@dataclass(frozen=True)
class Cells:
    """One rank's n cells with k corners each, listed round the cell in either sense.

    Attributes:
        vertices: Global vertex numbers, `(n, k)`. They may have gaps.
        corners: Coordinates, `(n, k, 2)`.
        tags: For each dimension that has tags, `(n, k, layers)`, or `(n, 1, layers)` for the
            cells themselves. Edge i runs from corner i to corner i + 1. An entity takes one layer
            for each of its groups and has `NO_TAG` in the others. All ranks have the same
            dimensions and layers, and every cell at an entity carries its tags.
    """

    vertices: np.ndarray
    corners: np.ndarray
    tags: dict[int, np.ndarray]

    @classmethod
    def none(cls, sides: int, layers: dict[int, int]) -> Self:
        """What a rank without cells holds, given the number of layers of each dimension."""
        tags = {
            dim: np.empty((0, 1 if dim == 2 else sides, count), np.int32)
            for dim, count in layers.items()
        }
        return cls(np.empty((0, sides), np.int64), np.empty((0, sides, 2)), tags)

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        return cls(
            np.concatenate([part.vertices for part in parts]),
            np.concatenate([part.corners for part in parts]),
            {dim: np.concatenate([part.tags[dim] for part in parts]) for dim in parts[0].tags},
        )

    @property
    def sides(self) -> int:
        return self.vertices.shape[1]

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, which: np.ndarray) -> "Cells":
        tags = {dim: layers[which] for dim, layers in self.tags.items()}
        return Cells(self.vertices[which], self.corners[which], tags)

    def starting_at(self, first: np.ndarray) -> "Cells":
        """The same cells, each listed from its corner `first`."""
        turn = np.arange(len(self))[:, None], (first[:, None] + np.arange(self.sides)) % self.sides
        tags = {dim: layers if dim == 2 else layers[turn] for dim, layers in self.tags.items()}
        return Cells(self.vertices[turn], self.corners[turn], tags)
