"""A loss's scale is estimated from validation residuals, and the weights are tuned again for it."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.chunks import each_chunk, evenly_spread
from .._data.rows import TARGET_ROWS, Rows
from .._newton.run import Settings
from .._search.outcome import Outcome
from .._typing import Array
from .solving import Setup, tune

# The weights are tuned at most this often. In between, the scale may take this many steps.
_MAX_ROUNDS = 5
_MAX_STEPS = 30
# A scale stays if the next estimate is within this factor.
_SETTLED = 1.15
# Estimates are rounded to whole powers of this, so that the solver's rounding cannot change them.
_GRID = 1.01
# A scale that falls below this share of the first would fall for ever: many predictions are exact.
_VANISHING = 1e-7
# Any scale suits those. This share is small, and still spares the solver a kink.
_FOR_EXACT_FITS = 1e-4


def tune_with_scale(setup: Setup, settings: Settings, is_given: bool) -> tuple[Setup, Outcome]:
    """Tune until the family suits its own validation residuals. Return the last problem."""
    best = tune(setup.problem, settings)
    family: Any = setup.recipe.family
    first = None if is_given else family.scale
    for _ in range(_MAX_ROUNDS - 1):
        settled = _settled(setup, best, first)
        if settled is setup:
            break
        setup = settled
        best = tune(setup.problem, settings)
    return setup, best


def _settled(setup: Setup, outcome: Outcome, first: float | None) -> Setup:
    """Estimate the scale and fit again by turns, at fixed weights, which is cheaper than tuning.

    A width that is too large moves the residuals away from zero, so it can shrink only in steps.
    ``first`` is the first scale, or None if the caller has fixed it.
    """
    family: Any = setup.recipe.family
    trial, coefs = setup, outcome.coefs
    for _ in range(_MAX_STEPS):
        targets, predictor, weights = _validated(trial, coefs)
        if not len(targets):
            break
        family = family.admitting(predictor)
        if first is None:
            break
        ratio = family.estimate_scale(targets, predictor, weights) / first
        if ratio < _VANISHING:
            family = replace(family, scale=_FOR_EXACT_FITS * first)
            break
        scale = first * _GRID ** round(np.log(ratio) / np.log(_GRID))
        is_narrower = scale < family.scale / _SETTLED
        if is_narrower or scale > family.scale * _SETTLED:
            family = replace(family, scale=scale)
        if not is_narrower:
            break
        models = trial.for_tuning.in_caller_units(coefs)
        trial = setup.with_family(family)
        starts = trial.for_tuning.in_solver_units(*models)
        coefs = trial.for_tuning.training.solve(outcome.lam, starts).coefs
    if family == setup.recipe.family:
        return setup
    return trial if family == trial.recipe.family else setup.with_family(family)


def _validated(setup: Setup, solutions: Array) -> Array:
    """Return the targets, predictions and weights of a sample of each split's validation rows."""
    coefs, intercepts = setup.for_tuning.in_caller_units(solutions)
    models = (coefs - setup.recipe.coefficients.pinned).T, intercepts
    take = functools.partial(_predicted, *models, setup.folds.validation)
    rows = setup.folds.tables[-1]
    count = int(TARGET_ROWS / setup.folds.repeats) + 1
    return np.hstack(each_chunk(take, *rows.columns, evenly_spread(rows.weights, count)))


def _predicted(coefs: Array, intercepts: Array, counts: Array, X: Any, *others: Any) -> Array:
    *columns, is_taken = others
    rows = Rows(X, *columns)[np.flatnonzero(is_taken)]
    weights = counts.T[rows.patterns] * rows.weights[:, None]
    places, splits = np.nonzero(weights)
    predictor = (rows.X @ coefs + intercepts)[places, splits]
    predictor += 0.0 if rows.offsets is None else rows.offsets[places]
    return np.array([rows.y.ravel()[places], predictor, weights[places, splits]])
