"""All supports of one space, as linear constraints on this rank's DOFs."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from scipy import sparse

from .._geometry.polygons import place
from .._spaces.space import Space
from .._warnings import warn
from .component import ComponentConstraints
from .conditions import LineSupport, PointSupport, Support
from .conflicts import conflicts
from .lines import Lines
from .traces import EdgeTrace, PinTrace, Trace


class Constraints:
    """A function meets them if u - free u = values(), on `positions`. Collective.

    Attributes:
        positions: The entries of a function's array, ghosts included, that supports touch.
        free: The projector onto what stays free of them. It couples the DOFs of one vertex or
            edge only, and so of one rank.
        components: For each held component, its constraints, and which of their DOFs are here.
    """

    def __init__(self, space: Space, supports: Sequence[Support]) -> None:
        self.space, self._has_warned = space, False
        on_lines = [support for support in supports if isinstance(support, LineSupport)]
        self.lines = lines = Lines(space.layout, [support.facets for support in on_lines])
        self.curves = curves = lines.curves([support.curved for support in on_lines])
        self._traces: list[Trace] = [PinTrace(s) for s in supports if isinstance(s, PointSupport)]
        for support, edges in zip(on_lines, lines.members, strict=True):
            for is_slope, sampler in ((False, support.value), (True, support.slope)):
                if sampler is not None:
                    self._traces.append(EdgeTrace(support, sampler, is_slope, edges, lines, curves))

        self.components: dict[int, tuple[ComponentConstraints, np.ndarray]] = {}
        positions, blocks = [], []
        for index in space.component_indices:
            own = [t for t in self._traces if index in t.support.function_space.component_indices]
            if own:
                component = ComponentConstraints(space.layout, own, curves)
                at_vertices = space.layout.numbering.local_dofs(
                    0, component.vertices, component.width
                )
                dofs = np.concatenate([at_vertices, lines.local_dofs(component.edges)], axis=None)
                is_here = dofs >= 0
                self.components[index] = component, is_here
                positions.append(dofs[is_here] * space.value_size + index)
                blocks.append(component.free[is_here][:, is_here])
        self.positions = np.concatenate(positions)
        self.free = sparse.block_diag(blocks, format="csr")

    def values(self) -> np.ndarray:
        """The projection of the data as they are now."""
        if all(trace.sampler.is_zero for trace in self._traces):
            return np.zeros(len(self.positions))
        sampled = {trace: trace.sample() for trace in self._traces}
        values = []
        for index, (component, is_here) in self.components.items():
            samples = [
                sampled[t].values[..., t.support.function_space.component_indices.index(index)]
                for t in component.traces
            ]
            values.append(component.project(samples)[is_here])
            if not self._has_warned:
                magnitudes = [sampled[trace].magnitude for trace in component.traces]
                self._warn(conflicts(component, samples, magnitudes))
        return np.concatenate(values)

    def _warn(self, points: np.ndarray) -> None:
        if len(points):
            self._has_warned = True
            warn(
                f"The supports' data conflict at {', '.join(map(place, points[:4]))}: no "
                "smooth function meets them all. Pins prevail over values and values over "
                "slopes, and data of one kind are fitted by least squares."
            )

    def on_planes(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """What a component's supports ask of the panels' planes, and where. Collective."""
        panels = self.space.layout.panels
        rows, points = [np.zeros((0, 3 * panels.count))], [np.zeros((0, 2))]
        for trace in self.components[index][0].traces if index in self.components else ():
            functionals = trace.rows[:, :, 0, :3]
            if isinstance(trace, EdgeTrace) and trace.is_slope:  # a short edge's is less certain
                functionals = (
                    functionals * np.minimum(trace.lengths / panels.radius, 1)[:, None, None]
                )
            own = panels.of_global(trace.cells).repeat(functionals.shape[1])
            points.append(trace.points.reshape(-1, 2))
            rows.append(panels.rows(own, points[-1], functionals.reshape(-1, 3)))
        return np.vstack(rows), np.vstack(points)


class DirichletConstraints:
    """DOLFINx's conditions on a standard space, in the same terms."""

    def __init__(self, space: fem.FunctionSpace, bcs: Sequence[fem.DirichletBC]) -> None:
        self._space, self._bcs = space, bcs
        held = [np.zeros(0, dtype=np.int32), *(bc.dof_indices()[0] for bc in bcs)]
        self.positions = np.unique(np.concatenate(held))
        self.free = sparse.csr_array((len(self.positions),) * 2)

    def values(self) -> np.ndarray:
        values = np.zeros(self.positions.max(initial=-1) + 1)
        for bc in self._bcs:
            bc.set(values)
        return values[self.positions]
