"""Spinodal decomposition: PFHub's benchmark 1, on the periodic square (a) and within walls (b).

The concentration c lowers the energy ∫ f(c) + κ/2 |∇c|², with f = 5 (c - 0.3)² (0.7 - c)², by

    ∂c/∂t = M Δ(f'(c) - κ Δc),    with ∂c/∂n = 0 and ∂Δc/∂n = 0 on the boundary.

C¹ elements need no unknown for the chemical potential. For all v with ∂v/∂n = 0,

    ∫ ∂c/∂t v + M f''(c) ∇c·∇v + M κ Δc Δv = 0.

`guided` imposes the first condition, and this form with Laplacians makes the second natural.
The choice v = 1 conserves the mass. A periodic space needs no conditions at all.

Time steps are BDF2, of adaptive size. --domain T runs demo_cahn_hilliard_t.py.

    python demos/demo_cahn_hilliard.py --domain periodic --end 100
    mpirun -n 2 python demos/demo_cahn_hilliard.py --domain periodic --end 1000 --restart
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import ufl
from common.meshes import rectangle
from common.pfhub import Case, run_from_command_line
from common.time_steps import BDF2
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import div, dot, grad

import bsquad_basix as bsq

KAPPA, MOBILITY, SIDE = 2.0, 5.0, 200.0


class Simulation(BDF2):
    """The equations for c. On the square it has one space, whose factor is 1."""

    def __init__(
        self,
        spaces: Sequence[fem.FunctionSpace],
        walls: Sequence[Any],
        factors: Sequence[Any] = (1,),
    ) -> None:
        super().__init__(spaces, factors)
        c = ufl.variable(self.value)
        f = 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2
        flux = MOBILITY * ufl.diff(ufl.diff(f, c), c) * grad(c)
        # One rule for all integrals, so that the mass measured is the mass conserved.
        dx = ufl.dx(spaces[0].mesh, degree=17)
        fourth = MOBILITY * KAPPA * div(grad(c))
        F = [(self.rate * v + dot(flux, grad(v)) + fourth * div(grad(v))) * dx for v in self.tests]
        self.problem = bsq.NonlinearProblem(F, self.new, walls, petsc_options={"snes_max_it": 8})
        self.mass = bsq.form(c * dx)
        self.energy = bsq.form((f + KAPPA / 2 * grad(c) ** 2) * dx)


def initial_concentration(mesh: Mesh) -> Any:
    """The benchmark's c₀, which fits neither the walls nor the period.

    The first step removes its slope at the walls. Where periodic sides differ, it gets their mean.
    """
    (x, y), cos = ufl.SpatialCoordinate(mesh), ufl.cos
    waves = cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y)) ** 2
    return 0.5 + 0.01 * (waves + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))


def within_walls(V: fem.FunctionSpace) -> Simulation:
    return Simulation([V], [bsq.guided(V)])


def periodic(V: fem.FunctionSpace) -> Simulation:
    return Simulation([V], [])


def square(levels: int, periods: Any = None) -> fem.FunctionSpace:
    """The space on cells of the width 20 / 2^levels."""
    mesh = bsq.refine(rectangle((0, 0), (SIDE, SIDE), 10, 10), levels)
    return bsq.functionspace(mesh, periodic=periods)


CASES = {
    "square": Case(square, within_walls, initial_concentration),
    "periodic": Case(
        partial(square, periods=[(SIDE, 0), (0, SIDE)]), periodic, initial_concentration
    ),
}

if __name__ == "__main__":
    import demo_cahn_hilliard_t

    run_from_command_line(__doc__, CASES | demo_cahn_hilliard_t.CASES)
