"""A steel cover with rounded corners, a round opening and four bolt holes, under pressure.

The deflection w satisfies -∫ M(w) : ∇²v = ∫ q v for all v that the supports allow. The cover
rests on its rim, is clamped at the bolt holes, and is free at the opening. Units are N and m.

Gmsh saved the mesh with straight edges. `curved=True` bends them back onto the circles and
fillets. The moments and the shear at a hole need that: on a polygon they do not converge.
"""

from pathlib import Path

import numpy as np
import ufl
from common.command_line import options, save, say
from dolfinx import fem
from matplotlib.figure import Figure

import bsquad_basix as bsq

E, NU, THICKNESS, PRESSURE = 210e9, 0.3, 0.008, 20e3
AREA = 1.2 * 0.8 - (4 - np.pi) * 0.1**2 - np.pi * (0.15**2 + 4 * 0.04**2)


def main(output: Path) -> None:
    data = bsq.read_mesh(Path(__file__).with_name("perforated.msh"), curved=True)
    V, plate = bsq.functionspace(data.mesh, degree=6), bsq.Plate(E, NU, THICKNESS)
    rim, holes = (data.physical_groups[name].tag for name in ("rim", "bolts"))
    bearing = bsq.simply_supported(V, data.facet_tags.find(rim))
    bolts = bsq.clamped(V, data.facet_tags.find(holes))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    problem = bsq.LinearProblem(plate.bending(u, v), PRESSURE * v * ufl.dx, [bearing, bolts])
    w = problem.solve()
    M, Q = plate.moments(w), plate.shear_forces(w)

    say(f"Deflection at the opening: {1000 * bsq.evaluate(w, [(0.15, 0)])[0]:.4f} mm")
    say(f"Hoop moment there: {bsq.evaluate(M[1, 1], [(0.15, 0)])[0]:.1f} N m/m")
    say(f"Load: {PRESSURE * AREA:.3f} N\nAll reactions: {-problem.reaction().force:.3f} N")
    # Two ways to the bolts' force: from the discrete equations, and from the shear on their edges.
    ds = ufl.ds(holes, domain=data.mesh, subdomain_data=data.facet_tags)
    shear = fem.assemble_scalar(bsq.form(ufl.dot(Q, ufl.FacetNormal(data.mesh)) * ds))
    say(f"Reaction of the bolts: {-problem.reaction(bolts).force:.0f} N")
    say(f"Shear round the bolts: {-data.mesh.comm.allreduce(shear):.0f} N")

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    bsq.plot(1000 * w, ax=left, title="Deflection (mm)")
    von_mises = 6 / THICKNESS**2 * ufl.sqrt(1.5 * ufl.inner(M, M) - 0.5 * ufl.tr(M) ** 2)
    bsq.plot(von_mises / 1e6, ax=right, title="Surface stress (MPa)", cmap="magma", edges=False)
    save(figure, output / "perforated_plate.png")


if __name__ == "__main__":
    main(**options(__doc__))
