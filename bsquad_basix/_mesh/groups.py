"""Named groups, and mesh tags in which an entity may belong to several of them."""

import unicodedata

import numpy as np
from dolfinx.io.gmsh import PhysicalGroup
from dolfinx.mesh import Mesh, MeshTags, meshtags

from .exchange import distinct_rows

ENTITY_NAMES = {0: "vertices", 1: "facets", 2: "cells"}


class PhysicalGroups(dict[str, PhysicalGroup]):
    """Groups by name. A wrong name gets a list of the right ones."""

    def __missing__(self, name: str) -> PhysicalGroup:
        composed = unicodedata.normalize("NFC", str(name))
        if composed in self:
            return self[composed]
        known = ", ".join(f"{key!r} ({ENTITY_NAMES[group.dim]})" for key, group in self.items())
        raise KeyError(
            f"The mesh has no group {name!r}. "
            + (f"Its groups are {known}." if self else "It has none: define some in the mesher.")
        )


class OverlappingTags(MeshTags):
    """Tags that list an entity once for each of its groups.

    DOLFINx's C++ layer allows one value an entity, and sees the highest. Measures use `find`.
    """

    def __init__(self, highest: MeshTags, pairs: np.ndarray):
        self.__dict__.update(vars(highest))
        self._entities, self._tags = np.ascontiguousarray(pairs.T)

    @property
    def indices(self) -> np.ndarray:
        return self._entities

    @property
    def values(self) -> np.ndarray:
        return self._tags

    def find(self, value: int) -> np.ndarray:
        return self._entities[self._tags == value]


def mesh_tags(mesh: Mesh, dim: int, entities: np.ndarray, tags: np.ndarray) -> MeshTags:
    """Tags from pairs of a local entity and a tag, in any order and with repeats."""
    pairs = np.column_stack([entities, tags]).astype(np.int32)
    pairs = pairs[distinct_rows(pairs.astype(np.int64))[0]]
    is_highest = np.diff(pairs[:, 0], append=-1) != 0
    highest = meshtags(mesh, dim, *np.ascontiguousarray(pairs[is_highest].T))
    highest.name = f"{('ridge', 'facet', 'cell')[dim]}_tags"
    return highest if is_highest.all() else OverlappingTags(highest, pairs)


def layer_of(entities: np.ndarray) -> np.ndarray:
    """For each item, how many earlier ones name the same entity."""
    order = np.argsort(entities, kind="stable")
    layers = np.empty(len(entities), np.int64)
    layers[order] = np.arange(len(entities)) - np.searchsorted(entities[order], entities[order])
    return layers
