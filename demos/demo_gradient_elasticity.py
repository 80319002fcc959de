"""Strain-gradient elasticity: the boundary layer under a rigid, wavy punch.

In plane strain, with the stress σ = λ tr(ε) I + 2 μ ε and a material length ℓ, u satisfies

    ∫ σ(u) : ε(v) + ℓ² ∇σ(u) ⋮ ∇ε(v) = 0,    that is    (1 - ℓ² Δ) div σ(u) = 0.

The half-plane y > 0 is bonded to a punch, so u = (0, cos kx) and ∂u/∂y = 0 on y = 0. With
κ = 3 - 4ν and q² = k² + 1/ℓ², the solution is a classical field plus a layer of width about ℓ:

    u_x = sin kx ((A + B k y) exp(-k y) + a exp(-q y)),
    u_y = cos kx ((A + B κ + B k y) exp(-k y) + b exp(-q y)).

The four conditions at the punch give A, B, a and b. We solve for k = π on the unit square, whose
sides are lines of symmetry and whose far edge takes the exact data. Once the cells are as small as
the layer, the errors approach the rates 6, 5 and 4 in L², H¹ and H².
"""

from pathlib import Path
from typing import Any

import numpy as np
import ufl
from common.command_line import options, save, say
from common.meshes import grid
from dolfinx import fem
from dolfinx.mesh import Mesh, locate_entities_boundary
from matplotlib.figure import Figure

import bsquad_basix as bsq

NU, LENGTH, K = 0.3, 0.05, np.pi


def exact_solution(mesh: Mesh) -> Any:
    """The closed form above."""
    kappa, q = 3 - 4 * NU, np.hypot(K, 1 / LENGTH)
    at_punch = [[1, 0, 1, 0], [1, kappa, 0, 1], [-K, K, -q, 0], [-K, K * (1 - kappa), 0, -q]]
    A, B, a, b = np.linalg.solve(np.array(at_punch), [0, 1, 0, 0]).tolist()
    x, y = ufl.SpatialCoordinate(mesh)
    bulk, layer = ufl.exp(-K * y), ufl.exp(-q * y)
    u_x = ufl.sin(K * x) * ((A + B * K * y) * bulk + a * layer)
    u_y = ufl.cos(K * x) * ((A + B * kappa + B * K * y) * bulk + b * layer)
    return ufl.as_vector([u_x, u_y])


def distorted_square(n: int) -> Mesh:
    """n × n cells, for even n, that are no closer to parallelograms as n grows."""
    points, cells = grid(n, n)
    points[(points % 2 == 1).all(axis=1)] += 0.3, 0.2
    return bsq.make_mesh(points / n, cells)


def strain(u: Any) -> Any:
    """The small strain ε."""
    return ufl.sym(ufl.grad(u))


def stress(u: Any) -> Any:
    """The stress σ, for μ = 1."""
    return 2 * NU / (1 - 2 * NU) * ufl.div(u) * ufl.Identity(2) + 2 * strain(u)


def solve(mesh: Mesh) -> bsq.Function:
    """The displacement."""
    V = bsq.functionspace(mesh, degree=5, shape=(2,))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    gradients = ufl.inner(ufl.grad(stress(u)), ufl.grad(strain(v)))
    a = (ufl.inner(stress(u), strain(v)) + LENGTH**2 * gradients) * ufl.dx

    punch = locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[1], 0))
    far = locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[1], 1))
    sides = locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    x, exact = ufl.SpatialCoordinate(mesh), exact_solution(mesh)
    bcs = [
        bsq.clamped(V, punch, value=ufl.as_vector([0, ufl.cos(K * x[0])])),
        bsq.clamped(V, far, value=exact, slope=exact.dx(1)),
        bsq.simply_supported(V.sub(0), sides),
        bsq.guided(V.sub(1), sides),
    ]
    return bsq.LinearProblem(a, None, bcs).solve()


def error_norms(uh: bsq.Function) -> np.ndarray:
    """In the L² norm, and in the H¹ and H² seminorms."""
    mesh = uh.function_space.mesh
    e = uh - exact_solution(mesh)
    forms = bsq.form([ufl.inner(f, f) * ufl.dx for f in (e, ufl.grad(e), ufl.grad(ufl.grad(e)))])
    return np.sqrt([mesh.comm.allreduce(fem.assemble_scalar(form)) for form in forms])


def main(output: Path, quick: bool = False) -> np.ndarray:
    """Print and return the errors on each mesh, and draw the last solution."""
    say(f"{'cells':>6} {'L²':>9} {'H¹':>9} {'H²':>9}  rates")
    errors: list[np.ndarray] = []
    for n in (8, 16, 32) if quick else (8, 16, 32, 64):
        uh = solve(distorted_square(n))
        errors.append(error_norms(uh))
        rates = np.log2(errors[-2] / errors[-1]) if len(errors) > 1 else []
        say(
            " ".join(
                [f"{n * n:6}", *map("{:9.2e}".format, errors[-1]), *map("{:5.2f}".format, rates)]
            )
        )

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    bsq.plot(strain(uh)[1, 1], ax=left, title="Strain $ε_{yy}$", cmap="RdBu_r")
    depths = np.linspace(0, 1, 201)
    line = np.column_stack([0 * depths, depths])
    for u, style, label, every in (
        (exact_solution(uh.function_space.mesh), "k-", "closed form", 1),
        (uh, "o", "computed", 4),
    ):
        values = bsq.evaluate(strain(u)[1, 1], line[::every])
        right.plot(depths[::every], values, style, label=label, fillstyle="none")
    right.set(xlabel="depth y", title=f"$ε_{{yy}}$ on x = 0, for ℓ = {LENGTH}")
    right.legend()
    save(figure, output / "gradient_elasticity.png")
    return np.array(errors)


if __name__ == "__main__":
    main(**options(__doc__, quick=True))
