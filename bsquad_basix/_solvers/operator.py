"""A bilinear form as a constrained PETSc matrix, and as an accurate product."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc
from scipy import sparse

from .._collective import on_any_rank
from .._forms import Form, form
from .unknowns import Unknowns


class Operator:
    def __init__(
        self, table: Sequence[Sequence[Any]], unknowns: Unknowns, options: Mapping[str, Any]
    ) -> None:
        self.unknowns, self._table, self._options = unknowns, table, options
        self.forms = form(table, **options)
        self._matrix: Any = None
        present = [f for row in table for f in row if f is not None]
        self.coefficients = {function: None for f in present for function in f.coefficients()}
        self._constants = [constant for f in present for constant in f.constants()]

    @property
    def is_symmetric(self) -> bool:
        """Whether the compiler proved it, whatever the coefficients hold."""
        only = self.forms[0][0]
        is_single = len(self.forms) == 1 and isinstance(only, Form)
        return is_single and all(part.kernel.is_symmetric for part in only.parts)

    def inputs(self) -> list[np.ndarray]:
        """The arrays that the matrix depends on."""
        return [f.x.array for f in self.coefficients] + [c.value for c in self._constants]

    def matrix(self, check: bool = True) -> Any:
        """The matrix without supports, assembled anew into the same storage."""
        forms = self.forms if len(self.forms) > 1 else self.forms[0][0]
        if self._matrix is None:
            self._matrix = petsc.create_matrix(forms)
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, forms)
        self._matrix.assemble()
        if check:
            sums = self._matrix.getRowSum()
            require_finite(self.unknowns, sums.array_r, "The matrix")
        return self._matrix

    @cached_property
    def _action(self) -> tuple[list[Any], list[Any]]:
        functions = self.unknowns.functions()
        rows = [
            sum(
                ufl.replace(f, {f.arguments()[1]: w})
                for f, w in zip(row, functions, strict=True)
                if f is not None
            )
            for row in self._table
        ]
        return functions, form([row or None for row in rows], **self._options)

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """The product, assembled as the form's action.

        Rounding the matrix's entries perturbs its product with a smooth function by eps/h⁴. Here
        the function is differentiated first, and the errors are of no such size.
        """
        if not on_any_rank(self.unknowns.comm, vector.any()):
            return np.zeros_like(vector)
        functions, forms = self._action
        self.unknowns.write(vector, functions)
        return self.unknowns.assemble(forms)


class ConstrainedMatrix:
    """Turns A into Πᵀ A Π + (I - Π)ᵀ D (I - Π), with Π the projector onto the free part.

    D is A's diagonal, which gives the held part the scale of the rest. The result keeps A's
    symmetry, its sparsity and its Cartesian unknowns.
    """

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        untouched = np.ones(unknowns.size)
        untouched[unknowns.held] = 0
        local = self._embed(unknowns.projector) + sparse.diags_array(untouched)
        self.projector = self._to_petsc(local)
        self._fixed = sparse.eye_array(len(unknowns.held)) - unknowns.projector
        self._product: Any = None
        self.matrix: Any = None

    def _embed(self, block: Any) -> Any:
        entries, held, size = block.tocoo(), self._unknowns.held, self._unknowns.size
        return sparse.csr_array(
            (entries.data, (held[entries.row], held[entries.col])), (size, size)
        )

    def _to_petsc(self, local: Any) -> Any:
        local, comm, size = local.tocsr(), self._unknowns.comm, self._unknowns.size
        columns = local.indices.astype(PETSc.IntType) + (comm.exscan(size) or 0)
        csr = local.indptr.astype(PETSc.IntType), columns, local.data
        return PETSc.Mat().createAIJ(((size, None), (size, None)), csr=csr, comm=comm)

    def update(self, matrix: Any, keep_scale: bool = False) -> Any:
        if not keep_scale:
            diagonal = diagonal_of(matrix)[self._unknowns.held]
            weights = sparse.diags_array(np.where(diagonal > 0, diagonal, 1))
            self.holding = self._embed(self._fixed.T @ weights @ self._fixed)
        self._product = matrix.ptap(self.projector, result=self._product)
        if self.matrix is None:
            # One pattern for all updates lets the solver keep its ordering.
            pattern = self._embed(abs(self._fixed).T @ abs(self._fixed))
            self.matrix = self._product.copy()
            self.matrix.axpy(1, self._to_petsc(pattern), PETSc.Mat.Structure.DIFFERENT)
        self.matrix.zeroEntries()
        for term in (self._product, self._to_petsc(self.holding)):
            self.matrix.axpy(1, term, PETSc.Mat.Structure.SUBSET)
        return self.matrix


def diagonal_of(matrix: Any) -> np.ndarray:
    """The magnitudes of the diagonal entries, which give each DOF's scale."""
    diagonal = matrix.getDiagonal()
    return np.abs(diagonal.array_r)


def require_finite(unknowns: Unknowns, values: np.ndarray, what: str) -> None:
    if on_any_rank(unknowns.comm, not np.isfinite(values).all()):
        raise ValueError(
            f"{what} holds NaN or inf. Check the functions and Constants in it, and look for a "
            "division by zero or a root or logarithm of a negative number."
        )
