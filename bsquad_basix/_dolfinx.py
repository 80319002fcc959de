"""Every use of `dolfinx.cpp` and of DOLFINx's private names."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import dolfinx
import numpy as np
from dolfinx import cpp, fem

from ._elements import Element

_INDEX_MAP_TAG = 1729


def mesh_of(domain: Any) -> dolfinx.mesh.Mesh:
    """The mesh behind a UFL domain."""
    if domain.ufl_cargo() is None:
        raise ValueError("The UFL domain has no DOLFINx mesh behind it.")
    return dolfinx.mesh.Mesh(domain.ufl_cargo(), domain)


def index_map(comm: Any, owned: int, ghosts: np.ndarray, owners: np.ndarray) -> Any:
    return cpp.common.IndexMap(comm, owned, ghosts, owners, _INDEX_MAP_TAG)


def native_space(
    mesh: dolfinx.mesh.Mesh,
    element: Element,
    components: int | None,
    indices: Any,
    cell_dofs: np.ndarray,
) -> Any:
    """DOLFINx's C++ space for a numbering, with `components` None for a scalar space.

    Its element tells the assemblers the size of a cell's tensors and nothing else. It is a mixed
    element without a basis, so DOLFINx transforms no DOFs and refuses to interpolate, evaluate or
    write functions, all of which it would get wrong without T.
    """
    size, block = element.dof_count, components or 1
    points = cpp.fem.FiniteElement_float64(mesh.topology.cell_type, np.zeros((size, 2)), [], False)
    opaque = cpp.fem.FiniteElement_float64([points])
    if components:
        opaque = cpp.fem.FiniteElement_float64([opaque] * components)
    dofs = element.entity_dofs, element.closure_dofs
    parts = [
        cpp.fem.ElementDofLayout(1, *dofs, list(range(i, size * block, block)), [])
        for i in range(components or 0)
    ]
    layout = cpp.fem.ElementDofLayout(block, *dofs, [], parts)
    offsets = np.arange(len(cell_dofs) + 1, dtype=np.int32) * size
    links = cpp.graph.AdjacencyList_int32(cell_dofs.ravel(), offsets)
    dofmap = cpp.fem.DofMap(layout, indices, block, links, block)
    return cpp.fem.FunctionSpace_float64(mesh._cpp_object, opaque, dofmap)


def native_subspace(space: fem.FunctionSpace, component: int) -> Any:
    return space._cpp_object.sub([component])


def holds(space: fem.FunctionSpace, bc: fem.DirichletBC) -> bool:
    """Whether the condition is on the space or on a part of it."""
    return space._cpp_object.contains(bc.function_space)


def native_form(
    mesh: dolfinx.mesh.Mesh,
    spaces: Sequence[fem.FunctionSpace],
    integrals: Mapping[str, Sequence[tuple[int, np.ndarray, Sequence[int]]]],
    coefficients: Sequence[fem.Function],
    constants: Sequence[fem.Constant],
    entity_maps: Sequence[Any],
) -> Any:
    """DOLFINx's C++ form, from (kernel address, entities, active coefficients) by integral type."""
    numbered = {
        fem.IntegralType[kind]: [
            (i, address, np.ascontiguousarray(entities.ravel(), np.int32), np.array(used, np.int8))
            for i, (address, entities, used) in enumerate(kernels)
        ]
        for kind, kernels in integrals.items()
    }
    spaces, coefficients, constants, entity_maps = (
        [item._cpp_object for item in items]
        for items in (spaces, coefficients, constants, entity_maps)
    )
    permutes = "interior_facet" in integrals or bool(entity_maps)
    return cpp.fem.Form_float64(
        spaces, numbered, coefficients, constants, permutes, entity_maps, mesh._cpp_object
    )


def refuse(call: str, remedy: str) -> NoReturn:
    raise TypeError(f"{call} knows nothing of the basis of a bsquad_basix space. {remedy}")


class GuardedElement(fem.FiniteElement):
    """What `V.element` gives: facts about the element, and a refusal where DOLFINx would err."""

    def __init__(self, ufl_element: Any) -> None:
        self._ufl_element = ufl_element

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GuardedElement) and self._ufl_element == other._ufl_element

    def _refuse(self) -> NoReturn:
        refuse("DOLFINx's interpolation", "Call interpolate on a bsquad_basix.Function.")

    _cpp_object = property(_refuse)
    interpolation_points = property(_refuse)
    dtype = np.dtype(np.float64)
    interpolation_ident = False
    needs_dof_transformations = False
    basix_element = property(lambda self: self._ufl_element.basix_element)
    num_sub_elements = property(lambda self: self._ufl_element.num_sub_elements)
    signature = property(lambda self: repr(self._ufl_element))
    space_dimension = property(lambda self: self._ufl_element.dim)
    value_shape = property(lambda self: np.array(self._ufl_element.reference_value_shape, int))
