"""Warnings of data that makes the tuning meaningless, each with its remedy."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from .._data.folds import Folds, Shuffled
from .._data.rows import Rows
from .._loss.row_sum import RowFamily
from .._lower.training import Training
from .._newton.problem import Problem
from .._search.outcome import Outcome
from .._typing import Array
from .coef_options import CoefOptions

# Spreads this far apart have variances that differ by all the digits of a float.
_MAX_SPREAD_RATIO = 1e8
# A mean log loss below this means training rows that are all but certain.
_CERTAIN = 1e-4
# A direction that keeps less than this share of its curvature has run off to infinity.
_FLAT = 1e-9
# An offset is suspect if its logarithm saves this share of the deviance, and this many variances.
_SAVED_SHARE = 0.05
_SAVED_VARIANCES = 25


def unlike_units(training: Training) -> list[str]:
    spreads = np.sqrt(training.splits.curvatures[0] * training.penalty.penalised[0])
    ratio = spreads.max() / spreads[spreads > 0].min(initial=np.inf)
    if ratio <= _MAX_SPREAD_RATIO:
        return []
    return [
        f"The columns' spreads differ by a factor of {ratio:.0e}, so their units decide which "
        "features are kept. Set standardize=True, or scale the columns."
    ]


def may_stratify(cv: Any, folds: Folds, stratifies_integers: bool) -> bool:
    """Say whether the folds come from a ``cv`` that does not stratify them."""
    if len(folds.tables) > 1:
        return False
    if isinstance(cv, Shuffled):
        return False
    if cv is None or isinstance(cv, Integral):
        return not stratifies_integers
    return "Stratified" not in type(cv).__name__


def missing_classes(folds: Folds, classes: Array, advises_strata: bool) -> list[str]:
    remedy = "Use stratified or shuffled folds, or merge" if advises_strata else "Merge"
    totals = folds.totals(np.asarray, len(classes))
    trained, validated = (part @ sum(totals) > 0 for part in (folds.training, folds.validation))
    for number, is_missing in enumerate((totals[0].any(axis=0) | validated) & ~trained):
        missing = classes[is_missing]
        if len(missing):
            return [
                f"The training rows of split {number} lack the class {missing.tolist()[0]!r}, so "
                f"that split can never predict it, and validation_loss_ says little. {remedy} or "
                "drop classes with too few rows."
            ]
    return []


def ordered_events(training: Training, outcome: Outcome) -> list[str]:
    """Warn if the features put all events in their true order.

    Far out along coefficients that order the events, the loss is no higher than at the fit.

    Others may disturb a marker that does so alone.
    """
    effects = np.abs(outcome.coefs) * np.sqrt(training.splits.curvatures)
    strongest = outcome.coefs * (effects == effects.max(axis=1, keepdims=True))
    far = min(training.at(coefs / _CERTAIN).loss for coefs in (outcome.coefs, strongest))
    gain = training.at(training.splits.origin).loss - outcome.loss
    if not (gain > 0 and far - outcome.loss < _CERTAIN * gain) or training.penalty.box.has_caps:
        return []
    return [
        "The features order the events perfectly in every split, so nothing bounds the hazard "
        "ratios, and the survival curves are too steep. Look for a feature that leaks the time, or "
        "raise the weights' lower ends in lambda_bounds."
    ]


def lonely_events(training: Training, has_strata: bool) -> list[str]:
    splits = training.splits
    if splits.at(splits.origin).values(np.zeros(splits.n_weights)).max() > _FLAT:
        return []
    remedy = "Use fewer strata, and check the times" if has_strata else "Check the times"
    return [f"No event has another row at risk beside it, so nothing can be learned. {remedy}."]


def separated_classes(training: Training, outcome: Outcome) -> list[str]:
    if training.at(outcome.coefs).values(0 * outcome.lam).max() > _CERTAIN:
        return []
    # One validation row on the wrong side would make larger coefficients cost more.
    if training.at(outcome.coefs / _CERTAIN).loss > outcome.loss:
        return []
    return [
        "The classes separate in every split, so nothing bounds the confidence, and the "
        "probabilities are too close to 0 and 1. Look for a feature that leaks the label, or raise "
        "the weights' lower ends in lambda_bounds."
    ]


def too_many_unpenalised(training: Training) -> list[str]:
    splits = training.splits
    count = np.count_nonzero(~training.penalty.penalised[0])
    if count < splits.n_rows:
        return []
    return [
        f"The {count} unpenalised coefficients can fit the {splits.n_rows} training targets "
        "exactly, so the penalty weights decide nothing, and the model is arbitrary. Give more "
        "columns a positive penalty_factor."
    ]


def unbounded_unpenalised(problem: Problem, coefficients: CoefOptions) -> list[str]:
    """Find unpenalised coefficients that have no finite optimum: the loss is flat along them."""
    splits = problem.training.splits
    is_free = ~problem.training.penalty.penalised & (splits.curvatures > 0)
    if splits.is_quadratic or coefficients.penalties.costs.all():
        return []
    hessians = [point.hessian(problem.low) for point in (splits.at(splits.origin), problem.empty)]
    for k in np.flatnonzero(is_free.any(axis=1)):
        on = k * splits.shape[1] + np.flatnonzero(is_free[k])
        spreads = np.sqrt(splits.curvatures.take(on))
        before, after = (hessian.block(on, on) / np.outer(spreads, spreads) for hessian in hessians)
        values, vectors = np.linalg.eigh(before)
        basis = vectors[:, values > _FLAT**0.5] / np.sqrt(values[values > _FLAT**0.5])
        if np.linalg.eigvalsh(basis.T @ after @ basis).min(initial=1.0) < _FLAT:
            return [
                "The unpenalised columns single out training rows with no event, or of one class, "
                "so a coefficient has no finite value, and those rows get extreme predictions. "
                "Merge that level with another, or give its column a positive penalty_factor."
            ]
    return []


def missing_events(
    folds: Folds, is_event: Callable[[Array], Array], advises_strata: bool
) -> list[str]:
    by_pattern = np.sum(folds.totals(is_event, 2), axis=0)[:, 1]
    remedy = "Train on more events."
    if advises_strata and by_pattern.any():
        remedy = "Shuffle the folds, or stratify them by event."
    for number, events in enumerate(folds.training @ by_pattern):
        if not events:
            return [
                f"The training rows of split {number} have no event, so that split predicts none, "
                f"and validation_loss_ says little. {remedy}"
            ]
    if (folds.validation @ by_pattern).any():
        return []
    return [
        "No validation row has an event, so the weights are tuned only to predict none. Validate "
        "on rows that have some."
    ]


def unlogged_exposure(whole: Rows, family: RowFamily, coefs: Array, loss: float) -> list[str]:
    """Warn of an offset whose logarithm fits far better than it does.

    ``coefs`` are those of a fit, without its offset's, and ``loss`` is its validation loss.
    """
    if whole.offsets is None:
        return []
    rows = whole.sample[np.flatnonzero(whole.sample.weights)]
    if not rows.y.any() or rows.offsets.min() <= 0:
        return []
    targets = rows.y[None]
    offsets = rows.offsets
    shares = rows.weights / rows.weights.sum()

    def deviance(shifts: Array) -> float:
        best = shifts + family.null_intercepts(targets, shifts, shares)
        return family.validation_factor * float(family.derivatives(targets[0], best).value @ shares)

    # The features may have hidden part of the fault, or the fault their effects.
    fitted = rows.X @ coefs
    if len(whole.sample) < len(whole):
        loss = deviance(fitted + offsets)
    ratios = [
        (deviance(fitted + np.log(offsets)), deviance(fitted + offsets)),
        (deviance(np.log(offsets)), min(loss, deviance(offsets))),
    ]
    least = max(_SAVED_SHARE, _SAVED_VARIANCES / len(rows))
    if all(given <= (1 + least) * logged for logged, given in ratios):
        return []
    return [
        "The offset is positive everywhere, and its logarithm fits y far better than it does. If "
        "it is an exposure, pass log(exposure)."
    ]
