"""Notice where a space's seams or periodic sides do not fit the problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants, has_exact_type
from ufl.corealg.traversal import unique_pre_traversal

from .._collective import collectively, on_any_rank
from .._compiler.lowering import expand
from .._functions.sampling import Sampler
from .._geometry.meshes import cell_entities, cell_maps, owned_cells
from .._geometry.polygons import place
from .._integration_entities import integration_entities
from .._mesh.exchange import route_by_size
from .._spaces.edge_sides import global_indices
from .._spaces.facets import inner_edges
from .._spaces.space import Layout, Space
from .._supports.conditions import LineSupport

#: A jump in stiffness of less than this share changes the moments by about as little.
_SMALLEST_JUMP = 1e-3
#: In shares of a cell: a step off an edge that clears its curve's error, and one off a vertex.
_OFF_EDGE, _OFF_VERTEX = 1e-4, 2e-2
_BISECTIONS = 24
_REMEDY = (
    "Make the line a seam, by functionspace(mesh, seams=facets), or tag it in the mesh file and "
    "give functionspace the whole result of read_mesh."
)


def clamp_without_seam(bcs: Sequence[Any]) -> str | None:
    """The warning for an inner line that holds the slope, and so takes a moment. Collective."""
    for bc in bcs:
        if isinstance(bc, LineSupport) and bc.slope is not None:
            mesh, sharing = bc.function_space.mesh, bc.function_space.layout.sharing
            edges = np.setdiff1d(inner_edges(mesh, sharing.periodicity, bc.facets), sharing.seams)
            if len(edges):
                middles = sharing.periodicity.sides(mesh, edges).ends.mean(axis=1)
                return (
                    f"The clamped or guided line inside the plate at {place(_lowest(middles))} is "
                    "no seam. The moment jumps across such a line, but both sides will show its "
                    f"mean, on every mesh. {_REMEDY}"
                )
    return None


def partly_periodic(spaces: Sequence[Any]) -> str | None:
    """The warning for a continuous unknown that is not periodic, beside one that is."""

    def is_periodic(V: Any) -> bool:
        return isinstance(V, Space) and len(V.layout.sharing.periodicity.translations) > 0

    domains = {V.ufl_domain() for V in spaces if is_periodic(V)}
    for block, V in enumerate(spaces):
        element = V.ufl_element()
        is_joined = not (element.is_real or element.is_quadrature or element.discontinuous)
        if V.ufl_domain() in domains and is_joined and not is_periodic(V):
            return (
                f"Unknown {block} is not periodic, though another one is, so it gets natural "
                "conditions on those sides. Take it from functionspace(..., periodic=...) too."
            )
    return None


class StiffnessJumps:
    """A check of one form, which looks again whenever its functions or Constants have changed."""

    def __init__(self, form: ufl.Form, space: Space) -> None:
        self._layout: Layout = space.layout
        self._terms: list[tuple[np.ndarray, Sampler]] = []
        self._checked_with: list[np.ndarray] | None = None
        integrals = form.integrals_by_type("cell")
        if not self._may_jump([(i, i.integrand()) for i in integrals]):
            return
        terms = [(integral, _stiffness(integral.integrand())) for integral in integrals]
        terms = [term for term in terms if not isinstance(term[1], classes.Zero)]
        factors = [factor for _, factor in terms]
        self._functions = [f for factor in factors for f in extract_coefficients(factor)]
        self._constants = [c for factor in factors for c in extract_constants(factor)]
        mesh = space.mesh
        domains = {f.ufl_function_space().ufl_domain() for f in self._functions}
        can_sample = domains | {i.ufl_domain() for i in integrals} == {mesh.ufl_domain()}
        can_sample &= not any(f.ufl_element().is_quadrature for f in self._functions)
        if can_sample and self._may_jump(terms):
            self._terms = [(integration_entities(mesh, i), Sampler([f], mesh)) for i, f in terms]
        # A front that moves with a C¹ function cannot have a seam.
        self._has_fixed_conditions = any(map(_has_conditional, factors)) and not any(
            isinstance(f.function_space, Space) for f in self._functions
        )

    def _may_jump(self, terms: Sequence[tuple[Any, Any]]) -> bool:
        is_periodic = len(self._layout.sharing.periodicity.translations) > 0
        return any(
            integral.subdomain_id() != "everywhere"
            or _is_rough(factor)
            or (is_periodic and has_exact_type(factor, classes.SpatialCoordinate))
            for integral, factor in terms
        )

    def __call__(self) -> str | None:
        if not self._terms or not self._has_changed():
            return None
        if (point := self._jump_across_an_edge()) is not None:
            return (
                f"The bending stiffness jumps at {place(point)}, across an edge that is no seam. "
                "The curvature must jump there too, so the moments and the shear will be wrong "
                f"near it on every mesh. {_REMEDY}"
            )
        if self._has_fixed_conditions and (point := self._jump_within_a_cell()) is not None:
            return (
                f"The bending stiffness jumps inside a cell, at {place(point)}, so the moments and "
                "the shear will be wrong near it. Mesh with edges along the jump, bent if it is "
                f"curved. {_REMEDY}"
            )
        return None

    def _has_changed(self) -> bool:
        arrays = [f.x.array for f in self._functions] + [c.value for c in self._constants]
        before = self._checked_with
        is_same = before is not None and all(map(np.array_equal, before, arrays))
        self._checked_with = [np.copy(array) for array in arrays]
        return on_any_rank(self._layout.mesh.comm, not is_same)

    def _sample(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The stiffness, summed over the integrals that each cell is in."""
        total = np.zeros((len(cells), points.shape[-2]))
        for domain, sampler in self._terms:
            chosen = np.isin(cells, domain)
            total[chosen] += sampler(cells[chosen], points[chosen] if points.ndim > 2 else points)[
                ..., 0
            ]
        return total

    def _jump_across_an_edge(self) -> np.ndarray | None:
        mesh, element, sharing = self._layout.mesh, self._layout.element, self._layout.sharing
        cells, middles = owned_cells(mesh), element.edge_points(np.array([0.5]))[:, 0]
        step = _OFF_EDGE * (element.vertices.mean(axis=0) - middles)
        with collectively(mesh.comm):
            near, far = (self._sample(cells, middles + count * step).ravel() for count in (1, 2))
        facets = cell_entities(mesh, 1)[cells].ravel()
        is_open = ~sharing.local_edges(sharing.seams)[facets]
        names = sharing.periodicity.master_of(1, global_indices(mesh, 1, facets[is_open]))
        points = cell_maps(mesh, cells).push_forward(middles).reshape(-1, 2)
        route = route_by_size(mesh.comm, names)
        names, rows = route.send(names), route.send(np.column_stack([near, far, points])[is_open])

        order = np.argsort(names, kind="stable")
        pairs = np.flatnonzero(np.diff(names[order]) == 0)
        first, second = rows[order[pairs]], rows[order[pairs + 1]]
        # A smooth coefficient differs between the sides by about as much as within them.
        slopes = np.abs(first[:, 1] - first[:, 0]) + np.abs(second[:, 1] - second[:, 0])
        return self._anywhere(first[_differ(first[:, 0], second[:, 0], 10 * slopes), 2:])

    def _jump_within_a_cell(self) -> np.ndarray | None:
        with collectively(self._layout.mesh.comm):
            points = self._bisected_jumps()
        return self._anywhere(points)

    def _bisected_jumps(self) -> np.ndarray:
        """Bisect from each cell's centre to its vertices, towards the larger change."""
        mesh, corners = self._layout.mesh, self._layout.element.vertices
        centre, cells = corners.mean(axis=0), owned_cells(mesh)
        ends = np.stack(np.broadcast_arrays(centre, corners + _OFF_VERTEX * (centre - corners)), 1)
        values = self._sample(cells, ends.reshape(-1, 2)).reshape(-1, 2)
        cells, ends = cells.repeat(len(corners)), np.tile(ends, (len(cells), 1, 1))
        for remaining in range(_BISECTIONS, -1, -1):
            differ = _differ(*values.T)
            cells, ends, values = cells[differ], ends[differ], values[differ]
            if remaining and len(cells):
                middles = ends.mean(axis=1)
                between = self._sample(cells, middles[:, None])
                nearer = np.arange(len(cells)), np.abs(values - between).argmin(axis=1)
                ends[nearer], values[nearer] = middles, between[:, 0]
        return cell_maps(mesh, cells).push_forward(ends[:, :1])[:, 0].round(6)

    def _anywhere(self, points: np.ndarray) -> np.ndarray | None:
        everyones = np.concatenate(self._layout.mesh.comm.allgather(points))
        return _lowest(everyones) if len(everyones) else None


