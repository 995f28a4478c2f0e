"""A numeric y, under least squares or any other loss of one row."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.metrics import d2_pinball_score, r2_score
from sklearn.utils.validation import column_or_1d

from .._data.chunks import aligned, map_rows
from .._data.folds import Folds, Shuffled
from .._data.limits import Job
from .._data.rows import Rows
from .._fitting.diagnosis import (
    may_stratify,
    missing_events,
    unbounded_unpenalised,
    unlogged_exposure,
)
from .._fitting.loss_scale import tune_with_scale
from .._fitting.solving import Setup
from .._loss.likelihood import Encode
from .._loss.links import LINKS
from .._loss.row_sum import RowFamily
from .._loss.scaled import ScaledFamily, SmoothedAbsolute
from .._loss.user import UserFamily
from .._newton.run import Settings
from .._search.outcome import Outcome
from .._typing import Array
from .base import Owned, PerRow, Target, split
from .loss_choice import family_of, learned_from
from .per_row import check_per_row, check_targets, check_weights, floats_of, in_days, range_of

# A loss below this share of a fixed prediction's is rounding.
_ROUNDING = 1e-24


@dataclass(frozen=True)
class Numbers(Target):
    """One number for each row, or under least squares several."""

    task = "numbers"
    # The description that ``family_of`` takes.
    loss: dict[str, Any]
    # The scale that the caller has fixed.
    given_scale: float | None = None
    n_outputs: int = 1
    # The estimator's parameter ``loss``. It may be a user's object, and so is not stored.
    given_loss: Any = field(default=None, compare=False)

    @property
    def family(self) -> RowFamily:
        return family_of(self.loss, self.given_loss)

    @property
    def encode(self) -> Encode:
        return functools.partial(_as_targets, self.n_outputs)

    def checked(self, y: Any, name: str) -> Any:
        return check_targets(y, name, are_numbers=True)

    def rows(self, X: Any, given: PerRow) -> tuple["Numbers", Rows]:
        name = f"y{given.suffix}"
        y, offsets = floats_of(aligned(given.y, X), name), given.offsets
        count = math.prod(y.shape[1:])
        if given.suffix and count != self.n_outputs:
            raise ValueError(f"y has {self.n_outputs} columns, but y_val has {count}.")
        if self.family.is_quadratic:
            rows = Rows(X, y if offsets is None else (y.T - offsets).T, given.weights)
            return replace(self, n_outputs=count), rows
        if count > 1:
            raise ValueError(
                f"y has {count} columns, but several outputs need loss='squared_error'. Fit one "
                "model for each, for example with MultiOutputRegressor."
            )
        self._check_range(y, name)
        rows = Rows(X, y.ravel(), given.weights, offsets)
        return self if given.suffix else self._adapted(rows), rows

    def _check_range(self, y: Any, name: str) -> None:
        least, largest = range_of(y)
        allowed = self.family.check_range(least, largest)
        if allowed:
            raise ValueError(
                f"The {self.given_loss} loss needs targets in the range {allowed}, but {name} "
                f"holds {least:g} to {largest:g}."
            )

    def _adapted(self, rows: Rows) -> "Numbers":
        """Check a user's family on these targets, or guess the scale of one that has none yet."""
        family = self.family
        if isinstance(family, UserFamily):
            _, targets, weights, offsets, _ = rows.sampled_targets().columns
            middle = LINKS[family.link].predictor(np.average(targets, weights=weights))
            middle = np.nan_to_num(middle, posinf=0, neginf=0) - offsets.mean()
            family.check(targets, middle + offsets)
        elif isinstance(family, ScaledFamily) and "scale" not in self.loss:
            sample = rows.sampled_targets()
            loss = self.loss | learned_from(
                family.guessed(sample.y, sample.offsets, sample.weights)
            )
            return replace(self, loss=loss | {"scale": self.given_scale or loss["scale"]})
        return self

    def kinds(self, rows: Rows) -> Any:
        return (rows.y == 0).astype(np.uint8)

    def folds(self, cv: Any, rows: Rows, given: PerRow, job: Job) -> Folds:
        one_kind = aligned(np.broadcast_to(np.uint8(0), len(rows)), rows.X)
        # Shuffled folds balance the events of a count. The others are those of KFold.
        kinds = (
            self.kinds(rows) if isinstance(cv, Shuffled) and self.family.link == "log" else one_kind
        )
        return split(cv, rows, kinds, given.y, given.groups, job, has_classes=False)

    def tune(self, setup: Setup, settings: Settings) -> tuple[Setup, Outcome]:
        if not isinstance(setup.recipe.family, ScaledFamily):
            return super().tune(setup, settings)
        return tune_with_scale(setup, settings, self.given_scale is not None)

    def diagnose(self, setup: Setup, outcome: Outcome, terms: Owned, cv: Any) -> list[str]:
        family: Any = setup.recipe.family
        if family.is_quadratic:
            return []
        if family.link != "log":
            return unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
        coefs = setup.for_tuning.in_caller_units(outcome.coefs)[0].mean(axis=0)
        coefs -= setup.recipe.coefficients.pinned
        return (
            missing_events(setup.folds, _is_event, may_stratify(cv, setup.folds, False))
            or unlogged_exposure(setup.folds.tables[0], family, coefs, outcome.loss)
            or unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
        )

    def finished(self, setup: Setup, coefs: Array, shift: Any = 0.0) -> "Numbers":
        return replace(self, loss=self.loss | learned_from(setup.recipe.family))

    def means(self, response: Any) -> Any:
        """Return the predictions, given the linear predictor."""
        return map_rows(LINKS[self.family.link].mean, response)

    def score(self, y: Any, means: Array, weights: Any, offsets: Array) -> float:
        """Return the share of the loss that ``means`` explain, beside the best intercept's."""
        if means.ndim > 1:
            offsets = offsets[:, None]
            return r2_score(floats_of(y, "y") - offsets, means - offsets, sample_weight=weights)
        y = check_per_row(column_or_1d(in_days(y)), len(means), "y")
        family = self.family
        if family.is_quadratic:
            return r2_score(y - offsets, means - offsets, sample_weight=weights)
        weights = check_weights(weights, len(y), "sample_weight")
        self._check_range(y, "y")
        if self.loss["name"] == "quantile":
            pair = y - offsets, means - offsets
            return d2_pinball_score(*pair, sample_weight=weights, alpha=self.loss["quantile"])
        if isinstance(family, SmoothedAbsolute):
            family = replace(family, fence=(-np.inf, np.inf))
        index = np.flatnonzero(weights)
        shares = weights[index] / weights.sum()
        predictor = LINKS[family.link].predictor(means)
        null = offsets + family.null_intercepts(y[None, index], offsets[index], shares)
        left, whole = (
            family.derivatives(y, response).value[index] @ shares for response in (predictor, null)
        )
        # As for R², a constant y is explained wholly or not at all.
        rounding = _ROUNDING * (family.derivatives(y, 0 * y - 1).value[index] @ shares)
        return float(1 - left / whole) if whole > rounding else float(left <= rounding)


def _is_event(y: Array) -> Array:
    return y > 0


def _as_targets(n_outputs: int, y: Array) -> Array:
    return y.reshape(len(y), n_outputs).T[None]
