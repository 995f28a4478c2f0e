"""The survival model has Cox's partial likelihood on both levels."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._columns.partitions import is_lazy
from .._data.rows import Rows
from .._loss.cox import Cox, PartialLikelihood
from .._loss.likelihood import Encode
from .._loss.risk_sets import OUTCOME, Cohort, Timeline
from .._parameters import check_choice
from .._search.outcome import Outcome
from .._typing import Array
from .base import BilevelLinearModel, Data, Setup
from .diagnosis import missing_events, ordered_events, unbounded_unpenalised
from .inputs import check_per_row, check_weights
from .reading import Checked
from .survival import check_outcomes, concordance, survival_chances


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLpCox(BilevelLinearModel):
    """Fit a sparse Cox model to censored times, and solve for its penalty weights.

    Let L be the negative log partial likelihood. On each split the coefficients minimise L over
    the training rows' weight, plus ``λ1 Σ ψ(|w_j|^p) + λ2 ‖w‖²``. A split's validation loss is what
    its validation rows add to L, over their weight. An integer ``cv`` is stratified by event, and
    a splitter gets the events as its y.

    The parameters and attributes are those of ``BilevelLpRegressor``, without ``loss``, ``power``
    and ``fit_intercept``; the intercepts are 0. Strata, late entry and Dask are not supported.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default="efron"
        How events at one time count. Efron's rule is the more exact, and R's default in ``coxph``.

    Examples
    --------
    >>> import numpy as np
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
        by rounding are ties. The rows of ``X_val`` join the risk sets of ``X``, so both kinds of
        weights must have one unit.
        """
        self._fit(
            Data(X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val)
        )
        return self

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return each row's risk score, ``X @ coef_`` plus any offset: higher means sooner."""
        return np.asarray(self._linear_response(X, offset))

    def predict_survival_function(
        self, X: ArrayLike, times: ArrayLike | None = None, *, offset: ArrayLike | None = None
    ) -> Array:
        """Return each row's chance to outlive each of ``times``, as rows × times.

        The baseline is a step function, from the rows of ``fit`` and its rule for ties. It stays
        level after their last event. Without ``times``, each row gets a function of them, which
        is what scikit-survival's scorers ask for.
        """
        scores = self.predict(X, offset=offset)
        baseline = self._event_times, self._log_hazards, self._reader.reads_days
        curves = functools.partial(survival_chances, *baseline)
        if times is None:
            return np.array([functools.partial(curves, score) for score in scores])
        if np.ndim(times) > 1:
            raise ValueError(f"times must be a number or a 1d array; got shape {np.shape(times)}.")
        return curves(scores[:, None], times)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance: 1 if the risks order the events, and 0.5 by chance."""
        X, y, sample_weight, offset = self._paired(
            X, y=y, sample_weight=sample_weight, offset=offset
        )
        scores = self.predict(X, offset=offset)
        times, events = check_outcomes(y, "y").T
        weights = check_weights(sample_weight, len(scores), "sample_weight")
        return concordance(check_per_row(times, len(scores), "y"), events, scores, weights)

    def _choose_family(self) -> None:
        self._is_efron = check_choice(self.ties, "ties", ("efron", "breslow")) == "efron"

    def _family(self) -> Cox:
        return Cox(self._is_efron)

    def _response_name(self) -> str:
        return "log(hazard)"

    def _encoder(self) -> Encode:
        return _as_targets

    def _is_quadratic(self) -> bool:
        return False

    def _checked_tables(self, data: Data) -> tuple[Checked, Checked | None]:
        if any(map(is_lazy, data)):
            raise TypeError(
                "BilevelLpCox takes no Dask input, because each risk set spans all blocks of rows. "
                "Call compute() first."
            )
        given = {name: getattr(data, name) for name in ("y", "y_val")}
        given = {name: y if y is None else check_outcomes(y, name) for name, y in given.items()}
        return super()._checked_tables(data._replace(**given))

    def _split_labels(self, checked: Checked) -> Any:
        return self._strata(checked.rows)

    def _checked_weights(self, weights: Any, X: Any, name: str) -> Any:
        """Keep the weights' unit, which adds a constant to the loss, and relates X_val to X."""
        checked = super()._checked_weights(weights, X, name)
        return checked if weights is None else checked * np.max(np.asarray(weights, dtype=float))

    def _strata(self, rows: Rows) -> Any:
        return rows.y["event"].astype(np.uint8)

    def _rows(self, X: Any, y: Any, weights: Any, offsets: Any, suffix: str) -> Rows:
        if not (suffix or weights @ y[:, 1]):
            raise ValueError(
                "y has no event of positive weight: every row is censored, so there is nothing to "
                "fit. The second column must be 1 where the event was seen."
            )
        outcomes = np.empty(len(y), OUTCOME)
        outcomes["time"], outcomes["event"] = y.T
        return Rows(X, outcomes, weights, offsets)

    def _defeats(self, setup: Setup, outcome: Outcome) -> list[str]:
        return (
            missing_events(setup.folds, _is_event)
            or unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
            or ordered_events(setup.problem.training, outcome)
        )

    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        self.coef_ = coefs[0]
        self.intercept_ = 0.0

    def _store_outcome(self, setup: Setup, outcome: Outcome, residual: float) -> None:
        super()._store_outcome(setup, outcome, residual)
        rows = setup.folds.tables[0]
        # The offset's column is in the offsets already.
        scores = rows.X @ (self.coef_ - setup.recipe.coefficients.pinned)
        scores += 0.0 if rows.offsets is None else rows.offsets
        timeline = Timeline(rows.y)
        cohort = Cohort(timeline, rows.weights[None], self._is_efron)
        self._event_times = timeline.times[::-1].copy()
        self._log_hazards = PartialLikelihood(cohort, scores[None, timeline.order]).log_hazards[0]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _as_targets(y: Array) -> Array:
    return y[None, None]


def _is_event(y: Array) -> Array:
    return y["event"]
