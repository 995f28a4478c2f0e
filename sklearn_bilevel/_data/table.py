"""All splits share one copy of X, and each has its own centre and scale."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._design.knots import KnotDesign
from .._design.table import DenseTable, SparseTable
from .._threads import Mapper
from .._typing import Array
from .folds import Folds
from .rows import stacked

# A spread below this share of a column's mean is rounding, as a sum of many numbers leaves it.
_CONSTANT = 1e-13
# The median of this many rows is near enough to a column's middle, whatever its outliers.
_MIDDLE_ROWS = 15


def column_scale(mean_squares: Array, centres: Array, divisors: Array) -> Array:
    """Return what to multiply the columns by, once they have lost their ``centres``.

    That is 0 for a column of which only rounding is left. A divisor that is NaN stands for the
    column's own spread. A column of ones needs none.
    """
    filled = np.sqrt(mean_squares) > _CONSTANT * np.abs(centres)
    divisors = np.append(divisors, np.ones(filled.shape[1] - len(divisors)))
    return filled / np.where(filled, np.where(np.isnan(divisors), mean_squares**0.5, divisors), 1.0)


def middle_of(X: Any) -> Array:
    """Return the median of a few evenly spaced rows."""
    chosen = X[:: -(-X.shape[0] // _MIDDLE_ROWS)]
    chosen = chosen.toarray() if sparse.issparse(chosen) else chosen
    return np.sort(chosen, axis=0)[len(chosen) // 2].astype(float)


class Table:
    """A column-major copy of X, with X_val below it, and ones if the loss needs them.

    With an intercept, each column's ``middle`` is taken off, which keeps the digits of columns far
    from zero. A column that is mostly zeros has its middle there, and so stays sparse.
    """

    def __init__(self, folds: Folds, fit_intercept: bool, has_ones: bool) -> None:
        self.fit_intercept = fit_intercept
        self.has_ones = has_ones
        first = folds.tables[0]
        trained = np.flatnonzero((folds.training[0, first.patterns] > 0) & (first.weights > 0))
        self.middle = (
            middle_of(first.X[trained[:: len(trained) // _MIDDLE_ROWS + 1]]) * fit_intercept
        )
        tables = [rows.X for rows in folds.tables]
        is_sparse = any(map(sparse.issparse, tables))
        self.matrix = self._sparse_copy(tables) if is_sparse else self._dense_copy(tables)
        # All fields but X.
        self.rows = stacked([replace(rows, X=np.empty((len(rows), 0))) for rows in folds.tables])

    def _dense_copy(self, tables: Sequence[Array]) -> Array:
        width = len(self.middle)
        matrix = np.empty((sum(map(len, tables)), width + self.has_ones), order="F")
        matrix[:, width:] = 1.0
        for X, first in zip(tables, (0, len(tables[0])), strict=False):
            np.subtract(X, self.middle, out=matrix[first : first + len(X), :width])
        return matrix

    def _sparse_copy(self, tables: Sequence[Any]) -> Any:
        X = sparse.vstack([sparse.csc_array(X, dtype=float) for X in tables], format="csc")
        height = X.shape[0]
        self.middle *= 2 * np.diff(X.indptr) > height
        if self.middle.any():
            X = X - sparse.csc_array(np.ones((height, 1))) @ sparse.csc_array(self.middle[None])
        ones = sparse.csc_array(np.ones((height, int(self.has_ones))))
        matrix = sparse.hstack([X, ones], format="csc")
        matrix.sum_duplicates()
        return matrix

    def design(
        self, shares: Array, divisors: Array, map_blocks: Mapper
    ) -> tuple[DenseTable, Array]:
        """Return the columns, centred and scaled by the rows that each split has ``shares`` of.

        Also return their variances in the first split.
        """
        kind = SparseTable if sparse.issparse(self.matrix) else DenseTable
        ones = np.ones((len(shares), self.matrix.shape[1]))
        raw = kind(self.matrix, 0 * ones, ones, self.has_ones, map_blocks)
        means = raw.transposed_dot(shares)
        centre = means * self.fit_intercept
        squares = replace(raw, centre=centre).squared_norms(shares)
        variances = np.maximum(squares[0] - (means[0] - centre[0]) ** 2, 0.0)
        middle = np.append(self.middle, np.zeros(int(self.has_ones)))
        # A split's rows can be constant far from the middle, which the other rows have set.
        scale = column_scale(squares, np.abs(middle) + np.abs(centre), divisors)
        centre[:, len(self.middle) :] = 0.0
        scale[:, len(self.middle) :] = 1.0
        return replace(raw, centre=centre, scale=scale), variances


class PositionTable:
    """What ``Table`` is, for an additive model's rows. Its functions need no ``middle``."""

    def __init__(self, folds: Folds, has_ones: bool) -> None:
        (self.rows,) = folds.tables
        self.has_ones = has_ones
        self.middle = np.zeros(self.rows.X.shape[1])

    def design(
        self, shares: Array, divisors: Array, map_blocks: Mapper
    ) -> tuple[KnotDesign, Array]:
        width = len(self.middle)
        ones = np.ones(width + self.has_ones)
        raw = KnotDesign(self.rows.X, 0 * ones, ones, self.has_ones)
        centre = raw.transposed_dot(shares)
        centre[:, width:] = 0.0
        squares = np.array(
            [replace(raw, centre=c).squared_norms(s) for c, s in zip(centre, shares, strict=True)]
        )
        return replace(raw, centre=centre, scale=column_scale(squares, centre, divisors)), squares[
            0
        ]
