"""Notice a bending stiffness that changes its sign, as when a taper runs through zero."""

from mpi4py import MPI

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.analysis import has_exact_type

from .._collective import collectively
from .._geometry.meshes import cell_maps, owned_cells
from .._geometry.polygons import place
from .._integration_entities import with_shared_tags
from .._spaces.space import Space
from .factors import SampledFactor, bending_terms, can_sample
from .seams import Inputs, is_c1, lowest_anywhere

#: A stiffness within this share of the largest may be round-off about zero.
_ROUND_OFF = 1e-12
#: Samples lie this share of the way from a cell's vertices to its centre.
_OFF_VERTEX = 2e-2


class SignChange:
    """A check of a bilinear form on a scalar space, whenever its data have changed. Collective."""

    def __init__(self, form: ufl.Form, space: Space) -> None:
        self._layout, mesh = space.layout, space.mesh
        self._factor: SampledFactor | None = None
        integrals = with_shared_tags(form).integrals_by_type("cell")
        has_fields = not all(map(is_c1, form.coefficients())) or any(
            has_exact_type(i.integrand(), classes.SpatialCoordinate) for i in integrals
        )
        if space.value_size > 1 or not has_fields:
            return
        terms = bending_terms(integrals, is_load=False)
        self._inputs = Inputs([factor for _, factor in terms], mesh.comm)
        # A factor that holds the unknown is only that of a first guess.
        if can_sample(terms, mesh) and not any(map(is_c1, self._inputs.functions)):
            self._factor = SampledFactor(terms, mesh)

    def __call__(self) -> str | None:
        if self._factor is None or not self._inputs.have_changed():
            return None
        mesh, corners = self._layout.mesh, self._layout.element.vertices
        cells, centre = owned_cells(mesh), corners.mean(axis=0)
        reference = np.vstack([centre, corners + _OFF_VERTEX * (centre - corners)])
        with collectively(mesh.comm):
            values = self._factor(cells, reference)
        greatest = mesh.comm.allreduce(values.max(initial=0), op=MPI.MAX)
        least = mesh.comm.allreduce(values.min(initial=0), op=MPI.MIN)
        if not min(greatest, -least) > _ROUND_OFF * max(greatest, -least):
            return None
        points = cell_maps(mesh, cells).push_forward(reference)[values == least]
        point = lowest_anywhere(mesh.comm, points)
        assert point is not None
        return (
            f"The bending stiffness is negative at {place(point.round(6))} and positive elsewhere, "
            "so the solution means nothing. Check the thickness and the elastic constants there."
        )
