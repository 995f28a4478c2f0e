"""Many weighted Gram matrices of one table are summed over its blocks of rows."""

from typing import Any

import numpy as np
from scipy import sparse

from .. import _kernels
from .._typing import Array


class Grams:
    """Running sums of dense Gram matrices, one per row of weights. Only lower triangles count.

    The weights of one matrix share their sign.
    """

    def __init__(self, count: int, width: int) -> None:
        self._total = np.zeros((count, width, width))

    def add(self, table: Any, weights: Array) -> None:
        if len(weights) > table.shape[1]:
            # With more matrices than columns, one product for each column serves them all.
            columns = np.ascontiguousarray(table.T)
            for j, column in enumerate(columns):
                self._total[:, j, : j + 1] += weights @ (columns[: j + 1] * column).T
            return
        for total, row_weights in zip(self._total, weights, strict=True):
            rows = np.flatnonzero(row_weights)
            if len(rows):
                root = table.take(rows, 0)
                root *= np.sqrt(np.abs(row_weights[rows]))[:, None]
                total += np.sign(row_weights[rows[0]]) * (root.T @ root)

    def total(self) -> Array:
        return self._total


class SparseGrams(Grams):
    """Running sums of a sparse table's Gram matrices, kept sparse in an array of objects."""

    def __init__(self, count: int, width: int) -> None:
        self._total = objects([sparse.csr_array((width, width))] * count)

    def add(self, table: Any, weights: Array) -> None:
        for v, row_weights in enumerate(weights):
            rows = np.flatnonzero(row_weights)
            block = table[rows]
            transposed = block.T.tocsr()
            transposed.data *= row_weights[rows][transposed.indices]
            self._total[v] = self._total[v] + transposed @ block


class CompressedGrams(Grams):
    """Running sums of a sparse table's Gram matrices, kept dense and filled in one sweep."""

    def __init__(self, count: int, width: int) -> None:
        self._total = np.zeros((width, width, count))

    def add(self, table: Any, weights: Array) -> None:
        if _kernels.AVAILABLE:
            columns = table.indices.astype(np.intc, copy=False)
            starts = table.indptr.astype(np.intc, copy=False)
            _kernels.compressed.add_grams(
                table.data, columns, starts, weights.T.copy(), self._total
            )
            return
        grams = SparseGrams(len(weights), table.shape[1])
        grams.add(table, weights)
        for v, matrix in enumerate(grams.total()):
            self._total[..., v] += matrix.toarray()

    def total(self) -> Array:
        return self._total.transpose(2, 0, 1)


def objects(items: list[Any]) -> Array:
    array = np.empty(len(items), dtype=object)
    array[:] = items
    return array
