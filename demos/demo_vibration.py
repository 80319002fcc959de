"""The natural vibrations of a free square plate: Chladni's figures.

A mode w with angular frequency ω satisfies, for all v,

    ∫ D ((1 - ν) ∇²w : ∇²v + ν Δw Δv) = ω² ∫ ρ t w v.

Free edges need no condition. The first three modes are rigid, with ω = 0. For a side a, the
parameter ω a² √(ρ t / D) depends on ν alone: at ν = 0.3 it starts 13.468197, 19.596137, 24.270201.
Sand on the plate gathers on the lines where w = 0, which are white in the picture.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from common.command_line import options, save, say
from dolfinx.mesh import CellType, create_rectangle
from matplotlib.figure import Figure

import bsquad_basix as bsq

E, NU, DENSITY = 210e9, 0.3, 7850.0  # steel, in SI units
SIDE, THICKNESS = 0.24, 0.001
RIGID, SHOWN = 3, 8


def main(output: Path) -> None:
    corners = [(0, 0), (SIDE, SIDE)]
    mesh = create_rectangle(MPI.COMM_WORLD, corners, (12, 12), CellType.quadrilateral)
    V, plate = bsq.functionspace(mesh, degree=5), bsq.Plate(E, NU, THICKNESS)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    mass = DENSITY * THICKNESS * u * v * ufl.dx
    values, modes = bsq.EigenProblem(plate.bending(u, v), mass).solve(RIGID + SHOWN)

    hertz = np.sqrt(values) / (2 * np.pi)
    parameters = SIDE**2 * np.sqrt(values * DENSITY * THICKNESS / plate.rigidity)
    for i, (frequency, parameter) in enumerate(zip(hertz, parameters, strict=True)):
        say(f"Mode {i + 1:2}: {frequency:8.3f} Hz, parameter {parameter:10.6f}")

    figure = Figure(figsize=(12, 5.2), layout="constrained")
    root_mean_square = 1 / np.sqrt(DENSITY * THICKNESS * SIDE**2)  # of a mode of unit modal mass
    for i, ax in enumerate(figure.subplots(2, SHOWN // 2).flat, start=RIGID):
        shape, title = modes[i] / root_mean_square, f"{hertz[i]:.1f} Hz"
        bsq.plot(shape, ax=ax, title=title, cmap="RdBu_r", limits=(-3, 3), edges=False)
        ax.set(xticks=[], yticks=[])
    save(figure, output / "vibration.png")


if __name__ == "__main__":
    main(**options(__doc__))
