"""A split's rows as a view of one table, dense or sparse, that all splits share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._typing import Array, Indices
from .design import BLOCK_SIZE, FEW_VECTORS, Columns, DenseDesign, Design, times, times_sparse

# Up to this size a Cholesky factor is cheaper than conjugate gradients on a sparse table.
_MAX_SPARSE_DIRECT = 400
# Several passes over a block of this many entries find it in the cache.
_CACHED = 2**15


@dataclass(frozen=True)
class TableView(Design):
    """``row_scale * (table[rows] - centre) * column_scale``, which is never formed.

    The table is column-major, dense or sparse, and ``rows`` has no repeats.
    """

    table: Any
    rows: Indices
    row_scale: Array
    centre: Array
    column_scale: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), len(self.centre)

    @cached_property
    def _is_sparse(self) -> bool:
        return sparse.issparse(self.table)

    @property
    def is_dense(self) -> bool:
        return not self._is_sparse

    @cached_property
    def _transposed(self) -> Any:
        # On a small sparse table, making this view costs more than a product with it.
        return self.table.T

    def _scattered(self, values: Array) -> Array:
        whole = np.zeros((self.table.shape[0], *values.shape[1:]))
        whole[self.rows] = values
        return whole

    def dot(self, w: Array) -> Array:
        w = (self.column_scale * w.T).T
        return (self.row_scale * (times_sparse(self.table, w)[self.rows] - self.centre @ w).T).T

    def transposed_dot(self, residual: Array) -> Array:
        residual = (self.row_scale * residual.T).T
        image = times(self._transposed, self._scattered(residual))
        image -= np.multiply.outer(self.centre, residual.sum(axis=0))
        return (self.column_scale * image.T).T

    def _gather(self, on: Indices) -> Array:
        if self._is_sparse:
            return self.table[:, on][self.rows].toarray(order="F")
        height = self.table.shape[0]
        # Whole columns are quicker to copy, but could dwarf the block that few rows make.
        if len(on) * height > BLOCK_SIZE and 2 * len(self.rows) < height:
            return self.table.T[np.ix_(on, self.rows)].T
        return self.table.T.take(on, 0).take(self.rows, 1).T

    def columns(self, on: Indices) -> Array:
        block = self._gather(on)
        block -= self.centre[on]
        block *= self.column_scale[on]
        block *= self.row_scale[:, None]
        return block

    def take(self, on: Indices) -> Design:
        if len(on) * len(self.rows) <= BLOCK_SIZE // 8 or (
            not self._is_sparse and self.block_fits(len(on))
        ):
            return DenseDesign(self.columns(on))
        if not self._is_sparse:
            return Columns(self, on)
        return replace(
            self,
            table=self.table[:, on],
            centre=self.centre[on],
            column_scale=self.column_scale[on],
        )

    def squared_norms(self, weights: Array | None = None) -> Array:
        n_columns = len(self.centre)
        if not self._is_sparse:
            parts = np.array_split(np.arange(n_columns), 1 + self.table.size // _CACHED)
            return np.concatenate(
                [DenseDesign(self.columns(on)).squared_norms(weights) for on in parts], axis=-1
            )
        if weights is not None and weights.ndim > 1:
            return np.array([self.squared_norms(own) for own in weights])
        weights = self._scattered(self.row_scale**2 * (1.0 if weights is None else weights))
        owner = np.repeat(np.arange(n_columns), np.diff(self.table.indptr))
        stored = weights[self.table.indices]
        squares = np.bincount(
            owner, stored * (self.table.data - self.centre[owner]) ** 2, n_columns
        )
        # Counting the zeros makes their weight exactly 0 in a full column, whatever the rounding.
        has_zeros = np.bincount(owner, stored > 0, n_columns) < np.count_nonzero(weights)
        rest = np.maximum(weights.sum() - np.bincount(owner, stored, n_columns), 0.0)
        return (squares + has_zeros * rest * self.centre**2) * self.column_scale**2

    def block_fits(self, size: int) -> bool:
        if self._is_sparse:
            return size <= _MAX_SPARSE_DIRECT or size * self.table.shape[0] <= BLOCK_SIZE
        return size <= 2 * len(self.rows) or size * len(self.rows) <= BLOCK_SIZE

    def gram_product(self, weights: Array | None) -> Callable[[Array], Array]:
        if not self._is_sparse:
            return super().gram_product(weights)
        roots = self.row_scale * (1.0 if weights is None else np.sqrt(weights))
        block, centre = self.table[self.rows], self.centre * self.column_scale
        block.data *= roots[block.indices] * np.repeat(self.column_scale, np.diff(block.indptr))
        transposed = block.T

        def product(vectors: Array) -> Array:
            if vectors.ndim > 1 and vectors.shape[1] <= FEW_VECTORS:
                return np.array([product(vector) for vector in vectors.T]).T
            image = block @ vectors - np.multiply.outer(roots, centre @ vectors)
            return transposed @ image - np.multiply.outer(centre, roots @ image)

        return product

    def quick_gram(self, on: Indices, weights: Array | None) -> Array | None:
        if not self._is_sparse or len(on) * self.table.shape[0] <= BLOCK_SIZE // 8:
            return None
        weights = self._scattered(self.row_scale**2 * (1.0 if weights is None else weights))
        block, centre = self.table[:, on], self.centre[on]
        weighted = block.copy()
        weighted.data *= weights[block.indices]
        cross = np.outer(block.T @ weights - weights.sum() / 2 * centre, centre)
        gram = (block.T @ weighted).toarray() - cross - cross.T
        return gram * np.outer(self.column_scale[on], self.column_scale[on])
