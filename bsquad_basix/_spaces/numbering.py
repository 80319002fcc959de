"""Number DOFs straight from the numbering of vertices, edges and cells, in linear time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from dolfinx.fem import FunctionSpace
from dolfinx.mesh import Mesh

from .. import _dolfinx
from .._geometry.meshes import cell_entities


class Numbering:
    """Each rank's own DOFs run through vertices, edges and then cells. Its ghosts follow.

    Attributes:
        first: For each dimension, the local number of each entity's first DOF.
        cell_dofs: The local numbers of each cell's DOFs.
        index_map: DOLFINx's map from local to global numbers.
    """

    def __init__(self, mesh: Mesh, dofs_per_entity: Sequence[int]) -> None:
        self._mesh, self._dofs_per_entity = mesh, dofs_per_entity
        entities = [cell_entities(mesh, 0), cell_entities(mesh, 1)]
        entities.append(np.arange(len(entities[0]))[:, None])
        maps = [mesh.topology.index_map(dim) for dim in range(3)]
        counts = np.array(mesh.comm.allgather([m.size_local for m in maps]), dtype=np.int64)
        entity_starts = np.cumsum(counts, axis=0) - counts
        sizes = counts * dofs_per_entity
        starts = np.cumsum(sizes).reshape(sizes.shape) - sizes  # [rank, dimension], global

        rank = mesh.comm.rank
        owned = next_ghost = int(sizes[rank].sum())
        self.first: list[np.ndarray] = []
        ghosts, owners, columns = [], [], []
        for dim, (entity_map, width) in enumerate(zip(maps, dofs_per_entity, strict=True)):
            own = starts[rank, dim] - starts[rank, 0] + width * np.arange(entity_map.size_local)
            shared = next_ghost + width * np.arange(entity_map.num_ghosts)
            next_ghost += width * entity_map.num_ghosts
            self.first.append(np.concatenate([own, shared]).astype(np.int32))
            owner = entity_map.owners
            remote = starts[owner, dim] + width * (entity_map.ghosts - entity_starts[owner, dim])
            ghosts.append(consecutive(remote, width).ravel())
            owners.append(np.repeat(owner, width))
            dofs = consecutive(self.first[dim][entities[dim]], width)
            columns.append(dofs.reshape(len(dofs), entities[dim].shape[1] * width))
        self.cell_dofs = np.hstack(columns)
        self.index_map = _dolfinx.index_map(
            mesh.comm, owned, np.concatenate(ghosts), np.concatenate(owners)
        )

    @cached_property
    def skeleton(self) -> Numbering:
        """The numbering without the cells' interiors. Owned DOFs keep their places. Collective."""
        return Numbering(self._mesh, (*self._dofs_per_entity[:2], 0))


def consecutive(first: np.ndarray, count: int) -> np.ndarray:
    """Runs of `count` numbers from each of `first`, along a new last axis."""
    return first[..., None] + np.arange(count, dtype=first.dtype)


def unroll(blocks: np.ndarray, size: int) -> np.ndarray:
    """The positions in a vector of the blocks along the last axis."""
    return consecutive(blocks * size, size).reshape(*blocks.shape[:-1], blocks.shape[-1] * size)


def cell_positions(space: FunctionSpace, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Where each cell's DOFs are in a function's array."""
    return unroll(space.dofmap.list[cells], space.dofmap.bs)