def _differ(first: np.ndarray, second: np.ndarray, allowance: Any = 0) -> np.ndarray:
    size = np.maximum(np.abs(first), np.abs(second))
    return np.abs(first - second) > _SMALLEST_JUMP * size + allowance


def _lowest(points: np.ndarray) -> np.ndarray:
    """One of the points, whatever their order."""
    return points[np.lexsort(points.round(9).T)[0]]


def _has_conditional(expression: Any) -> bool:
    return has_exact_type(expression, classes.Conditional)


def _is_rough(expression: Any) -> bool:
    """Whether it holds a conditional, or a standard function that may jump or is differentiated."""
    for node in unique_pre_traversal(expression):
        is_derivative = isinstance(node, classes.Derivative)
        for f in extract_coefficients(node) if is_derivative else [node]:
            if isinstance(f, classes.Coefficient) and not isinstance(f.function_space, Space):
                element = f.ufl_element()
                if not element.is_real and (is_derivative or element not in ufl.H1):
                    return True
    return _has_conditional(expression)


def _stiffness(integrand: Any) -> Any:
    """The factor of the arguments' second derivatives, for one choice of both that hides no jump.

    Curvatures of C¹ functions get a fixed value too, since they jump by the mere error.
    """
    expanded, chance, values = expand(integrand), np.random.default_rng(0), {}
    for node in unique_pre_traversal(expanded):
        order, terminal = 0, node
        while isinstance(terminal, classes.Grad):
            order, terminal = order + 1, terminal.ufl_operands[0]
        is_argument = isinstance(terminal, classes.Argument)
        is_ours = isinstance(terminal, classes.FormArgument) and isinstance(
            terminal.ufl_function_space(), Space
        )
        if is_ours and order == 2:
            curvature = np.broadcast_to([[1, 0.37], [0.37, 0.61]], node.ufl_shape)
            sizes = 1 + 0.3 * chance.random(terminal.ufl_shape)
            values[node] = ufl.as_tensor((np.asarray(sizes)[..., None, None] * curvature).tolist())
        elif is_argument or (is_ours and order > 2):
            values[node] = ufl.zero(*node.ufl_shape)
    return ufl.replace(expanded, values)
