"""Uniform refinement, with new vertices on given curves."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh, exterior_facet_indices
from numpy.typing import ArrayLike

from .._collective import collectively, on_any_rank
from .cells import MAX_CELLS_PER_RANK, NO_TAG, Cells, edge_lengths, following, orientation, place
from .distribution import cell_entities, mesh_of, owned_cells, rebuild
from .groups import ENTITY_NAMES, PhysicalGroups
from .splitting import INTO_QUADS, Split, check_levels, edge_middles, inherit, split

Curve = Callable[[np.ndarray], ArrayLike]
AnyMesh = TypeVar("AnyMesh", Mesh, MeshData)

_INTO_FOUR = {3: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [4, 5, 3]], 4: INTO_QUADS[4]}
# How far a curve may move a point, in lengths of its edge. A semicircle moves the middle by 0.5.
_END_SHIFT, _MIDDLE_SHIFT = 0.01, 0.5


def refine(
    mesh: AnyMesh, levels: int = 1, *, curve: Curve | Mapping[str | int, Curve] | None = None
) -> AnyMesh:
    """Split every quadrilateral or triangle into four, `levels` times. Collective.

    Args:
        mesh: A mesh, or a `MeshData` whose tags are to be kept.
        levels: How often to split. The result may have ten million cells a rank.
        curve: A function that takes points `x` of shape `(2, n)` and returns the nearest points
            of the true boundary, where the new boundary vertices then go. Or a dictionary of
            such functions by the name or tag of a facet group, for those facets only.

    Returns:
        A new mesh or `MeshData`, as given, that is the same on any number of ranks.

    Raises:
        ValueError: If a curve misses its edges' ends, or makes a cell non-convex.
    """
    comm = mesh_of(mesh).comm
    check_levels(levels)
    cells = owned_cells(mesh)
    count = comm.allreduce(len(cells))
    if count * 4 ** min(int(levels), 32) > MAX_CELLS_PER_RANK * comm.size:
        raise ValueError(
            f"{levels} levels on {count} cells would pass the limit of {MAX_CELLS_PER_RANK:,} "
            "cells a rank. Use fewer levels or more ranks, or refine locally with grade."
        )
    curves, curve_of_edge = _assign_curves(mesh, cells, curve)
    pattern = _INTO_FOUR[cells.sides]
    for level in range(levels):
        straight, middles = edge_middles(cells), edge_middles(cells)
        with collectively(comm):
            for number, project in enumerate(curves):
                on_curve = curve_of_edge[:, :, 0] == number
                lengths = edge_lengths(cells.corners)[on_curve]
                if level == 0:
                    for ends in cells.corners, following(cells.corners):
                        _onto_curve(project, ends[on_curve], _END_SHIFT * lengths)
                middles[on_curve] = _onto_curve(
                    project, straight[on_curve], _MIDDLE_SHIFT * lengths
                )
        # Transfinite interpolation: the inner point follows a bulging edge half way.
        inner = cells.corners.mean(axis=1) + (middles - straight).sum(axis=1) / 2
        parents, cells = cells, split(comm, [Split(cells, pattern, middles, inner)])
        curve_of_edge = inherit(curve_of_edge, 1, pattern)
        if curves:
            with collectively(comm):
                _check_shapes(parents, cells)
    return rebuild(mesh, cells)


def _assign_curves(
    source: Mesh | MeshData, cells: Cells, curve: Curve | Mapping[str | int, Curve] | None
) -> tuple[list[Curve], np.ndarray]:
    """The curves, and as one layer of edge tags, which of them each edge follows."""
    mesh = mesh_of(source)
    curve_of_edge = np.full((len(cells), cells.sides, 1), NO_TAG)
    if curve is None:
        return [], curve_of_edge
    if callable(curve):
        mesh.topology.create_connectivity(1, 2)
        edges = cell_entities(mesh, 1)[: len(cells)]
        curve_of_edge[np.isin(edges, exterior_facet_indices(mesh.topology))] = 0
        return [curve], curve_of_edge
    if not isinstance(curve, Mapping) or not all(map(callable, curve.values())):
        raise TypeError("curve must be a function, or a dictionary of functions by facet group.")
    if 1 not in cells.tags:
        raise ValueError("Curves by group need facet tags: pass the MeshData, not its mesh.")
    for number, key in enumerate(curve):
        dim, tag = PhysicalGroups(source.physical_groups)[key] if isinstance(key, str) else (1, key)
        if dim != 1:
            raise ValueError(f"A curve needs a group of facets; {key!r} has {ENTITY_NAMES[dim]}.")
        in_group = (cells.tags[1] == tag).any(axis=2)
        if not on_any_rank(mesh.comm, in_group.any()):
            raise ValueError(f"No facet is tagged {key!r}, so its curve would be ignored.")
        if on_any_rank(mesh.comm, (curve_of_edge[in_group] != NO_TAG).any()):
            raise ValueError(f"Facets of {key!r} have another curve too. Give each facet one.")
        curve_of_edge[in_group] = number
    return list(curve.values()), curve_of_edge


def _onto_curve(project: Curve, points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    if not len(points):
        return points
    moved = np.asarray(project(points.T.copy()), np.float64)
    if moved.shape != points.T.shape:
        raise ValueError(
            f"curve must return the shape that it gets, {points.T.shape}, not {moved.shape}."
        )
    too_far = ~(np.linalg.norm(moved.T - points, axis=1) <= reach)
    if too_far.any():
        raise ValueError(
            f"curve moves {place(points[too_far][0])} to {place(moved.T[too_far][0])}, so that "
            "edge does not follow it. Return such points unchanged, or give each facet group "
            "its own curve, as in curve={'hole': circle}."
        )
    return moved.T


def _check_shapes(parents: Cells, children: Cells) -> None:
    spoilt = orientation(children.corners) != np.repeat(orientation(parents.corners), 4)
    if spoilt.any():
        raise ValueError(
            f"On the curve, the cell with corners {place(children.corners[spoilt][0])} becomes "
            "non-convex or turns over. Start from a mesh with shorter edges along the curve."
        )
