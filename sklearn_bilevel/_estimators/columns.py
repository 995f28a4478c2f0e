"""What the parameters say of each column that the solver sees. A category has one per level."""

from typing import Any, NamedTuple

import numpy as np

from .. import _parameters as parameters
from .._data.categories import origins
from .._typing import Array, Indices


class Columns(NamedTuple):
    # Of the penalties. An infinite one drops the column.
    factors: Array
    groups: Indices
    ridge_groups: Indices
    # The upper ones, then the lower ones, in the caller's units.
    limits: Array
    # The coefficients that are no part of the problem: 1 for the offset, and 0 elsewhere.
    pinned: Array

    @classmethod
    def of(cls, estimator: Any) -> "Columns":
        """The estimator must have seen X."""
        width = estimator.n_features_in_
        owners = origins(estimator._levels, width)
        pinned = 1.0 * (np.arange(len(owners)) == estimator._offset_column)
        offset = int(owners[estimator._offset_column]) if pinned.any() else None
        factors = parameters.check_factors(estimator.penalty_factor, width, offset)
        limits = parameters.check_coef_bounds(estimator.coef_bounds, estimator.positive, width)
        is_held = ~limits.any(axis=0)
        factors[is_held] = np.inf
        limits[:, is_held] = [[np.inf], [-np.inf]]
        if not factors[np.isfinite(factors)].any():
            raise ValueError("coef_bounds hold every penalised feature at 0: nothing is left.")
        groups = parameters.check_feature_groups(estimator.feature_groups, factors)
        ridge_groups = parameters.check_groups(estimator.ridge_groups, width)
        return cls(factors[owners], groups[owners], ridge_groups[owners], limits[:, owners], pinned)

    @property
    def is_kept(self) -> Array:
        return np.isfinite(self.factors)

    def count_features(self, coefs: Array) -> int:
        """Count the penalised groups that any row of ``coefs`` uses."""
        is_used = coefs.any(axis=0)
        return len(set(self.groups[is_used & self.is_kept & (self.factors > 0)].tolist()))
