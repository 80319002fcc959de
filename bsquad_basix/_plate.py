"""Kirchhoff plates: the bending energy, and moments and shear forces as UFL expressions.

The deflection w is positive in the direction of the load, so sagging moments are positive.
"""

from numbers import Real
from typing import Any

import ufl


class Plate:
    """An isotropic plate. Each property is a number, a Constant, a function or an expression.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio, between -1 and 1/2.
        thickness: The thickness.

    Attributes:
        rigidity: The flexural rigidity D = E t³ / (12 (1 - ν²)).
    """

    def __init__(self, E: Any, nu: Any, thickness: Any) -> None:
        for name, value in (("E", E), ("thickness", thickness)):
            if isinstance(value, Real) and not 0 < float(value) < float("inf"):
                raise ValueError(f"{name} must be positive and finite, not {value}.")
        if isinstance(nu, Real) and not -1 < float(nu) <= 0.5:
            raise ValueError(f"Poisson's ratio must be above -1 and at most 0.5, not {nu}.")
        self._nu = nu
        self.rigidity = E * thickness**3 / (12 * (1 - nu**2))

    def moments(self, w: Any) -> Any:
        """The 2 × 2 tensor of bending and twisting moments per unit length."""
        hessian, nu = ufl.grad(ufl.grad(w)), self._nu
        return -self.rigidity * ((1 - nu) * hessian + nu * ufl.tr(hessian) * ufl.Identity(2))

    def shear_forces(self, w: Any) -> Any:
        """The vector of transverse shear forces per unit length."""
        return ufl.div(self.moments(w))

    def bending(self, u: Any, v: Any, dx: Any = ufl.dx) -> ufl.Form:
        """The bilinear form of bending. The energy of w is half of `bending(w, w)`."""
        return -ufl.inner(self.moments(u), ufl.grad(ufl.grad(v))) * dx
