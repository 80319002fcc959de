"""Number DOFs straight from the numbering of vertices, edges and cells, in linear time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx.fem import FunctionSpace
from dolfinx.mesh import Mesh

from .. import _dolfinx
from .._geometry.meshes import cell_entities
from .edge_sides import look_up


class Irregular(NamedTuple):
    """The entities of one dimension that do not simply have the element's DOFs.

    Attributes:
        images: Sorted global indices of those that have none of their own.
        masters: The entity whose DOFs each of them uses.
        wide: Sorted global indices of those that have more.
        widths: How many.
        cells: Local cells that do not use an entity's first DOFs in their order.
        local: Which of the cell's entities that is.
        slots: The DOFs of the entity that it uses instead.
    """

    images: np.ndarray
    masters: np.ndarray
    wide: np.ndarray
    widths: np.ndarray
    cells: np.ndarray
    local: np.ndarray
    slots: np.ndarray


class Numbering:
    """Each rank's own DOFs run through vertices, edges and then cells. Its ghosts follow.

    All DOFs of an entity have one owner, and a rank that has one of them has them all.

    Attributes:
        cell_dofs: The local numbers of each cell's DOFs.
        index_map: DOLFINx's map from local to global numbers.
    """

    def __init__(
        self, mesh: Mesh, dofs_per_entity: Sequence[int], irregular: Sequence[Irregular] = ()
    ) -> None:
        self._mesh, self._dofs_per_entity, self._irregular = mesh, dofs_per_entity, irregular
        entities = [cell_entities(mesh, 0), cell_entities(mesh, 1)]
        entities.append(np.arange(len(entities[0]))[:, None])
        maps = [mesh.topology.index_map(dim) for dim in range(3)]
        counts = np.array(mesh.comm.allgather([m.size_local for m in maps]), dtype=np.int64)
        self._first_entities = np.vstack([[0, 0, 0], np.cumsum(counts, axis=0)])
        before = np.column_stack([self._before(d, self._first_entities[:, d]) for d in range(3)])
        sizes = np.diff(before, axis=0)
        starts = np.cumsum(sizes).reshape(sizes.shape) - sizes  # [rank, dimension], global
        self._shifts = starts - before[:-1]

        rank = mesh.comm.rank
        owned = next_ghost = int(sizes[rank].sum())
        ghosts, owners, columns = [], [], []
        for dim, entity_map in enumerate(maps):
            names = np.concatenate([np.arange(*entity_map.local_range), entity_map.ghosts])
            first, widths, owner = self._blocks(dim, names)
            local, is_ghost = first - starts[rank, 0], owner != rank
            remote, place, block = np.unique(first[is_ghost], True, True)
            widths, owner = widths[is_ghost][place], owner[is_ghost][place]
            offsets = np.cumsum(widths) - widths
            local[is_ghost] = next_ghost + offsets[block]
            next_ghost += widths.sum()
            ghosts.append(np.repeat(remote - offsets, widths) + np.arange(widths.sum()))
            owners.append(np.repeat(owner, widths))
            columns.append(self._cell_columns(dim, local.astype(np.int32)[entities[dim]]))
        self.cell_dofs = np.hstack(columns)
        self.index_map = _dolfinx.index_map(
            mesh.comm, owned, np.concatenate(ghosts), np.concatenate(owners).astype(np.int32)
        )

    def _before(self, dim: int, names: np.ndarray) -> np.ndarray:
        """How many DOFs the entities of this dimension with lower global indices have."""
        width = self._dofs_per_entity[dim]
        count = width * names
        if dim < len(self._irregular):
            own = self._irregular[dim]
            count -= width * np.searchsorted(own.images, names)
            count += np.cumsum([0, *own.widths - width])[np.searchsorted(own.wide, names)]
        return count

    def _blocks(self, dim: int, names: np.ndarray) -> tuple[np.ndarray, ...]:
        """For entities by global index, their first global DOF, their count, and their owner."""
        masters = np.array(names, np.int64)
        if dim < len(self._irregular):
            is_image, places = look_up(self._irregular[dim].images, masters)
            masters[is_image] = self._irregular[dim].masters[places]
        owners = np.searchsorted(self._first_entities[:, dim], masters, side="right") - 1
        before = self._before(dim, masters)
        return self._shifts[owners, dim] + before, self._before(dim, masters + 1) - before, owners

    def _cell_columns(self, dim: int, first: np.ndarray) -> np.ndarray:
        dofs = consecutive(first, self._dofs_per_entity[dim])
        if dim < len(self._irregular):
            *_, cells, local, slots = self._irregular[dim]
            dofs[cells, local] = first[cells, local, None] + slots
        return dofs.reshape(len(dofs), dofs.shape[1] * dofs.shape[2])

    def local_dofs(self, dim: int, names: np.ndarray, width: int) -> np.ndarray:
        """The DOFs of entities by global index, padded to a width. Those not here are -1."""
        first, widths, _ = self._blocks(dim, names)
        dofs, exists = consecutive(first, width), np.arange(width) < widths[:, None]
        local = np.full(dofs.shape, -1, np.int32)
        local[exists] = self.index_map.global_to_local(dofs[exists])
        return local

    @cached_property
    def skeleton(self) -> Numbering:
        """The numbering without the cells' interiors. Owned DOFs keep their places. Collective."""
        return Numbering(self._mesh, (*self._dofs_per_entity[:2], 0), self._irregular)


def consecutive(first: np.ndarray, count: int) -> np.ndarray:
    """Runs of `count` numbers from each of `first`, along a new last axis."""
    return first[..., None] + np.arange(count, dtype=first.dtype)


def unroll(blocks: np.ndarray, size: int) -> np.ndarray:
    """The positions in a vector of the blocks along the last axis."""
    return consecutive(blocks * size, size).reshape(*blocks.shape[:-1], blocks.shape[-1] * size)


def cell_positions(space: FunctionSpace, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Where each cell's DOFs are in a function's array."""
    return unroll(space.dofmap.list[cells], space.dofmap.bs)
