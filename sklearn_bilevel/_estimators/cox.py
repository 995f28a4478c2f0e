"""The survival model, which has Cox's partial likelihood on both levels."""

import functools
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._columns.cells import column_of
from .._data.chunks import is_lazy
from .._model.fitted import FittedModel
from .._parameters import check_choice
from .._targets.censoring import as_outcomes, check_outcomes, concordance
from .._targets.per_row import check_per_row, check_weights
from .._targets.survival import Survival
from .._typing import Array
from .base import BilevelLinearModel
from .reading import Arguments


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLpCox(BilevelLinearModel):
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

        The rows of ``X_val`` are compared with those of ``X``, so ``sample_weight`` and
        ``sample_weight_val`` must be on the same scale.
        """
        arguments = Arguments(
            X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val
        )
        if any(map(is_lazy, arguments)):
            raise TypeError(
                "BilevelLpCox takes no Dask input, because each risk set spans all blocks of rows. "
                "Call compute() first."
            )
        self._fit(arguments)
        return self

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return each row's risk score, which is its linear predictor: higher means sooner."""
        return np.asarray(FittedModel.of(self).response(X, offset))

    def predict_survival_function(
        self, X: ArrayLike, times: ArrayLike | None = None, *, offset: ArrayLike | None = None
    ) -> Array:
        """Return each row's chance to outlive each of ``times``, as rows × times.

        The baseline is a step function, from the rows of ``fit`` in the row's stratum. It stays
        level after their last event. Without ``times``, each row gets a function of them, which
        is what scikit-survival's scorers ask for.
        """
        model = FittedModel.of(self)
        scores = self.predict(X, offset=offset)
        strata = np.broadcast_to(_strata_in(model, X), len(scores))
        for row in np.flatnonzero(strata < 0):
            name = model.reader.name(*model.reader.strata)
            raise ValueError(
                f"Row {row} has a level of the strata_feature {name!r} that fit did not see. An "
                "unseen stratum has no baseline hazard, and so no survival curve."
            )
        baselines = {
            stratum: model.target.chances(stratum, model.reader.reads_days)
            for stratum in np.unique(strata)
        }
        if times is None:
            pairs = zip(strata, scores, strict=True)
            return np.array([functools.partial(baselines[code], score) for code, score in pairs])
        if np.ndim(times) > 1:
            raise ValueError(f"times must be a number or a 1d array; got shape {np.shape(times)}.")
        chances = np.empty((len(scores), np.size(times)))
        for stratum, curves in baselines.items():
            chances[strata == stratum] = curves(scores[strata == stratum, None], times)
        return chances

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance: 1 if the risks order the events, and 0.5 by chance."""
        model = FittedModel.of(self)
        X, y, sample_weight, offset = model.to_score(X, y, sample_weight, offset)
        scores = self.predict(X, offset=offset)
        outcomes = as_outcomes(check_outcomes(y, "y"))
        check_per_row(outcomes["time"], len(scores), "y")
        weights = check_weights(sample_weight, len(scores), "sample_weight")
        outcomes["stratum"] = _strata_in(model, X)
        return concordance(outcomes, scores, weights)

    def _target(self) -> Survival:
        return Survival(check_choice(self.ties, "ties", ("efron", "breslow")) == "efron")

    def _request_for_groups(self) -> bool | str:
        """An integer ``cv`` needs them to keep each subject's rows together."""
        return self.cv is None or isinstance(self.cv, Integral) or super()._request_for_groups()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan |= self.strata_feature is not None
        return tags


def _strata_in(model: FittedModel, X: Any) -> Any:
    """Return the code of each row's stratum, or 0 if there are no strata."""
    if not model.reader.strata:
        return 0
    cells = model.read(X).cells
    strata = np.asarray(column_of(cells, *model.reader.strata))
    if is_lazy(cells) and strata.min() < 0:
        raise TypeError("A Dask table has strata that fit did not see. Call compute() first.")
    return strata
