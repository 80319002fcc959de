"""The DOFs of a vertex on seams or hinges.

The lines cut the cells round the vertex into sectors, and each sector has its own value and five
derivatives. Across each line these are tied. The DOFs are the value, and the coefficients in a
basis of the derivatives that meet all ties. A cell has room for six DOFs at a vertex, so just five
functions of that basis may live on each sector. Those of the least support do.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._elements.base import VERTEX_DOFS, VERTEX_ORDERS

_DERIVATIVES = VERTEX_DOFS - 1


class Tie(NamedTuple):
    """Functionals of a vertex's six Cartesian DOFs, as rows, on which two sectors agree."""

    sectors: tuple[int, int]
    functionals: np.ndarray


class Junction(NamedTuple):
    """A vertex with `width` DOFs.

    Attributes:
        slots: For each sector, the six DOFs that it uses. The first is the value.
        frames: For each sector, the matrix from those to its Cartesian DOFs.
    """

    width: int
    slots: np.ndarray
    frames: np.ndarray


def junction(count: int, ties: Sequence[Tie], size: float, slack: float) -> Junction | None:
    """The DOFs of a vertex, or None if no basis leaves each sector with only six.

    Args:
        count: The number of sectors.
        ties: Between different sectors.
        size: The length of the edges there, which gives all DOFs the unit of u.
        slack: Ties that differ by less than this are one tie.
    """
    scale = size ** VERTEX_ORDERS[1:]
    blocks = [np.zeros((0, count, _DERIVATIVES))]
    for (first, second), functionals in ties:
        rows = functionals[functionals[:, 0] == 0, 1:] / scale
        block = np.zeros((len(rows), count, _DERIVATIVES))
        block[:, first] = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        block[:, second] = -block[:, first]
        blocks.append(block)
    conditions = np.concatenate(blocks)

    basis = np.zeros((0, count, _DERIVATIVES))
    for support in _connected_sets(count, [tie.sectors for tie in ties]):
        basis = np.concatenate([basis, _new_functions(conditions, support, basis, slack)])
    is_alive = basis.any(axis=2)
    if (is_alive.sum(axis=0) != _DERIVATIVES).any():
        return None
    alive = np.nonzero(is_alive.T)[1].reshape(count, _DERIVATIVES)
    frames = np.tile(np.eye(VERTEX_DOFS), (count, 1, 1))
    frames[:, 1:, 1:] = basis[alive, np.arange(count)[:, None]].swapaxes(1, 2) / scale[:, None]
    return Junction(1 + len(basis), np.pad(1 + alive, [(0, 0), (1, 0)]), frames)


def _connected_sets(count: int, links: Sequence[tuple[int, int]]) -> Iterator[list[int]]:
    """The runs of neighbouring sectors, the shortest first."""
    sets = {frozenset([sector]) for sector in range(count)}
    while sets:
        yield from sorted(map(sorted, sets))
        sets = {own | {*link} for own in sets for link in links if len(own & {*link}) == 1}


def _new_functions(
    conditions: np.ndarray, support: list[int], known: np.ndarray, slack: float
) -> np.ndarray:
    """Orthonormal functions on these sectors that meet the ties, and add to the known ones."""
    _, count, _ = conditions.shape
    width = len(support) * _DERIVATIVES
    own = np.vstack([conditions[:, support].reshape(-1, width), np.zeros((width, width))])
    _, sizes, directions = np.linalg.svd(own, full_matrices=False)
    functions = np.zeros(((sizes <= slack).sum(), count, _DERIVATIVES))
    functions[:, support] = directions[sizes <= slack].reshape(-1, len(support), _DERIVATIVES)
    if not len(known) or not len(functions):
        return functions
    flat, spanned = functions.reshape(len(functions), -1), known.reshape(len(known), -1)
    axes = np.linalg.qr(spanned.T).Q
    mixtures, sizes, _ = np.linalg.svd(flat - flat @ axes @ axes.T, full_matrices=False)
    return np.tensordot(mixtures[:, sizes > slack].T, functions, 1)
