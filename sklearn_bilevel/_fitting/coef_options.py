"""The options of each coefficient: its penalties, its group, and whether it is fitted at all."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.folds import Folds
from .._data.repeats import first_copies
from .._data.rows import Rows
from .._terms.base import Penalties
from .._typing import Array, Indices


class CoefOptions(NamedTuple):
    """The options of all coefficients, along the last axis of each array."""

    penalties: Penalties
    # The coefficients of one group are kept or dropped together.
    groups: Indices
    # ``max_features`` counts these. A term is one feature, whatever it expands to.
    features: Indices
    # The coefficients that are no part of the problem: 1 for the offset, and 0 elsewhere.
    pinned: Array
    # A row for each of the first splits, which marks the coefficients that it lacks.
    is_lacking: Array
    # Each column is an exact copy of this one, which stands in for all its copies.
    originals: Indices
    # A mask of the coefficients that the final fit lacks.
    final_lacks: Any = False
    # The features that come into a model with each of some others, as its columns do with a pair.
    brought: Mapping[int, Sequence[int]] = {}

    def needed_beside(self, filled: Indices) -> Indices:
        """Return the coefficients that the problem needs, if only the ``filled`` columns hold data.

        An empty column still counts in the size of its group, and something must be left to tune.
        """
        is_needed = np.isin(self.groups, self.groups[filled]) | (self.pinned != 0)
        is_tuned = np.isfinite(self.penalties.costs) & (self.penalties.costs > 0)
        if not (is_needed & is_tuned).any():
            is_needed[is_tuned.argmax()] = True
        return np.flatnonzero(is_needed)

    def take(self, places: Indices) -> "CoefOptions":
        """Keep some coefficients, before any copies have been merged."""
        return CoefOptions(
            self.penalties.take(places),
            np.unique(self.groups[places], return_inverse=True)[1],
            np.unique(self.features[places], return_inverse=True)[1],
            self.pinned[places],
            self.is_lacking[:, places],
            originals=np.arange(len(places), dtype=np.intp),
        )

    def with_copies_merged(self, tables: Sequence[Rows]) -> "CoefOptions":
        """Find the identical columns that share their options.

        Under the ℓ1 penalty, d copies share their total equally. That costs what one column
        would with a d-th of the ridge penalty.
        """
        costs, ridge_factors, ridge_weights, (upper, lower), divisors, _ = self.penalties
        is_plain = (np.bincount(self.groups)[self.groups] == 1) & ~self.is_lacking.any(axis=0)
        is_plain &= (costs > 0) & np.isinf(upper) & np.isin(lower, (0, -np.inf))
        kinds = [np.where(is_plain, costs, np.nan), ridge_factors, ridge_weights, lower]
        kinds.append(np.nan_to_num(divisors))
        return self._replace(originals=first_copies(tables, np.array(kinds)))

    @property
    def n_copies(self) -> Indices:
        return np.bincount(self.originals)[self.originals]

    @property
    def is_kept(self) -> Array:
        is_original = self.originals == np.arange(len(self.originals))
        return np.isfinite(self.penalties.costs) & is_original

    def is_offered(self, folds: Folds) -> Array:
        """Mark the coefficients that each split may use, or that the final fit may."""
        is_offered = np.tile(self.is_kept, (len(folds), 1))
        if folds.validation.any():
            is_offered[: len(self.is_lacking)] &= ~self.is_lacking[: len(folds)]
        else:
            is_offered &= np.logical_not(self.final_lacks)
        return is_offered
