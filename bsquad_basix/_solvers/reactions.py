"""What the supports exert on the plate."""

from typing import NamedTuple

import numpy as np

from .._supports.conditions import Support
from .unknowns import Unknowns


class Reaction(NamedTuple):
    """Numbers on a scalar space, and arrays of the space's shape otherwise.

    Attributes:
        force: The resultant, positive in the direction of a positive load.
        moment: Its work on the rotations u = x and u = y, along a last axis of length two.
    """

    force: np.ndarray
    moment: np.ndarray


def reaction(unknowns: Unknowns, residual: np.ndarray, support: Support | None) -> Reaction:
    """The work of a solution's residual on the rigid motions, for one support or for all."""
    supports = [bc for bc in unknowns.bcs if isinstance(bc, Support)]
    if support is not None and support not in supports:
        raise ValueError("That support is not one of this problem's bcs.")
    chosen = list(dict.fromkeys(supports)) if support is None else [support]
    blocks = {unknowns.block_of(bc) for bc in chosen}
    if len(blocks) != 1:
        raise ValueError("Name a support: the problem has none, or has them on several spaces.")
    (block,) = blocks
    constraints, part = unknowns.constraints[block], unknowns.slices[block]
    is_owned = constraints.positions < part.stop - part.start
    positions = part.start + constraints.positions[is_owned]
    forces = residual[positions] * sum(constraints.share(bc)[is_owned] for bc in chosen)

    space = unknowns.spaces[block] if support is None else support.function_space
    centre, radius = unknowns.extent
    work = np.array(
        [
            [unknowns.polynomial(block, index, plane)[positions] @ forces for plane in np.eye(3)]
            for index in space.component_indices
        ]
    )
    work = unknowns.total(work).reshape(*space.value_shape, 3)
    return Reaction(work[..., 0][()], radius * work[..., 1:] + centre * work[..., :1])
