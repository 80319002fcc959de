"""Notice a form that needs a smoother space than C¹."""

from collections.abc import Sequence
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from .._ufl_element import definition_of

#: By signature, since expanding a form is slow and keeps its functions alive.
_NEEDS_MORE: dict[str, bool] = {}


def beyond_c1(table: Sequence[Sequence[Any]]) -> str | None:
    """The warning for a block of sixth or higher order without interior penalties."""
    for form in (block for row in table for block in row if isinstance(block, ufl.Form)):
        if form.signature() not in _NEEDS_MORE:
            _NEEDS_MORE[form.signature()] = _needs_more(form)
        if _NEEDS_MORE[form.signature()]:
            return (
                "The form has third or higher derivatives of both its trial and its test function, "
                "so it needs a C² space. Second derivatives jump between these cells, and the "
                "solution may converge to a wrong one. Use the split form: make p = Δu a second "
                "unknown of a block system, so that none needs more than second derivatives. Or "
                "add interior penalty terms over dS."
            )
    return None


def _needs_more(form: ufl.Form) -> bool:
    arguments = form.arguments()
    is_ours = all(definition_of(argument.ufl_element()) for argument in arguments)
    if not is_ours or form.integrals_by_type("interior_facet"):
        return False
    cells = expand_derivatives(ufl.Form(form.integrals_by_type("cell")))
    differentiated_thrice = {
        node.ufl_operands[0].ufl_operands[0].ufl_operands[0]
        for integral in cells.integrals()
        for node in unique_pre_traversal(integral.integrand())
        if _gradients(node) == 3
    }
    return set(arguments) <= differentiated_thrice


def _gradients(node: Any) -> int:
    return 1 + _gradients(node.ufl_operands[0]) if isinstance(node, ufl.classes.Grad) else 0
