"""Read a path of points as straight lines, arcs and free curves, with corners between them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .conics import Conic, circle_through, ellipse_through
from .edges import Shape
from .free_curves import spline_through
from .joints import LARGEST_NOISE, precision, turn_noise
from .lines import KINK, LARGEST_SMOOTH_TURN, SMALL_TURN
from .polygons import angle_from, cross, length

#: A line or arc ends where the next point misses it by this many times its own points' errors.
_SHARP = 30
_RIGHT_ANGLE = np.radians(89)
#: The largest turn within one curve of a drawing, and the largest ratio of a curve's steps.
_LARGEST_DRAWN_TURN, _MOST_UNEVEN = np.radians(125), 10


class Piece(NamedTuple):
    """Some consecutive edges of a path that lie on one curve.

    Attributes:
        edges: Their places in the path.
        shape: The edges' shapes.
        doubt: By what angle the tangent may be off, at the first and at the last vertex.
    """

    edges: np.ndarray
    shape: Shape
    doubt: tuple[float, float]


class Path:
    """Steps from point to point. Joint i lies before step i, and indices wrap round.

    Args:
        points: Shaped (steps + 1, 2). A closed path ends on its first point.
        steps_per_edge: More than one if points within the edges are known.
        is_closed: Whether the first joint may be smooth.
        is_drawn: Whether the path is one curve of a drawing, which seldom has corners.
        has_all_corners: Whether the user has named the corners, so that doubt means a curve.
        rounding: The largest error that is believed of a point.
    """

    def __init__(
        self,
        points: np.ndarray,
        steps_per_edge: int,
        is_closed: bool,
        is_drawn: bool,
        has_all_corners: bool,
        rounding: float,
    ) -> None:
        self._points, self._per_edge = points, steps_per_edge
        self._is_drawn, self._has_all_corners = is_drawn, has_all_corners
        self._is_trusted = is_drawn or steps_per_edge > 1
        self._error = precision(points)
        self._rounding = max(rounding, self._error)
        steps = np.diff(points, axis=0)
        self._count, self._lengths = len(steps), length(steps)
        self._turn = angle_from(np.roll(steps, 1, axis=0), steps)
        span = length(np.roll(steps, 1, axis=0) + steps)
        self._curvature = np.divide(2 * np.sin(self._turn), span, out=0 * span, where=span > 0)
        self._is_break = np.arange(self._count) < (not is_closed)
        self._is_open = np.ones(self._count, bool)  # whether the step has no curve yet
        self._pieces: list[Piece] = []

    def curved_pieces(self) -> list[Piece]:
        """The pieces that are not straight. The surest readings get the first choice of steps."""
        if self._per_edge > 1:
            self._is_break |= self._kinks_between_edges()
        inflections = self._take_lines()
        self._take_whole_conics()
        self._take_arcs()
        for run in inflections:
            if not self._is_open[self._wrap([run[0] - 1, run[-1] + 1])].all():
                self._is_open[run] = False
        self._take_whole_conics()
        if self._per_edge == 1:
            self._is_break |= self._corners()
            self._take_whole_conics()
        for run, is_loop in self._runs(self._is_open):
            self._take_free_curve(run, is_loop)
        return self._pieces

    def _wrap(self, indices: np.ndarray | list) -> np.ndarray:
        return np.asarray(indices) % self._count

    def _points_of(self, run: np.ndarray) -> np.ndarray:
        return self._points[np.append(run, run[-1] + 1)]

    def _noise(self, error: float) -> np.ndarray:
        return turn_noise(error, self._lengths, np.roll(self._lengths, 1))

    def _runs(
        self, is_member: np.ndarray, is_joined: np.ndarray | bool = True
    ) -> Iterator[tuple[np.ndarray, bool]]:
        """The longest runs of member steps with no break in them, and whether each is a loop."""
        goes_on = is_member & np.roll(is_member, 1) & is_joined & ~self._is_break
        if goes_on.all():
            yield np.arange(self._count), True
            return
        cuts = np.flatnonzero(~goes_on)
        for start, stop in zip(cuts, [*cuts[1:], cuts[0] + self._count], strict=True):
            if is_member[start]:
                yield self._wrap(np.arange(start, stop)), False

    def _whole_edges(self, run: np.ndarray) -> np.ndarray:
        run = run[-run[0] % self._per_edge :]
        return run[: len(run) - len(run) % self._per_edge]

    def _is_bounded(self, joint: int, step: int) -> bool:
        """Whether a run ends at this joint for another reason than its own test."""
        return bool(self._is_break[joint % self._count] or not self._is_open[step % self._count])

    def _kinks_between_edges(self) -> np.ndarray:
        """The vertices at which the circles through each side's last three points disagree."""
        behind, ahead = np.roll(self._curvature, 1), np.roll(self._curvature, -1)
        before, after = np.roll(self._lengths, 1), self._lengths
        expected = np.arcsin(np.clip([behind * before / 2, ahead * after / 2], -1, 1))
        allowed = 0.3 * np.abs(expected).sum(axis=0) + np.abs(ahead - behind) * (before + after) / 4
        allowed += np.minimum(3 * self._noise(self._rounding), LARGEST_NOISE)
        is_vertex = np.arange(self._count) % self._per_edge == 0
        return is_vertex & (np.abs(self._turn - expected.sum(axis=0)) > allowed)

    def _take_lines(self) -> list[np.ndarray]:
        """Close the steps of straight lines. Return those that may be an inflection instead."""
        size, inflections = np.where(self._is_break, np.pi, np.abs(self._turn)), []
        for error in self._rounding, self._error:
            is_flat = size <= np.minimum(self._noise(error), LARGEST_NOISE)
            for run, is_loop in list(self._runs(self._is_open, is_flat)):
                bounds = self._wrap([run[0], run[-1] + 1])
                if is_loop or len(run) < 2 or _width(self._points_of(run)) > 2 * error:
                    continue
                # The flattest part of a gentle curve has no clear ends.
                if error > self._error and size[bounds].min() < _SHARP * size[run[1:]].max():
                    continue
                if len(run := self._whole_edges(run)) == 2 and self._may_inflect(run):
                    inflections.append(run)
                else:
                    self._is_open[run] = False
        return inflections

    def _may_inflect(self, run: np.ndarray) -> bool:
        joints = self._wrap(run[0] + np.array([-1, 0, 2, 3]))
        outer, first, last, further = turns = self._turn[joints]
        is_mild = not self._is_break[joints].any() and np.abs(turns).max() <= LARGEST_SMOOTH_TURN
        return is_mild and first * last < 0 and outer / first > 1 and further / last > 1

    def _take(self, run: np.ndarray, shape: Shape, doubt: tuple[float, float] = (0, 0)) -> None:
        self._pieces.append(Piece(run[:: self._per_edge] // self._per_edge, shape, doubt))
        self._is_open[run] = False

    def _take_conic(self, run: np.ndarray, conic: Conic | None) -> bool:
        """Take the run if its points lie on the conic, in order."""
        if conic is None:
            return False
        points = self._points_of(run)
        steps = conic.steps(points)
        # More than half a circle is no accident, even if the points were rounded and then moved.
        is_round = conic.axes[0, 1] == 0 and conic.axes[0, 0] == conic.axes[1, 1]
        is_sure = is_round and abs(steps.sum()) > np.pi
        allowed = 2 * (self._rounding if is_sure else self._error)
        if conic.distance(points).max() > allowed or np.ptp(np.sign(steps)) > 0:
            return False
        # Any three points lie on a circle.
        doubt = abs(steps.sum()) / 8 if len(run) == 2 else 0.0
        self._take(run, conic.arcs(points, np.arange(0, len(points), self._per_edge)), (doubt,) * 2)
        return True

    def _take_whole_conics(self) -> None:
        for run, is_loop in list(self._runs(self._is_open)):
            points = self._points_of(run)
            if self._may_be_arc(run, is_loop) and self._take_conic(run, circle_through(points)):
                continue
            # A rectangle with its corners cut off has eight vertices on an ellipse.
            if len(points) - is_loop >= (6 if self._is_trusted or self._has_all_corners else 9):
                self._take_conic(run, ellipse_through(points))

    def _may_be_arc(self, run: np.ndarray, is_loop: bool) -> bool:
        """Whether points on one circle are evidence of an arc, as those of a rectangle are not."""
        if len(run) < 2:
            return False
        largest = np.abs(self._turn[run[1:]]).max()
        if self._is_trusted:
            return largest <= _LARGEST_DRAWN_TURN
        if is_loop:
            return len(run) > 4
        if len(run) > 3:
            return largest < _RIGHT_ANGLE
        lengths = self._lengths[run]
        is_regular = len(run) == 3 and np.ptp(lengths) < 0.01 * lengths[0]
        is_likely = is_regular or self._has_all_corners or self._tangent_ends(run) > 0
        return largest <= LARGEST_SMOOTH_TURN and is_likely

    def _tangent_ends(self, run: np.ndarray) -> int:
        """At how many of its ends an arc through the run would be tangent to the next step."""
        joints, steps = self._wrap([run[0], run[-1] + 1]), run[[0, -1]]
        half_angles = np.arcsin(np.clip(self._curvature[run[1]] * self._lengths[steps] / 2, -1, 1))
        allowed = 4 * self._noise(self._error)[joints]
        is_tangent = np.abs(self._turn[joints] - half_angles) < allowed
        return int(
            (is_tangent & ~self._is_break[joints] & (np.abs(half_angles) > _SHARP * allowed)).sum()
        )

    def _take_arcs(self) -> None:
        """Take the arcs within longer runs, which show as steps with one curvature at both ends."""
        is_inner = self._is_open & np.roll(self._is_open, 1) & ~self._is_break
        noise = 2 * self._noise(self._error) / (self._lengths + np.roll(self._lengths, 1))
        change = np.abs(np.roll(self._curvature, -1) - self._curvature) / (
            noise + np.roll(noise, -1)
        )
        is_even = is_inner & np.roll(is_inner, -1) & (change <= 2)
        cores = [run for run, is_loop in self._runs(is_even) if not is_loop]
        for core in sorted(cores, key=len, reverse=True):
            run = self._wrap(np.arange(core[0] - 1, core[0] + len(core) + 1))[: self._count]
            is_clear = all(
                change[step] > _SHARP or self._is_bounded(joint, beyond)
                for step, joint, beyond in [
                    (run[0], run[0], run[0] - 1),
                    (run[-1], run[-1] + 1, run[-1] + 1),
                ]
            )
            run = run[self._is_open[run]]
            run = self._whole_edges(run) if len(run) else run
            is_long = len(run) > 3 and is_clear and self._may_be_arc(run, False)
            if is_long or (len(run) == 3 and self._tangent_ends(run) == 2):
                self._take_conic(run, circle_through(self._points_of(run)))
        # A fillet of two steps shows only by being tangent to both its neighbours.
        halves = np.roll(self._turn, 1) + np.roll(self._turn, -1)
        is_halved = is_inner & (np.abs(halves - self._turn) < 16 * self._noise(self._error))
        for joint in np.flatnonzero(is_halved):
            run = self._wrap([joint - 1, joint])
            is_free = self._is_open[run].all() and run[0] % self._per_edge == 0
            if is_free and self._per_edge <= 2 and self._tangent_ends(run) == 2:
                self._take_conic(run, circle_through(self._points_of(run)))

    def _corners(self) -> np.ndarray:
        """Among vertices with no points between them, those that turn too much for a curve."""
        size = np.abs(self._turn)
        is_mild = ~self._is_break & (size <= LARGEST_SMOOTH_TURN)

        def beside(values: np.ndarray) -> np.ndarray:
            mild = np.where(is_mild, np.abs(values), 0)
            return np.maximum(np.roll(mild, 1), np.roll(mild, -1))

        is_usual = size <= KINK * beside(size)
        is_usual |= np.abs(self._curvature) <= KINK * beside(self._curvature)
        if self._has_all_corners and not self._is_drawn:
            return ~is_mild
        if self._is_drawn:
            return (size > SMALL_TURN) & ~(is_usual & (size <= _LARGEST_DRAWN_TURN))
        ratio = self._lengths / np.roll(self._lengths, 1)
        is_usual &= (ratio < _MOST_UNEVEN) & (ratio > 1 / _MOST_UNEVEN)
        # The tip of a curve that is otherwise well resolved may turn more than the rest.
        is_tip = is_mild & (size <= 2.5 * beside(size)) & (np.median(size) <= SMALL_TURN)
        is_tip &= np.roll(size, 1) * np.roll(size, -1) > (size / KINK) ** 2
        is_tip &= self._is_open[self._wrap(np.arange(self._count) + np.c_[-2:2])].all(axis=0)
        return ~(is_usual & ((size <= SMALL_TURN) | is_tip))

    def _take_free_curve(self, run: np.ndarray, is_loop: bool) -> None:
        points = self._points_of(run)
        if len(run) < 2 or (not is_loop and _width(points) <= 2 * self._error):
            return
        if len(run) > 3 or not self._take_conic(run, circle_through(points)):
            self._take(run, *spline_through(points, self._per_edge, is_loop))


def _width(points: np.ndarray) -> float:
    """The greatest distance of the points from the line through the first and the last."""
    chord = points[-1] - points[0]
    span = float(length(chord))
    return float(np.abs(cross(chord, points - points[0])).max()) / span if span else np.inf
