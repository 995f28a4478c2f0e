"""The ways in which data defeats the tuning, each with its cause and its remedy."""

import numpy as np

from .._data.rows import Pair
from .._lower.training import Training
from .._search.outcome import Outcome
from .._typing import Array

# Spreads this far apart have variances that differ by all the digits of a float.
_MAX_SPREAD_RATIO = 1e8
# A mean log loss below this means training rows that are all but certain.
_CERTAIN = 1e-4


def unlike_units(training: Training) -> list[str]:
    spreads = np.sqrt(training.splits.curvatures[0] * training.penalty.penalised[0])
    ratio = spreads.max() / spreads[spreads > 0].min(initial=np.inf)
    if ratio <= _MAX_SPREAD_RATIO:
        return []
    return [
        f"The columns' spreads differ by a factor of {ratio:.0e}, so their units decide which "
        "features are kept. Set standardize=True, or scale the columns."
    ]


def missing_classes(pairs: list[Pair], classes: Array) -> list[str]:
    for number, (train, validation) in enumerate(pairs):
        trained = np.bincount(train.y[train.index], minlength=len(classes)) > 0
        wanted = np.bincount(train.y, train.weights, len(classes)) > 0
        wanted[validation.y[validation.index]] = True
        missing = classes[wanted & ~trained]
        if len(missing):
            return [
                f"The training rows of split {number} lack the class {missing.tolist()[0]!r}, so "
                "that split can never predict it, and validation_loss_ says little. Use "
                "stratified or shuffled folds, or merge or drop classes with too few rows."
            ]
    return []


def separated_classes(training: Training, outcome: Outcome) -> list[str]:
    if training.at(outcome.coefs).values(0 * outcome.lam).max() > _CERTAIN:
        return []
    # One validation row on the wrong side would make larger coefficients cost more.
    if training.at(outcome.coefs / _CERTAIN).loss > outcome.loss:
        return []
    return [
        "The classes separate in every split, so nothing bounds the confidence, and the "
        "probabilities are too close to 0 and 1. Look for a feature that leaks the label, or give "
        "the weights positive lower ends in lambda_bounds."
    ]
