"""The one-standard-error rule and ``max_features``, in the estimator's terms."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._data.folds import Folds
from .._data.rows import Rows
from .._loss.likelihood import Encode
from .._loss.row_sum import Family
from .._parameters import check_choice
from .._search.path import Measures, Model, Rule
from .._typing import Array
from .models import Models
from .recipe import Recipe


def check_rule(rule: Any, max_features: Any) -> Rule | None:
    """Return None if the least validation loss decides alone."""
    check_choice(rule, "rule", ("min", "1se"))
    if max_features is None:
        return Rule(True, np.inf) if rule == "1se" else None
    if isinstance(max_features, bool) or not isinstance(max_features, Integral) or max_features < 1:
        raise ValueError(f"max_features must be None or a positive integer; got {max_features!r}.")
    return Rule(rule == "1se", int(max_features))


@dataclass(frozen=True)
class Selection:
    """``final`` has the models that the estimator keeps."""

    folds: Folds
    recipe: Recipe
    tuned: Models
    final: Models

    @property
    def measures(self) -> Measures:
        return Measures(self._standard_error, self._count_features)

    def _standard_error(self, coefs: Array, losses: Array) -> float:
        folds = self.folds
        if len(folds) > 1:
            shares = folds.split_weights / len(folds)
            losses = losses.reshape(len(shares), -1).mean(axis=1) / folds.split_weights
            spread = np.sum((shares * (losses - shares @ losses)) ** 2)
            # Further splits that validate a row bring no new data.
            count = len(folds)
            distinct = count / folds.repeats
        else:
            spread = self._spread_over_rows(coefs, losses.mean())
            count = distinct = (folds.validation[0] > 0) @ folds.sums[0]
        return float(np.sqrt(spread * count / max(distinct - 1, 1)))

    def _spread_over_rows(self, coefs: Array, mean: float) -> float:
        recipe = self.recipe
        rows = self.folds.tables[-1]
        shares = self.folds.shares[1][0]
        if not isinstance(recipe.family, Family):
            splits: Any = self.tuned.training.splits
            losses = splits.loss.row_losses(splits.design.dot(coefs))[0]
            cells, weights = (
                np.concatenate([getattr(own, name) for own in self.folds.tables])
                for name in ("cells", "weights")
            )
            own = shares[cells] * weights
            return float(np.sum((own * (losses - own @ losses)) ** 2))
        slopes, intercepts = self.tuned.in_caller_units(coefs)
        model = (slopes - recipe.coefficients.pinned).T, intercepts
        measure = functools.partial(_row_spread, recipe.family, recipe.encode, model, shares, mean)
        return rows.reduce(measure, np.add, recipe.map_splits)

    def _count_features(self, coefs: Array) -> int:
        return self.recipe.coefficients.count_features(self.final.in_caller_units(coefs)[0])

    def table(self, models: Sequence[Model], shape: tuple[int, ...]) -> dict[str, Array]:
        """Return ``path_``; ``shape`` is that of ``coef_``."""
        coefs, intercepts = zip(*(self.final.in_caller_units(m.refit) for m in models), strict=True)
        shift = self.tuned.training.splits.validation_shift
        # The chosen row must equal ``validation_loss_`` to the last bit.
        losses = [(model.outcome or model).loss + shift for model in models]
        return {
            "lambda": np.array([model.start.lam for model in models]),
            "validation_loss": np.array(losses),
            "standard_error": np.array([model.standard_error for model in models]),
            "n_nonzero": np.array([model.size for model in models]),
            "coef": np.reshape(coefs, (len(models), *shape)),
            "intercept": np.reshape(intercepts, (len(models), *shape[:-1])),
        }


def _row_spread(
    family: Family,
    encode: Encode,
    model: tuple[Array, Array],
    shares: Array,
    mean: float,
    rows: Rows,
) -> float:
    """Return the sum of squares of each row's share of the loss's deviation from its ``mean``."""
    targets = encode(rows.y)
    predictor = (rows.X @ model[0] + model[1]).T.reshape(targets.shape)
    if rows.offsets is not None:
        predictor = predictor + rows.offsets
    losses = family.validation_factor * family.derivatives(targets, predictor).value.mean((0, 1))
    return float(np.sum((shares[rows.cells] * rows.weights * (losses - mean)) ** 2))
