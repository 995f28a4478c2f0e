"""Least squares on both levels."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._data.reduction import is_dask
from .._data.rows import Pair, Rows
from .._parameters import finite_floats
from .._typing import Array
from .base import BilevelLinearModel
from .blocks import Block, Recipe, least_squares_blocks


class BilevelLpRegressor(RegressorMixin, BilevelLinearModel):
    """Sparse linear regression that solves for its own penalty weights.

    On each split the coefficients minimise
    ``‖y - Xw - b‖² / (2m) + λ1 Σ ψ(|w_j|^p) + λ2 ‖w‖²``, and (λ1, λ2) minimise the mean
    validation mean squared error. With the defaults this is the elastic net.

    Parameters
    ----------
    p : float, default=1.0
        The exponent, in (0, 1]. Below 1 the model is sparser and the problem is not convex.
    phi : str or Smoothing, default="triweight"
        How the absolute value is smoothed on the way; see ``smoothing.get_smoothing``.
    psi : str or Penalty, default="identity"
        The outer penalty; see ``penalties.get_penalty``.
    psi_scale : float, default=1.0
        The constant a in a ``psi`` given by name.
    cv : int, splitter or iterable, default=5
        The splits, which share the weights. Unused when ``fit`` gets ``X_val``.
    lambda_bounds : sequence of (low, high), optional
        One pair per weight; ``None`` for a pair or an end means automatic. Equal ends fix a
        weight, so ``(None, (0, 0))`` leaves out the ridge penalty. λ1 must be positive, so for it
        0 means the automatic floor.
    ridge_groups : array-like of shape (n_features,), optional
        A label per feature. Each group learns its own ridge weight, in sorted order of label.
    penalty_factor : array-like of shape (n_features,), optional
        Multiplies both penalties of each feature; 0 leaves that feature unpenalised.
    fit_intercept : bool, default=True
        Whether to fit the unpenalised intercept b.
    standardize : bool, default=False
        Whether to divide the columns by their spread in each split's training rows. The
        coefficients stay in the caller's units.
    tol : float, default=1e-6
        The bound on ``bkkt_residual_``.
    max_iter : int, default=500
        The bound on the Newton steps in λ from each start.
    n_jobs : int, optional
        Threads over the splits; -1 means one per core. The result does not depend on it. Small
        problems solve all their splits in one call, and ignore it.
    verbose : int, default=0
        If positive, a progress bar on standard error shows μ, the loss and the residual.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The solution at ``lambda_`` on all rows of ``X``. Dropped features are exactly 0.
    intercept_ : float
        The intercept b.
    lambda_ : ndarray of shape (1 + n_groups,)
        λ1, then the ridge weights.
    bkkt_residual_ : float
        The certificate: the largest violation of the optimality conditions, without units.
    converged_ : bool
        Whether ``bkkt_residual_ <= tol``. If not, one ``ConvergenceWarning`` said why.
    optimality_ : {"global", "local", "none"}
        "global" if ``lambda_`` is proved best in the whole box, "local" if it is only certified,
        and otherwise "none".
    validation_loss_ : float
        The upper level at ``lambda_``. It was minimised, so it understates the test error.
    split_coefs_ : ndarray of shape (n_splits, n_features)
        Each split's solution, which the certificate is about.
    split_intercepts_ : ndarray of shape (n_splits,)
        Each split's intercept.
    history_ : dict of ndarray
        ``"mu"``, ``"lambda"``, ``"validation_loss"`` and ``"n_nonzero"`` (a mean over the
        splits) at each accepted step of the winning run. ``"mu"`` is 0 once unsmoothed.
    n_iter_ : int
        The Newton steps in λ that the winning run tried, and at least 1.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> model = BilevelLpRegressor(p=0.5).fit(*load_diabetes(return_X_y=True))
    >>> model.converged_
    True
    """

    def predict(self, X: ArrayLike) -> Array:
        """Return the predicted target of each row of ``X``; for a Dask array, lazily."""
        return self._linear_response(X)

    def _rows(self, X: Array, y: Any, weights: Array, is_training: bool) -> Rows:
        if not is_dask(y):
            y = finite_floats(y, "y" if is_training else "y_val")
        return Rows.whole(X, y, weights)

    def _blocks(self, pairs: list[Pair], recipe: Recipe) -> list[Block]:
        return least_squares_blocks(pairs, recipe)

    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        self.coef_, self.intercept_ = coefs[0], float(intercepts[0])
