"""Weighted rows, reduced to no more rows than columns without losing digits."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .._typing import Array, Indices

# Rows are gathered in blocks of about this many numbers, so that X is never copied whole.
_BLOCK_SIZE = 2**20
_PANEL_WIDTH = 32


def _blocks(rows: Indices, n_columns: int) -> Iterator[Indices]:
    length = max(_BLOCK_SIZE // n_columns, 4 * n_columns)
    return (rows[start : start + length] for start in range(0, len(rows), length))


def triangle(matrix: Array) -> Array:
    """Return a matrix with the same Gram matrix and no more rows than columns."""
    n_rows, n_columns = matrix.shape
    if n_rows <= n_columns:
        return matrix
    return np.triu(lapack.dgeqrt(min(_PANEL_WIDTH, n_columns), matrix)[0][:n_columns])


def weighted_mean(X: Array, y: Array, weights: Array, rows: Indices) -> Array:
    """Return the mean of [X y] over ``rows``; for a constant column, exactly that constant."""
    anchor = np.append(X[rows[0]], y[rows[0]])
    total = np.zeros(len(anchor))
    for block in _blocks(rows, len(anchor)):
        total += weights[block] @ (np.column_stack([X[block], y[block]]) - anchor)
    return anchor + total / weights[rows].sum()


def summarise(X: Array, y: Array, weights: Array, rows: Indices, centre: Array) -> Array:
    """Return S such that SᵀS is the weighted mean outer product of the rows of [X y] - centre."""
    total = weights[rows].sum()
    summary = np.empty((0, len(centre)))
    for block in _blocks(rows, len(centre)):
        centred = np.column_stack([X[block], y[block]]) - centre
        centred *= np.sqrt(weights[block] / total)[:, None]
        summary = triangle(np.vstack([summary, centred]) if len(summary) else centred)
    return summary
