"""The one-standard-error rule and ``max_features``, in the estimator's terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._cached import cached_property
from .._data.rows import Pair, Rows, split_weights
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

    pairs: Sequence[Pair]
    recipe: Recipe
    tuned: Models
    final: Models

    @property
    def measures(self) -> Measures:
        return Measures(self._standard_error, self._count_features)

    def _standard_error(self, coefs: Array) -> float:
        if len(self.pairs) > 1:
            losses = self.tuned.training.at(coefs).validation_losses
            shares = self._shares
            losses = losses.reshape(len(shares), -1).mean(axis=1) / (len(shares) * shares)
            repeats = self._repeats
        else:
            index, shares = self.pairs[0][1].distinct()
            losses = self._row_losses(self.pairs[0][1], coefs)[index]
            repeats = 1.0
        deviations = shares * (losses - shares @ losses)
        variance = deviations @ deviations * len(losses) / max(len(losses) / repeats - 1, 1)
        return float(np.sqrt(variance))

    @cached_property
    def _shares(self) -> Array:
        return split_weights(self.pairs) / len(self.pairs)

    @cached_property
    def _repeats(self) -> float:
        """In how many splits a row is validated. Further ones bring no new data."""
        index = np.concatenate([np.unique(rows.index) for _, rows in self.pairs])
        return len(index) / len(np.unique(index))

    def _row_losses(self, rows: Rows, solutions: Array) -> Array:
        coefs, intercepts = self.tuned.in_caller_units(solutions)
        targets = self.recipe.encode(np.asarray(rows.y))
        predictor = (np.asarray(rows.X @ (coefs - self.recipe.pinned).T) + intercepts).T.reshape(
            targets.shape
        )
        if rows.offsets is not None:
            predictor = predictor + rows.offsets
        family = self.recipe.family
        return family.validation_factor * family.derivatives(targets, predictor).value.mean((0, 1))

    def _count_features(self, coefs: Array) -> int:
        is_used = self.final.in_caller_units(coefs)[0].any(axis=0)
        return int(np.count_nonzero(is_used & self.recipe.is_penalised))

    def table(self, models: Sequence[Model], shape: tuple[int, ...]) -> dict[str, Array]:
        """Return ``path_``; ``shape`` is that of ``coef_``."""
        coefs, intercepts = zip(*(self.final.in_caller_units(m.refit) for m in models), strict=True)
        return {
            "lambda": np.array([model.start.lam for model in models]),
            "validation_loss": np.array([model.loss for model in models]),
            "standard_error": np.array([model.standard_error for model in models]),
            "n_nonzero": np.array([model.size for model in models]),
            "coef": np.reshape(coefs, (len(models), *shape)),
            "intercept": np.reshape(intercepts, (len(models), *shape[:-1])),
        }
