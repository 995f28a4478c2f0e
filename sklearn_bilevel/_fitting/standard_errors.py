"""The rules for a small model need the standard error of a validation loss."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.folds import Folds
from .._data.rows import Rows
from .._loss.likelihood import Encode
from .._loss.row_sum import RowFamily
from .._selection.rules import Candidate
from .._typing import Array
from .recipe import Recipe
from .scaled_training import ScaledTraining


@dataclass(frozen=True)
class StandardErrors:
    """Standard errors over the splits, or over the validation rows if there is one split."""

    folds: Folds
    recipe: Recipe
    tuned: ScaledTraining
    # Over rows, each one costs a pass.
    _known: dict[tuple[Candidate, ...], float] = field(default_factory=dict)

    def __call__(self, candidate: Candidate, reference: Candidate | None = None) -> float:
        """Return the standard error of a validation loss, or of its excess over another's."""
        pair = (candidate, reference) if reference else (candidate,)
        if pair not in self._known:
            self._known[pair] = self._error(pair)
        return self._known[pair]

    def _error(self, pair: tuple[Candidate, ...]) -> float:
        folds = self.folds
        if len(folds) > 1:
            shares = folds.split_weights / len(folds)
            losses = _excess([candidate.losses for candidate in pair])
            losses = losses.reshape(len(shares), -1).mean(axis=1) / folds.split_weights
            spread = np.sum((shares * (losses - shares @ losses)) ** 2)
            # Further splits that validate a row bring no new data.
            count = len(folds)
            distinct = count / folds.repeats
        else:
            spread = self._spread_over_rows(pair)
            count = distinct = (folds.validation[0] > 0) @ folds.sums[0]
        return float(np.sqrt(spread * count / max(distinct - 1, 1)))

    def _spread_over_rows(self, pair: tuple[Candidate, ...]) -> float:
        recipe, tables = self.recipe, self.folds.tables
        pattern_shares = self.folds.shares[1][0]
        if not isinstance(recipe.family, RowFamily):
            splits: Any = self.tuned.training.splits
            predictors = [splits.design.dot(candidate.start.coefs) for candidate in pair]
            losses = _excess([splits.loss.row_losses(predictor)[0] for predictor in predictors])
            shares = np.concatenate(
                [pattern_shares[rows.patterns] * rows.weights for rows in tables]
            )
            return float(np.sum((shares * (losses - shares @ losses)) ** 2))
        models = [self.tuned.in_caller_units(candidate.start.coefs) for candidate in pair]
        models = [((coefs - recipe.coefficients.pinned).T, b) for coefs, b in models]
        mean = _excess([candidate.losses for candidate in pair]).mean()
        spread = functools.partial(
            _spread, recipe.family, recipe.encode, models, pattern_shares, mean
        )
        return tables[-1].reduce(spread, np.add, recipe.map_splits)


def _excess(losses: list[Array]) -> Array:
    return losses[0] - losses[1] if len(losses) == 2 else losses[0]


def _spread(
    family: RowFamily,
    encode: Encode,
    models: list[tuple[Array, Array]],
    shares: Array,
    mean: float,
    rows: Rows,
) -> float:
    """Return the sum of squares of each row's share of the loss's deviation from its ``mean``."""
    targets = encode(rows.y)
    offsets = 0.0 if rows.offsets is None else rows.offsets
    predictors = [(rows.X @ coefs + b).T.reshape(targets.shape) + offsets for coefs, b in models]
    values = [family.derivatives(targets, predictor).value.mean((0, 1)) for predictor in predictors]
    losses = family.validation_factor * _excess(values)
    return float(np.sum((shares[rows.patterns] * rows.weights * (losses - mean)) ** 2))
