"""Static condensation: eliminate each cell's interior DOFs before the global solve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import la
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from .._collective import on_any_rank
from .._spaces.numbering import cell_positions, unroll
from .cell_matrices import CellMatrices
from .enforcement import Enforcer
from .operator import Operator, require_finite

#: Elimination may enlarge a diagonal entry by this much. In a definite form it only shrinks them.
_LARGEST_GROWTH = 1e3


class CondensedSystem:
    """The constrained Schur complement on the skeleton, which is the vertices and edges.

    Args:
        operator: One for which `is_cellwise` holds.
        is_symmetric: Whether it is known to be.
        upper_only: Whether to store only the upper half of the matrix.

    Attributes:
        matrix: The Schur complement, after `assemble`.
        diagonal: The magnitudes of the diagonal before the elimination, for all unknowns.
        has_definite_interiors: Whether all that was eliminated was positive definite.
    """

    def __init__(self, operator: Operator, is_symmetric: bool, upper_only: bool) -> None:
        self._unknowns = unknowns = operator.unknowns
        self._is_symmetric, self._upper_only = is_symmetric, upper_only
        space = unknowns.spaces[0]
        block, skeleton = space.value_size, space.layout.numbering.skeleton
        self._vector = la.vector(skeleton.index_map, block)
        self.size = skeleton.index_map.size_local * block
        local = np.arange(len(self._vector.array) // block, dtype=np.int32)
        numbers = unroll(skeleton.index_map.local_to_global(local), block)
        self._global = numbers.astype(PETSc.IntType)
        self._total = skeleton.index_map.size_global * block

        # The cells that touch a support come first. Only their sum needs constraining.
        positions = cell_positions(space, slice(space.mesh.topology.index_map(2).size_local))
        is_held = np.isin(positions, unknowns.constraints[0].positions).any(axis=1)
        cells, self._held_count = np.argsort(~is_held, kind="stable"), int(is_held.sum())
        self._cell_matrices = CellMatrices(operator.forms[0][0], space, cells)
        self._dofs = unroll(skeleton.cell_dofs[cells], block)
        self._outer = self._dofs.shape[1]
        self._interior = positions[cells, self._outer :]

        count, inner = self._interior.shape
        # With i for a cell's interior and o for the rest: A_ii⁻¹, A_ii⁻¹ A_io and (A_oi A_ii⁻¹)ᵀ.
        self._inverse = np.empty((count, inner, inner))
        self._extension = self._interior_to_skeleton()
        self._restriction = self._extension if is_symmetric else self._interior_to_skeleton()
        self.enforcer = Enforcer(unknowns, self.size)
        self._at_supports = self._allocate(self._room(self._dofs[: self._held_count], False), False)
        self.matrix: Any = None

    def _interior_to_skeleton(self) -> sparse.csr_array:
        """Room for a dense block from each cell's interior to its other DOFs."""
        columns = np.repeat(self._dofs, self._interior.shape[1], axis=0)
        starts = self._outer * np.arange(len(columns) + 1, dtype=np.int64)
        shape = len(columns), len(self._global)
        return sparse.csr_array((np.empty(columns.size), columns.ravel(), starts), shape)

    def _to_owners(self, local: np.ndarray) -> np.ndarray:
        """Add the ghosts' values to their owners'."""
        self._vector.array[:] = local
        self._vector.scatter_reverse(la.InsertMode.add)
        return self._vector.array[: self.size].copy()

    def _with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        self._vector.array[: self.size] = owned
        self._vector.scatter_forward()
        return self._vector.array.copy()

    def _summed(self, dofs: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._to_owners(np.bincount(dofs.ravel(), values.ravel(), len(self._global)))

    def _room(self, dofs: np.ndarray, upper_only: bool) -> np.ndarray:
        """Bounds on each row's entries from these cells, in this rank's columns and in others'."""
        entries = np.full(dofs.shape, self._outer)
        if upper_only:
            entries -= np.argsort(np.argsort(self._global[dofs], axis=1), axis=1)
        is_shared = (dofs >= self.size).any(axis=1, keepdims=True)
        return np.array([self._summed(dofs, entries), self._summed(dofs, entries * is_shared)])

    def _allocate(self, room: np.ndarray, upper_only: bool) -> Any:
        limits = np.array([[self.size], [self._total - self.size]])
        nnz = tuple(np.minimum(room, limits).astype(PETSc.IntType)) if self.size else (0, 0)
        shape, comm = ((self.size, self._total),) * 2, self._unknowns.comm
        if not upper_only:
            return PETSc.Mat().createAIJ(shape, nnz=nnz, comm=comm)
        matrix = PETSc.Mat().createSBAIJ(shape, 1, nnz=nnz, comm=comm)
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix

    def assemble(self) -> bool:
        """Whether the interiors could be eliminated stably. If not, the matrix is of no use."""
        self._is_stable = self.has_definite_interiors = True
        self._diagonals = np.empty((len(self._dofs), self._outer + self._interior.shape[1]))
        self._is_finite = True
        batches = self._cell_matrices.batches(self._held_count)
        self._at_supports.zeroEntries()
        for cells, matrices in batches if self._held_count else ():
            self._add(self._at_supports, cells, matrices)
            if cells.stop == self._held_count:
                break
        self._at_supports.assemble()
        self._start_with(self.enforcer.enforce(self._at_supports))
        for cells, matrices in batches:
            self._add(self.matrix, cells, matrices)
        self.matrix.assemble()

        comm = self._unknowns.comm
        require_finite(self._unknowns, np.array(0 if self._is_finite else np.nan), "The matrix")
        self.has_definite_interiors = not on_any_rank(comm, not self.has_definite_interiors)
        self.diagonal = np.empty(self._unknowns.size)
        self.diagonal[: self.size] = self._summed(self._dofs, self._diagonals[:, : self._outer])
        self.diagonal[self._interior] = self._diagonals[:, self._outer :]
        self.diagonal = np.abs(self.diagonal)
        return not on_any_rank(comm, not self._is_stable)

    def _start_with(self, constrained: Any) -> None:
        starts, columns, values = constrained.getValuesCSR()
        if self.matrix is None:
            room = self._room(self._dofs[self._held_count :], self._upper_only)
            self.matrix = self._allocate(room + np.diff(starts), self._upper_only)
        else:
            self.matrix.zeroEntries()
        self.matrix.setValuesCSR(starts, columns, values, addv=True)

    def _add(self, target: Any, cells: slice, matrices: np.ndarray) -> None:
        self._diagonals[cells] = matrices.diagonal(axis1=1, axis2=2)
        self._is_finite &= bool(np.isfinite(matrices.sum()))
        schur = matrices[:, : self._outer, : self._outer]
        try:
            schur = schur - self._eliminate(cells, matrices) if self._is_finite else schur
        except np.linalg.LinAlgError:
            self._is_stable = False
        limits = _LARGEST_GROWTH * np.abs(self._diagonals[cells, : self._outer])
        self._is_stable &= bool((np.abs(schur.diagonal(axis1=1, axis2=2)) <= limits).all())
        rows = self._global[self._dofs[cells]]
        target.setValuesRCV(rows, rows, schur.reshape(len(rows), -1), addv=True)

    def _eliminate(self, cells: slice, matrices: np.ndarray) -> np.ndarray:
        """Keep what solves need of these cells, and return A_oi A_ii⁻¹ A_io."""
        outer, inner = slice(self._outer), slice(self._outer, None)
        interior, coupling = matrices[:, inner, inner], matrices[:, inner, outer]
        extension, restriction = (
            blocks.data.reshape(*self._interior.shape, self._outer)[cells]
            for blocks in (self._extension, self._restriction)
        )
        if self._is_symmetric and (root := _inverse_cholesky(interior)) is not None:
            half = root @ coupling
            self._inverse[cells], extension[:] = (
                root.swapaxes(1, 2) @ root,
                root.swapaxes(1, 2) @ half,
            )
            return half.swapaxes(1, 2) @ half

        self.has_definite_interiors = False
        inverse = self._inverse[cells] = np.linalg.inv(interior)
        restriction[:] = (matrices[:, outer, inner] @ inverse).swapaxes(1, 2)
        extension[:] = inverse @ coupling
        extension += inverse @ (coupling - interior @ extension)  # what an explicit inverse loses
        return matrices[:, outer, inner] @ extension

    def solve(self, right: np.ndarray, on_skeleton: Callable[[np.ndarray], np.ndarray]) -> Any:
        """The solutions for columns of residuals with no held part, given the matrix's inverse."""
        free, inner = self._unknowns.free, right[self._interior]
        passed_on = self._restriction.T @ inner.reshape(-1, right.shape[1])
        reduced = right[: self.size] - np.column_stack([self._to_owners(c) for c in passed_on.T])
        solution = np.empty_like(right)
        outer = solution[: self.size] = free(on_skeleton(free(reduced, transpose=True)))
        extended = self._extension @ np.column_stack([self._with_ghosts(c) for c in outer.T])
        solution[self._interior] = self._inverse @ inner - extended.reshape(inner.shape)
        return solution


def _inverse_cholesky(matrices: np.ndarray) -> np.ndarray | None:
    """The inverses of the Cholesky factors, or None unless all matrices are positive definite."""
    try:
        factors = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return None
    if factors.shape[1] < 16:  # NumPy loops faster, but ignores that they are triangular
        return np.linalg.inv(factors)
    return np.array([dtrtri(factor.T)[0].T for factor in factors])
