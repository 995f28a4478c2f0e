"""The one copy of X that all splits share, and each split's centre and scale."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._design.table import DenseTable, SparseTable
from .._threads import Mapper
from .._typing import Array
from .rows import Pair, Rows

# A spread below this share of a column's mean is the rounding error of that mean.
_CONSTANT = 1e-13
# The median of this many rows is near enough to a column's middle, whatever its outliers.
_MIDDLE_ROWS = 15


def column_scale(mean_squares: Array, standardize: bool) -> Array:
    """Return what to multiply the centred columns by: 0 for one that is empty."""
    filled = mean_squares > 0
    return filled / np.sqrt(np.where(filled & standardize, mean_squares, 1.0))


class Table:
    """One column-major copy of X, with X_val below it, and a column of ones if the loss needs it.

    With an intercept, each column's ``middle`` is taken off, which keeps the digits of columns far
    from zero. A column that is mostly zeros has its middle there, and so stays sparse.
    """

    def __init__(self, first: Pair, fit_intercept: bool, has_ones: bool) -> None:
        self.fit_intercept = fit_intercept
        self.has_ones = has_ones
        train, validation = first
        # Each table has its own array of weights, even if the caller passed one X twice.
        self._sources = [train] + [validation] * (validation.weights is not train.weights)
        tables = [rows.X for rows in self._sources]
        chosen = train.X[train.index[:: len(train.index) // _MIDDLE_ROWS + 1]]
        if any(map(sparse.issparse, tables)):
            self.matrix, self.middle = self._sparse_copy(tables, sparse.csr_array(chosen))
        else:
            self.matrix, self.middle = self._dense_copy(tables, chosen)

    def _median(self, chosen: Array) -> Array:
        return np.sort(chosen, axis=0)[len(chosen) // 2] * self.fit_intercept

    def _dense_copy(self, tables: Sequence[Array], chosen: Array) -> tuple[Array, Array]:
        middle = self._median(chosen)
        matrix = np.empty((sum(map(len, tables)), len(middle) + self.has_ones), order="F")
        matrix[:, len(middle) :] = 1.0
        for X, first in zip(tables, (0, len(tables[0])), strict=False):
            np.subtract(X, middle, out=matrix[first : first + len(X), : len(middle)])
        return matrix, middle

    def _sparse_copy(self, tables: Sequence[Any], chosen: Any) -> tuple[Any, Array]:
        X = sparse.vstack([sparse.csc_array(X) for X in tables], format="csc")
        height, width = X.shape
        middle = np.zeros(width)
        full = np.flatnonzero(2 * np.diff(X.indptr) > height)
        if len(full):
            middle[full] = self._median(chosen[:, full].toarray())
            X = X - sparse.csc_array(np.ones((height, 1))) @ sparse.csc_array(middle[None])
        ones = sparse.csc_array(np.ones((height, int(self.has_ones))))
        matrix = sparse.hstack([X, ones], format="csc")
        matrix.sum_duplicates()
        return matrix, middle

    def stacked(self, name: str) -> Array:
        """Return a field of ``Rows`` for all rows of the table."""
        return np.concatenate([getattr(rows, name) for rows in self._sources])

    def shares(self, parts: Sequence[Rows]) -> Array:
        """Return the share of each set of rows' weight that each row of the table has."""
        shares = np.zeros((len(parts), self.matrix.shape[0]))
        first = self._sources[0].weights
        for own, rows in zip(shares, parts, strict=True):
            index, values = rows.distinct()
            own[index if rows.weights is first else index + len(first)] = values
        return shares

    def design(self, shares: Array, standardize: bool, map_blocks: Mapper) -> DenseTable:
        """Return the columns, centred and scaled by the rows that each split has ``shares`` of."""
        kind = SparseTable if sparse.issparse(self.matrix) else DenseTable
        ones = np.ones((len(shares), self.matrix.shape[1]))
        raw = kind(self.matrix, 0 * ones, ones, self.has_ones, map_blocks)
        centre = raw.transposed_dot(shares) * self.fit_intercept
        squares = replace(raw, centre=centre).squared_norms(shares)
        squares[squares <= (_CONSTANT * centre) ** 2] = 0.0
        scale = column_scale(squares, standardize)
        centre[:, len(self.middle) :] = 0.0
        scale[:, len(self.middle) :] = 1.0
        return replace(raw, centre=centre, scale=scale)
