"""The survival model, which has Cox's partial likelihood on both levels."""

from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .linear import BilevelLinearModel
from .reading import Arguments
from .tasks import CoxRegression


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLpCox(CoxRegression, BilevelLinearModel):
    """Fit a sparse Cox model to censored times, and solve for its penalty weights.

    On each split, the coefficients minimise the negative log partial likelihood per training row,
    plus ``λ1 Σ ψ(|w_j|^p) + λ2 ‖w‖²``. To validate, that likelihood is computed with and without
    the validation rows. Their difference per validation row is the split's validation loss. An
    integer ``cv`` gives the folds equal shares of the events, and a splitter gets the events as
    its y.

    The parameters and attributes are those of ``BilevelLpRegressor``, without ``fit_intercept``,
    ``loss``, ``power``, ``quantile``, ``loss_scale``, ``alpha_`` and ``l1_ratio_``. The intercepts
    are 0. Dask input is not supported.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default="efron"
        How events at one time count. Efron's rule is the more exact, and R's default in ``coxph``.
    strata_feature : int or str, optional
        The index or name of a column of X, of any type. Each of its levels has its own baseline
        hazard, and rows are compared only within a level. Its entry in ``coef_`` is 0.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bilevel import BilevelLpCox
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 20))
    >>> times = rng.exponential(np.exp(-X[:, 0]))
    >>> y = np.column_stack([np.minimum(times, 2), times < 2])
    >>> model = BilevelLpCox(p=0.5, rule="1se").fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [0]
    >>> model.predict_survival_function(X[:4], [0.5, 1, 2]).shape
    (4, 3)
    """

    ties: str = "efron"
    strata_feature: int | str | None = None
    # No parameter. Centring the columns changes no likelihood, and keeps their digits.
    fit_intercept: ClassVar[bool] = True  # type: ignore[misc]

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
    ) -> "BilevelLpCox":
        """Solve for the penalty weights and the coefficients, as in ``BilevelLpRegressor.fit``.

        ``y`` has two columns, the time and then 1 for an event or 0 for censoring. Or it is
        scikit-survival's structured array. Durations are read as days, and times that differ only
        by rounding are ties.

        With the three columns start, stop and event, a row is at risk after its start, up to and
        including its stop. If a subject has several rows, name the subjects in ``groups``, and an
        integer ``cv`` keeps each one's rows together.

        Only the ratios of the weights matter to the coefficients, but their scale adds a constant
        to ``validation_loss_``. The rows of ``X_val`` are compared with those of ``X``, so
        ``sample_weight`` and ``sample_weight_val`` must be on the same scale.
        """
        arguments = Arguments(
            X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val
        )
        self._fit(arguments)
        return self

    def _request_for_groups(self) -> bool | str:
        """An integer ``cv`` needs them to keep each subject's rows together."""
        return self.cv is None or isinstance(self.cv, Integral) or super()._request_for_groups()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan |= self.strata_feature is not None
        return tags
