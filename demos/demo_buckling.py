"""Buckling of a square plate under forces in its plane.

With the membrane forces λ N, compression positive, the flat state is lost at the least λ > 0 for
which some w ≠ 0 satisfies, for all v that the supports allow,

    ∫ D ((1 - ν) ∇²w : ∇²v + ν Δw Δv) = λ ∫ ∇v · N ∇w.

For a side b, the factor k = λ b² / (π² D) on simple supports is 4 under compression one way
and 9.3245 under shear. Clamped and compressed both ways, it is 52.344691 / π² = 5.303626.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from common.command_line import options, save, say
from dolfinx import fem
from dolfinx.mesh import CellType, create_rectangle
from matplotlib.figure import Figure

import bsquad_basix as bsq

E, NU, SIDE, THICKNESS = 70e3, 0.33, 500.0, 2.0  # aluminium, in N and mm
CASES = {
    "Supported, compressed along x": (bsq.simply_supported, [[1, 0], [0, 0]]),
    "Supported, sheared": (bsq.simply_supported, [[0, 1], [1, 0]]),
    "Clamped, compressed both ways": (bsq.clamped, [[1, 0], [0, 1]]),
}


def main(output: Path) -> None:
    mesh = create_rectangle(
        MPI.COMM_WORLD, [(0, 0), (SIDE, SIDE)], (16, 16), cell_type=CellType.quadrilateral
    )
    V, plate = bsq.functionspace(mesh, degree=5), bsq.Plate(E, NU, THICKNESS)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    for ax, (name, (support, forces)) in zip(figure.subplots(1, 3), CASES.items(), strict=True):
        N = fem.Constant(mesh, np.array(forces, dtype=float))
        geometric = ufl.dot(ufl.grad(v), N * ufl.grad(u)) * ufl.dx
        (critical,), (w,) = bsq.EigenProblem(plate.bending(u, v), geometric, [support(V)]).solve()
        k = critical * SIDE**2 / (np.pi**2 * plate.rigidity)
        say(f"{name}: {critical:.4f} N/mm, k = {k:.8f}")

        shape = w / bsq.evaluate(w, [(SIDE / 2, SIDE / 2)])[0]  # a mode has no size of its own
        bsq.plot(shape, ax=ax, title=f"{name}\nk = {k:.4f}", cmap="RdBu_r", limits=(-1, 1))
    save(figure, output / "buckling.png")


if __name__ == "__main__":
    main(**options(__doc__))
