"""The sample of rows from which an additive model learns its knots, its scales and its pairs."""

import functools
from typing import Any

import numpy as np

from .._data.chunks import aligned, chunks_of, computed, each_chunk, evenly_spread
from .._data.rows import Rows, stacked
from .._typing import Array, Indices

# A sample has about this many rows.
SAMPLE_ROWS = 2**14


def sample_of(rows: Rows, kinds: Any) -> Rows:
    """Return some rows of positive weight, each of which weighs as much as those it stands for.

    Rare ``kinds`` of y, such as events, get more than their share. No chunking changes the sample.
    """
    is_weighted = computed(rows.weights > 0)
    if np.count_nonzero(is_weighted) <= SAMPLE_ROWS:
        chances = np.ones(len(rows), np.float32)
        return stacked(each_chunk(_taken, *rows.columns, aligned(chances * is_weighted, rows.X)))
    kinds = computed(kinds).astype(np.intp)
    counts = np.maximum(np.bincount(kinds, is_weighted), 1)
    # Half the sample is in proportion, and the kinds share the other half equally.
    shares = (1 / counts.sum() + 1 / (len(counts) * counts)) / 2
    chances = np.minimum(SAMPLE_ROWS * shares, 1.0)[kinds]
    chances *= evenly_spread(chances, chances * len(rows))
    chances[_extreme_rows(rows)] = 1.0
    return stacked(each_chunk(_taken, *rows.columns, aligned(chances * is_weighted, rows.X)))


def _taken(X: Any, y: Any, weights: Array, offsets: Any, patterns: Any, chances: Array) -> Rows:
    places = np.flatnonzero(chances)
    rows = Rows(X, y, weights, offsets, patterns)[places]
    return Rows(rows.X, rows.y, rows.weights / chances[places], rows.offsets, rows.patterns)


def _extreme_rows(rows: Rows) -> Indices:
    """Return the first row with each column's least value, with its largest, and with a gap.

    Without those, a flag that is set in a few rows could seem to be constant.
    """
    found = each_chunk(_extremes, rows.X, rows.weights, chunks_of(rows.X).row_numbers())
    keys, numbers = functools.reduce(lambda a, b: np.where(b[0] < a[0], b, a), found)
    return numbers[keys < np.inf].astype(np.intp)


def _extremes(cells: Array, weights: Array, numbers: Indices) -> Array:
    """Return for each of the three and each column a key, of which the least wins, and its row."""
    found = np.empty((2, 3, cells.shape[1]))
    for j, column in enumerate(cells.T):
        column = column.astype(float)
        for kind, keys in enumerate((column, -column, np.where(np.isnan(column), 0.0, np.nan))):
            keys = np.where((weights > 0) & ~np.isnan(keys), keys, np.inf)
            found[:, kind, j] = keys.min(), numbers[keys.argmin()]
    return found
