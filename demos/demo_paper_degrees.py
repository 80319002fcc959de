"""The paper's example 1: degrees 3, 4 and 5 on unstructured meshes.

    Δ²u = g with u and ∂u/∂n given,    u = -4 cos(x/2) sin(y/2).

One domain has vertices where three and five cells meet, and the other a hole as well. At degree p
the errors should fall as h^(p+1) in L∞ and L², h^p in H¹ and h^(p-1) in H². The hole's
re-entrant corners cost a part of an order in L∞ and L²: see docs/paper.md.
"""

from pathlib import Path

from common import meshes
from common.command_line import options
from common.paper_plots import report
from common.paper_study import Series, refinements, study, wave


def main(output: Path, quick: bool = False) -> list[Series]:
    levels, results = range(4 if quick else 6), []
    for name, coarse in (("patches", meshes.multi_patch()), ("hole", meshes.with_hole())):
        mesh_at = refinements(coarse)
        series = [study(f"{name}, p = {p}", wave, p, levels, mesh_at) for p in (3, 4, 5)]
        report(series, wave, {"Level 0": coarse, "Level 2": mesh_at(2)}, output / f"paper_1_{name}")
        results += series
    return results


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
