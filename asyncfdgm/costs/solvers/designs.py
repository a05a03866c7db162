"""A matrix of data, a row a sample: dense, or sparse with its columns centred implicitly."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy, dgemv
from scipy.sparse.linalg import LinearOperator, eigsh

from asyncfdgm.base.arrays import Array, Indices, Matrix
from asyncfdgm.costs.solvers.linear import SMALL


def compact(matrix: Matrix) -> Matrix:
    """The same matrix, dense if it is narrow or nearly full."""
    rows, columns = matrix.shape
    if isinstance(matrix, np.ndarray) or (columns > SMALL and matrix.nnz < 0.3 * rows * columns):
        return matrix
    return matrix.toarray()


class DenseDesign:
    kind: Hashable = "dense"
    """Designs of equal kind can be stacked."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.shape, self.stored = matrix, matrix.shape, matrix.size
        self.dot: Callable[[Array], Array] = matrix.dot
        self._transposed, self.dense_width = matrix.T, matrix.shape[1]

    def __getitem__(self, rows: Any) -> "DenseDesign":
        return DenseDesign(self.matrix[rows])

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseDesign, (self.matrix,)

    def combine(self, factor: float, weights: Array, shift: float, x: Array) -> Array:
        """Return factor·Aᵀ·weights + shift·x."""
        total: Array = dgemv(factor, self._transposed, weights, shift, x)
        return total

    def back(self, scores: Array) -> Array:
        """Return Aᵀ·scores, for a vector or a matrix."""
        return self._transposed @ scores

    def narrowed(self, chosen: Indices) -> "DenseDesign":
        return DenseDesign(self.matrix.take(chosen, axis=1))

    def gram(self, weights: Array) -> Array:
        """Return Aᵀ·diag(weights)·A."""
        root = self.matrix * np.sqrt(weights)[:, None]
        gram: Array = root.T.dot(root)
        return gram

    def gram_diagonal(self, weights: Array) -> Array:
        """Return that matrix's diagonal, or one for each column of `weights`."""
        diagonal: Array = np.square(self._transposed) @ weights
        return diagonal

    @cached_property
    def kernel(self) -> Array:
        """A·Aᵀ."""
        return self.matrix @ self.matrix.T

    @cached_property
    def lengths(self) -> Array:
        """Its diagonal: each row's squared length."""
        return self.kernel.diagonal().copy()

    def norm(self) -> float:
        return float(np.linalg.norm(self.matrix, 2)) if min(self.shape) <= 500 else _norm(self)

    def signed(self, signs: Array) -> "DenseDesign":
        return DenseDesign(self.matrix * signs[:, None])

    @staticmethod
    def stack(designs: Sequence[Any]) -> "DenseDesign":
        return DenseDesign(np.concatenate([each.matrix for each in designs]))


