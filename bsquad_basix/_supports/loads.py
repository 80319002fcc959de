"""Forces at points."""

from typing import Any

import numpy as np
from dolfinx import fem

from .._collective import collectively
from .._functions.locating import Locator
from .._functions.sampling import Sampler, as_expression, data_sampler
from .._geometry.vertices import agreed_points
from .._spaces.numbering import cell_positions
from .._spaces.space import Space, require_ours
from .conditions import own_values


class PointLoad:
    """Each point's load is added by exactly one rank."""

    def __init__(self, space: Space, points: np.ndarray, magnitudes: Sampler) -> None:
        self.function_space, self._magnitudes = space, magnitudes
        mesh = space.mesh
        locator = Locator(mesh)
        with collectively(mesh.comm):
            hits, cells, reference = locator.find(points)
        everyone = mesh.comm.allgather(hits)
        earlier = sum(len(other.points) for other in everyone[: mesh.comm.rank])
        is_mine = np.isin(earlier + np.arange(len(cells)), locator.winners(points, everyone))
        self._which, self._cells = hits.points[is_mine], cells[is_mine]
        self._reference = reference[is_mine]
        with collectively(mesh.comm):
            self._basis = space.layout.bases.tabulate(self._cells, self._reference)[:, 0]

    def add_to(self, array: np.ndarray) -> None:
        """Add the load to a local vector, before its ghosts go to their owners. Collective."""
        space = self.function_space
        with collectively(space.mesh.comm):
            samples = self._magnitudes(self._cells, self._reference)
        forces = own_values(samples, self._which, space.value_size)
        positions = cell_positions(space, self._cells)
        np.add.at(array, positions.ravel(), (self._basis[:, :, None] * forces).ravel())


def point_load(V: fem.FunctionSpace, points: Any, magnitudes: Any) -> PointLoad:
    """Forces at points anywhere in the mesh, for a problem's `point_loads`. Collective.

    Args:
        V: A space from `functionspace`, or a component `V.sub(i)`.
        points: Shaped (n, 2), the same on all ranks.
        magnitudes: One value of the space's shape for all points, or one for each. Numbers, or
            Constants and UFL expressions, which are read anew at each solve.
    """
    space = require_ours(V, "point_load")
    space.layout.require_unmoved()
    located, expression = agreed_points(space.mesh.comm, points), as_expression(magnitudes)
    each = (len(located), *space.value_shape)
    if expression.ufl_shape not in (space.value_shape, each):
        raise ValueError(
            f"magnitudes must have the shape {space.value_shape} or {each}, "
            f"not {expression.ufl_shape}."
        )
    return PointLoad(space, located, data_sampler([expression], space.mesh))
