"""Kirchhoff-Love shells: the Scordelis-Lo roof and the pinched cylinder.

The mesh is a flat domain of parameters, which X maps onto the shell. The displacement u has three
Cartesian components. With the tangents A = ∇X, the metric a = Aᵀ A and the unit normal n, the
membrane strain and the change of curvature are

    ε = sym(Aᵀ ∇u),    κ = n · (∇²u - ∇u Γ),    where Γ = a⁻¹ Aᵀ ∇²X.

The stiffness is ∫ (t ε(u) : C ε(v) + t³/12 κ(u) : C κ(v)) √det a, with the plane-stress law
C e = E / (1 - ν²) ((1 - ν) a⁻¹ e a⁻¹ + ν tr(a⁻¹ e) a⁻¹). Any smooth X will do.

The middle of the roof's free edge sinks by 0.30059. The cylinder gives way by 1.8248e-5 under each
load as it is usually quoted, from a truncated series. The whole series gives 1.82820e-5.
"""

from pathlib import Path
from typing import Any

import numpy as np
import ufl
from common.command_line import options, save, say
from common.meshes import rectangle
from common.surfaces import draw_surface
from dolfinx import fem
from dolfinx.mesh import Mesh
from matplotlib.figure import Figure
from ufl import dot, grad

import bsquad_basix as bsq


def area(X: Any) -> Any:
    """The shell's area for each unit of the mesh's."""
    return ufl.sqrt(ufl.det(grad(X).T * grad(X)))


def stiffness(V: fem.FunctionSpace, X: Any, E: float, nu: float, thickness: float) -> ufl.Form:
    A = grad(X)
    inverse, n = ufl.inv(A.T * A), ufl.cross(A[:, 0], A[:, 1]) / area(X)
    christoffel = dot(inverse * A.T, grad(A))

    def strains(u: Any) -> tuple[Any, Any]:
        return ufl.sym(A.T * grad(u)), dot(n, grad(grad(u)) - dot(grad(u), christoffel))

    def work(e: Any, f: Any) -> Any:
        e, f = inverse * e, inverse * f
        return E / (1 - nu**2) * ((1 - nu) * ufl.tr(e * f) + nu * ufl.tr(e) * ufl.tr(f))

    membrane, bending = map(work, strains(ufl.TrialFunction(V)), strains(ufl.TestFunction(V)))
    return (thickness * membrane + thickness**3 / 12 * bending) * area(X) * ufl.dx(degree=15)


def cylinder(mesh: Mesh, radius: float) -> Any:
    """A cylinder along y. The first parameter is the arc length from its top."""
    s, y = ufl.SpatialCoordinate(mesh)
    return ufl.as_vector([radius * ufl.sin(s / radius), y, radius * ufl.cos(s / radius)])


def diaphragms(V: fem.FunctionSpace, length: float) -> list[Any]:
    """Both ends are held in their planes. A pin stops the shell from sliding along y."""
    ends = [lambda x: np.isclose(abs(x[1]), length / 2)]
    return [*(bsq.simply_supported(V.sub(i), ends) for i in (0, 2)), bsq.pinned(V.sub(1), [(0, 0)])]


def roof(ax: Any) -> None:
    """Under its own weight, with free straight edges."""
    radius, length, weight = 25, 50, 90
    corner = np.array([radius * np.radians(40), length / 2])
    mesh = rectangle(-corner, corner, 12, 12)
    V, X = bsq.functionspace(mesh, shape=(3,)), cylinder(mesh, radius)
    a = stiffness(V, X, E=4.32e8, nu=0, thickness=0.25)
    load = -weight * ufl.TestFunction(V)[2] * area(X) * ufl.dx
    u = bsq.LinearProblem(a, load, diaphragms(V, length)).solve()
    say(f"Roof, middle of the free edge: {-bsq.evaluate(u[2], [(corner[0], 0)])[0]:.9f}")
    draw_surface(ax, X, u, (-corner, corner), scale=10, title="Scordelis-Lo roof")


def pinched_cylinder(ax: Any) -> None:
    """Between unit forces at its top and bottom. The whole cylinder is a periodic space."""
    radius, length = 300, 600
    half_turn = np.pi * radius
    corners = (-half_turn / 2, -length / 2), (3 * half_turn / 2, length / 2)
    top, bottom = (0, 0), (half_turn, 0)
    mesh = bsq.grade(rectangle(*corners, 48, 12), [top, bottom], 6)
    V = bsq.functionspace(mesh, shape=(3,), periodic=[(2 * half_turn, 0)])
    X = cylinder(mesh, radius)
    a = stiffness(V, X, E=3e6, nu=0.3, thickness=3)
    forces = bsq.point_load(V.sub(2), [top, bottom], [-1, 1])
    u = bsq.LinearProblem(a, None, diaphragms(V, length), loads=[forces]).solve()
    say(f"Cylinder, under the load: {-bsq.evaluate(u[2], [top])[0]:.6e}")
    draw_surface(ax, X, u, corners, scale=5e6, title="Pinched cylinder")


def main(output: Path) -> None:
    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2, subplot_kw={"projection": "3d"})
    roof(left)
    pinched_cylinder(right)
    save(figure, output / "shells.png")


if __name__ == "__main__":
    main(**options(__doc__))
