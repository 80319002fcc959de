"""Build the supports into an assembled matrix."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .unknowns import Unknowns


class Enforcer:
    """Turns A into Πᵀ A Π + (I - Π)ᵀ D (I - Π), with Π the projector onto the free part.

    D is A's diagonal, which gives the held part the scale of the rest. The result keeps A's
    symmetry and its unknowns. All matrices given to one enforcer must have one pattern.

    Args:
        unknowns: The unknowns and their supports.
        size: How many of them the matrices have on this rank. They may lack the cells' interiors.

    Attributes:
        projector: Π.
        holding: The last term, for this rank's unknowns.
    """

    def __init__(self, unknowns: Unknowns, size: int) -> None:
        self._unknowns, self._size = unknowns, size
        self._offset = unknowns.comm.exscan(size) or 0
        untouched = np.ones(size)
        untouched[unknowns.held] = 0
        local = self._embed(unknowns.projector) + sparse.diags_array(untouched)
        self.projector = self._to_petsc(local)
        self._fixed = sparse.eye_array(len(unknowns.held)) - unknowns.projector
        self._product: Any = None
        self._result: Any = None

    def _embed(self, block: Any) -> Any:
        entries, held, size = block.tocoo(), self._unknowns.held, self._size
        return sparse.csr_array(
            (entries.data, (held[entries.row], held[entries.col])), (size, size)
        )

    def _to_petsc(self, local: Any) -> Any:
        local, shape = local.tocsr(), (self._size, None)
        columns = local.indices.astype(PETSc.IntType) + self._offset
        csr = local.indptr.astype(PETSc.IntType), columns, local.data
        return PETSc.Mat().createAIJ((shape, shape), csr=csr, comm=self._unknowns.comm)

    def enforce(self, matrix: Any) -> Any:
        """The constrained matrix, in the same storage each time."""
        diagonal = diagonal_of(matrix)[self._unknowns.held]
        weights = sparse.diags_array(np.where(diagonal > 0, diagonal, 1))
        self.holding = self._embed(self._fixed.T @ weights @ self._fixed)
        self._product = matrix.ptap(self.projector, result=self._product)
        if self._result is None:
            # One pattern for all updates lets the solver keep its ordering.
            pattern = self._embed(abs(self._fixed).T @ abs(self._fixed))
            self._result = self._product.copy()
            self._result.axpy(1, self._to_petsc(pattern), PETSc.Mat.Structure.DIFFERENT)
        self._result.zeroEntries()
        for term in (self._product, self._to_petsc(self.holding)):
            self._result.axpy(1, term, PETSc.Mat.Structure.SUBSET)
        return self._result


def diagonal_of(matrix: Any) -> np.ndarray:
    """The magnitudes of the diagonal entries, which give each DOF's scale."""
    diagonal = matrix.getDiagonal()
    return np.abs(diagonal.array_r)
