"""Split an integrand into pointwise factors times derivatives of its arguments."""

import random
from fractions import Fraction
from math import isfinite

from .graph import FieldDerivative, Node, in_order, symbols

Factors = dict[tuple[FieldDerivative, ...], Node]

_PRIME = 2**127 - 1


def factorise(integrand: Node, rank: int) -> Factors:
    """The non-zero factor of each combination of the arguments' derivatives."""
    graph, factors = integrand.graph, Factors({(): integrand})
    for number in range(rank):
        factors = {
            (*key, symbol): graph.factor(node, symbol)
            for key, node in factors.items()
            for symbol in symbols([node], FieldDerivative)
            if symbol.field.is_argument and symbol.field.number == number
        }
    return {key: node for key, node in factors.items() if node is not graph.zero}


def symmetric_half(factors: Factors) -> Factors | None:
    """The factors of an S such that S + Sᵀ is the bilinear form, or None if there is no S."""

    def place(symbol: FieldDerivative) -> tuple[int, ...]:
        return symbol.field.side, symbol.field.component, symbol.dy, symbol.dx

    try:
        residues = _residues(list(factors.values()))
    except ValueError:  # a division by zero, which assembly will report
        return None
    table = {(place(test), place(trial)): residues[node] for (test, trial), node in factors.items()}
    if any(value != table.get(pair[::-1], 0) for pair, value in table.items()):
        return None
    return {
        (test, trial): 0.5 * node if place(test) == place(trial) else node
        for (test, trial), node in factors.items()
        if place(test) >= place(trial)
    }


def _residues(roots: list[Node]) -> dict[Node, int]:
    """The nodes' values modulo a large prime, with random values for all that is not rational.

    Equal residues mean equal expressions, but for a chance near 1e-36. No tolerance is involved,
    so a small unsymmetric term is never missed.
    """
    chance = random.Random(0)
    values: dict[Node, int] = {}
    for node in in_order(roots):
        operands = [values[operand] for operand in node.operands]
        match node.op, operands:
            case "literal", _ if isfinite(node.value):
                exact = Fraction(node.value)
                value = exact.numerator * pow(exact.denominator, -1, _PRIME)
            case "add", [a, b]:
                value = a + b
            case "mul", [a, b]:
                value = a * b
            case "div", [a, b]:
                value = a * pow(b, -1, _PRIME)
            case "select", [condition, yes, no]:
                value = condition * yes + (1 - condition) * no
            case _:
                value = chance.randrange(_PRIME)
        values[node] = value % _PRIME
    return values
