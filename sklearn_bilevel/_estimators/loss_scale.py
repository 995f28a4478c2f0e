"""A loss's scale is estimated from validation residuals, and the weights are tuned again for it."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.chunks import each_chunk, evenly_spread
from .._data.rows import Rows
from .._loss.scaled import ScaledFamily
from .._newton.run import Settings
from .._search.outcome import Outcome
from .._typing import Array
from .solving import Setup, tune

# An estimate comes from about this many rows at most.
_SAMPLE_ROWS = 2**16
_MAX_ROUNDS = 6
# A scale stays if the next estimate is within this factor.
_SETTLED = 1.15
# Estimates are rounded to whole powers of this, so that the solver's rounding cannot change them.
_GRID = 1.01
# Below this share of the first scale, the loss has a kink for all that a solver can tell.
_FINEST = 1e-4


def sample_of(rows: Rows) -> tuple[Array, Array, Array]:
    """Return the targets, offsets and weights of some rows, which no chunking changes."""

    def take(y: Array, weights: Array, offsets: Any, is_taken: Array) -> Array:
        offsets = np.zeros(len(y)) if offsets is None else offsets
        return np.array([y.ravel(), offsets, weights])[:, is_taken & (weights > 0)]

    columns = rows.y, rows.weights, rows.offsets
    sample = np.hstack(each_chunk(take, *columns, evenly_spread(rows.weights, _SAMPLE_ROWS)))
    if not sample.size:
        sample = np.hstack(each_chunk(take, *columns, rows.weights > 0))
    return sample[0], sample[1], sample[2]


def tune_with_scale(setup: Setup, settings: Settings, is_given: bool) -> tuple[Setup, Outcome]:
    """Tune until the family suits its own validation residuals. Return the last problem."""
    family = setup.recipe.family
    best = tune(setup.problem, settings)
    if not isinstance(family, ScaledFamily):
        return setup, best
    first = family.scale
    for _ in range(_MAX_ROUNDS - 1):
        targets, predictor, weights = _validated(setup, best)
        if not len(targets):
            break
        following = family.admitting(predictor)
        ratio = max(family.estimate_scale(targets, predictor, weights) / first, _FINEST)
        scale = first * _GRID ** round(np.log(ratio) / np.log(_GRID))
        if not is_given and abs(np.log(scale / family.scale)) > np.log(_SETTLED):
            following = replace(following, scale=scale)
        if following is family:
            break
        family = following
        setup = setup.with_family(family)
        best = tune(setup.problem, settings)
    return setup, best


def _validated(setup: Setup, outcome: Outcome) -> Array:
    """Return the targets, predictions and weights of a sample of each split's validation rows."""
    coefs, intercepts = setup.tuned.in_caller_units(outcome.coefs)
    models = (coefs - setup.recipe.coefficients.pinned).T, intercepts
    take = functools.partial(_predicted, *models, setup.folds.validation)
    rows = setup.folds.tables[-1]
    count = int(_SAMPLE_ROWS / setup.folds.repeats) + 1
    return np.hstack(each_chunk(take, *rows.columns, evenly_spread(rows.weights, count)))


def _predicted(coefs: Array, intercepts: Array, counts: Array, X: Any, *others: Any) -> Array:
    *columns, is_taken = others
    rows = Rows(X, *columns)[np.flatnonzero(is_taken)]
    weights = counts.T[rows.cells] * rows.weights[:, None]
    places, splits = np.nonzero(weights)
    predictor = (rows.X @ coefs + intercepts)[places, splits]
    predictor += 0.0 if rows.offsets is None else rows.offsets[places]
    return np.array([rows.y.ravel()[places], predictor, weights[places, splits]])
