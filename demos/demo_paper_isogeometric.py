"""The paper's example 2: refining the mesh against refining the splines on the coarse mesh.

    Δ²u = g with u and ∂u/∂n given,    u = -4 cos(x/2) sin(y/2).

The isogeometric space of degree p and level L has splines of class C^(p-2) on each coarse cell,
with knots on the mesh lines of level L. That is the macro-element with splits = 2^L. It needs
splits ≥ 6 - p, so degree 4 starts at level 1 and degree 3 at level 2. Both kinds of space should
converge at the optimal rates. For the same number of DOFs, the paper finds mesh refinement a
little better at degree 3, and the isogeometric space at degree 5.
"""

from pathlib import Path

from common import meshes
from common.command_line import options
from common.paper_plots import report
from common.paper_study import Series, refinements, say_ratios, study, wave


def main(output: Path, quick: bool = False) -> list[tuple[Series, Series]]:
    coarse, levels = meshes.three_patches(), range(5 if quick else 6)
    mesh_at, pairs = refinements(coarse), []
    for p in (3, 4, 5):
        admissible = [level for level in levels if 2**level >= 6 - p]
        refined = study(f"refined, p = {p}", wave, p, levels, mesh_at)
        splines = study(
            f"isogeometric, p = {p}", wave, p, admissible, lambda _: coarse, lambda level: 2**level
        )
        say_ratios(refined, splines)
        pairs.append((refined, splines))
    series = [one for pair in pairs for one in pair]
    report(series, wave, {"Level 0": coarse, "Level 2": mesh_at(2)}, output / "paper_2")
    return pairs


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
