"""Flow in a square cavity whose lid slides, from its stream function alone.

The velocity u = (∂ψ/∂y, -∂ψ/∂x) is free of divergence by construction, and the pressure drops out.
For all φ that vanish on the walls with their slope, the steady Navier-Stokes equations become

    ∫ Δψ Δφ + Re Δψ u·∇φ = 0,    with ψ = 0 on the walls, and ∂ψ/∂n = 1 on the lid and 0 elsewhere.

Where the lid meets a wall the velocity jumps, and ψ is not in H². So the lid's speed falls to zero
within about 1e-4 of its ends, and the mesh is graded to resolve that.

Stokes flow has ψ = -0.0589511556 at the centre. At Re = 1000, Botella and Peyret give the least ψ
as -0.1189366, at (0.5308, 0.5652). Each Reynolds number starts Newton's method from the last.
"""

from pathlib import Path

import numpy as np
import ufl
from common.command_line import options, save, say
from common.meshes import grid
from dolfinx import fem
from matplotlib.figure import Figure
from ufl import div, grad

import bsquad_basix as bsq

RAMP = 1e-4
STREAMLINES = [-0.115, -0.1, -0.08, -0.05, -0.03, -0.01, -1e-3, 1e-6, 5e-5, 2e-4, 7e-4, 1.5e-3]


def main(output: Path, quick: bool = False) -> None:
    n = 12 if quick else 32
    points, cells = grid(n, n)
    points = points / n - 0.1 * np.sin(2 * np.pi * points / n)  # finer along the walls
    mesh = bsq.grade(bsq.make_mesh(points, cells), [(0, 1), (1, 1)], 10)
    V, (x, _) = bsq.functionspace(mesh), ufl.SpatialCoordinate(mesh)
    psi, phi, reynolds = bsq.Function(V), ufl.TestFunction(V), fem.Constant(mesh, 0.0)

    u = ufl.as_vector([psi.dx(1), -psi.dx(0)])
    F = div(grad(psi)) * (div(grad(phi)) + reynolds * ufl.dot(u, grad(phi))) * ufl.dx
    speed = ufl.tanh(x * (1 - x) / RAMP) ** 2
    lid = bsq.clamped(V, lambda p: np.isclose(p[1], 1, rtol=0), slope=speed)
    walls = bsq.clamped(V, lambda p: np.isclose(p[0] * (1 - p[0]) * p[1], 0))
    problem = bsq.NonlinearProblem(F, psi, [lid, walls])

    problem.solve()
    say(f"Stokes flow, ψ at the centre: {bsq.evaluate(psi, [(0.5, 0.5)])[0]:.10f}")
    for value in 100, 400, 1000:
        reynolds.value = value
        problem.solve()
        found = bsq.extrema(psi)
        say("Re = {}: least ψ {:.8f} at ({:.5f}, {:.5f})".format(value, found.min, *found.argmin))

    figure = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bsq.plot(u, ax=left, title="Speed and streamlines at Re = 1000", cmap="YlGnBu", edges=False)
    X, Y = np.meshgrid(*[np.linspace(0, 1, 151)] * 2)
    samples = bsq.evaluate(psi, np.column_stack([X.ravel(), Y.ravel()])).reshape(X.shape)
    left.contour(X, Y, samples, STREAMLINES, colors="black", linewidths=0.6, linestyles="solid")
    bsq.plot(-div(grad(psi)), ax=right, title="Vorticity", cmap="RdBu_r", limits=(-6, 6))
    save(figure, output / "cavity.png")


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
