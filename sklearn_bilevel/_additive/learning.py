"""Learning each column's axis and functions from a sample of the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cached import cached_property
from .._columns.learning import Learned
from .._data.chunks import each_chunk, evenly_spread
from .._data.rows import Rows, stacked
from .._terms.axis import Axis
from .._typing import Array
from .columns import Column, category, number
from .knots import Knots, choose_knots, distinct_values

# Knots, scales and pairs come from about this many rows at most.
SAMPLE_ROWS = 2**14


def sample_of(rows: Rows) -> Rows:
    """Return some rows of positive weight, in memory. No chunking changes which they are."""
    count = np.count_nonzero(np.concatenate(each_chunk(lambda weights: weights > 0, rows.weights)))
    is_taken = evenly_spread(rows.weights, SAMPLE_ROWS * len(rows) // int(count))
    return stacked(each_chunk(_taken, *rows.columns, is_taken))


def _taken(*columns: Any) -> Rows:
    rows = Rows(*columns[:-1])
    return rows[np.flatnonzero(columns[-1] & (rows.weights > 0))]


def _ends(cells: Array, weights: Array) -> Array:
    cells = np.asarray(cells if weights.all() else cells[weights > 0], dtype=float)
    return np.array([np.fmin.reduce(cells, initial=np.nan), np.fmax.reduce(cells, initial=np.nan)])


@dataclass(frozen=True)
class ColumnMaker:
    """What makes the columns of one table, whose ``rows`` hold its cells."""

    learned: Learned
    rows: Rows
    sample: Rows
    # Each column's penalty factor. An infinite one leaves it out.
    factors: Array
    # The columns that the caller wants straight.
    straight: list[int]

    @cached_property
    def _ends(self) -> Array:
        """Each column's least and largest number over all rows, or 0 if it has none."""
        parts = np.concatenate(each_chunk(_ends, self.rows.X, self.rows.weights))
        return np.nan_to_num([np.fmin.reduce(parts), np.fmax.reduce(parts)])

    @cached_property
    def _shares(self) -> Array:
        return self.sample.weights / self.sample.weights.sum()

    def column(self, j: int, may_bend: bool = True) -> Column:
        reader, factor = self.learned.reader, float(self.factors[j])
        cells = np.asarray(self.sample.X[:, j], dtype=float)
        # Without a penalty, there is nothing to smooth the levels of an ordered category by.
        is_ranked = j in self.learned.ranked and (factor > 0 or j in self.straight)
        if j in reader.levels and not is_ranked:
            return category(j, len(reader.levels[j]), cells, self._shares, factor)
        has_gap, n_ranks, ends = j in reader.incomplete, 0, self._ends[:, j]
        is_present = ~np.isnan(cells)
        if is_ranked:
            has_gap = None in reader.levels[j]
            n_ranks = len(reader.levels[j]) - has_gap
            is_present = cells < n_ranks
            ends = np.sort(cells[is_present])[[0, -1]] if is_present.any() else np.zeros(1)
        if may_bend and j not in self.straight and is_present.any():
            knots = choose_knots(cells[is_present], self._shares[is_present], ends)
        else:
            values = distinct_values(ends[[0, -1]])
            knots = Knots(values, np.arange(len(values), dtype=float), np.zeros(len(values), bool))
        return number(Axis(j, knots.values, has_gap, n_ranks), knots, cells, self._shares, factor)
