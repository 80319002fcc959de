"""A concrete floor with mixed supports, a wall beneath it, two columns and a stair opening.

The deflection w of a Kirchhoff plate under the load q satisfies, for all v that the supports allow,

    ∫ D ((1 - ν) ∇²w : ∇²v + ν Δw Δv) = ∫ q v,    D = E t³ / (12 (1 - ν²)).

The slab is 12 m by 8 m. It is clamped into a core on the west, and rests on a wall along the south
and on an inner wall at x = 5 m. The other edges and those of the opening are free. The reactions
must balance the load, in force and in both moments. Units are kN and m.
"""

from pathlib import Path

import numpy as np
import ufl
from common.command_line import options, save, say
from common.meshes import grid
from dolfinx.mesh import Mesh, MeshTags, locate_entities, meshtags
from matplotlib.figure import Figure

import bsquad_basix as bsq

E, NU, THICKNESS, LOAD = 30e6, 0.2, 0.22, 10.0
COLUMNS = [(10.0, 4.0), (10.0, 7.0)]
OPENING = np.array([(1.0, 4.0), (3.0, 4.0), (3.0, 7.0), (1.0, 7.0)])
CORE, SOUTH_WALL, INNER_WALL = 1, 2, 3


def floor_plan() -> tuple[Mesh, MeshTags]:
    """The mesh and its tagged lines, such as `bsq.read_mesh` would give from a file."""
    points, cells = grid(24, 16)
    points /= 2
    middles = points[cells].mean(axis=1)
    is_open = ((middles > OPENING[0]) & (middles < OPENING[2])).all(axis=1)
    # The moments are singular at columns and re-entrant corners.
    mesh = bsq.grade(bsq.make_mesh(points, cells[~is_open]), [*COLUMNS, *OPENING], 5)
    lines = {
        CORE: locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0)),
        SOUTH_WALL: locate_entities(mesh, 1, lambda x: np.isclose(x[1], 0)),
        INNER_WALL: locate_entities(mesh, 1, lambda x: np.isclose(x[0], 5)),
    }
    facets = np.concatenate(list(lines.values()))
    tags = np.repeat(np.int32(list(lines)), [len(line) for line in lines.values()])
    return mesh, meshtags(mesh, 1, np.sort(facets), tags[np.argsort(facets)])


def main(output: Path) -> None:
    mesh, tags = floor_plan()
    V, plate = bsq.functionspace(mesh, degree=5), bsq.Plate(E, NU, THICKNESS)
    supports = {
        "core": bsq.clamped(V, tags.find(CORE)),
        "south wall": bsq.simply_supported(V, tags.find(SOUTH_WALL)),
        "inner wall": bsq.simply_supported(V, tags.find(INNER_WALL)),
        **{f"column {i + 1}": bsq.pinned(V, [point]) for i, point in enumerate(COLUMNS)},
    }
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    problem = bsq.LinearProblem(plate.bending(u, v), LOAD * v * ufl.dx, list(supports.values()))
    w = problem.solve()
    say(f"Deflection at (7.5, 8): {1000 * bsq.evaluate(w, [(7.5, 8)])[0]:.5f} mm")

    reactions = {name: problem.reaction(support) for name, support in supports.items()}
    for name, reaction in reactions.items():
        say(f"Reaction of {name}: {-reaction.force:.4f} kN")
    # The load's force and moments: a whole rectangle's less the opening's.
    hole = np.prod(OPENING[2] - OPENING[0]) * np.array([1, *OPENING.mean(axis=0)])
    load = LOAD * (12 * 8 * np.array([1, 6, 4]) - hole)
    held = sum(np.array([reaction.force, *reaction.moment]) for reaction in reactions.values())
    imbalance = np.abs(held / load + 1).max()
    say(f"Load: {load[0]:.4f} kN\nImbalance of force and moments: {imbalance:.1e} of the load")
    if not imbalance < 1e-8:
        raise SystemExit("The reactions do not balance the load.")

    figure = Figure(figsize=(12, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    bsq.plot(1000 * w, ax=left, title="Deflection (mm)")
    # The scale is cut off, since the moment at a point support is infinite.
    title = "Bending moment $M_{xx}$ (kN m/m)"
    bsq.plot(plate.moments(w)[0, 0], ax=right, title=title, cmap="coolwarm", limits=(-30, 30))
    for ax in (left, right):
        ax.plot([0, 0], [0, 8], "k", linewidth=6)
        ax.plot([0, 12, np.nan, 5, 5], [0, 0, np.nan, 0, 8], "k--", linewidth=2)
        ax.plot(*np.transpose(COLUMNS), "ks")
    save(figure, output / "floor_slab.png")


if __name__ == "__main__":
    main(**options(__doc__))
