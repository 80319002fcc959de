"""The common problem: the clamped unit square with u = sin²(2πx) sin²(2πy)."""

import math
from collections.abc import Callable
from typing import Any

WAVE = 4 * math.pi
L2_NORM = 3 / 8
H2_NORM = WAVE**2 / math.sqrt(8)

#: A solver's timed part returns a function that measures its relative H² error.
Solve = Callable[[], Callable[[], float]]


def solution(x: Any, y: Any, math_module: Any) -> Any:
    return (1 - math_module.cos(WAVE * x)) * (1 - math_module.cos(WAVE * y)) / 4


def hessian(x: Any, y: Any, math_module: Any) -> list[list[Any]]:
    (cx, cy), (sx, sy) = ([f(WAVE * x), f(WAVE * y)] for f in (math_module.cos, math_module.sin))
    scale = WAVE**2 / 4
    return [[scale * cx * (1 - cy), scale * sx * sy], [scale * sx * sy, scale * cy * (1 - cx)]]


def load(x: Any, y: Any, math_module: Any) -> Any:
    cx, cy = math_module.cos(WAVE * x), math_module.cos(WAVE * y)
    return WAVE**4 * (cx * cy - (cx + cy) / 4)
