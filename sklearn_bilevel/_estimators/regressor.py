"""The regressor, which has least squares or the deviance of a family on both levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .. import losses
from .._columns.labels import Labels
from .._fitting.coef_options import CoefOptions
from .._fitting.solving import Setup
from .._model.fitted import FittedModel
from .._terms.terms import Terms
from .._typing import Array
from .._weights import RIDGE, SPARSE
from .linear import BilevelLinearModel
from .options import coefficients_of
from .reading import Arguments, Data
from .tasks import Regression


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLpRegressor(Regression, BilevelLinearModel):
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
            Arguments(
                X, y, sample_weight, X_val, y_val, sample_weight_val, groups, offset, offset_val
            )
        )
        return self

    @property
    def alpha_(self) -> float:
        """The ``alpha`` of the ``ElasticNet`` that solves the same training problem."""
        return self._elastic_net_weight("alpha")

    @property
    def l1_ratio_(self) -> float:
        """The ``l1_ratio`` of the ``ElasticNet`` that solves the same training problem."""
        return self._elastic_net_weight("l1_ratio")

    def _elastic_net_weight(self, name: str) -> float:
        model = FittedModel.of(self)
        weights = self._record["elastic_net"]
        if weights is None:
            # Models of formats 1 to 5 have only their parameters to go by.
            labels = Labels(getattr(self, "feature_names_in_", ()), model.reader.width)
            options, _ = coefficients_of(self, model.terms, labels, model.offset_column)
            weights = self._elastic_net(self.lambda_, model.terms, model.target, options)
        if isinstance(weights, str):
            raise AttributeError(
                f"This model has no {name}_. It is no elastic net, because {weights}. Its penalty "
                "weights are in lambda_."
            )
        return weights[name]

    def _elastic_net(
        self, lam: Array, terms: Terms, target: Any, options: CoefOptions
    ) -> dict[str, float] | str:
        """Return ``alpha`` and ``l1_ratio``, or the reason why no elastic net is this model.

        With K outputs and the common penalty factor c, alpha l1_ratio = c √K λ1, and
        alpha (1 - l1_ratio) = 2 c λ2.
        """
        costs, _, ridge_weights, (upper, lower), _, _ = options.penalties
        has_one_sign = (lower == 0).all() or np.isinf(lower).all()
        reasons = {
            "its loss is not the squared error": not target.family.is_quadratic,
            "its p is below 1, or its psi is not the identity": not self._has_convex_penalty(),
            "it has an offset_feature": options.pinned.any(),
            "it expands columns into categories, curves or indicators": bool(terms.stored),
            "it has feature_groups": np.bincount(options.groups).max() > 1,
            "it has coef_bounds": np.isfinite(upper).any() or not has_one_sign,
            "its penalty_factor differs between features": (costs != costs[0]).any(),
            "its ridge_groups have several weights": (ridge_weights != ridge_weights[0]).any(),
        }
        for reason, holds in reasons.items():
            if holds:
                return reason
        lasso = costs[0] * np.sqrt(target.n_outputs) * lam[SPARSE]
        alpha = lasso + 2 * costs[0] * lam[RIDGE][ridge_weights[0]]
        return {"alpha": float(alpha), "l1_ratio": float(lasso / alpha)}

    def _own_attributes(self, shared: dict[str, Any], data: Data, setup: Setup) -> dict[str, Any]:
        record, options = shared["_record"], setup.recipe.coefficients
        weights = self._elastic_net(shared["lambda_"], data.terms, data.target, options)
        return {"_record": record | {"elastic_net": weights}}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        is_limited = self.positive or self.coef_bounds is not None
        tags.target_tags.multi_output = self.loss == "squared_error" and not is_limited
        return tags
