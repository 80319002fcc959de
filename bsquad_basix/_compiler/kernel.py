"""One integral's kernel: its pointwise C function, and the plan that drives the runtime."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from .._elements import Element
from .._native.jit import interface
from .._native.runtime import Memory, element_tables, library, pad_rows, padded
from . import emit
from .factors import factorise, symmetric_half
from .graph import Field, FieldDerivative, Node, symbols
from .lowering import Lowering, expand
from .quadrature import Quadrature, Rule
from .tables import Basis, Table, basis_size, scalar_basis


@dataclass
class Operands:
    """The terminals of a form, in the order in which DOLFINx packs them."""

    cell: str
    arguments: Sequence[Any]
    coefficients: Sequence[Any]
    constants: Sequence[Any]


class Kernel:
    """Holds no mesh and no function, so that all forms with one signature can share it."""

    def __init__(
        self, integrand: Any, entity: str, metadata: Mapping[str, Any], operands: Operands
    ) -> None:
        self._cell, self._rank = operands.cell, len(operands.arguments)
        self._vertex_count = 3 if operands.cell == "triangle" else 4
        self._sides = 2 if entity == "interior_facet" else 1
        self._permutations = {"cell": 0, "vertex": 1}.get(entity, 2)
        self._arguments = [argument.ufl_element() for argument in operands.arguments]
        self._coefficients = [function.ufl_element() for function in operands.coefficients]
        self._constant_offsets = np.cumsum(
            [0] + [np.prod(c.ufl_shape, dtype=int) for c in operands.constants]
        )

        integrand = expand(integrand)
        weighted = _weighted(integrand, entity, operands)
        if weighted is not weighted.graph.zero:
            _require_linear(integrand, operands.arguments)
        factors = factorise(weighted, self._rank)
        is_square = self._rank == 2 and self._arguments[0] == self._arguments[1]
        half = symmetric_half(factors) if is_square else None
        self.is_symmetric = half is not None
        self._factors = factors if half is None else half
        self._outputs = list(dict.fromkeys(self._factors.values())) or [weighted.graph.zero]
        self._slots = sorted(symbols(self._outputs, FieldDerivative))
        self.active_coefficients = sorted({slot.field.number for slot in self._slots})

        self._orders: dict[Basis, int] = {}
        for symbol in [*self._slots, *(symbol for key in self._factors for symbol in key)]:
            basis = self._basis(symbol.field)[0]
            self._orders[basis] = max(self._orders.get(basis, 0), symbol.dx + symbol.dy)
        elements = self._arguments + [self._coefficients[i] for i in self.active_coefficients]
        degree = estimate_total_polynomial_degree(integrand) + (operands.cell != "triangle")
        self._quadrature = Quadrature(operands.cell, entity, elements, metadata, int(degree))

        self._memory = Memory()
        self._transforms: list[tuple[Element, int]] = []
        self._rules: list[dict[str, Any]] = []
        self._plan = self._make_plan()
        self.prepare(1.0)
        self.function: Any = None

    def source(self, number: int) -> str:
        slots = {symbol: slot for slot, symbol in enumerate(self._slots)}
        offsets = self._constant_offsets.tolist()
        return emit.pointwise_function(number, self._outputs, slots, offsets, self._vertex_count)

    def bind(self, module: Any, number: int) -> None:
        self.function = module.bsq_bind(number, library().bsq_integrate, self._plan)

    @property
    def address(self) -> int:
        return int(interface().cast("uintptr_t", self.function))

    def prepare(self, distortion: float) -> None:
        """Tabulate the rules that cells up to this distortion need."""
        while len(self._rules) < self._quadrature.levels_needed(distortion):
            self._rules.append(self._tabulate(self._quadrature.rule(len(self._rules))))
            self._plan.rules = self._memory.array("bsq_rule", self._rules)
            self._plan.rule_count = len(self._rules)

    def _basis(self, field: Field) -> tuple[Basis, int, int]:
        """A field's basis, and the offset and stride of its DOFs in DOLFINx's arrays."""
        elements = self._arguments if field.is_argument else self._coefficients
        element = elements[field.number]
        basis, offset, stride = scalar_basis(element, field.component)
        earlier = 0 if field.is_argument else sum(e.dim for e in elements[: field.number])
        return basis, self._sides * earlier + field.side * element.dim + offset, stride

    def _describe(self, field: Field) -> dict[str, Any]:
        basis, offset, stride = self._basis(field)
        transform = -1
        if isinstance(basis, Element):
            if (basis, field.side) not in self._transforms:
                self._transforms.append((basis, field.side))
            transform = self._transforms.index((basis, field.side))
        return {
            "transform": transform,
            "size": basis_size(basis),
            "side": field.side,
            "table": list(self._orders).index(basis),
            "offset": offset,
            "stride": stride,
        }

    def _describe_coefficients(self) -> tuple[list[dict[str, Any]], int]:
        fields, start = [], 0
        for field, group in groupby(self._slots, lambda slot: slot.field):
            slots = list(group)
            own = {
                "start": start,
                "first_slot": self._slots.index(slots[0]),
                "slot_count": len(slots),
                "derivatives": self._memory.ints([(slot.dx, slot.dy) for slot in slots]),
            }
            fields.append(self._describe(field) | own)
            start += fields[-1]["size"]
        return fields, start

    def _describe_blocks(self) -> tuple[list[dict[str, Any]], int]:
        terms: dict[tuple[Field, ...], list[tuple[int, ...]]] = {}
        place = {node: i for i, node in enumerate(self._outputs)}
        for key, node in self._factors.items():
            if key:
                test, trial = key[0], key[-1]
                term = place[node], test.dx, test.dy, trial.dx, trial.dy
                terms.setdefault(tuple(symbol.field for symbol in key), []).append(term)
        blocks, start = [], 0
        for pair, own in terms.items():
            rows, columns = self._describe(pair[0]), self._describe(pair[-1])
            # Sum factorisation groups terms along y, and whole tables by the test derivative.
            is_tensor = (
                self._permutations == 0 and min(rows["transform"], columns["transform"]) >= 0
            )
            by_y = is_tensor and self._cell == "quadrilateral"
            own.sort(key=lambda t: (t[2], t[4], t[1]) if by_y else (t[2], t[1], t[4]))
            listed = {"term_count": len(own), "terms": self._memory.array("bsq_term", own)}
            blocks.append({"test": rows, "trial": columns, "start": start} | listed)
            start += rows["size"] * padded(columns["size"]) if self._rank == 2 else rows["size"]
        return blocks, max(start, 1)

    def _make_plan(self) -> Any:
        memory = self._memory
        fields, expanded_size = self._describe_coefficients()
        self._blocks, accumulated_size = self._describe_blocks()
        transforms = [(element_tables(element), side) for element, side in self._transforms]
        plan = {
            "rank": self._rank,
            "columns": self._sides * self._arguments[-1].dim if self._rank else 1,
            "sides": self._sides,
            "vertex_count": self._vertex_count,
            "permutations": self._permutations,
            "symmetric": self.is_symmetric,
            "transform_count": len(transforms),
            "field_count": len(fields),
            "block_count": len(self._blocks),
            "slot_count": len(self._slots),
            "factor_count": len(self._outputs),
            "expanded_size": expanded_size,
            "accumulated_size": accumulated_size,
            "transforms": memory.array("bsq_transform", transforms),
            "fields": memory.array("bsq_field", fields),
            "blocks": memory.array("bsq_block", self._blocks),
        }
        return interface().new("bsq_plan *", plan)

    def _tabulate(self, rule: Rule) -> dict[str, Any]:
        memory, geometry = self._memory, rule.geometry()
        tables = [Table(basis, order, rule) for basis, order in self._orders.items()]
        pairs = [(block["test"]["table"], block["trial"]["table"]) for block in self._blocks]
        products = dict.fromkeys(pairs, interface().NULL)
        for test, trial in products if self._rank == 2 else ():
            if (values := tables[test].products(tables[trial])) is not None:
                products[test, trial] = memory.doubles(values)
        intervals, line_points = (1, 0) if rule.line is None else rule.line.shape
        return {
            "max_distortion": rule.max_distortion,
            "patch_count": rule.weights.shape[0],
            "point_count": rule.weights.shape[1],
            "interval_count": intervals,
            "line_points": line_points,
            "geometry_rows": geometry.shape[2],
            "geometry": memory.doubles(pad_rows(geometry, "edge")),
            "tables": memory.array("bsq_table", [table.for_c(memory) for table in tables]),
            "products": memory.array("const double *", [products[pair] for pair in pairs]),
        }


def _require_linear(integrand: Any, arguments: Sequence[Any]) -> None:
    try:
        check_integrand_arity(integrand, tuple(arguments))
    except ArityMismatch as error:
        raise ValueError(
            f"Each term must be linear in each argument of its form: {error}"
        ) from None


def _weighted(integrand: Any, entity: str, operands: Operands) -> Node:
    """The integrand times the quadrature weight on the physical entity."""
    lowering = Lowering(operands.cell, entity, operands.coefficients, operands.constants)
    (value,), geometry = lowering.components(integrand), lowering.geometry[0]
    if entity == "cell":
        return value * (geometry.weight * lowering.graph.apply("abs", geometry.determinant))
    return value if entity == "vertex" else value * (geometry.weight * geometry.facet_length)
