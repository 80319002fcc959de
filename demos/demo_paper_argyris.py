"""The paper's example 4: the quadrilateral against the Argyris triangle, on the same vertices.

    Δ²u = g with u = ∂u/∂n = 0,

where u is a multiple of the squared product of the equations of the domain's sides. The square
suits quadrilaterals, and the hexagon triangles. Both elements have degree 5 and should give the
rates 6, 6, 5 and 4. For the same number of DOFs, the paper finds the quadrilateral well ahead on
the square and a little behind on the hexagon.
"""

from math import prod
from pathlib import Path
from typing import Any

from common import meshes
from common.command_line import options
from common.paper_plots import report
from common.paper_study import Series, refinements, say_ratios, study


def square_bubble(x: Any, y: Any) -> Any:
    return 200 * (x * y * (1 - x) * (1 - y)) ** 2


def hexagon_bubble(x: Any, y: Any) -> Any:
    slanted = [26 / 5 + i * 26 * x / 15 + j * y for i in (1, -1) for j in (1, -1)]
    return ((13 / 5 - y) * (13 / 5 + y) * prod(slanted)) ** 2 / 1e7


DOMAINS = {"square": (meshes.square, square_bubble), "hexagon": (meshes.hexagon, hexagon_bubble)}


def main(output: Path, quick: bool = False) -> list[tuple[Series, Series]]:
    levels, pairs = range(5 if quick else 6), []
    for name, (make_mesh, bubble) in DOMAINS.items():
        coarse = {"quadrilateral": make_mesh(triangles=False), "Argyris": make_mesh(triangles=True)}
        quadrilateral, argyris = (
            study(f"{name}, {element}", bubble, 5, levels, refinements(mesh))
            for element, mesh in coarse.items()
        )
        say_ratios(quadrilateral, argyris)
        shown = {f"Level 0, {element}": mesh for element, mesh in coarse.items()}
        report([quadrilateral, argyris], bubble, shown, output / f"paper_4_{name}")
        pairs.append((quadrilateral, argyris))
    return pairs


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
