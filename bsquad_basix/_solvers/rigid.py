"""Find a rigid motion that neither the supports nor the form resist."""

import numpy as np
import ufl

from .._functions.function import interpolate
from .._spaces.space import Space
from .._supports.constraints import Constraints
from .operator import Operator
from .unknowns import Unknowns

#: On a null vector the scaled product is round-off, and the energy round-off squared.
_NULL_PRODUCT, _NULL_ENERGY = 1e-11, 1e-24
TOO_FEW_SUPPORTS = (
    "The plate has too few supports: it can move or turn as a rigid body, so the problem has no "
    "unique solution. Clamp an edge, or hold three points that are not in line."
)


def polynomial(unknowns: Unknowns, block: int, component: int, weights: np.ndarray) -> np.ndarray:
    """The vector of one component that is weights · (1, x, y, x² + y²), in centred coordinates."""
    space, (centre, radius) = unknowns.spaces[block], unknowns.extent
    x = (ufl.SpatialCoordinate(space.mesh) - ufl.as_vector(centre)) / radius
    terms = zip(weights.tolist(), (1, x[0], x[1], ufl.dot(x, x)), strict=False)
    scalar = interpolate(sum(weight * term for weight, term in terms), Space(space.layout, ()))
    vector = np.zeros(unknowns.size)
    own = vector[unknowns.slices[block]][component :: space.value_size]
    own[:] = scalar.x.array[: len(own)]
    return vector


def loose_motions(unknowns: Unknowns) -> list[np.ndarray]:
    """A basis of the affine functions that the supports allow."""
    motions = []
    for block, (V, held) in enumerate(zip(unknowns.spaces, unknowns.constraints, strict=True)):
        for index in V.component_indices if isinstance(V, Space) else ():
            is_held = isinstance(held, Constraints)
            planes = held.loose_planes(index, *unknowns.extent) if is_held else np.eye(3)
            motions += [polynomial(unknowns, block, index, plane) for plane in planes]
    return motions


def has_rigid_motion(operator: Operator, motions: list[np.ndarray], diagonal: np.ndarray) -> bool:
    if not motions:
        return False
    unknowns, scale = operator.unknowns, np.sqrt(np.where(diagonal > 0, diagonal, 1))

    def product(motion: np.ndarray) -> np.ndarray:
        return unknowns.free(operator.apply(motion), transpose=True)

    units = np.array([motion / unknowns.norm(scale * motion) for motion in motions])
    products = np.array([product(unit) / scale for unit in units])
    softest = np.linalg.eigh(unknowns.total(products @ products.T)).eigenvectors[:, 0] @ units
    forces = product(softest)
    energy = abs(unknowns.total(softest @ forces))
    return unknowns.norm(forces / scale) < _NULL_PRODUCT and energy < _NULL_ENERGY
