"""The classifier has the log loss on both levels."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._data.chunks import each_chunk, map_chunks
from .._data.limits import check_classes
from .._data.rows import Rows
from .._loss.families import Logistic
from .._loss.likelihood import Encode
from .._loss.row_sum import RowFamily
from .._loss.softmax import Softmax
from .._parameters import check_choice
from .._search.outcome import Outcome
from .._typing import Array
from .base import BilevelLinearModel, Data, Setup
from .diagnosis import missing_classes, separated_classes, unbounded_unpenalised


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLpClassifier(ClassifierMixin, BilevelLinearModel):
    """Fit a sparse logistic regression that solves for its own penalty weights.

    On each split the coefficients minimise the mean log loss plus
    ``λ1 Σ ψ(|w_j|^p) + λ2 ‖w‖²``, and (λ1, λ2) minimise the mean validation log loss. An
    integer ``cv`` gives stratified folds.

    The parameters and attributes are those of ``BilevelLpRegressor``, without ``loss``,
    ``power``, ``quantile``, ``loss_scale``, ``alpha_`` and ``l1_ratio_``, and with the
    differences below.

    Parameters
    ----------
    multi_class : {"ovr", "multinomial", "grouped"}, default="ovr"
        For more than two classes. "multinomial" fits one softmax model, which mostly predicts
        better. "ovr" fits each class against the rest; these models share ``lambda_``, and
        ``validation_loss_`` is the mean of their losses. "grouped" is the softmax model that keeps
        or drops each feature for all classes together.
    class_weight : dict or "balanced", optional
        Multiplies each row's weight, for training and for validation. "balanced" gives each class
        of ``y`` the same total weight.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    coef_ : ndarray of shape (1, n_coefs) or (n_classes, n_coefs)
        One row for two classes, otherwise one per class.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        One per row of ``coef_``.
    split_coefs_ : ndarray of shape (n_splits, n_coefs) or (n_splits, n_classes, n_coefs)
        Each split's solution; ``split_intercepts_`` lacks the last axis.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer, load_iris
    >>> from sklearn_bilevel import BilevelLpClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> BilevelLpClassifier(standardize=True).fit(X, y).score(X, y) > 0.98
    True
    >>> BilevelLpClassifier(multi_class="multinomial").fit(*load_iris(return_X_y=True)).coef_.shape
    (3, 4)
    """

    multi_class: str = "ovr"
    class_weight: Mapping[Any, float] | str | None = None

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        X_val: ArrayLike | None = None,
        y_val: ArrayLike | None = None,
        sample_weight_val: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        offset_val: ArrayLike | None = None,
    ) -> "BilevelLpClassifier":
        """Solve for the penalty weights and the coefficients, as in ``BilevelLpRegressor.fit``.

        An offset needs two classes, and is added to the log odds of the second.
        """
        self._fit(
            Data(X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val)
        )
        return self

    def decision_function(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the log odds: one per row for two classes, otherwise one per row and class."""
        scores = self._linear_response(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the most probable label of each row."""
        best = _by_class(self._linear_response(X, offset)).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return each class's probability, in the order of ``classes_``."""
        scores = _by_class(self._linear_response(X, offset))
        return softmax(scores if self._is_softmax else log_expit(scores), axis=1)

    def predict_log_proba(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the logarithms of ``predict_proba``, which stay finite where that underflows."""
        scores = _by_class(self._linear_response(X, offset))
        return log_softmax(scores if self._is_softmax else log_expit(scores), axis=1)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy."""
        self._warn_if_offset_is_missing(offset)
        X, y, sample_weight, offset = self._paired(
            X, y=y, sample_weight=sample_weight, offset=offset
        )
        # A subclass may have replaced predict by one without an offset.
        labels = self.predict(X) if offset is None else self.predict(X, offset=offset)
        return accuracy_score(y, labels, sample_weight=sample_weight)

    def _check_offset(self, offset: Any) -> None:
        if offset is not None and len(self.classes_) > 2:
            raise ValueError(
                f"An offset or offset_feature needs two classes, and y has {len(self.classes_)}: "
                "one number cannot say which of them it favours."
            )

    @property
    def _is_softmax(self) -> bool:
        return self._fitted_multi_class != "ovr" and len(self.classes_) > 2

    def _choose_family(self) -> None:
        choices = "ovr", "multinomial", "grouped"
        self._fitted_multi_class = check_choice(self.multi_class, "multi_class", choices)

    def _family(self) -> RowFamily:
        return Softmax() if self._is_softmax else Logistic()

    def _encoder(self) -> Encode:
        return functools.partial(_marks if self._is_softmax else _signs, len(self.classes_))

    def _is_quadratic(self) -> bool:
        return False

    def _shares_features(self) -> bool:
        return self._fitted_multi_class == "grouped"

    def _kinds_of_row(self, rows: Rows) -> Any:
        return rows.y

    def _rows(self, X: Any, y: Any, weights: Any, offsets: Any, suffix: str) -> Rows:
        tallies = zip(*each_chunk(_tally, y, weights), strict=True)
        labels, counts, totals = _merged(*map(np.concatenate, tallies))
        # Three rows of each label show whether most labels are rare.
        check_classification_targets(labels.repeat(np.minimum(counts, 3).astype(int)))
        if not suffix:
            self.classes_ = labels
            check_classes(len(labels))
            self._check_offset(offsets)
            self._class_weights = self._weigh_classes(totals)
        elif not np.isin(labels, self.classes_).all():
            unknown = np.setdiff1d(labels, self.classes_).tolist()
            raise ValueError(f"y_val has labels that y lacks: {unknown}.")
        n_weighted = np.count_nonzero(
            totals * self._class_weights[self.classes_.searchsorted(labels)]
        )
        if not n_weighted:
            raise ValueError("class_weight makes every row's weight zero.")
        # A validation set may hold a single class, but weights must not make it so.
        if n_weighted == 1 and (not suffix or len(labels) > 1):
            raise ValueError(
                f"y{suffix} has only one class of positive weight, after sample_weight{suffix} "
                "and class_weight; at least two are needed."
            )
        codes = map_chunks(self.classes_.searchsorted, y, np.min_scalar_type(len(self.classes_)))
        if self.class_weight is not None:
            weights = weights * map_chunks(self._class_weights.take, codes, float)
        return Rows(X, codes, weights, offsets)

    def _weigh_classes(self, totals: Array) -> Array:
        if self.class_weight is None:
            return np.ones(len(totals))
        if self.class_weight == "balanced":
            return np.divide(totals.max(), totals, out=np.zeros(len(totals)), where=totals > 0)
        weights = compute_class_weight(self.class_weight, classes=self.classes_, y=self.classes_)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(
                f"class_weight must be finite and not negative; got {self.class_weight}."
            )
        return weights

    def _defeats(self, setup: Setup, outcome: Outcome) -> list[str]:
        return (
            missing_classes(setup.folds, self.classes_, self._may_stratify(setup))
            or unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
            or separated_classes(setup.problem.training, outcome)
        )

    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        self.coef_ = coefs
        self.intercept_ = intercepts


def _by_class(scores: Any) -> Array:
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
    return 2.0 * _marks(n_classes, codes)[0, n_classes == 2 :, None] - 1
