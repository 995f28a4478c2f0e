"""The survival model has Cox's partial likelihood on both levels."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.utils import Tags

from .._columns.cells import column_of
from .._columns.partitions import is_lazy
from .._columns.reader import Read
from .._data.folds import Folds
from .._data.limits import Job
from .._data.rows import Rows
from .._loss.cox import Cox, PartialLikelihood
from .._loss.likelihood import Encode
from .._loss.risk_sets import Cohort
from .._loss.timeline import Timeline
from .._parameters import check_choice
from .._search.outcome import Outcome
from .._typing import Array
from .base import BilevelLinearModel, Data, Setup
from .diagnosis import lonely_events, missing_events, ordered_events, unbounded_unpenalised
from .inputs import check_per_row, check_weights, floats_of
from .reading import Checked
from .splitting import folds_by_subject
from .survival import as_outcomes, check_outcomes, concordance, survival_chances
from .tables import Input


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
        self._fit(
            Data(X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val)
        )
        return self

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return each row's risk score, which is its linear predictor: higher means sooner."""
        return np.asarray(self._linear_response(X, offset))

    def predict_survival_function(
        self, X: ArrayLike, times: ArrayLike | None = None, *, offset: ArrayLike | None = None
    ) -> Array:
        """Return each row's chance to outlive each of ``times``, as rows × times.

        The baseline is a step function, from the rows of ``fit`` in the row's stratum. It stays
        level after their last event. Without ``times``, each row gets a function of them, which
        is what scikit-survival's scorers ask for.
        """
        scores = self.predict(X, offset=offset)
        strata = np.broadcast_to(self._strata_in(X), len(scores))
        for row in np.flatnonzero(strata < 0):
            name = self._reader.name(self._reader.strata[0])
            raise ValueError(
                f"Row {row} has a level of the strata_feature {name!r} that fit did not see. An "
                "unseen stratum has no baseline hazard, and so no survival curve."
            )
        baselines = {stratum: self._baseline(stratum) for stratum in np.unique(strata)}
        if times is None:
            pairs = zip(strata, scores, strict=True)
            return np.array([functools.partial(baselines[code], score) for code, score in pairs])
        if np.ndim(times) > 1:
            raise ValueError(f"times must be a number or a 1d array; got shape {np.shape(times)}.")
        chances = np.empty((len(scores), np.size(times)))
        for stratum, curves in baselines.items():
            chances[strata == stratum] = curves(scores[strata == stratum, None], times)
        return chances

    def _baseline(self, stratum: int) -> Callable[[Any, Any], Array]:
        """Return a stratum's chance to survive, as a function of the risk scores and the times."""
        span = slice(*self._event_strata.searchsorted([stratum, stratum + 1]))
        steps = self._event_times[span], self._log_hazards[span]
        return functools.partial(survival_chances, *steps, self._reader.reads_days)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return Harrell's concordance: 1 if the risks order the events, and 0.5 by chance."""
        self._warn_if_offset_is_missing(offset)
        X, y, sample_weight, offset = self._paired(
            X, y=y, sample_weight=sample_weight, offset=offset
        )
        scores = self.predict(X, offset=offset)
        outcomes = as_outcomes(check_outcomes(y, "y"))
        check_per_row(outcomes["time"], len(scores), "y")
        weights = check_weights(sample_weight, len(scores), "sample_weight")
        outcomes["stratum"] = self._strata_in(X)
        return concordance(outcomes, scores, weights)

    def _strata_in(self, X: Any) -> Any:
        """Return the code of each row's stratum, or 0 if there are no strata."""
        reader = self._reader
        if not reader.strata:
            return 0
        read = X if isinstance(X, Read) else Input(self, X, reset=False).read(reader)
        strata = np.asarray(column_of(read.cells, reader.strata[0]))
        if is_lazy(read.cells) and strata.min() < 0:
            raise TypeError("A Dask table has strata that fit did not see. Call compute() first.")
        return strata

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

    def _checked_table(self, data: Data, suffix: str) -> Checked:
        checked = super()._checked_table(data, suffix)
        checked.rows.y["stratum"] = self._strata_in(Read(checked.cells))
        return checked

    def _folds(self, cv: Any, checked: Checked, job: Job) -> Folds:
        count = 5 if cv is None else cv
        if checked.groups is not None and isinstance(count, Integral) and int(count) > 1:
            if checked.y.shape[1] == 3:
                cv = folds_by_subject(int(count), checked.groups, checked.rows.y["event"])
            elif get_config()["enable_metadata_routing"]:
                # They were asked for before y was known, and are no cause to warn.
                checked = checked._replace(groups=None)
        return super()._folds(cv, checked, job)

    def _request_for_groups(self) -> bool | str:
        """An integer ``cv`` needs them to keep each subject's rows together."""
        return self.cv is None or isinstance(self.cv, Integral) or super()._request_for_groups()

    def _split_labels(self, checked: Checked) -> Any:
        return self._kinds_of_row(checked.rows)

    def _checked_weights(self, weights: Any, X: Any, name: str) -> Any:
        """Keep the weights' unit, which adds a constant to the loss, and relates X_val to X."""
        checked = super()._checked_weights(weights, X, name)
        return checked if weights is None else checked * floats_of(weights, name).max()

    def _kinds_of_row(self, rows: Rows) -> Any:
        return rows.y["event"].astype(np.uint8)

    def _rows(self, X: Any, y: Any, weights: Any, offsets: Any, suffix: str) -> Rows:
        if not (suffix or weights @ y[:, -1]):
            raise ValueError(
                "y has no event of positive weight: every row is censored, so there is nothing to "
                "fit. The last column must be 1 where the event was seen."
            )
        return Rows(X, as_outcomes(y), weights, offsets)

    def _defeats(self, setup: Setup, outcome: Outcome) -> list[str]:
        return (
            missing_events(setup.folds, _is_event, self._may_stratify(setup))
            or lonely_events(setup.problem.training, bool(self._reader.strata))
            or self._absorbed_unpenalised(setup)
            or unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
            or ordered_events(setup.problem.training, outcome)
        )

    def _absorbed_unpenalised(self, setup: Setup) -> list[str]:
        """Name the unpenalised columns that vary, but never within a risk set."""
        models = setup.final
        is_absorbed = (models.coefficients.factors == 0) & (models.variances > 0)
        is_absorbed &= ~models.scales.any(axis=0)
        columns = np.unique(self._reader.owners[setup.used.places[is_absorbed]])
        if not len(columns):
            return []
        return [
            f"The columns {self._reader.listed(columns)} are constant among the rows that are "
            "compared, such as those of one stratum. So the baseline hazard absorbs their effects, "
            "and their coefficients are 0. Drop them, or use coarser strata."
        ]

    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        self.coef_ = coefs[0]
        self.intercept_ = 0.0

    def _store_outcome(self, setup: Setup, outcome: Outcome, residual: float) -> None:
        super()._store_outcome(setup, outcome, residual)
        rows = setup.folds.tables[0]
        # The offset's column is in the offsets already.
        scores = rows.X @ (self.coef_[setup.used.places] - setup.recipe.coefficients.pinned)
        scores += 0.0 if rows.offsets is None else rows.offsets
        timeline = Timeline(rows.y)
        cohort = Cohort(timeline, rows.weights[None], self._is_efron)
        self._event_times = timeline.times
        self._event_strata = timeline.strata
        self._log_hazards = PartialLikelihood(cohort, scores[None, timeline.order]).log_hazards[0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "coef_" in state:
            self.__dict__.setdefault("_event_strata", np.zeros(len(self._event_times), np.intp))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan |= self.strata_feature is not None
        return tags


def _as_targets(y: Array) -> Array:
    return y[None, None]


def _is_event(y: Array) -> Array:
    return y["event"]
