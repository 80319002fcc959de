"""What multiplies the test function's curvature in a form: a stiffness, or an imposed moment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.algorithms import extract_coefficients

from .._compiler.lowering import expand
from .._functions.sampling import Sampler
from .._integration_entities import integration_entities
from .._reactions.tractions import derivatives_in, substituted
from .seams import GENERIC_JET, broadcast, is_c1

#: An integral over cells, and its factor.
Term = tuple[Any, Any]


def bending_terms(integrals: Sequence[Any], is_load: bool) -> list[Term]:
    """The integrals that have such a factor."""
    terms = [(i, _bending_factor(i.integrand(), is_load)) for i in integrals]
    return [term for term in terms if not isinstance(term[1], classes.Zero)]


def can_sample(terms: Sequence[Term], mesh: Mesh) -> bool:
    """Functions of quadrature elements and of submeshes have values in integrals only."""
    functions = [f for _, factor in terms for f in extract_coefficients(factor)]
    domains = {f.ufl_function_space().ufl_domain() for f in functions}
    is_on_mesh = domains | {i.ufl_domain() for i, _ in terms} == {mesh.ufl_domain()}
    return is_on_mesh and not any(f.ufl_element().is_quadrature for f in functions)


class SampledFactor:
    """The factor at reference points, summed over the integrals that each cell is in."""

    def __init__(self, terms: Sequence[Term], mesh: Mesh) -> None:
        self._terms = [(integration_entities(mesh, i), Sampler([f], mesh)) for i, f in terms]

    def __call__(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        total = np.zeros((len(cells), points.shape[-2]))
        for domain, sampler in self._terms:
            chosen = np.isin(cells, domain)
            own = points[chosen] if points.ndim > 2 else points
            total[chosen] += sampler(cells[chosen], own)[..., 0]
        return total


def _bending_factor(integrand: Any, is_load: bool) -> Any:
    """The factor of the arguments' second derivatives, for one choice of them that hides no jump.

    Curvatures of C¹ functions get a fixed value too, since they jump by the mere error. In a load
    that is zero, which leaves what a temperature imposes.
    """
    expanded, values = expand(integrand), {}
    for node, (terminal, order) in derivatives_in(expanded).items():
        is_argument, is_ours = isinstance(terminal, classes.Argument), is_c1(terminal)
        if is_ours and order == 2 and (is_argument or not is_load):
            values[node] = broadcast(GENERIC_JET[2], node)
        elif is_argument or (is_ours and order >= 2):
            values[node] = ufl.zero(*node.ufl_shape)
    return substituted(expanded, values)
