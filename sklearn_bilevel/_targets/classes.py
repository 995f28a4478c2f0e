"""A y of labels, under the log loss."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import log_expit
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._data.chunks import aligned, each_chunk, map_chunks
from .._data.folds import Folds
from .._data.limits import Job, check_classes
from .._data.rows import Rows
from .._fitting.diagnosis import (
    may_stratify,
    missing_classes,
    separated_classes,
    unbounded_unpenalised,
)
from .._fitting.solving import Setup
from .._loss.families import Logistic
from .._loss.likelihood import Encode
from .._loss.row_sum import RowFamily
from .._loss.softmax import Softmax
from .._search.outcome import Outcome
from .._typing import Array
from .base import Owned, PerRow, Target, split
from .per_row import check_targets


@dataclass(frozen=True)
class Classes(Target):
    """One of several classes for each row."""

    task = "classes"
    multi_class: str
    classes: Array = field(default_factory=lambda: np.zeros(0))
    # What multiplies the weights of each class's rows.
    class_weights: Array = field(default_factory=lambda: np.zeros(0))
    # The estimator's parameter ``class_weight``, which is not stored.
    given_weights: Any = field(default=None, compare=False)

    @property
    def _is_softmax(self) -> bool:
        return self.multi_class != "ovr" and len(self.classes) > 2

    @property
    def family(self) -> RowFamily:
        return Softmax() if self._is_softmax else Logistic()

    @property
    def encode(self) -> Encode:
        return functools.partial(_marks if self._is_softmax else _signs, len(self.classes))

    @property
    def shares_features(self) -> bool:
        return self.multi_class == "grouped"

    @property
    def ratio_name(self) -> str:
        return f"odds ratio of {self.classes[1]}" if len(self.classes) == 2 else "odds ratio"

    def checked(self, y: Any, name: str) -> Any:
        return check_targets(y, name, are_numbers=False)

    def rows(self, X: Any, given: PerRow) -> tuple["Classes", Rows]:
        y, weights = aligned(given.y, X), given.weights
        tallies = zip(*each_chunk(_tally, y, weights), strict=True)
        labels, counts, totals = _merged(*map(np.concatenate, tallies))
        # Three rows of each label show whether most labels are rare.
        check_classification_targets(labels.repeat(np.minimum(counts, 3).astype(int)))
        target = self
        if not given.suffix:
            check_classes(len(labels))
            target = replace(self, classes=labels, class_weights=self._weigh(labels, totals))
            target.check_offset(given.offsets)
        target._check_labels(labels, totals, given.suffix)
        codes = map_chunks(target.classes.searchsorted, y, np.min_scalar_type(len(target.classes)))
        if self.given_weights is not None:
            weights = weights * map_chunks(target.class_weights.take, codes, float)
        return target, Rows(X, codes, weights, given.offsets)

    def _check_labels(self, labels: Array, totals: Array, suffix: str) -> None:
        """Refuse unknown labels, and weights that leave too few classes."""
        if not np.isin(labels, self.classes).all():
            unknown = np.setdiff1d(labels, self.classes).tolist()
            raise ValueError(f"y_val has labels that y lacks: {unknown}.")
        n_weighted = np.count_nonzero(
            totals * self.class_weights[self.classes.searchsorted(labels)]
        )
        if not n_weighted:
            raise ValueError("class_weight makes every row's weight zero.")
        # A validation set may hold a single class, but weights must not make it so.
        if n_weighted == 1 and (not suffix or len(labels) > 1):
            raise ValueError(
                f"y{suffix} has only one class of positive weight, after sample_weight{suffix} "
                "and class_weight; at least two are needed."
            )

    def _weigh(self, classes: Array, totals: Array) -> Array:
        if self.given_weights is None:
            return np.ones(len(totals))
        if self.given_weights == "balanced":
            return np.divide(totals.max(), totals, out=np.zeros(len(totals)), where=totals > 0)
        weights = compute_class_weight(self.given_weights, classes=classes, y=classes)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(
                f"class_weight must be finite and not negative; got {self.given_weights}."
            )
        return weights

    def check_offset(self, offset: Any) -> None:
        if offset is not None and len(self.classes) > 2:
            raise ValueError(
                f"An offset or offset_feature needs two classes, and y has {len(self.classes)}: "
                "one number cannot say which of them it favours."
            )

    def kinds(self, rows: Rows) -> Any:
        return rows.y

    def folds(self, cv: Any, rows: Rows, given: PerRow, job: Job) -> Folds:
        return split(cv, rows, rows.y, given.y, given.groups, job, has_classes=True)

    def diagnose(self, setup: Setup, outcome: Outcome, terms: Owned, cv: Any) -> list[str]:
        return (
            missing_classes(setup.folds, self.classes, may_stratify(cv, setup.folds, True))
            or unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
            or separated_classes(setup.problem.training, outcome)
        )

    def shaped(self, coefs: Array, intercepts: Array) -> tuple[Array, Any]:
        return coefs, intercepts

    def logits(self, response: Any) -> Array:
        """Return what the softmax turns into probabilities, rows × classes."""
        scores = by_class(response)
        return scores if self._is_softmax else log_expit(scores)


def by_class(scores: Any) -> Array:
    """Return a score for each class, also where one model stands for two classes."""
    scores = np.asarray(scores)
    return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores


def _tally(y: Array, weights: Array) -> tuple[Array, ...]:
    """Return the labels, and each one's count and total weight."""
    if np.any(y != y):
        raise ValueError("y has missing values (NaN). Drop those rows.")
    return _merged(y, np.ones(len(y)), weights)


def _merged(labels: Array, *amounts: Array) -> tuple[Array, ...]:
    distinct, places = np.unique(labels, return_inverse=True)
    return distinct, *(np.bincount(places, amount) for amount in amounts)


def _marks(n_classes: int, codes: Array) -> Array:
    return (codes == np.arange(n_classes)[:, None])[None]


def _signs(n_classes: int, codes: Array) -> Array:
    """Return one model's targets for each class. Of two classes, the second stands for both."""
    return 2.0 * _marks(n_classes, codes)[0, 1 if n_classes == 2 else 0 :, None] - 1
