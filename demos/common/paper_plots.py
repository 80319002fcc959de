"""Pictures of convergence studies."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bsquad_basix as bsq

from .command_line import save
from .paper_study import NORMS, Series, Solution, write_table


def draw_errors(ax: Axes, series: Series, norm: int, prefix: str, **style: object) -> None:
    """One norm against the number of DOFs, with the last rate in the legend."""
    text = f"{prefix}rate {series.rates[norm]:.2f}"
    ax.loglog(series.dofs, series.errors[:, norm], marker="o", markersize=4, label=text, **style)
    ax.set_xlabel("DOFs")
    ax.minorticks_off()
    ax.grid(True, color="0.9")
    ax.legend(loc="lower left", fontsize="small", frameon=False)


def report(
    all_series: Sequence[Series], solution: Solution, meshes: Mapping[str, Mesh], stem: Path
) -> None:
    """Write stem.csv, and stem.png with the exact solution on two meshes and the four errors."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplots(2, 3)
    for ax, (title, mesh) in zip(axes[:, 0], meshes.items(), strict=True):
        bsq.plot(solution(*ufl.SpatialCoordinate(mesh)), ax=ax, title=title, cmap="YlOrBr")
    degrees = np.array([series.degree for series in all_series])
    for norm, ax in enumerate(axes[:, 1:].flat):
        ax.set_title(f"{NORMS[norm]} error")
        for i, series in enumerate(all_series):
            # A colour for each degree, and dashes for the second space of that degree.
            dashes = "--" if series.degree in degrees[:i] else "-"
            draw_errors(ax, series, norm, "", color=f"C{5 - series.degree}", ls=dashes)
    labels = [series.label for series in all_series]
    figure.legend(axes[0, 1].lines, labels, loc="outside lower center", ncols=6, frameon=False)
    write_table(all_series, stem.with_suffix(".csv"))
    save(figure, stem.with_suffix(".png"))
