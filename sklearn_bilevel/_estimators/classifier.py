"""Logistic loss on both levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._data.rows import Pair, Rows
from .._typing import Array
from ..penalties import Penalty
from ..smoothing import Smoothing
from .base import BilevelLinearModel
from .blocks import Block, Recipe, class_blocks


class BilevelLpClassifier(ClassifierMixin, BilevelLinearModel):
    """Sparse logistic regression that solves for its own penalty weights.

    On each split the coefficients minimise the mean log loss plus
    ``λ1 Σ ψ(|w_j|^p) + λ2 ‖w‖²``, and (λ1, λ2) minimise the mean validation log loss. An
    integer ``cv`` gives stratified folds. With more than two classes, each is fitted against the
    rest; these models share the weights, and ``validation_loss_`` is the mean of their losses.

    The parameters and attributes are those of ``BilevelLpRegressor``, with these differences.

    Parameters
    ----------
    class_weight : dict or "balanced", optional
        Multiplies each row's weight, on both levels. "balanced" gives each class of ``y`` the
        same total weight.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        One row for two classes, otherwise one per class.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        One per row of ``coef_``.
    split_coefs_ : ndarray of shape (n_splits, n_features) or (n_splits, n_classes, n_features)
        Each split's solution; ``split_intercepts_`` lacks the last axis.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> BilevelLpClassifier(standardize=True).fit(X, y).score(X, y) > 0.98
    True
    """

    def __init__(
        self,
        *,
        p: float = 1.0,
        phi: str | Smoothing = "triweight",
        psi: str | Penalty = "identity",
        psi_scale: float = 1.0,
        cv: Any = 5,
        lambda_bounds: Any = None,
        ridge_groups: ArrayLike | None = None,
        penalty_factor: ArrayLike | None = None,
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Mapping[Any, float] | str | None = None,
        tol: float = 1e-6,
        max_iter: int = 500,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            p=p,
            phi=phi,
            psi=psi,
            psi_scale=psi_scale,
            cv=cv,
            lambda_bounds=lambda_bounds,
            ridge_groups=ridge_groups,
            penalty_factor=penalty_factor,
            fit_intercept=fit_intercept,
            standardize=standardize,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.class_weight = class_weight

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the log odds: one per row for two classes, otherwise one per row and class."""
        scores = self._linear_response(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable label of each row."""
        best = self._class_scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each class's probability, in the order of ``classes_``."""
        return softmax(log_expit(self._class_scores(X)), axis=1)

    def _class_scores(self, X: ArrayLike) -> Array:
        scores = self._linear_response(X)
        return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores

    def _rows(self, X: Array, y: Any, weights: Array, is_training: bool) -> Rows:
        check_classification_targets(y)
        if is_training:
            self.classes_ = np.unique(y)
            if len(np.unique(y[weights > 0])) < 2:
                raise ValueError(
                    "y has only one class of positive weight; at least two are needed."
                )
        elif not (known := np.isin(y, self.classes_)).all():
            raise ValueError(f"y_val has labels that y lacks: {np.unique(y[~known]).tolist()}.")
        codes = np.searchsorted(self.classes_, y)
        if is_training:
            self._class_weights = self._weigh_classes(y, np.bincount(codes, weights))
        weights = weights * self._class_weights[codes]
        if not weights.any():
            raise ValueError("class_weight makes every row's weight zero.")
        return Rows.whole(X, codes, weights)

    def _weigh_classes(self, y: Any, totals: Array) -> Array:
        if self.class_weight == "balanced":
            return np.divide(totals.max(), totals, out=np.zeros(len(totals)), where=totals > 0)
        weights = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(
                f"class_weight must be finite and not negative; got {self.class_weight}."
            )
        return weights

    def _blocks(self, pairs: list[Pair], recipe: Recipe) -> list[Block]:
        return class_blocks(pairs, recipe, len(self.classes_), False)

    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        self.coef_, self.intercept_ = coefs, intercepts
