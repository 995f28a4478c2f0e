"""The options with one entry per column of X become options with one entry per coefficient."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _parameters as parameters
from .._columns.options import Labels
from .._columns.reader import Reader
from .._columns.terms import Number, Part
from .._data.repeats import first_copies
from .._data.rows import Rows
from .._typing import Array, Indices


class Coefficients(NamedTuple):
    """This holds what the parameters say of each coefficient."""

    # Of the penalties. An infinite one drops the coefficient.
    factors: Array
    # The coefficients of one group are kept or dropped together.
    groups: Indices
    # ``max_features`` counts these. A column is one feature, whatever it expands to.
    features: Indices
    # The place of each one's weight among the ridge weights, of which roughness has the last.
    ridge_groups: Indices
    n_ridge_weights: int
    # What each column is divided by; NaN stands for its spread in each split's training rows.
    divisors: Array
    # The upper ones, then the lower ones, in the caller's units.
    limits: Array
    # The coefficients that are no part of the problem: 1 for the offset, and 0 elsewhere.
    pinned: Array
    # Each column is an exact copy of this one, which stands in for all its copies.
    originals: Indices

    @classmethod
    def of(cls, estimator: Any, reader: Reader, labels: Labels) -> "Coefficients":
        """Check an estimator's options against the columns that it has read."""
        width, owners, parts = reader.width, reader.owners, reader.parts
        pinned = 1.0 * (np.arange(len(owners)) == estimator._offset_column)
        offset = int(owners[estimator._offset_column]) if pinned.any() else None
        factors = labels.per_column(estimator.penalty_factor, "penalty_factor", 1.0)
        factors = parameters.check_factors(factors, width, offset)
        factors[reader.strata] = np.inf
        bounds = _bounds_per_column(estimator.coef_bounds, labels)
        limits = parameters.check_coef_bounds(bounds, estimator.positive, width)
        is_held = ~limits.any(axis=0)
        factors[is_held] = np.inf
        limits[:, is_held] = [[np.inf], [-np.inf]]
        if not factors[np.isfinite(factors)].any():
            raise ValueError(
                "coef_bounds hold every penalised feature at 0, or the only one is the "
                "strata_feature: nothing is left."
            )
        features = _feature_groups(estimator.feature_groups, labels, factors)[owners]
        is_curved, is_added = parts == Part.CURVE, parts != Part.MAIN
        bounded = np.unique(owners[is_curved & np.isfinite(limits[:, owners]).any(axis=0)])
        if len(bounded):
            raise ValueError(
                f"positive and coef_bounds have no meaning for the curves "
                f"{reader.listed(bounded)}, whose slope changes. Leave those out of either the "
                "bounds or smooth_features."
            )
        factors, limits = factors[owners], limits[:, owners]
        # A column's own bounds and a factor of 0 are its slope's. A single bound holds for all.
        factors[is_added & (factors == 0)] = 1.0
        shared = bounds and [end if np.ndim(end) == 0 else None for end in bounds]
        limits[:, is_added] = parameters.check_coef_bounds(shared, estimator.positive, 1)
        groups = np.where(is_added, features.max() + len(Part) * owners + parts, features)
        ridge_groups = _ridge_groups(estimator.ridge_groups, labels)[owners]
        n_ridge_weights = int(ridge_groups.max()) + 1 + (estimator.smooth_features is not None)
        ridge_groups[is_curved] = n_ridge_weights - 1
        return cls(
            factors,
            groups,
            features,
            ridge_groups,
            n_ridge_weights,
            _divisors(reader, parameters.check_flag(estimator.standardize, "standardize")),
            limits,
            pinned,
            originals=np.arange(len(owners), dtype=np.intp),
        )

    def needed_beside(self, filled: Indices) -> Indices:
        """Return the coefficients that the problem needs, if only the ``filled`` columns hold data.

        An empty column still counts in the size of its group, and something must be left to tune.
        """
        is_needed = np.isin(self.groups, self.groups[filled]) | (self.pinned != 0)
        is_tuned = np.isfinite(self.factors) & (self.factors > 0)
        if not (is_needed & is_tuned).any():
            is_needed[is_tuned.argmax()] = True
        return np.flatnonzero(is_needed)

    def take(self, places: Indices) -> "Coefficients":
        """Keep some coefficients, before any copies have been merged."""
        return Coefficients(
            self.factors[places],
            np.unique(self.groups[places], return_inverse=True)[1],
            np.unique(self.features[places], return_inverse=True)[1],
            self.ridge_groups[places],
            self.n_ridge_weights,
            self.divisors[places],
            self.limits[:, places],
            self.pinned[places],
            originals=np.arange(len(places), dtype=np.intp),
        )

    def with_copies_merged(self, tables: Sequence[Rows]) -> "Coefficients":
        """Find the identical columns that share their options.

        Under the ℓ1 penalty, d copies share their total equally. That costs what one column
        would with a d-th of the ridge penalty.
        """
        is_single = np.bincount(self.groups)[self.groups] == 1
        is_plain = is_single & (self.factors > 0) & np.isinf(self.limits[0])
        is_plain &= np.isin(self.limits[1], (0, -np.inf))
        kinds = [np.where(is_plain, self.factors, np.nan), self.ridge_groups, self.limits[1]]
        kinds.append(np.nan_to_num(self.divisors))
        return self._replace(originals=first_copies(tables, np.array(kinds)))

    @property
    def n_copies(self) -> Indices:
        return np.bincount(self.originals)[self.originals]

    @property
    def is_kept(self) -> Array:
        return np.isfinite(self.factors) & (self.originals == np.arange(len(self.originals)))


def _divisors(reader: Reader, standardize: bool) -> Array:
    """Return what to divide each column by. A curve has one scale in all splits, as its knots do.

    The sizes of its curved part make the ridge a roughness. And a split that does not train on an
    outlier would take the line for an ordinary column, and follow it all the way out there.
    """
    divisors = np.full(len(reader.owners), np.nan if standardize else 1.0)
    divisors[reader.parts == Part.CURVE] = 1.0
    for j, term in reader.terms.items():
        if standardize and isinstance(term, Number) and term.spread:
            divisors[reader.starts[j]] = term.spread
    return divisors


def _bounds_per_column(bounds: Any, labels: Labels) -> Any:
    if isinstance(bounds, dict):
        raise ValueError("coef_bounds must be a pair (low, high), of which each may be a dict.")
    if not np.iterable(bounds):
        return bounds
    return [labels.per_column(end, "coef_bounds", None) for end in bounds]


def _feature_groups(given: Any, labels: Labels, factors: Array) -> Indices:
    """Return each column's group. A column that a dict leaves out is a group of its own."""
    entries = labels.by_name(given, "feature_groups")
    if entries is not None:
        given = [entries.get(j, object()) for j in range(labels.width)]
    return parameters.check_feature_groups(given, factors)


def _ridge_groups(given: Any, labels: Labels) -> Indices:
    """Return each column's ridge weight. The columns that a dict leaves out share the first."""
    entries = labels.by_name(given, "ridge_groups")
    if entries is None:
        return parameters.check_groups(given, labels.width)
    groups = np.zeros(labels.width, dtype=np.intp)
    named = parameters.check_groups(list(entries.values()), len(entries))
    groups[list(entries)] = named + (len(entries) < labels.width)
    return groups
