"""The first pass finds each split's column spreads, and the start of its intercept."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.folds import Folds
from .._data.rows import Rows, stacked
from .._design.base import times
from .._loss.base import BaseFamily
from .._threads import Mapper
from .._typing import Array
from .passes import Layout

# A variance below this share of the mean square is the rounding error of their difference.
_CONSTANT = 1e-11


class Survey(NamedTuple):
    """The columns' moments about the layout's middle, for each set of training rows."""

    means: Array
    squares: Array
    # One row for each pattern and class, with the same ``null_intercepts`` as all rows.
    pooled: Rows

    def spreads(self, is_centred: bool) -> Array:
        """Return each column's variance or mean square."""
        spreads = self.squares - self.means**2 if is_centred else self.squares
        return np.where(spreads > _CONSTANT * self.squares, spreads, 0.0)


def survey(
    folds: Folds, shares: Array, layout: Layout, family: BaseFamily, mapper: Mapper
) -> Survey:
    measure = functools.partial(_measure, shares, layout, family)
    merge = functools.partial(_merge, family)
    return functools.reduce(merge, (rows.reduce(measure, merge, mapper) for rows in folds.tables))


def pooled_rows(rows: Rows, family: BaseFamily, mapper: Mapper) -> Rows:
    """Return a survey's ``pooled`` rows alone."""
    merge = functools.partial(_pooled_together, family)
    return rows.reduce(functools.partial(_pooled, family), merge, mapper)


def for_intercepts(pooled: Rows, folds: Folds, family: BaseFamily) -> Rows:
    """Return the few rows from which the intercepts get their start."""
    if not family.typical_curvature:
        return pooled
    # A quantile is no function of the pools' means. Those only stand in for patterns left out.
    pools = replace(pooled, weights=np.finfo(float).eps * pooled.weights)
    return stacked([pools, folds.tables[0].sampled_targets()])


def _pooled_together(family: BaseFamily, *parts: Rows) -> Rows:
    return _pooled(family, stacked(list(parts)))


def _measure(shares: Array, layout: Layout, family: BaseFamily, rows: Rows) -> Survey:
    means, squares = np.zeros((2, len(shares), layout.width))
    for block in rows.blocks(layout.block_height(len(shares))):
        table = layout.table(block.X)
        weights = shares.take(block.patterns, 1) * block.weights
        means += times(table.T, weights)
        squares += times((table**2).T, weights)
    return Survey(means, squares, _pooled(family, rows))


def _merge(family: BaseFamily, first: Survey, second: Survey) -> Survey:
    pooled = _pooled_together(family, first.pooled, second.pooled)
    return Survey(first.means + second.means, first.squares + second.squares, pooled)


def _pooled(family: BaseFamily, rows: Rows) -> Rows:
    offsets = np.zeros(len(rows)) if rows.offsets is None else rows.offsets
    rows = Rows(np.empty((len(rows), 0)), rows.y, rows.weights, offsets, rows.patterns)
    rows = rows[rows.weights > 0]
    has_classes = rows.y.dtype.kind != "f"
    keys = rows.patterns.astype(np.intp)
    if has_classes:
        keys = keys * (int(rows.y.max(initial=0)) + 1) + rows.y
    _, first, pools = np.unique(keys, return_index=True, return_inverse=True)

    def mean(values: Array, weights: Array) -> Array:
        """Return each pool's weighted mean. Equal values give exactly that value."""
        deviations = np.bincount(pools, weights * (values - values[first][pools]))
        return values[first] + deviations / np.bincount(pools, weights)

    offsets = mean(rows.offsets, rows.weights)
    y, weights = family.pooled(rows.y, rows.offsets - offsets[pools], rows.weights)
    y = y[first] if has_classes else mean(y, weights)
    return Rows(rows.X[first], y, np.bincount(pools, weights), offsets, rows.patterns[first])
