"""The fast path for positive definite forms: eliminate each cell's interior DOFs before MUMPS."""

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from .._collective import on_any_rank
from .._forms import Form
from .._native.runtime import library, pointer
from .._spaces.numbering import Numbering, cell_positions, unroll
from .._spaces.space import Space
from .factors import KrylovSolver
from .operator import Operator
from .settings import Settings, direct_solver

#: Matrix entries in one batch of cells: few enough to stay in the processor's cache.
_BATCH = 2**16
_WITHIN_CELLS = (fem.IntegralType.cell, fem.IntegralType.exterior_facet)


def can_condense(operator: Operator) -> bool:
    form, space = operator.forms[0][0], operator.unknowns.spaces[0]
    return (
        operator.is_symmetric
        and isinstance(space, Space)
        and form.mesh is space.ufl_domain().ufl_cargo()
        and all(part.key[0] in _WITHIN_CELLS for part in form.parts)
    )


class CondensedSolver:
    """Assembles and factorises the upper half of the Schur complement on vertices and edges."""

    def __init__(self, operator: Operator) -> None:
        self._form: Form = operator.forms[0][0]
        self._space = space = operator.unknowns.spaces[0]
        self._unknowns, self._constraints = operator.unknowns, operator.unknowns.constraints[0]
        self._comm, block = space.mesh.comm, space.value_size
        self._count = space.mesh.topology.index_map(2).size_local
        skeleton = space.layout.numbering.skeleton
        self._vector = la.vector(skeleton.index_map, block)
        self._owned = skeleton.index_map.size_local * block
        self._dofs = unroll(skeleton.cell_dofs[: self._count], block)
        self._outer = self._dofs.shape[1]
        self._inner = space.element.space_dimension - self._outer
        local = np.arange(len(self._vector.array) // block, dtype=np.int32)
        self._global = unroll(skeleton.index_map.local_to_global(local), block).astype(
            PETSc.IntType
        )
        self._matrix = self._allocate(skeleton, block)
        self._krylov = KrylovSolver(self._comm, Settings(direct_solver(True, {}), {}))
        self.ksp = self._krylov.ksp
        # With the interior block L Lᵀ, these are L⁻¹ and L⁻¹ times the coupling block.
        self._inverse = np.empty((self._count, self._inner, self._inner))
        self._coupling = np.empty((self._count, self._inner, self._outer))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """The sums over all cells of values on their outer DOFs, at the owned ones."""
        vector = self._vector
        vector.array[:] = np.bincount(self._dofs.ravel(), values.ravel(), len(vector.array))
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: self._owned].copy()

    def _allocate(self, skeleton: Numbering, block: int) -> PETSc.Mat:
        """Room in each row for the entries of all its cells, shared ones counted repeatedly."""
        columns = self._global[self._dofs]
        later = self._outer - np.argsort(np.argsort(columns, axis=1), axis=1)
        room = self._summed(later)
        is_shared = (self._dofs >= self._owned).any(axis=1, keepdims=True)
        abroad = self._summed(later * is_shared)
        total = skeleton.index_map.size_global * block
        limits = np.minimum(room, self._owned), np.minimum(abroad, total - self._owned)
        size = self._owned, total
        nnz = [limit.astype(PETSc.IntType) for limit in limits]
        matrix = PETSc.Mat().createSBAIJ(
            (size, size), 1, nnz=nnz if self._owned else (0, 0), comm=self._comm
        )
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def factorise(self) -> bool:
        """Whether the form is finite and positive definite. If not, this solver is of no use."""
        size = self._outer + self._inner
        step = max(1, _BATCH // size**2)
        elements, held = _ElementMatrices(self._form, self._space), self._held_cells()
        diagonals = np.empty((self._count, size))
        self._matrix.zeroEntries()
        failed = False
        for start in range(0, self._count, step):
            cells = slice(start, min(start + step, self._count))
            matrices = elements.compute(cells, size)
            diagonals[cells] = matrices.diagonal(axis1=1, axis2=2)
            try:
                schur = self._eliminate(matrices, cells)
            except np.linalg.LinAlgError:
                failed = True
                break
            _constrain(schur, *held, cells)
            rows = self._global[self._dofs[cells]]
            self._matrix.setValuesRCV(rows, rows, schur.reshape(len(rows), -1), addv=True)
        self._matrix.assemble()
        if on_any_rank(self._comm, failed or not np.isfinite(diagonals).all()):
            return False
        outer, inner = np.hsplit(diagonals, [self._outer])
        self.diagonal = np.abs(np.concatenate([self._summed(outer), inner.ravel()]))
        self._krylov.set_up(self._matrix)
        return self._krylov.is_definite()

    def _eliminate(self, matrices: np.ndarray, cells: slice) -> np.ndarray:
        outer, inner = slice(self._outer), slice(self._outer, None)
        self._inverse[cells] = _inverse_factors(matrices[:, inner, inner])
        coupling = self._coupling[cells] = self._inverse[cells] @ matrices[:, inner, outer]
        return matrices[:, outer, outer] - coupling.swapaxes(1, 2) @ coupling

    def _held_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells that touch a support, and the projector on each one's outer DOFs."""
        space, positions = self._space, self._constraints.positions
        dofs = cell_positions(space, slice(self._count))[:, : self._outer]
        place = np.full(max(dofs.max(initial=0), positions.max(initial=0)) + 1, -1)
        place[positions] = np.arange(len(positions))
        cells = np.flatnonzero((place[dofs] >= 0).any(axis=1))
        places = place[dofs[cells]]
        projectors = (places < 0)[..., None] * np.eye(self._outer)
        cell, row, column = np.nonzero((places >= 0)[:, :, None] & (places >= 0)[:, None])
        if len(cell):
            free = sparse.csr_array(self._constraints.free)
            projectors[cell, row, column] = free[places[cell, row], places[cell, column]]
        return cells, projectors

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for a residual that has no held part."""
        inner = right[self._owned :].reshape(self._count, self._inner)
        reduced = np.einsum("cij,cj->ci", self._inverse, inner)
        outer = right[: self._owned] - self._summed(
            np.einsum("ci,cij->cj", reduced, self._coupling)
        )
        self._vector.array[: self._owned] = self._unknowns.free(
            self._krylov.solve(self._unknowns.free(outer, transpose=True))
        )
        self._vector.scatter_forward()
        reduced -= np.einsum("cij,cj->ci", self._coupling, self._vector.array[self._dofs])
        inner = np.einsum("cji,cj->ci", self._inverse, reduced)
        return np.concatenate([self._vector.array[: self._owned], inner.ravel()])


def _inverse_factors(matrices: np.ndarray) -> np.ndarray:
    """The inverses of the Cholesky factors. NumPy loops faster, but ignores their shape."""
    factors = np.linalg.cholesky(matrices)
    if factors.shape[1] < 16:
        return np.linalg.inv(factors)
    return np.array([dtrtri(factor.T)[0].T for factor in factors])


def _constrain(schur: np.ndarray, held: np.ndarray, projectors: np.ndarray, cells: slice) -> None:
    """Do to each cell's matrix what `ConstrainedMatrix` does to their sum."""
    own = slice(*np.searchsorted(held, [cells.start, cells.stop]))
    if own.start < own.stop:
        which, free = held[own] - cells.start, projectors[own]
        fixed = np.eye(free.shape[1]) - free
        diagonal = np.abs(schur[which].diagonal(axis1=1, axis2=2))[..., None]
        schur[which] = free.swapaxes(1, 2) @ schur[which] @ free + fixed.swapaxes(1, 2) @ (
            diagonal * fixed
        )


class _ElementMatrices:
    """Runs a form's kernels on ranges of cells."""

    def __init__(self, form: Form, space: Space) -> None:
        self._geometry = space.mesh.geometry
        self._constants = np.array(fem.pack_constants(form), dtype=float)
        packed = fem.pack_coefficients(form)
        self._parts = []
        for part in form.parts:
            is_cell = part.key[0] == fem.IntegralType.cell
            entities = np.outer(part.entities, [1, 0]) if is_cell else part.entities.reshape(-1, 2)
            order = np.argsort(entities[:, 0], kind="stable")
            self._parts.append((part.kernel, entities[order], order, packed[part.key]))

    def compute(self, cells: slice, size: int) -> np.ndarray:
        vertices = self._geometry.x[self._geometry.dofmaps[0][cells]]
        matrices = np.zeros((len(vertices), size, size))
        for kernel, entities, order, coefficients in self._parts:
            own = slice(*np.searchsorted(entities[:, 0], [cells.start, cells.stop]))
            local = (entities[own] - [cells.start, 0]).astype(np.intc)
            w = coefficients[order[own]] if coefficients.size else np.zeros((0, 0))
            library().bsq_add_tensors(
                kernel.function,
                len(local),
                pointer(local),
                pointer(w),
                w.shape[1],
                pointer(self._constants),
                pointer(vertices),
                vertices.shape[1],
                pointer(matrices),
                size**2,
            )
        return matrices
