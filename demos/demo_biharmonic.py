"""The biharmonic equation with the Brenner-Sung quadrilateral of degree 5.

    Δ²u = g in Ω,    u = g₁ and ∂u/∂n = g₂ on ∂Ω.

The space is C¹, so the weak form needs no penalty: ∫ Δu Δv = ∫ g v for all clamped v. The data
come from u = -4 cos(x/2) sin(y/2), as in the first example of Kapl, Sangalli and Takacs. The mesh
has a hole and vertices where three or five cells meet. The errors should fall as h⁶ in L∞ and L²,
h⁵ in H¹ and h⁴ in H². The solve itself is the function `solve` in common/paper_study.py.
"""

from pathlib import Path

from common import meshes
from common.command_line import options, save, say
from common.paper_plots import draw_errors
from common.paper_study import NORMS, Series, refinements, solve, study, wave, write_table
from matplotlib.figure import Figure
from ufl import SpatialCoordinate

import bsquad_basix as bsq


def main(output: Path, quick: bool = False) -> Series:
    mesh_at = refinements(meshes.with_hole())
    series = study("degree 5", wave, 5, range(4 if quick else 6), mesh_at)
    say("The optimal rates are 6, 6, 5 and 4.\n")

    mesh = mesh_at(2)  # coarse enough for its cells to show
    V = bsq.functionspace(mesh, degree=5)
    uh = solve(V, wave(*SpatialCoordinate(mesh)))

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[10, 7])
    title = f"Δ²u = g on {mesh.topology.index_map(2).size_global} C¹ quadrilaterals of degree 5"
    bsq.plot(uh, ax=left, title=title, cmap="coolwarm", limits=(-4, 4))
    left.set_axis_off()
    for norm in reversed(range(len(NORMS))):
        draw_errors(right, series, norm, f"{NORMS[norm]}: ")
    right.set_title("Errors under refinement")
    write_table([series], output / "biharmonic.csv")
    save(figure, output / "biharmonic.png")
    return series


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
