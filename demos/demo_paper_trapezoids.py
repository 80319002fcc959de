"""The paper's example 3: meshes whose cells never approach parallelograms.

    Δ²u = g with u and ∂u/∂n given,    u = (x³ + 5y² - 10y³ + y⁴)² / 4 on the unit square.

On such trapezoids, mapped elements that lack some polynomials of bi-degree (p, p), as serendipity
elements do, lose order. This element holds all physical polynomials of degree 5 on every cell, so
it should keep the rates 6, 6, 5 and 4 in L∞, L², H¹ and H².
"""

from pathlib import Path
from typing import Any

from common.command_line import options
from common.meshes import trapezoids
from common.paper_plots import report
from common.paper_study import Series, study


def octic(x: Any, y: Any) -> Any:
    return (x**3 + 5 * y**2 - 10 * y**3 + y**4) ** 2 / 4


def main(output: Path, quick: bool = False) -> Series:
    series = study("trapezoids, p = 5", octic, 5, range(4 if quick else 6), trapezoids)
    report([series], octic, {f"Level {n}": trapezoids(n) for n in (0, 3)}, output / "paper_3")
    return series


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
