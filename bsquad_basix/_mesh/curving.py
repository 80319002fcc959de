"""Find the edges of some cells that lie on curves, and give them their departures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from .._collective import collectively
from .._geometry.conics import true_shape
from .._geometry.edges import approximate, reversed_where
from .._geometry.fitting import NO_CURVE, Sketch, fit_curves
from .._geometry.joints import precision, rounding
from .._geometry.polygons import cross, following, length, place
from .cells import NO_TAG, Cells
from .exchange import distinct_rows, route_by_size
from .snapping import Curve, sample_curve


@dataclass
class Evidence:
    """What is known of the curves of some `Cells`, for each of their edges or corners.

    Attributes:
        nodes: The points within the edges, shaped (n, k, nodes, 2), or NaN.
        curve: Which curve an edge is on, or `NO_CURVE`.
        is_drawn: Whether that is one line, arc or spline of a drawing.
        is_corner: The corners that the user named.
    """

    nodes: np.ndarray
    curve: np.ndarray
    is_drawn: np.ndarray
    is_corner: np.ndarray | None = None

    @classmethod
    def none(cls, cells: Cells) -> "Evidence":
        shape = cells.vertices.shape
        return cls(np.zeros((*shape, 0, 2)), np.full(shape, NO_CURVE), np.zeros(shape, bool))


def bent_cells(
    comm: MPI.Comm,
    parts: Sequence[Cells],
    evidence: Sequence[Evidence],
    degree: int,
    curves: Sequence[Curve] = (),
) -> tuple[list[Cells], list[str]]:
    """The cells with their edges on their curves, and remarks for the user. Collective.

    Args:
        comm: The ranks that share the cells.
        parts: Cells of one kind or two. Those with departures keep them, but on `curves`.
        evidence: For each part.
        degree: The degree of the edges.
        curves: The user's curves, to which the evidence's numbers then refer.
    """
    edges = _Edges(comm, parts, evidence)
    departures = np.zeros((len(edges.keys), degree - 1, 2))
    if parts[0].departures is None:
        chosen = edges.may_be_curved()
    else:
        chosen = edges.curve != NO_CURVE
        departures[:] = np.concatenate([_with_degree(part, degree) for part in parts])
    keys, sketch = edges.sketch(chosen)
    with collectively(comm):
        _follow(sketch, curves)
        fitted, doubtful = fit_curves(sketch, degree) if len(keys) else (departures[:0], keys)

    places = distinct_rows(np.vstack([keys, edges.keys[chosen]]))[1][len(keys) :]
    departures[chosen] = reversed_where(fitted[places], edges.is_reversed[chosen])
    shares = np.split(departures, np.cumsum([part.vertices.size for part in parts])[:-1])
    bent = [
        replace(part, departures=share.reshape(*part.vertices.shape, degree - 1, 2))
        for part, share in zip(parts, shares, strict=True)
    ]
    return bent, [_doubt(doubtful)] if len(doubtful) else []


def _doubt(places: np.ndarray) -> str:
    return (
        f"The edges at {place(places[0])} stay a polygon, though they look like a curve whose "
        "chords were divided. A supported polygon is far stiffer than the curve. Bend the mesh "
        "before you refine it, or give bend its curve=. If the polygon is meant, name its corners=."
    )


def _with_degree(cells: Cells, degree: int) -> np.ndarray:
    assert cells.departures is not None
    ends, own = cells.edge_ends.reshape(-1, 2, 2), cells.departures
    own = own.reshape(len(ends), *own.shape[2:])
    if own.shape[1] == degree - 1:
        return own
    departures, is_curved = np.zeros((len(ends), degree - 1, 2)), own.any(axis=(1, 2))
    if is_curved.any():
        ends, own = ends[is_curved], own[is_curved]
        departures[is_curved] = approximate(true_shape(ends, own), ends[:, 1] - ends[:, 0], degree)
    return departures


def _follow(sketch: Sketch, curves: Sequence[Curve]) -> None:
    for number, curve in enumerate(curves):
        edges = np.flatnonzero(sketch.curve == number)
        for edge, points in zip(edges, sample_curve(curve, sketch.ends[edges]), strict=True):
            sketch.points[edge] = points


class _Edges:
    """Every edge of every cell, each running from its lower vertex number."""

    def __init__(
        self, comm: MPI.Comm, parts: Sequence[Cells], evidence: Sequence[Evidence]
    ) -> None:
        def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
            return np.concatenate(
                [a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]) for a in arrays]
            )

        def at_ends(arrays: Sequence[np.ndarray]) -> np.ndarray:
            return joined([np.stack([a, following(a)], axis=2) for a in arrays])

        def in_order(array: np.ndarray) -> np.ndarray:
            array[self.is_reversed] = array[self.is_reversed, ::-1]
            return array

        self._comm, keys = comm, at_ends([part.vertices for part in parts])
        self.is_reversed = keys[:, 0] > keys[:, 1]
        self.keys, self._ends = in_order(keys), in_order(at_ends([part.corners for part in parts]))
        self._nodes = in_order(joined([known.nodes for known in evidence]))
        self.curve = joined([known.curve for known in evidence])
        self._is_drawn = joined([known.is_drawn for known in evidence])
        corners = [known.is_corner for known in evidence if known.is_corner is not None]
        self._is_corner = in_order(at_ends(corners)) if corners else None

        centres = joined([p.corners.mean(axis=1, keepdims=True).repeat(p.sides, 1) for p in parts])
        to_the_left = cross(self._ends[:, 1] - self._ends[:, 0], centres - self._ends[:, 0])
        groups = joined([_layers(part, 2).repeat(part.sides, axis=1) for part in parts])
        is_outer, self._is_line = neighbours(comm, self.keys, np.sort(groups, axis=1))
        self._outward = -np.sign(to_the_left) * is_outer
        self._is_line |= is_outer | joined([(_layers(p, 1) != NO_TAG).any(axis=2) for p in parts])

    def may_be_curved(self) -> np.ndarray:
        """The boundary, tagged lines, borders of groups and what the evidence shows. Collective."""
        chosen = self._is_line | (self.curve != NO_CURVE)
        if not self._nodes.shape[1]:
            return chosen
        chords = self._ends[:, 1:] - self._ends[:, :1]
        offsets = np.abs(cross(chords, self._nodes - self._ends[:, :1])) / length(chords)
        offsets = np.nan_to_num(offsets).max(axis=1)
        lines = np.concatenate(self._comm.allgather(self._ends[chosen])).reshape(-1, 2)
        if self._comm.allreduce(offsets.max(initial=0), op=MPI.MAX) <= 2 * precision(lines):
            self._nodes = self._nodes[:, :0]  # all lie on their chords, so they tell nothing
        return chosen | (offsets > 2 * rounding(lines))

    def sketch(self, chosen: np.ndarray) -> tuple[np.ndarray, Sketch]:
        """The sorted keys and the sketch of all ranks' chosen edges. Collective."""
        is_corner = np.zeros(self.keys.shape, bool) if self._is_corner is None else self._is_corner
        own = self.keys, self._ends, self._nodes, self._outward, self.curve, self._is_drawn
        gathered = self._comm.allgather([column[chosen] for column in (*own, is_corner)])
        columns = [np.concatenate(column) for column in zip(*gathered, strict=True)]
        first = distinct_rows(columns[0])[0]
        keys, ends, nodes, outward, curve, is_drawn, is_corner = (c[first] for c in columns)
        paths = np.concatenate([ends[:, :1], nodes, ends[:, 1:]], axis=1)
        points = [path[np.isfinite(path[:, 0])] for path in paths]
        corners = None if self._is_corner is None else is_corner
        return keys, Sketch(keys, ends, points, outward, curve, is_drawn, corners)


def _layers(cells: Cells, dim: int) -> np.ndarray:
    untagged = np.full((len(cells), 1 if dim == 2 else cells.sides, 1), NO_TAG)
    return cells.tags.get(dim, untagged)


def neighbours(
    comm: MPI.Comm, keys: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each edge of a cell, whether no cell lies beyond it, and whether one of other groups."""
    route = route_by_size(comm, keys[:, 0])
    keys, groups = route.send(keys), route.send(groups)
    first, edge = distinct_rows(keys)
    differs = np.bincount(edge, (groups != groups[first[edge]]).any(axis=1), len(first)) > 0
    is_alone, is_border = route.answer(np.column_stack([np.bincount(edge) == 1, differs])[edge]).T
    return is_alone, is_border
