"""Pictures of shells in three dimensions."""

from typing import Any

import numpy as np
import ufl
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource

import bsquad_basix as bsq


def draw_surface(ax: Any, X: Any, u: Any, corners: Any, scale: float, title: str) -> None:
    """Draw X + scale u over a rectangle of parameters, coloured by |u|. Collective."""
    counts = 161, 61
    s, t = np.meshgrid(*map(np.linspace, *corners, counts))
    values = bsq.evaluate(ufl.as_matrix([[*X], [*u]]), np.column_stack([s.ravel(), t.ravel()]))
    position, displacement = np.moveaxis(values.reshape(*s.shape, 2, 3), (2, 3), (0, 1))
    size, colours = np.linalg.norm(displacement, axis=0), ScalarMappable(cmap="YlGnBu")
    style = {"lightsource": LightSource(200, 55), "linewidth": 0, "antialiased": False}
    moved = position + scale * displacement
    ax.plot_surface(*moved, facecolors=colours.to_rgba(size), rstride=1, cstride=1, **style)
    ax.set_box_aspect(np.ptp(moved, axis=(1, 2)), zoom=1.15)
    ax.view_init(elev=28, azim=-55)
    ax.set_axis_off()
    ax.set_title(f"{title}, displacements × {scale:,.0f}")
    ax.figure.colorbar(colours, ax=ax, shrink=0.7, label="|u|")
