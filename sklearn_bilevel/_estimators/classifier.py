"""The classifier, which has the log loss on both levels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .._parameters import check_choice
from .._targets.classes import Classes
from .linear import BilevelLinearModel
from .reading import Arguments
from .tasks import Classification


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLpClassifier(Classification, BilevelLinearModel):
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
            Arguments(
                X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val
            )
        )
        return self

    def _target(self) -> Classes:
        choices = "ovr", "multinomial", "grouped"
        multi_class = check_choice(self.multi_class, "multi_class", choices)
        return Classes(multi_class, given_weights=self.class_weight)
