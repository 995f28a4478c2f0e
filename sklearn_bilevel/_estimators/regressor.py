"""The regressor has least squares, or the deviance of a family, on both levels."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_pinball_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .. import losses
from .._columns.options import Labels
from .._columns.reader import Read
from .._data.chunks import each_chunk, map_lazily
from .._data.rows import Rows
from .._loss.likelihood import Encode
from .._loss.links import LINKS
from .._loss.row_sum import RowFamily
from .._loss.scaled import ScaledFamily, SmoothedAbsolute
from .._loss.user import UserFamily
from .._newton.run import Settings
from .._search.outcome import Outcome
from .._typing import Array
from .base import BilevelLinearModel, Data, Setup
from .coefficients import Coefficients
from .diagnosis import missing_events, unbounded_unpenalised, unlogged_exposure
from .elastic_net import elastic_net_weights
from .inputs import check_per_row, check_weights, floats_of, in_days
from .loss_choice import LOG_LOSSES, check_loss, family_of, learned_from, power_loss
from .loss_scale import tune_with_scale
from .tables import Input

# A loss below this share of a fixed prediction's is rounding.
_ROUNDING = 1e-24


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLpRegressor(RegressorMixin, BilevelLinearModel):
    """Fit a sparse linear regression that solves for its own penalty weights.

    On the m training rows of each split, the coefficients w and the intercept b minimise
    ``‖y - Xw - b‖² / (2m) + λ1 Σ ψ(|w_j|^p) + λ2 ‖w‖²``. With the defaults this is the elastic net.
    The penalty weights λ1 and λ2 minimise the validation loss, which is the mean squared error on
    the validation rows, averaged over the splits.

    For counts and costs, half the mean deviance takes the place of the first term, and the
    validation loss is the mean deviance. Any other ``loss`` has its mean in both places.

    Parameters
    ----------
    p : float, default=1.0
        The exponent, in (0, 1]. Below 1 the model is sparser and the problem is not convex.
    phi : str or Smoothing, default="triweight"
        How the solver smooths the absolute value; see ``smoothing.get_smoothing``.
    psi : str or Penalty, default="identity"
        The function ψ in the first penalty; see ``penalties.get_penalty``.
    psi_scale : float, default=1.0
        The a in a ``psi`` such as "log", which is log(1 + at).
    cv : int, splitter or iterable, default=5
        The splits on which the weights are tuned. An integer does not shuffle the rows. This is
        ignored if ``fit`` gets ``X_val``.
    lambda_bounds : sequence of (low, high), optional
        Limits on the weights, with one pair for each entry of ``lambda_``. ``None`` in place of a
        pair or of one end leaves it automatic. Equal ends fix a weight, so ``(None, (0, 0))``
        leaves out the ridge penalty. λ1 must be positive, so a 0 there means a tiny automatic
        value.
    ridge_groups : array-like of shape (n_features,), dict or Series, optional
        A label per feature. Each group learns its own ridge weight, in sorted order of label.
        A dict or a Series is read by column name, here and in every option with an entry per
        feature. The columns that it leaves out share the first ridge weight.
    penalty_factor : array-like of shape (n_features,), dict or Series, optional
        Multiplies both penalties of each feature; 0 leaves it unpenalised, and infinity drops it.
    feature_groups : sequence of length n_features, dict or Series, optional
        A label per feature. Features with the same label are kept or dropped together. A group of
        d coefficients costs ``λ1 d ψ(s^p)``, where s is their root mean square. With the defaults
        this is the group lasso with a ridge.
    categorical_features : "from_dtype" or list of names, indices or booleans, optional
        The columns that hold categories. "from_dtype" takes a data frame's columns of text and of
        categories. Each level gets a dummy, and a column's dummies are kept or dropped together. A
        missing value is a level too. A level that ``fit`` has not seen adds nothing to a
        prediction. Options with an entry per feature still have one per column of X.
    smooth_features : "auto" or list of names, indices or booleans, optional
        Each such column gets a curve in place of a straight line: a cubic spline, which goes on
        straight beyond the data. Its line and its curved part are selected apart. "auto" takes
        the numeric columns with over ten distinct values. An ordered category may be named too.
        All curves share one weight on their roughness, the last of ``lambda_`` and
        ``lambda_bounds``.
    missing : {"error", "indicator"}, default="error"
        What to do with a missing number. "indicator" puts the column's mean in ``fit`` in its
        place. A column that had a missing number in ``fit`` also gains a dummy, such as
        ``"age=<missing>"``, which is penalised and selected on its own.
    fit_intercept : bool, default=True
        Whether to fit the unpenalised intercept b.
    standardize : bool, default=False
        Whether to divide the columns by their standard deviations in each split's training rows.
        Use it unless all columns have the same unit. ``coef_`` stays in the units of X.
    loss : str or losses.Family, default="squared_error"
        "huber" resists outliers in y, and "quantile" predicts a quantile. Four more losses model
        the logarithm of the mean: "poisson" for counts, "negative_binomial" for counts that vary
        more, "gamma" for positive costs, and "tweedie" for costs that can be zero.
    power : float, default=1.5
        The Tweedie loss takes the variance to grow as the mean to this power, from 1 to 2.
    quantile : float, default=0.5
        The quantile loss predicts this quantile, between 0 and 1.
    loss_scale : float, optional
        For "huber" and "quantile", the width over which the absolute value is smoothed, in the
        units of y. For "negative_binomial", the α of a variance of mean + α mean². By default it
        is estimated from the validation residuals.
    positive : bool, default=False
        Whether to keep every coefficient at or above 0. The intercept stays free.
    coef_bounds : (low, high), optional
        Limits on the coefficients in the units of X, with ``low <= 0 <= high``. Each side is None,
        a number, a sequence with a number per feature, or a dict. A feature that is in a group,
        categorical or curved cannot have limits.
    offset_feature : int or str, optional
        The index or name of a column of X that is added to the linear predictor, such as the
        logarithm of an exposure. Its entry in ``coef_`` is 1, and it counts as no feature.
    init : {"scan", "continuation"}, default="scan"
        Where the tuning starts. "scan" first takes a rough look at the whole range of weights.
        "continuation" is the paper's Algorithm 1, which starts from a ridge regression.
    mu_init : float, optional
        The first width μ of the smoothing for "continuation". It is in the units of the
        coefficients, after any ``standardize``. By default it is the largest coefficient of a
        tuned ridge regression.
    lambda_init : array-like of shape (n_weights,), optional
        The first weights for "continuation", such as an earlier fit's ``lambda_``. If "scan" gets
        this or ``mu_init``, both ways are run, and the better result is kept.
    mu_decay : float, optional
        μ is multiplied by this in each round, so it must be in (0, 1). By default it is 0.8 for
        "continuation". For "scan" it is 0.25 at p = 1, and 0.03 below that.
    rule : {"min", "1se", "paired"}, default="min"
        Which model to keep. "min" takes the least validation loss. "1se" takes the
        smallest model whose loss is within one standard error of the least. "paired" takes the
        smallest whose loss exceeds the least by at most one standard error of that difference,
        which leaves out the noise that all models share. An error is taken over the splits, or
        over the validation rows if there is one split.
    max_features : int, optional
        Allows only models that use at most this many penalised features. A column of X counts
        once, however many coefficients it has, and so does a group of ``feature_groups``.
    tol : float, default=1e-6
        The fit is certified if ``bkkt_residual_`` is at most this.
    max_iter : int, default=500
        The most Newton steps in λ that the tuning may take from one start.
    n_jobs : int, optional
        The number of threads that work on the splits. As in joblib, -1 means one for each core.
        The result does not depend on it, and small problems gain nothing.
    verbose : int, default=0
        If positive, a progress bar on standard error shows μ, the loss and the residual.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefs,) or (n_outputs, n_coefs)
        The final fit on all rows of ``X``, at ``lambda_``. Dropped features are exactly 0. A plain
        numeric column has one entry. A category, a curve or a column with missing values has
        several, and ``coef_names_`` names them all.
    intercept_ : float or ndarray of shape (n_outputs,)
        The intercept b.
    lambda_ : ndarray of shape (n_weights,)
        λ1, then the ridge weights, and then with ``smooth_features`` the weight on roughness.
    alpha_, l1_ratio_ : float
        The weights with which ``ElasticNet``, or ``MultiTaskElasticNet`` for several outputs,
        gives this model. With ``standardize`` they are for the scaled columns. If no elastic net
        is this model, as below p = 1, reading them raises an ``AttributeError`` that says why.
    loss_scale_ : float or None
        The scale that the model and its certificate are for; None if the loss has none.
    bkkt_residual_ : float
        The certificate: the largest violation of the optimality conditions, without units.
    converged_ : bool
        Whether ``bkkt_residual_ <= tol``. If not, one ``ConvergenceWarning`` said why.
    optimality_ : {"global", "local", "none"}
        "global" if no other weights within their bounds can be better, "local" if the fit is only
        certified, and otherwise "none".
    validation_loss_ : float
        The validation loss at ``lambda_``. It was minimised, so it understates the test error.
    split_coefs_ : ndarray of shape (n_splits, n_coefs) or (n_splits, n_outputs, n_coefs)
        Each split's solution, which the certificate is about.
    split_intercepts_ : ndarray of shape (n_splits,) or (n_splits, n_outputs)
        Each split's intercept.
    history_ : dict of ndarray
        How the tuning went, with one entry in each array for each accepted step. If several starts
        were tried, this is the one that led to the model.

        - ``"mu"``, ``"lambda"`` and ``"validation_loss"``: their values after the step.
        - ``"n_nonzero"``: the number of nonzero coefficients, as a mean over the splits.
        - ``"residual"``: the violation of the optimality conditions at that μ.
        - ``"kind"``: "newton" for a full Newton step, "safeguard" for one that had to be shortened
          or changed, and "mu" for the start and for a change of μ.
        - ``"sbkkt_residual"``: the violation of the paper's scaled conditions. It is NaN except at
          the last step of each μ.
    path_ : dict of ndarray or None
        The models that ``rule`` or ``max_features`` chose among, from the empty model to the best.
        It is None if neither is used. Each array has one entry for each model.

        - ``"lambda"``, ``"validation_loss"`` and the ``"standard_error"`` of that loss.
        - ``"n_nonzero"``: the number of penalised features that the model keeps.
        - ``"coef"`` and ``"intercept"``: the model's final fit on all rows.
        - ``"paired_error"``: with ``rule="paired"``, the standard error that this rule uses.
    n_iter_ : int
        The number of Newton steps in λ that were tried from the start of ``history_``; at least 1.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_bilevel import BilevelLpRegressor
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = BilevelLpRegressor(p=0.5, max_features=2).fit(X, y)
    >>> model.converged_, model.coef_names_[model.coef_ != 0].tolist()
    (True, ['bmi', 's5'])
    >>> model.summary().nlargest(1, "importance")["feature"].item()
    'bmi'
    >>> model.predict(X).shape, model.predict_terms(X).shape
    ((442,), (442, 10))
    """

    loss: str | losses.Family = "squared_error"
    power: float = 1.5
    quantile: float = 0.5
    loss_scale: float | None = None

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
    ) -> "BilevelLpRegressor":
        """Solve for the penalty weights and the coefficients.

        If this raises or is interrupted, the estimator stays as it was.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Training rows. They may be a memory map, a Dask array, or a table of pandas, Polars,
            pyarrow or Dask. Dates and durations are read as days.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Targets. With several columns, each feature is kept for all of them or for none, as in
            ``MultiTaskElasticNet``. Dates and durations are read as days here too.
        sample_weight : array-like of shape (n_samples,), optional
            Weights of the rows, for training and for validation. They must not be negative, and
            only their ratios matter.
        X_val, y_val : array-like, optional
            One validation set, in place of ``cv``. The model is then fitted on ``X`` alone.
        sample_weight_val : array-like, optional
            Weights of the rows of ``X_val``.
        groups : array-like of shape (n_samples,), optional
            Labels for a ``cv`` such as ``GroupKFold``.
        offset, offset_val : array-like, optional
            Added to the linear predictor of each row of ``X`` and of ``X_val``, such as the
            logarithm of an exposure.

        Returns
        -------
        self
        """
        self._fit(
            Data(X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val)
        )
        return self

    def predict(self, X: ArrayLike, *, offset: ArrayLike | None = None) -> Array:
        """Return the predicted mean or quantile of each row of ``X``; for a Dask table, lazily.

        ``offset`` is added to the linear predictor. Without it, a model that was fitted with the
        logarithm of an exposure predicts the rate per unit of exposure.
        """
        response = self._linear_response(X, offset)
        return map_lazily(LINKS[self._family().link].mean, response)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return R², or for the other losses the share of the loss that is explained.

        The model that explains nothing is the best intercept beside the offsets. The quantile
        loss is scored without its smoothing.
        """
        self._warn_if_offset_is_missing(offset)
        X, y, sample_weight, offset = self._paired(
            X, y=y, sample_weight=sample_weight, offset=offset
        )
        # A subclass may have replaced predict by one without an offset.
        with np.errstate(over="ignore"):
            means = np.asarray(
                self.predict(X) if offset is None else self.predict(X, offset=offset)
            )
        offsets = check_per_row(0 if offset is None else offset, len(means), "offset")
        if self._offset_column is not None:
            read = X if isinstance(X, Read) else Input(self, X, reset=False).read(self._reader)
            offsets = np.asarray(self._all_offsets(self._reader, read.cells, offsets))
        if means.ndim > 1:
            offsets = offsets[:, None]
            return r2_score(
                floats_of(y, "y") - offsets, means - offsets, sample_weight=sample_weight
            )
        y = check_per_row(column_or_1d(in_days(y)), len(means), "y")
        family = self._family()
        if self._is_quadratic():
            return r2_score(y - offsets, means - offsets, sample_weight=sample_weight)
        weights = check_weights(sample_weight, len(y), "sample_weight")
        self._rows(X, y, weights, offsets, "")
        if self._loss["name"] == "quantile":
            pair = y - offsets, means - offsets
            return d2_pinball_score(*pair, sample_weight=weights, alpha=self._loss["quantile"])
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

    @property
    def alpha_(self) -> float:
        """The ``alpha`` of the ``ElasticNet`` that solves the same training problem."""
        return self._elastic_net_weight("alpha")

    @property
    def l1_ratio_(self) -> float:
        """The ``l1_ratio`` of the ``ElasticNet`` that solves the same training problem."""
        return self._elastic_net_weight("l1_ratio")

    def _elastic_net_weight(self, name: str) -> float:
        check_is_fitted(self, "coef_")
        weights = self._elastic_net
        if weights is None:
            labels = Labels(getattr(self, "feature_names_in_", ()), self.n_features_in_)
            weights = elastic_net_weights(self, Coefficients.of(self, self._reader, labels))
        if isinstance(weights, str):
            raise AttributeError(
                f"This model has no {name}_. It is no elastic net, because {weights}. Its penalty "
                "weights are in lambda_."
            )
        return weights[name]

    def _store_outcome(self, setup: Setup, outcome: Outcome, residual: float) -> None:
        super()._store_outcome(setup, outcome, residual)
        # Models of formats 1 to 5 have None.
        self._elastic_net: Any = elastic_net_weights(self, setup.recipe.coefficients)

    def _choose_family(self) -> None:
        self._loss = check_loss(self.loss, self.power, self.quantile, self.loss_scale)

    def _family(self) -> RowFamily:
        return family_of(self._loss, self.loss)

    def _adapt_family(self, rows: Rows) -> None:
        family = self._family()
        if isinstance(family, UserFamily):
            _, targets, weights, offsets, _ = rows.sampled_targets().columns
            middle = LINKS[family.link].predictor(np.average(targets, weights=weights))
            middle = np.nan_to_num(middle, posinf=0, neginf=0) - offsets.mean()
            family.check(targets, middle + offsets)
        elif isinstance(family, ScaledFamily):
            sample = rows.sampled_targets()
            self._loss |= learned_from(family.guessed(sample.y, sample.offsets, sample.weights))
            self._loss["scale"] = float(self.loss_scale or self._loss["scale"])

    def _tune(self, setup: Setup, settings: Settings) -> tuple[Setup, Outcome]:
        setup, best = tune_with_scale(setup, settings, self.loss_scale is not None)
        self._loss = self._loss | learned_from(setup.recipe.family)
        self.loss_scale_ = self._loss.get("scale")
        return setup, best

    def _encoder(self) -> Encode:
        return functools.partial(_as_targets, self._n_outputs)

    def _is_quadratic(self) -> bool:
        return self._family().is_quadratic

    def _rows(self, X: Any, y: Any, weights: Any, offsets: Any, suffix: str) -> Rows:
        y = floats_of(y, "y" + suffix)
        count = math.prod(y.shape[1:])
        if not suffix:
            self._n_outputs = count
        elif count != self._n_outputs:
            raise ValueError(f"y has {self._n_outputs} columns, but y_val has {count}.")
        if self._is_quadratic():
            return Rows(X, y if offsets is None else (y.T - offsets).T, weights)
        if count > 1:
            raise ValueError(
                f"y has {count} columns, but several outputs need loss='squared_error'. Fit one "
                "model for each, for example with MultiOutputRegressor."
            )
        extremes = np.array(each_chunk(lambda chunk: (chunk.min(), chunk.max()), y))
        allowed = self._family().check_range(extremes.min(), extremes.max())
        if allowed:
            raise ValueError(
                f"The {self.loss} loss needs targets in the range {allowed}, but y{suffix} holds "
                f"{extremes.min():g} to {extremes.max():g}."
            )
        return Rows(X, y.ravel(), weights, offsets)

    def _defeats(self, setup: Setup, outcome: Outcome) -> list[str]:
        if self._is_quadratic():
            return []
        if self._family().link != "log":
            return unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
        coefs = setup.tuned.in_caller_units(outcome.coefs)[0].mean(axis=0)
        coefs -= setup.recipe.coefficients.pinned
        return (
            missing_events(setup.folds, _is_event, self._may_stratify(setup, by_default=False))
            or unlogged_exposure(setup.folds.tables[0], self._family(), coefs, outcome.loss)
            or unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
        )

    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        self.coef_ = coefs if len(coefs) > 1 else coefs[0]
        self.intercept_ = intercepts if len(coefs) > 1 else float(intercepts[0])

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "coef_" in state:
            self.__dict__.setdefault("_n_outputs", 1)
            self.__dict__.setdefault("loss_scale_", None)
            self.__dict__.setdefault("_elastic_net", None)
        if "_power" in state:
            self._loss = power_loss(self.__dict__.pop("_power"))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in LOG_LOSSES or (
            getattr(self.loss, "link", "identity") != "identity"
        )
        is_limited = self.positive or self.coef_bounds is not None
        tags.target_tags.multi_output = self.loss == "squared_error" and not is_limited
        return tags


def _is_event(y: Array) -> Array:
    return y > 0


def _as_targets(n_outputs: int, y: Array) -> Array:
    return y.reshape(len(y), n_outputs).T[None]
