"""Read a polygon as straight edges, smooth curves and corners."""

from itertools import combinations

import numpy as np

from .._elements.base import left_normal
from .._elements.splines import HermiteSplines, Splines
from .polygons import cross

#: The largest turn that is taken for part of a curve: unasked, and with curved=True.
SMALL_TURN, LARGEST_SMOOTH_TURN = np.radians(35), np.radians(61)
#: A turn of this many times both its neighbours' is a kink in the curve.
_KINK = 4
#: The most that rounded coordinates are believed to turn a straight line.
_LARGEST_NOISE = 1e-2

DETECT, POLYGON, CURVE = 0, -1, 1


class Curves:
    """The tangent and curvature, at both ends of each edge, of the line that the edges draw.

    Args:
        vertices: Indices shaped (edges, 2).
        ends: Coordinates shaped (edges, 2, 2).
        intent: For each edge DETECT, POLYGON or CURVE.

    Attributes:
        tangents: Unit vectors along the edge's direction, shaped (edges, 2, 2).
        curvature: Positive to the left, shaped (edges, 2).
        slack: The uncertainty of each tangent's angle.
        continues: Whether the line goes on smoothly past that end.
        is_slight_kink: Whether that end is a small turn that was detected as a corner.
        is_arc: Whether the edge stands for a curved piece.
        halved_chords: Points where a curve goes on by a straight stretch as short as its chords.
    """

    def __init__(self, vertices: np.ndarray, ends: np.ndarray, intent: np.ndarray) -> None:
        # Arrays run over the ends of edges: `far` is the same edge's other end, `partner` the
        # end of the edge that continues it, and directions lead away from the vertex.
        self._ends = ends
        away = (ends[:, ::-1] - ends).reshape(-1, 2)
        length, own = np.linalg.norm(away, axis=1), np.arange(len(away))
        far, partner = own ^ 1, _partners(vertices.ravel(), away / length[:, None])
        turn = np.arctan2(cross(-away[partner], away), (-away[partner] * away).sum(axis=1))
        size = np.where(partner == own, np.pi, np.abs(turn))

        noise = np.minimum(2 * rounding(ends) * (1 / length + 1 / length[partner]), _LARGEST_NOISE)
        is_flat = size <= noise
        is_small = ~is_flat & (size <= SMALL_TURN)
        backed = is_small[far] & (_KINK * size[far] >= size)
        wish = np.minimum(intent.repeat(2), intent.repeat(2)[partner])
        is_detected = is_small & (wish == DETECT)
        is_bend = is_detected & (backed | backed[partner])
        is_bend |= (wish == CURVE) & ~is_flat & (size <= LARGEST_SMOOTH_TURN)
        continues = is_flat | is_bend

        # Where the line continues, it follows the circle through three vertices.
        span = np.linalg.norm(away - away[partner], axis=1)
        curvature = np.divide(2 * np.sin(turn), span, out=np.zeros_like(span), where=continues)
        angle = -np.arcsin(np.clip(curvature * length / 2, -1, 1))
        # Where a curve leaves a straight line, the line stays exactly straight.
        leaves = is_bend & (is_flat[far] != is_flat[far[partner]])
        curvature[leaves], angle[leaves] = 0, np.where(is_flat[far], 0, -turn)[leaves]
        # At a corner, a curve carries on the circle of its previous vertex.
        ending = ~continues & is_bend[far]
        curvature[ending], angle[ending] = -curvature[far][ending], -angle[far][ending]

        forwards = np.tile([1, -1], len(ends))
        chord = (forwards / length)[:, None] * away
        tangents = np.cos(angle)[:, None] * chord + np.sin(angle)[:, None] * left_normal(chord)
        self.tangents = tangents.reshape(-1, 2, 2)
        self.curvature = (forwards * curvature).reshape(-1, 2)
        self.slack = np.maximum(noise, np.where(ending, size[far] ** 2 / 2, 0)).reshape(-1, 2)
        self.continues = continues.reshape(-1, 2)
        self.is_slight_kink = (is_detected & ~is_bend).reshape(-1, 2)
        is_gentle = _bends_gently(np.where(is_flat, turn, 0), noise, is_flat, partner)
        self.is_arc = ((is_bend & (angle != 0)) | is_gentle).reshape(-1, 2).any(axis=1)
        self.halved_chords = ends.reshape(-1, 2)[
            [
                end
                for end in np.flatnonzero(leaves & is_flat[far])
                if _stretch_is_short(end, 1.5 * length[partner[end]], length, is_flat, partner)
            ]
        ]

    def sample(self, edges: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points on the quintic with these tangents and curvatures, and its left normals."""
        chord, offset, velocity = self._departure(edges, parameters)
        points = self._ends[edges, :1] + (parameters[:, None] * chord + offset)
        return points, left_normal(chord + velocity)

    def bulge(self, edges: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """How far the curve lies to the left of its chord, shaped (edges, parameters)."""
        chord, offset, _ = self._departure(edges, parameters)
        return (offset * left_normal(chord)).sum(axis=2)

    def _departure(self, edges: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, ...]:
        chord = np.diff(self._ends[edges], axis=1)
        length, tangents = np.linalg.norm(chord, axis=2, keepdims=True), self.tangents[edges]
        bending = length**2 * self.curvature[edges, :, None] * left_normal(tangents)
        # What is interpolated is the departure from the chord, so straight edges stay exact.
        data = np.stack([0 * bending, length * tangents - chord, bending], axis=2).reshape(-1, 6, 2)
        quintics = HermiteSplines(Splines(5), end_count=3)
        offset, velocity = (quintics(parameters, k).astype(float) @ data for k in (0, 1))
        return chord, offset, velocity


def rounding(points: np.ndarray) -> float:
    """How far rounding to six significant digits, or to six decimals, may have moved a point.

    Coordinates that do not look rounded get the allowance of a mesh at the origin, since they
    may have been rounded before they were moved.
    """
    points = points.reshape(-1, 2)
    with np.errstate(all="ignore"):
        scaled = points / 10.0 ** np.floor(np.log10(np.abs(points)) - 5)
    has_six_digits = ~(np.abs(scaled - scaled.round()) > 1e-6).any(axis=1)
    size = np.abs(points).max() if has_six_digits.mean() > 1 / 8 else np.ptp(points, axis=0).max()
    has_six_decimals = np.array_equal(points, points.round(6))
    return np.sqrt(2) * max(5e-6 * size, 5e-7 * has_six_decimals)


def _bends_gently(
    turn: np.ndarray, noise: np.ndarray, is_flat: np.ndarray, partner: np.ndarray
) -> np.ndarray:
    """Where turns too small to tell from rounding add up over 63 vertices, as noise cannot."""
    stop = len(turn)
    ahead = partner[np.arange(stop) ^ 1]
    ahead = np.append(np.where(is_flat[ahead], ahead, stop), stop)
    total, bound = np.append(turn, 0), np.append(noise, 0)
    for _ in range(5):
        total, bound, ahead = total + total[ahead], np.maximum(bound, bound[ahead]), ahead[ahead]
    both_ways = total[:stop] - total[partner] - turn
    return (np.abs(both_ways) > np.maximum(bound[:stop], bound[partner])) & (np.abs(turn) > 1e-9)


def _stretch_is_short(
    end: np.integer, limit: float, length: np.ndarray, is_flat: np.ndarray, partner: np.ndarray
) -> bool:
    while (limit := limit - length[end]) > 0 and is_flat[end ^ 1]:
        end = partner[end ^ 1]
    return bool(limit > 0)


def _partners(vertices: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """For each end, that of the edge that continues it most straightly, or else itself."""
    partner = np.arange(len(vertices))
    order = np.argsort(vertices, kind="stable")
    _, first, count = np.unique(vertices[order], return_index=True, return_counts=True)
    a, b = order[first[count == 2]], order[first[count == 2] + 1]
    partner[a], partner[b] = b, a
    for start, valence in zip(first[count > 2], count[count > 2], strict=True):
        pairs = combinations(order[start : start + valence], 2)
        for i, j in sorted(pairs, key=lambda pair: directions[pair[0]] @ directions[pair[1]]):
            if partner[i] == i and partner[j] == j:
                partner[i], partner[j] = j, i
    return partner
