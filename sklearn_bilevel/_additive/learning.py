"""Learning each column's axis and functions from a sample of the rows."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._columns.learning import Learned
from .._data.rows import Rows
from .._terms.axis import Axis
from .._typing import Array
from .columns import Column, category, monotone, number
from .knots import Knots, choose_knots, distinct_values


@dataclass(frozen=True)
class ColumnMaker:
    """What makes the columns of one table, from a ``sample`` of its cells."""

    learned: Learned
    sample: Rows
    # Each column's penalty factor. An infinite one leaves it out.
    factors: Array
    # The columns that the caller wants straight.
    straight: list[int]
    # 1 for each column whose effect may only rise, -1 if it may only fall, and else 0.
    directions: Array

    @cached_property
    def _shares(self) -> Array:
        return self.sample.weights / self.sample.weights.sum()

    def column(self, j: int, may_curve: bool = True) -> Column:
        reader, factor = self.learned.reader, float(self.factors[j])
        direction = int(self.directions[j])
        cells = np.asarray(self.sample.X[:, j], dtype=float)
        # Without a penalty, there is nothing to smooth the levels of an ordered category by.
        is_ranked = j in self.learned.ranked and (
            factor > 0 or j in self.straight or direction != 0
        )
        if j in reader.levels and not is_ranked:
            return category(j, len(reader.levels[j]), cells, self._shares, factor)
        has_gap, n_ranks, is_present = j in reader.incomplete, 0, ~np.isnan(cells)
        if is_ranked:
            has_gap = None in reader.levels[j]
            n_ranks = len(reader.levels[j]) - has_gap
            is_present = cells < n_ranks
        numbers = cells[is_present] if is_present.any() else np.zeros(1)
        if may_curve and j not in self.straight and is_present.any():
            knots = choose_knots(numbers, self._shares[is_present])
        else:
            values = distinct_values(np.array([numbers.min(), numbers.max()]))
            knots = Knots(values, np.arange(len(values), dtype=float), np.zeros(len(values), bool))
        parts = Axis(j, knots.values, has_gap, n_ranks), knots, cells, self._shares, factor
        return monotone(*parts, direction) if direction else number(*parts)
