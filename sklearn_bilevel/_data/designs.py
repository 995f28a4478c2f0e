"""Centred and scaled designs of a split's rows, without a copy of a large table per split."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.design import BLOCK_SIZE, DenseDesign, Design
from .._linalg.summary import weighted_mean
from .._linalg.table_view import TableView
from .._typing import Array, Indices
from .rows import Rows

# Up to this many entries over all splits, each split gets its own, faster, dense copy.
_COPY_LIMIT = 16 * BLOCK_SIZE
# A spread below this share of a column's mean is the rounding error of that mean.
_CONSTANT = 1e-13


def is_shared(X: Any, n_splits: int) -> bool:
    """Say whether the splits must share X, in place of each having a copy."""
    return sparse.issparse(X) or X.shape[0] * X.shape[1] * n_splits > _COPY_LIMIT


@dataclass(frozen=True)
class Coordinates:
    """The solver sees the columns ``(X - centre) * scale``."""

    centre: Array
    scale: Array


def column_scale(mean_squares: Array, standardize: bool) -> Array:
    """Return what to multiply the centred columns by: 0 for one that is empty."""
    filled = mean_squares > 0
    return filled / np.sqrt(np.where(filled & standardize, mean_squares, 1.0))


class Tables:
    """One column-major copy of each table, with a column of ones if the loss needs it."""

    def __init__(self, fit_intercept: bool, add_ones: bool, n_splits: int) -> None:
        self.fit_intercept, self.add_ones, self.n_splits = fit_intercept, add_ones, n_splits
        self._copies: dict[int, tuple[Any, Array]] = {}

    def _copy(self, rows: Rows) -> tuple[Any, Array]:
        """Return the table less an offset, which keeps the digits of columns far from zero."""
        if (key := id(rows.X)) not in self._copies:
            X, (n_rows, n_columns) = rows.X, rows.X.shape
            offset = np.zeros(n_columns)
            if sparse.issparse(X):
                table = sparse.hstack([X, np.ones((n_rows, int(self.add_ones)))], format="csc")
                table.sum_duplicates()
            else:
                offset = X[rows.index[0]] * self.fit_intercept
                table = np.ones((n_rows, n_columns + self.add_ones), order="F")
                np.subtract(X, offset, out=table[:, :n_columns])
            self._copies[key] = table, offset
        return self._copies[key]

    def _view(self, rows: Rows, index: Indices, row_scale: Array, at: Coordinates) -> TableView:
        table, offset = self._copy(rows)
        padding = (0, int(self.add_ones))
        scale = np.pad(at.scale, padding, constant_values=1.0)
        return TableView(table, index, row_scale, np.pad(at.centre - offset, padding), scale)

    def coordinates(self, train: Rows, standardize: bool) -> Coordinates:
        (index, shares), offset = train.distinct(), self._copy(train)[1]
        n_columns = len(offset)
        view = self._view(
            train, index, np.ones(len(index)), Coordinates(offset, np.ones(n_columns))
        )
        mean = view.transposed_dot(shares) * self.fit_intercept
        squares = replace(view, centre=mean).squared_norms(shares)
        squares[squares <= (_CONSTANT * mean) ** 2] = 0.0
        return Coordinates(
            offset + mean[:n_columns], column_scale(squares[:n_columns], standardize)
        )

    def design(self, rows: Rows, index: Indices, row_scale: Array, at: Coordinates) -> Design:
        view = self._view(rows, index, row_scale, at)
        if is_shared(rows.X, self.n_splits):
            return view
        return DenseDesign(view.columns(np.arange(view.shape[1])))


def target_mean(train: Rows) -> float:
    return float(weighted_mean(train.y[train.index], train.weights[train.index]))
