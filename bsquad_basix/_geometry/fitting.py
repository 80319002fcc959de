"""From what is known of a mesh's lines to the departures of their edges."""

from dataclasses import dataclass

import numpy as np

from .edges import ENDS, approximate, polynomial_shape, reversed_where, turn_ends
from .joints import Joints, rounding
from .lines import looks_round
from .polygons import angle_from
from .recognition import Path

NO_CURVE = -1


@dataclass
class Sketch:
    """The edges that may lie on curves.

    Attributes:
        vertices: Indices shaped (edges, 2).
        ends: Their coordinates, shaped (edges, 2, 2).
        points: For each edge the known points of its curve, from end to end.
        outward: 1 on the boundary with the plate to the right, -1 to the left, and 0 inside.
        curve: Which of the user's or the file's curves an edge is on, or `NO_CURVE`.
        is_drawn: Whether that curve is one line, arc or spline of a drawing.
        is_corner: For each end whether the user named it a corner, or None without `corners=`.
    """

    vertices: np.ndarray
    ends: np.ndarray
    points: list[np.ndarray]
    outward: np.ndarray
    curve: np.ndarray
    is_drawn: np.ndarray
    is_corner: np.ndarray | None


def fit_curves(sketch: Sketch, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges' departures, and the places left as corners that still look like a curve."""
    chords = sketch.ends[:, 1] - sketch.ends[:, 0]
    departures, doubt = np.zeros((len(chords), degree - 1, 2)), np.zeros((len(chords), 2))
    # A line inside never continues the boundary.
    joints = Joints(2 * sketch.vertices + (sketch.outward == 0)[:, None], sketch.ends)
    is_corner = np.zeros(doubt.size, bool) if sketch.is_corner is None else sketch.is_corner.ravel()
    curve, counts = sketch.curve.repeat(2), np.repeat([len(p) for p in sketch.points], 2)
    is_alike = (curve == curve[joints.partner]) & (counts == counts[joints.partner])
    error = rounding(sketch.ends)

    for entries, is_closed in joints.paths(is_alike & ~is_corner):
        edges, is_reversed = entries // 2, entries % 2 == 1
        path = _path(sketch, edges, is_reversed, is_closed, error)
        for piece in path.curved_pieces():
            own, flipped = edges[piece.edges], is_reversed[piece.edges]
            onward = np.where(flipped[:, None], -chords[own], chords[own])
            departures[own] = reversed_where(approximate(piece.shape, onward, degree), flipped)
            doubt.flat[entries[piece.edges[[0, -1]]] ^ [0, 1]] = piece.doubt

    departures = _smooth_joints(joints, chords, departures, doubt.ravel(), ~is_corner)
    is_straight = ~departures.any(axis=(1, 2)).repeat(2)
    is_open = is_straight & is_straight[joints.partner] & is_alike & (sketch.is_corner is None)
    return departures, sketch.ends.reshape(-1, 2)[is_open & looks_round(joints, sketch.outward)]


def _path(
    sketch: Sketch, edges: np.ndarray, is_reversed: np.ndarray, is_closed: bool, error: float
) -> Path:
    points = np.array([sketch.points[edge] for edge in edges])
    points[is_reversed] = points[is_reversed, ::-1]
    last = points[0, 0] if is_closed else points[-1, -1]
    return Path(
        np.vstack([points[:, :-1].reshape(-1, 2), last]),
        points.shape[1] - 1,
        is_closed,
        bool(sketch.is_drawn[edges[0]]),
        sketch.is_corner is not None,
        error,
    )


def _smooth_joints(
    joints: Joints,
    chords: np.ndarray,
    departures: np.ndarray,
    doubt: np.ndarray,
    may_be_smooth: np.ndarray,
) -> np.ndarray:
    """Remove the kinks between pieces that their fits' errors explain, since kinks lock plates.

    The less certain side turns the more, and a straight edge never does.
    """
    tangents = polynomial_shape(chords, departures)(ENDS, 1)
    away = (tangents * np.array([[1], [-1]])).reshape(-1, 2)
    kink = angle_from(-away[joints.partner], away)
    is_curved = departures.any(axis=(1, 2)).repeat(2)
    doubt = np.where(is_curved, doubt + joints.noise, 0)
    both = doubt + doubt[joints.partner]
    is_slight = may_be_smooth & is_curved & (np.abs(kink) <= both)
    variance = doubt**2 + doubt[joints.partner] ** 2
    share = np.divide(doubt**2, variance, out=0 * doubt, where=is_slight)
    return turn_ends(chords, departures, (-share * kink).reshape(-1, 2))
