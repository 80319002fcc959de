"""Find a motion that neither the supports nor the form resist."""

from collections.abc import Callable

import numpy as np

from .._spaces.space import Space
from .._supports.constraints import Constraints
from .unknowns import Unknowns

#: On a null vector the scaled product is round-off, and the energy round-off squared.
_NULL_PRODUCT, _NULL_ENERGY = 1e-11, 1e-24
TOO_FEW_SUPPORTS = (
    "The plate has too few supports: it can move or turn as a rigid body, so the problem has no "
    "unique solution. Clamp an edge, or hold three points that are not in line."
)


def candidate_motions(unknowns: Unknowns) -> list[np.ndarray]:
    """Independent motions that the supports allow, and that bend nothing: affine functions."""
    motions = []
    for block, (V, held) in enumerate(zip(unknowns.spaces, unknowns.constraints, strict=True)):
        for index in V.component_indices if isinstance(V, Space) else ():
            is_held = isinstance(held, Constraints)
            planes = held.loose_planes(index, *unknowns.extent) if is_held else np.eye(3)
            motions += [unknowns.polynomial(block, index, plane) for plane in planes]
    return motions


def has_null_motion(
    unknowns: Unknowns,
    motions: list[np.ndarray],
    apply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
) -> bool:
    """Whether an operator with this positive diagonal vanishes on a mixture of the motions."""
    if not motions:
        return False

    def product(motion: np.ndarray) -> np.ndarray:
        return unknowns.free(apply(motion), transpose=True)

    scale = np.sqrt(diagonal)
    units = np.array([motion / unknowns.norm(scale * motion) for motion in motions])
    products = np.array([product(unit) / scale for unit in units])
    gram = unknowns.total(products @ products.T)
    if not np.isfinite(gram).all():  # a diverged Newton iteration, which is reported as such
        return False
    softest = np.linalg.eigh(gram).eigenvectors[:, 0] @ units
    forces = product(softest)
    energy = abs(unknowns.total(softest @ forces))
    return unknowns.norm(forces / scale) < _NULL_PRODUCT and energy < _NULL_ENERGY
