"""The common problem: the clamped unit square with u = sin²(2πx) sin²(2πy)."""

import math
import time
from collections.abc import Callable
from typing import Any

WAVE = 4 * math.pi
L2_NORM = 3 / 8
H2_NORM = WAVE**2 / math.sqrt(8)
#: The centres and radii of the holes in the perforated square, where u gives the clamps their data.
HOLES = [(0.3, 0.3, 0.12), (0.72, 0.4, 0.1), (0.45, 0.74, 0.11)]

#: The time of this process alone, which other work on the machine disturbs least.
clock = time.process_time

#: A solver's timed part returns a function that measures its relative H² error.
Solve = Callable[[], Callable[[], float]]


def solution(x: Any, y: Any, math_module: Any) -> Any:
    return (1 - math_module.cos(WAVE * x)) * (1 - math_module.cos(WAVE * y)) / 4


def gradient(x: Any, y: Any, math_module: Any) -> list[Any]:
    (cx, cy), (sx, sy) = _cosines_and_sines(x, y, math_module)
    return [WAVE / 4 * sx * (1 - cy), WAVE / 4 * sy * (1 - cx)]


def _cosines_and_sines(x: Any, y: Any, math_module: Any) -> list[list[Any]]:
    return [[f(WAVE * x), f(WAVE * y)] for f in (math_module.cos, math_module.sin)]


def hessian(x: Any, y: Any, math_module: Any) -> list[list[Any]]:
    (cx, cy), (sx, sy) = _cosines_and_sines(x, y, math_module)
    scale = WAVE**2 / 4
    return [[scale * cx * (1 - cy), scale * sx * sy], [scale * sx * sy, scale * cy * (1 - cx)]]


def load(x: Any, y: Any, math_module: Any) -> Any:
    cx, cy = math_module.cos(WAVE * x), math_module.cos(WAVE * y)
    return WAVE**4 * (cx * cy - (cx + cy) / 4)