class SparseDesign:
    """The matrix `matrix − signs·offsetᵀ`, which is never formed. It offers the same as above."""

    dense_width = 0

    def __init__(
        self, matrix: sparse.csr_array, offset: Array | None = None, signs: Array | None = None
    ) -> None:
        self.matrix, self.shape, self.stored = matrix, matrix.shape, matrix.nnz
        self._offset = offset
        self._signs = np.ones(self.shape[0]) if signs is None else signs
        self.kind: Hashable = id(offset)

    @cached_property
    def _transposed(self) -> Any:
        """Long columns are faster to gather than to scatter, which is worth a second copy."""
        return self.matrix.T.tocsr() if self.stored > 30 * self.shape[1] else self.matrix.T

    def __getitem__(self, rows: Any) -> "SparseDesign":
        return SparseDesign(self.matrix[rows], self._offset, self._signs[rows])

    def dot(self, x: Array) -> Array:
        product: Array = self.matrix @ x
        if self._offset is not None:
            product -= np.multiply.outer(self._signs, self._offset.dot(x))
        return product

    def combine(self, factor: float, weights: Array, shift: float, x: Array) -> Array:
        total: Array = daxpy(x, self._transposed @ (factor * weights), len(x), shift)
        if self._offset is not None:
            total = daxpy(self._offset, total, len(x), -factor * self._signs.dot(weights))
        return total

    def back(self, scores: Array) -> Array:
        product: Array = self._transposed @ scores
        if self._offset is not None:
            product -= np.multiply.outer(self._offset, self._signs.dot(scores))
        return product

    def narrowed(self, chosen: Indices) -> "SparseDesign":
        offset = None if self._offset is None else self._offset[chosen]
        part = SparseDesign(self.matrix[:, chosen], offset, self._signs)
        part._pairs = None  # it serves one Gram, which would not repay them
        return part

    def gram(self, weights: Array) -> Array:
        d = self.shape[1]
        if self._pairs is None:
            gram: Array = (self._transposed @ self.signed(weights).matrix).toarray()
        else:
            half = (self._pairs @ weights).reshape(d, d)
            gram = half + half.T
        if self._offset is not None:
            cross = np.outer(self._offset, self._cross(weights))
            gram -= cross + cross.T
        return gram

    def gram_diagonal(self, weights: Array) -> Array:
        diagonal: Array = self._transposed.power(2) @ weights
        if self._offset is not None:
            diagonal -= 2 * (self._offset * self._cross(weights).T).T
        return np.maximum(diagonal, 0)

    def _cross(self, weights: Array) -> Array:
        """Centring takes this vector's products with the offset, both ways round, from a Gram."""
        assert self._offset is not None
        signed = weights.T * self._signs
        sums: Array = self._transposed @ signed.T
        return sums - np.multiply.outer(self._offset, signed @ self._signs / 2)

    @cached_property
    def _pairs(self) -> Any:
        """A column for each row, with the products of its entries: half a Gram in one product.

        That is ten times as fast as multiplying the matrices, but not worth unlimited memory.
        """
        matrix, d = self.matrix, self.shape[1]
        lengths = np.diff(matrix.indptr).astype(np.int64)
        starts = np.append(0, np.cumsum(lengths * (lengths + 1) // 2))
        if starts[-1] > min(24 * matrix.nnz, 1_000_000) or d > 10_000:
            return None
        partners = np.repeat(matrix.indptr[1:], lengths) - np.arange(matrix.nnz)
        first = np.repeat(np.arange(matrix.nnz), partners)
        second = first + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
        products = matrix.data[first] * matrix.data[second] * np.where(first == second, 0.5, 1)
        places = (matrix.indices[first] * d + matrix.indices[second]).astype(np.int32)
        return sparse.csc_array((products, places, starts.astype(np.int32)), (d * d, len(lengths)))

    @cached_property
    def kernel(self) -> Array:
        kernel: Array = (self.matrix @ self._transposed).toarray()
        if (offset := self._offset) is not None:
            along = self.matrix @ offset - offset.dot(offset) / 2 * self._signs
            kernel -= np.outer(along, self._signs) + np.outer(self._signs, along)
        return kernel

    @cached_property
    def lengths(self) -> Array:
        return self.kernel.diagonal().copy()

    def norm(self) -> float:
        return _norm(self)

    def signed(self, signs: Array) -> "SparseDesign":
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(signs, np.diff(matrix.indptr))
        return SparseDesign(matrix, self._offset, self._signs * signs)

    @staticmethod
    def stack(designs: Sequence[Any]) -> "SparseDesign":
        matrix = sparse.csr_array(sparse.vstack([each.matrix for each in designs]))
        signs = np.concatenate([each._signs for each in designs])
        return SparseDesign(matrix, designs[0]._offset, signs)


Design: TypeAlias = DenseDesign | SparseDesign


def design_of(matrix: Matrix) -> Design:
    """Hold a matrix in whichever form multiplies faster, however it came."""
    if not isinstance(matrix := compact(matrix), np.ndarray):
        return SparseDesign(matrix)
    if matrix.shape[1] > SMALL and np.count_nonzero(matrix) < 0.15 * matrix.size > 10_000:
        return SparseDesign(sparse.csr_array(matrix))
    return DenseDesign(matrix)


def _norm(design: Design) -> float:
    """The largest singular value, by Lanczos' method from a fixed start."""
    rows, d = design.shape
    if not design.gram_diagonal(np.ones(rows)).any():
        return 0.0
    square: Any = LinearOperator((d, d), lambda x: design.back(design.dot(x)), dtype=np.float64)
    start = np.cos(np.arange(d) ** 1.5) + 0.5
    return float(np.sqrt(eigsh(square, 1, v0=start, return_eigenvectors=False)[0]))
