"""Find a rigid motion that neither the supports nor the form resist."""

from collections.abc import Callable

import numpy as np

from .unknowns import Unknowns

#: On a null vector the scaled product is round-off, and the energy round-off squared.
_NULL_PRODUCT, _NULL_ENERGY = 1e-11, 1e-24
TOO_FEW_SUPPORTS = (
    "The plate has too few supports: it can move or turn as a rigid body, so the problem has no "
    "unique solution. Clamp an edge, or hold three points that are not in line."
)


def has_rigid_motion(
    unknowns: Unknowns, apply: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray
) -> bool:
    """Whether an operator with this diagonal vanishes on a motion that the supports allow."""
    motions, scale = unknowns.loose_motions, np.sqrt(np.where(diagonal > 0, diagonal, 1))
    if not motions:
        return False

    def product(motion: np.ndarray) -> np.ndarray:
        return unknowns.free(apply(motion), transpose=True)

    units = np.array([motion / unknowns.norm(scale * motion) for motion in motions])
    products = np.array([product(unit) / scale for unit in units])
    gram = unknowns.total(products @ products.T)
    if not np.isfinite(gram).all():  # a diverged Newton iteration, which is reported as such
        return False
    softest = np.linalg.eigh(gram).eigenvectors[:, 0] @ units
    forces = product(softest)
    energy = abs(unknowns.total(softest @ forces))
    return unknowns.norm(forces / scale) < _NULL_PRODUCT and energy < _NULL_ENERGY
