"""Large deflections: a clamped square plate whose edges cannot slide, by von Kármán's theory.

As the deflection w nears the thickness t, it stretches the middle surface. With the displacement
u in the plane, the strain and the membrane forces are

    ε = sym ∇u + ∇w ⊗ ∇w / 2,    N = E t / (1 - ν²) ((1 - ν) ε + ν tr ε I),

and (u, w) makes the energy of bending, plus ∫ N : ε / 2 - q w, stationary. UFL differentiates it
twice, for the residual and the Jacobian. Each load starts Newton's method from the last.

For ν = 0.316 and q a⁴ / (E t⁴) = 17.79, 95 and 402, the centre has w / t = 0.236170, 0.901823 and
1.855964. Linear theory gives 0.243, 1.298 and 5.494.
"""

from pathlib import Path

import ufl
from common.command_line import options, save, say
from common.meshes import rectangle
from dolfinx import fem
from matplotlib.figure import Figure

import bsquad_basix as bsq

E, NU, SIDE, THICKNESS = 70e3, 0.316, 300.0, 1.0  # aluminium, in N and mm
LOADS = [17.79, 50, 95, 160, 240, 320, 402]  # q a⁴ / (E t⁴)


def main(output: Path) -> None:
    mesh = rectangle((0, 0), (SIDE, SIDE), 12, 12)
    V, plate = bsq.functionspace(mesh, shape=(3,)), bsq.Plate(E, NU, THICKNESS)
    state, pressure = bsq.Function(V), fem.Constant(mesh, 0.0)
    u, w = ufl.as_vector([state[0], state[1]]), state[2]

    strain = ufl.sym(ufl.grad(u)) + ufl.outer(ufl.grad(w), ufl.grad(w)) / 2
    N = E * THICKNESS / (1 - NU**2) * ((1 - NU) * strain + NU * ufl.tr(strain) * ufl.Identity(2))
    dx = ufl.dx(degree=15)
    energy = 0.5 * plate.bending(w, w, dx) + (ufl.inner(N, strain) / 2 - pressure * w) * dx
    # In the plane only the value is held, and that is what a simple support does.
    edges = [bsq.simply_supported(V.sub(0)), bsq.simply_supported(V.sub(1)), bsq.clamped(V.sub(2))]
    problem = bsq.NonlinearProblem(ufl.derivative(energy, state), state, edges)

    deflections = []
    for load in LOADS:
        pressure.value = load * E * THICKNESS**4 / SIDE**4
        problem.solve()
        deflections.append(bsq.evaluate(w, [(SIDE / 2, SIDE / 2)])[0] / THICKNESS)
        say(f"Load {load:g}: w / t = {deflections[-1]:.7f}")
    carried = abs(problem.reaction(edges[2]).force) / (pressure.value * SIDE**2)
    say(f"Share of the load that the edges carry: {carried:.9f}")

    figure = Figure(figsize=(12, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    bsq.plot(w, ax=left, title="Deflection in mm")
    bsq.plot(N[0, 0] / THICKNESS, ax=middle, title="Membrane stress along x in MPa", cmap="magma")
    right.plot([0, *LOADS], [0, *deflections], "o-", label="von Kármán")
    right.axline((0, 0), slope=0.00126532 * 12 * (1 - NU**2), ls="--", c="grey", label="linear")
    right.set(xlabel="q a⁴ / (E t⁴)", title="w / t at the centre", xlim=0, ylim=0)
    right.legend()
    save(figure, output / "von_karman.png")


if __name__ == "__main__":
    main(**options(__doc__))
