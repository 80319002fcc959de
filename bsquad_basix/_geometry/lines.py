"""The tangents and curvatures of the lines that supports and seams follow.

On a mesh that was bent these are the edges' own. On a straight mesh, small turns are read as a
curve, since holding each side of such a polygon by itself would lock the plate.
"""

import numpy as np

from .._elements.base import left_normal
from .edges import ENDS, Shape, end_curvature, polynomial_shape, quintics
from .joints import Joints
from .polygons import dot, length, rotated

#: The largest turn that is taken for part of a curve: unasked, and with curved=True.
SMALL_TURN, LARGEST_SMOOTH_TURN = np.radians(35), np.radians(61)
#: A turn of this many times both its neighbours' is a kink in the curve.
KINK = 4
#: Between a hexagon's turn and a heptagon's. Gmsh gives a circle at least seven edges.
_ROUND_OUTSIDE = np.radians(55)
#: The largest ratio of neighbouring chords, or turns, on a coarse circle from a mesher.
_EVEN = 1.25

DETECT, POLYGON, CURVE = 0, -1, 1


class Curves:
    """The tangent and curvature, at both ends of each edge, of the line that the edges draw.

    Args:
        vertices: Indices shaped (edges, 2).
        ends: Coordinates shaped (edges, 2, 2).
        departures: The edges' own, shaped (edges, degree - 1, 2).
        intent: For each straight edge DETECT, POLYGON or CURVE.

    Attributes:
        tangents: Unit vectors along the edge's direction, shaped (edges, 2, 2).
        curvature: Positive to the left, shaped (edges, 2).
        slack: The uncertainty of each tangent's angle.
        continues: Whether the line goes on smoothly past that end.
        is_arc: Whether the edge is straight, and stands for a curved piece.
    """

    def __init__(
        self, vertices: np.ndarray, ends: np.ndarray, departures: np.ndarray, intent: np.ndarray
    ) -> None:
        self._ends, self._departures = ends, departures
        self._chords = ends[:, 1] - ends[:, 0]
        self._is_curved = departures.any(axis=(1, 2))
        own = self.shape(slice(None))
        self.joints = joints = Joints(vertices, ends, own(ENDS, 1))
        wish = np.where(self._is_curved, POLYGON, intent).repeat(2)
        self._wish = np.minimum(wish, wish[joints.partner])
        self._find_bends()
        curvature, angle = self._osculate()

        forwards = np.tile([1, -1], len(ends))
        self.tangents = rotated(forwards[:, None] * joints.away, angle).reshape(-1, 2, 2)
        self.curvature = (forwards * curvature).reshape(-1, 2) + end_curvature(own)
        self.continues = (self._is_flat | self._is_bend).reshape(-1, 2)
        extrapolation = np.where(self._is_ending, joints.size[joints.far] ** 2 / 2, 0)
        self.slack = np.maximum(joints.noise, extrapolation).reshape(-1, 2)
        is_arc = (self._is_bend & (angle != 0)) | self._is_gentle
        self.is_arc = is_arc.reshape(-1, 2).any(axis=1) & ~self._is_curved

    def _find_bends(self) -> None:
        """Tell the turns that are part of a curve from corners and from rounding."""
        joints = self.joints
        far, partner, size = joints.far, joints.partner, joints.size
        is_faint = _straddles_noise(joints) & (self._wish != POLYGON)
        self._is_flat = joints.is_flat & ~is_faint
        is_small = ~self._is_flat & (size <= SMALL_TURN)
        has_like_neighbour = is_small[far] & (KINK * size[far] >= size)
        is_detected = is_small & (self._wish == DETECT)
        self._is_bend = is_faint | (
            is_detected & (has_like_neighbour | has_like_neighbour[partner])
        )
        self._is_bend |= (self._wish == CURVE) & ~self._is_flat & (size <= LARGEST_SMOOTH_TURN)
        self._is_slight_kink = is_detected & ~self._is_bend
        self._is_gentle = _bends_gently(joints)
        # Where a curve leaves a straight line, and where it ends at a corner.
        self._is_leaving = self._is_bend & (self._is_flat[far] != self._is_flat[far[partner]])
        self._is_ending = ~(self._is_flat | self._is_bend) & self._is_bend[far]

    def _osculate(self) -> tuple[np.ndarray, np.ndarray]:
        """At each end, the curvature and the angle to the edge of the circle through 3 vertices."""
        joints, continues = self.joints, self._is_flat | self._is_bend
        steps = joints.span[:, None] * joints.away
        span = length(steps - steps[joints.partner])
        curvature = np.divide(2 * np.sin(joints.turn), span, out=0 * span, where=continues)
        angle = -np.arcsin(np.clip(curvature * joints.span / 2, -1, 1))
        # A straight line stays exactly straight up to the curve that leaves it.
        leaving = self._is_leaving
        curvature[leaving] = 0
        angle[leaving] = np.where(self._is_flat[joints.far], 0, -joints.turn)[leaving]
        # At a corner, a curve carries on the circle of its previous vertex.
        ending, previous = self._is_ending, joints.far[self._is_ending]
        curvature[ending], angle[ending] = -curvature[previous], -angle[previous]
        return curvature, angle

    def shared_curvature(self, is_member: np.ndarray) -> np.ndarray:
        """The curvature, with the mean of both sides where it jumps between these edges.

        Conditions on the value alone, or on the slope alone, let the second derivatives jump
        there too. A vertex cannot follow, and with both sides' conditions it would lock.
        """
        partner, own = self.joints.partner, self.curvature.ravel()
        is_shared = is_member.repeat(2) & is_member.repeat(2)[partner] & self.continues.ravel()
        forwards = np.tile([1, -1], len(is_member))
        mean = (own - forwards * (forwards * own)[partner]) / 2
        return np.where(is_shared, mean, own).reshape(-1, 2)

    def shape(self, edges: np.ndarray | slice) -> Shape:
        """The edges as the mesh has them."""
        return polynomial_shape(self._chords[edges], self._departures[edges])

    def sample(self, edges: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points of the curves that the edges follow or stand for, and their left normals."""
        own, stand_in = self.shape(edges), self._stand_in(edges)
        offset, velocity = (own(parameters, k) + stand_in(parameters, k) for k in (0, 1))
        return self._ends[edges, :1] + offset, left_normal(velocity)

    def bulge(self, edges: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """How far the curve lies to the left of the edge, shaped (edges, parameters)."""
        return dot(self._stand_in(edges)(parameters, 0), left_normal(self._chords[edges, None]))

    def _stand_in(self, edges: np.ndarray) -> Shape:
        """The step from a straight edge to the quintic with its tangents and curvatures."""
        chords, tangents = self._chords[edges, None], self.tangents[edges]
        span = length(chords)[..., None]
        bending = span**2 * self.curvature[edges, :, None] * left_normal(tangents)
        departures = quintics(span * tangents - chords, bending)
        return polynomial_shape(0 * chords[:, 0], departures * ~self._is_curved[edges, None, None])

    def slight_kinks(self, edges: np.ndarray) -> np.ndarray:
        """The points where these edges make a small turn that was detected as a corner."""
        return np.unique(self._ends[edges][self._is_slight_kink.reshape(-1, 2)[edges]], axis=0)

    def halved_chords(self) -> np.ndarray:
        """The points where a curve goes on by a straight stretch as short as its chords."""
        joints = self.joints
        starts = np.flatnonzero(self._is_leaving & self._is_flat[joints.far])
        is_short = _stretches(joints)[1][starts] < 1.5 * joints.span[joints.partner[starts]]
        return self._ends.reshape(-1, 2)[starts[is_short]]

    def round_places(self, outward: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The vertices at which straight edges of undeclared intent look like a curve.

        Args:
            outward: For each edge, 1 if the plate lies to its right, and else -1.
            held: The edges on which supports follow even a zigzag as a curve.
        """
        joints, is_held = self.joints, np.isin(np.arange(len(outward)), held).repeat(2)
        is_arc = self._is_bend[joints.far] & (joints.turn[joints.far] * joints.turn < 0)
        is_round = (self._is_bend & (is_held | is_arc)) | self._is_gentle
        is_round |= looks_round(joints, outward)
        return np.unique(self._ends.reshape(-1, 2)[is_round & (self._wish == DETECT)], axis=0)


def looks_round(joints: Joints, outward: np.ndarray) -> np.ndarray:
    """The ends in the middle of three like turns, whatever vertices lie straight between them."""
    is_concave = joints.turn * np.outer(outward, [1, -1]).ravel() > 0
    limit = np.where(is_concave, LARGEST_SMOOTH_TURN, _ROUND_OUTSIDE)
    is_mild = ~joints.is_flat & (joints.size <= limit)
    last, span = _stretches(joints)
    # Seen from its far end, a like turn has the opposite sign.
    goes_on = is_mild[last] & (joints.turn[last] * joints.turn < 0)
    goes_on &= span <= 3 * span[joints.partner]
    # Sides of several edges between sharp turns are a plan's own, unless a circle was refined.
    levels = np.log2(span / joints.span)
    is_refined = (np.abs(levels - levels.round()) < 0.01) & (span <= _EVEN * span[joints.partner])
    is_refined &= np.abs(joints.size[last] - joints.size) <= (_EVEN - 1) * joints.size
    goes_on &= (last == joints.far) | (joints.size <= SMALL_TURN) | is_refined
    return is_mild & goes_on & goes_on[joints.partner]


def _stretches(joints: Joints) -> tuple[np.ndarray, np.ndarray]:
    """For each end, the end at which the straight stretch from it stops, and the way there."""
    last, span = joints.far.copy(), joints.span.copy()
    for _ in range(len(last).bit_length()):
        goes_on = np.flatnonzero(joints.is_flat[last])
        if not len(goes_on):
            break
        onward = joints.partner[last[goes_on]]
        last[goes_on], span[goes_on] = last[onward], span[goes_on] + span[onward]
    return last, span


def _around(joints: Joints, is_member: np.ndarray, values: np.ndarray, add: np.ufunc) -> np.ndarray:
    """Values combined over each end's vertex and the next 31 ahead, while those are members."""
    stop = len(values)
    ahead = joints.partner[joints.far]
    ahead = np.append(np.where(is_member[ahead], ahead, stop), stop)
    total = np.append(values, 0)
    for _ in range(5):
        total, ahead = add(total, total[ahead]), ahead[ahead]
    return total[:stop]


def _drift(joints: Joints, is_member: np.ndarray) -> np.ndarray:
    """The members' turn over 63 vertices, in units of the noise, which cannot add up."""
    turn = np.where(is_member, joints.turn.clip(-joints.noise, joints.noise), 0)
    total = _around(joints, is_member, turn, np.add)
    bound = _around(joints, is_member, joints.noise, np.maximum)
    return np.abs(total - total[joints.partner] - turn) / np.maximum(bound, bound[joints.partner])


def _bends_gently(joints: Joints) -> np.ndarray:
    """Where turns too small to tell from rounding add up to a curve."""
    candidates = joints.is_flat & (joints.size > 1e-9)
    return candidates & (_drift(joints, joints.is_flat) > 1) if candidates.any() else candidates


def _straddles_noise(joints: Joints) -> np.ndarray:
    """Where a fine curve has some turns below the noise and some above, as uneven edges do."""
    is_faint = (joints.size <= 2 * KINK * joints.noise) & (joints.size > 1e-9)
    if not is_faint.any():
        return is_faint
    has_flat = _around(joints, is_faint, joints.is_flat, np.maximum) > 0
    has_bend = _around(joints, is_faint, ~joints.is_flat, np.maximum) > 0
    is_mixed = (has_flat | has_flat[joints.partner]) & (has_bend | has_bend[joints.partner])
    return is_faint & is_mixed & (_drift(joints, is_faint) > KINK)
