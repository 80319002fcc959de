"""A Kirchhoff plate under a uniform load q, on a mesh from a file, with supports by group name.

With the rigidity D = E t³ / (12 (1 - ν²)) and the moments M(w) = -D ((1 - ν) ∇∇w + ν Δw I),
the deflection w satisfies

    -∫ M(w) : ∇∇v = ∫ q v    for all v that the supports allow.

Edges that are not named are free. If none is named, the whole boundary is clamped. At a re-entrant
corner the true moments are unbounded, so there the largest one grows with every refinement.

    python demos/demo_plate_from_file.py demos/plate.msh --clamped left --supported top bottom
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import ufl
from common.command_line import IS_ROOT, save, say
from dolfinx import fem
from dolfinx.io.gmsh import MeshData
from matplotlib.figure import Figure

import bsquad_basix as bsq

SUPPORTS = {"clamped": bsq.clamped, "supported": bsq.simply_supported, "guided": bsq.guided}


def facets_of(data: MeshData, names: list[str]) -> np.ndarray:
    """The facets of these groups together, so that a curve may run through several."""
    groups = [data.physical_groups[name] for name in names]
    for name, group in zip(names, groups, strict=True):
        if group.dim != 1:
            lines = [key for key, other in data.physical_groups.items() if other.dim == 1]
            raise ValueError(f"{name!r} is not a group of edges. Those are: {lines}.")
    return np.concatenate([data.facet_tags.find(group.tag) for group in groups])


def value_at(value: float, point: np.ndarray) -> str:
    return "{:11.4e} at ({:.4g}, {:.4g})".format(value, *point.round(7) + 0.0)


def main(given: argparse.Namespace) -> None:
    """Solve, print the extremes, and write the fields and a picture."""
    data = bsq.read_mesh(
        given.mesh, split_to_quads=given.split_to_quads, coincident=given.coincident
    )
    data = bsq.refine(data, given.refine)
    mesh = data.mesh
    V = bsq.functionspace(mesh, given.degree)
    named = {kind: names for kind in SUPPORTS if (names := getattr(given, kind))}
    bcs = [SUPPORTS[kind](V, facets_of(data, names)) for kind, names in named.items()]
    if not bcs:
        say("No support is named, so the whole boundary is clamped.")
        bcs = [bsq.clamped(V)]

    plate = bsq.Plate(given.E, given.nu, given.thickness)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    load = fem.Constant(mesh, given.load) * v * ufl.dx
    w = bsq.LinearProblem(plate.bending(u, v), load, bcs).solve()
    M = plate.moments(w)

    least, greatest, *places = bsq.extrema(w)
    largest = (greatest, places[1]) if greatest >= -least else (least, places[0])
    say(f"Largest deflection: {value_at(*largest).strip()}")
    moments = {"Mxx": M[0, 0], "Myy": M[1, 1], "Mxy": M[0, 1]}
    for name, moment in moments.items():
        least, greatest, *places = bsq.extrema(moment)
        say(f"{name} from {value_at(least, places[0])} to {value_at(greatest, places[1])}")

    fields = {"deflection": w, "moments": M, "shear forces": plate.shear_forces(w)}
    bsq.write(given.output / "plate.vtu", fields)
    say(f"Saved {given.output / 'plate.vtu'}")
    figure = Figure(figsize=(10, 8), layout="compressed")
    panels = {"Deflection": w} | moments
    for ax, (title, field) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        bsq.plot(field, ax=ax, title=title)
    save(figure, given.output / "plate.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    example = Path(__file__).with_name("plate.msh")
    parser.add_argument("mesh", nargs="?", default=example, help="a file that read_mesh knows")
    for kind in SUPPORTS:
        parser.add_argument(f"--{kind}", nargs="+", action="extend", metavar="GROUP")
    for name, default in {"E": 210e9, "nu": 0.3, "thickness": 0.01, "load": 1e3}.items():
        parser.add_argument(f"--{name}", type=float, default=default, help="default: %(default)g")
    parser.add_argument("--degree", type=int, default=5)
    parser.add_argument("--refine", type=int, default=0, help="how often to halve the cells")
    parser.add_argument("--split-to-quads", action="store_true", help="for stray triangles")
    parser.add_argument("--coincident", choices=["error", "merge", "keep"], default="error")
    parser.add_argument("--output", type=Path, default="output", help="the folder for results")
    try:
        main(parser.parse_args())
    except (KeyError, ValueError, OSError, bsq.SolverError) as error:
        message = str(error.args[0] if isinstance(error, KeyError) else error)
        message = message.replace("split_to_quads=True", "--split-to-quads")
        message = message.replace("coincident=", "--coincident=")
        sys.exit(f"Error: {message}" if IS_ROOT else 1)
