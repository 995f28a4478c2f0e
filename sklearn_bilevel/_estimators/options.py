"""From an estimator's options for each column of X to those for each coefficient."""

from typing import Any

import numpy as np

from .. import _parameters as parameters
from .._columns.labels import Labels
from .._data.limits import check_ridge_weights
from .._fitting.coef_options import CoefOptions
from .._terms.base import ROUGHNESS, ColumnOptions, Penalties
from .._terms.terms import Terms
from .._typing import Array, Indices


def coefficients_of(
    estimator: Any, terms: Terms, labels: Labels, offset_column: int | None
) -> tuple[CoefOptions, int]:
    """Return the coefficients' options, and the number of penalty weights."""
    options = _options(estimator, terms, labels, offset_column)
    penalties, owners = terms.penalties(options), terms.owners
    curves = np.unique(owners[penalties.ridge_weights == ROUGHNESS])
    bounded = curves[np.isfinite(penalties.limits[:, terms.starts[curves]]).any(axis=0)]
    if len(bounded):
        raise ValueError(
            f"positive and coef_bounds have no meaning for the curves "
            f"{terms.reader.listed(bounded)}, whose slope changes. Leave those out of either the "
            "bounds or smooth_features."
        )
    n_ridge_weights = int(options.lines.ridge_weights.max()) + 1
    if estimator.smooth_features is not None:
        n_ridge_weights += 1
    check_ridge_weights(n_ridge_weights, "ridge_groups")
    penalties.ridge_weights[penalties.ridge_weights == ROUGHNESS] = n_ridge_weights - 1

    features = _feature_groups(estimator.feature_groups, labels, options.lines.costs)
    others = np.arange(len(terms) - labels.width, dtype=np.intp)
    features = np.append(features, features.max() + 1 + others)[owners]
    # A curved part or an indicator is a group of its own, whose number follows the features'.
    own_groups = features.max() + (penalties.parts.max() + 1) * owners + penalties.parts
    pinned = np.zeros(len(owners))
    if offset_column is not None:
        pinned[terms.starts[offset_column]] = 1.0
    coefficients = CoefOptions(
        penalties,
        np.where(penalties.parts > 0, own_groups, features),
        features,
        pinned,
        terms.is_lacking,
        originals=np.arange(len(owners), dtype=np.intp),
    )
    return coefficients, n_ridge_weights + 1


def _options(
    estimator: Any, terms: Terms, labels: Labels, offset_column: int | None
) -> ColumnOptions:
    width = labels.width
    factors = labels.per_column(estimator.penalty_factor, "penalty_factor", 1.0)
    factors = parameters.check_factors(factors, width, offset_column)
    factors[list(terms.reader.strata)] = np.inf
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
    standardize = parameters.check_flag(estimator.standardize, "standardize")
    lines = Penalties(
        costs=factors,
        ridge_factors=factors,
        ridge_weights=_ridge_groups(estimator.ridge_groups, labels),
        limits=limits,
        divisors=np.full(width, np.nan if standardize else 1.0),
        parts=np.zeros(width, dtype=np.intp),
    )
    shared = bounds and [end if np.ndim(end) == 0 else None for end in bounds]
    return ColumnOptions(lines, parameters.check_coef_bounds(shared, estimator.positive, 1))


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
