"""Centred and scaled designs of a split's rows, without a copy of a large table per split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.design import BLOCK_SIZE, DenseDesign, Design
from .._linalg.summary import weighted_mean
from .._linalg.table_view import TableView
from .._typing import Array, Indices
from .rows import Pair, Rows

# Each split gets its own, faster, dense copy while they all fit in a processor's cache (24 MB).
_COPY_LIMIT = 3 * BLOCK_SIZE
# A spread below this share of a column's mean is the rounding error of that mean.
_CONSTANT = 1e-13
# The median of this many rows is near enough to a column's middle, whatever its outliers.
_MIDDLE_ROWS = 15


@dataclass(frozen=True)
class Coordinates:
    """The solver sees the columns ``(X - centre) * scale``."""

    centre: Array
    scale: Array


def column_scale(mean_squares: Array, standardize: bool) -> Array:
    """Return what to multiply the centred columns by: 0 for one that is empty."""
    filled = mean_squares > 0
    return filled / np.sqrt(np.where(filled & standardize, mean_squares, 1.0))


class Table:
    """One column-major copy of X, with X_val below it, and a column of ones if the loss needs it.

    With an intercept, each column's middle is taken off, which keeps the digits of columns far
    from zero. A column that is mostly zeros has its middle there, and so stays sparse.
    """

    def __init__(self, pairs: Sequence[Pair], fit_intercept: bool, add_ones: bool) -> None:
        self.fit_intercept, self.add_ones = fit_intercept, add_ones
        train, validation = pairs[0]
        self._first_weights = train.weights
        sources = [train] + [validation] * (validation.weights is not train.weights)
        tables = [rows.X for rows in sources]
        chosen = train.X[train.index[:: len(train.index) // _MIDDLE_ROWS + 1]]
        if any(map(sparse.issparse, tables)):
            self.matrix, self.offset = self._sparse_copy(tables, sparse.csr_array(chosen))
        else:
            self.matrix, self.offset = self._dense_copy(tables, chosen)
        size = self.matrix.shape[0] * self.matrix.shape[1] * len(pairs)
        self._is_copied = size <= _COPY_LIMIT and not sparse.issparse(self.matrix)

    def _middle(self, chosen: Array) -> Array:
        return np.sort(chosen, axis=0)[len(chosen) // 2] * self.fit_intercept

    def _dense_copy(self, tables: Sequence[Array], chosen: Array) -> tuple[Array, Array]:
        offset, first = self._middle(chosen), 0
        matrix = np.empty((sum(map(len, tables)), len(offset) + self.add_ones), order="F")
        matrix[:, len(offset) :] = 1.0
        for X in tables:
            np.subtract(X, offset, out=matrix[first : first + len(X), : len(offset)])
            first += len(X)
        return matrix, offset

    def _sparse_copy(self, tables: Sequence[Any], chosen: Any) -> tuple[Any, Array]:
        X = sparse.vstack([sparse.csc_array(X) for X in tables], format="csc")
        offset, height = np.zeros(X.shape[1]), X.shape[0]
        if len(full := (2 * np.diff(X.indptr) > height).nonzero()[0]):
            offset[full] = self._middle(chosen[:, full].toarray())
            X = X - sparse.csc_array(np.ones((height, 1))) @ sparse.csc_array(offset[None])
        ones = sparse.csc_array(np.ones((height, int(self.add_ones))))
        matrix = sparse.hstack([X, ones], format="csc")
        matrix.sum_duplicates()
        return matrix, offset

    def places(self, rows: Rows, index: Indices) -> Indices:
        """Return the table's row for each of the given rows of X or X_val."""
        return index if rows.weights is self._first_weights else index + len(self._first_weights)

    def columns(self, train: Rows, standardize: bool) -> TableView:
        """Return the view of the training rows that centres and scales them."""
        (index, shares), width = train.distinct(), self.matrix.shape[1]
        ones = np.ones(len(index))
        view = TableView(self.matrix, index, ones, np.zeros(width), np.ones(width))
        centre = view.transposed_dot(shares) * self.fit_intercept
        squares = replace(view, centre=centre).squared_norms(shares)
        squares[squares <= (_CONSTANT * centre) ** 2] = 0.0
        scale = column_scale(squares, standardize)
        centre[len(self.offset) :], scale[len(self.offset) :] = 0.0, 1.0
        return replace(view, centre=centre, column_scale=scale)

    def coordinates(self, columns: TableView) -> Coordinates:
        own = slice(len(self.offset))
        return Coordinates(self.offset + columns.centre[own], columns.column_scale[own])

    def design(self, columns: TableView, places: Indices, row_scale: Array) -> Design:
        view = replace(columns, rows=places, row_scale=row_scale)
        return DenseDesign(view.columns(np.arange(view.shape[1]))) if self._is_copied else view


def target_mean(train: Rows) -> float:
    return float(weighted_mean(train.y[train.index], train.weights[train.index]))
