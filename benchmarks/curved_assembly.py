"""Assembly on a bent disk beside the same polygon."""

import numpy as np
import ufl
from assembly import seconds
from scipy.spatial import Delaunay

import bsquad_basix as bsq


def polygon(rings: int, split_to_quads: bool) -> object:
    """Triangles between circles of 6, 12, 18, ... points."""
    circles = [np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) * k for k in range(1, rings + 1)]
    points = np.concatenate([[0], *circles]).view(float).reshape(-1, 2) / rings
    mesh = bsq.make_mesh(points, Delaunay(points).simplices, split_to_quads=split_to_quads)
    if split_to_quads:  # the new vertices go on the circle too
        x = mesh.geometry.x
        radii = np.linalg.norm(x, axis=1)
        x[radii > 1 - 0.1 / rings] /= radii[radii > 1 - 0.1 / rings, None]
    return mesh


def main() -> None:
    print("| Element | Cells | Polygon, µs a cell | Bent | Ratio |\n|---|---|---|---|---|")
    for name, degree in ("Degree 3", 3), ("Degree 5", 5), ("Degree 8", 8), ("Argyris", 5):
        straight = polygon(26, False) if name == "Argyris" else polygon(15, True)
        forms, count = [], straight.topology.index_map(2).size_global
        for mesh in straight, bsq.bend(straight):
            V = bsq.functionspace(mesh, degree)
            plate = bsq.Plate(1.0, 0.3, 1.0)
            forms.append(bsq.form(plate.bending(ufl.TrialFunction(V), ufl.TestFunction(V))))
        flat, bent = (t / count * 1e6 for t in seconds(forms, 9))
        print(f"| {name} | {count:,} | {flat:.1f} | {bent:.1f} | {bent / flat:.2f} |")


if __name__ == "__main__":
    main()
