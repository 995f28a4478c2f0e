"""A fitted estimator's problem, rebuilt from its data for the pictures."""

import copy
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._newton.continuation import retrace
from .._newton.iterate import Iterate
from .._parameters import check_sparsity
from .._threads import threads
from .._typing import Array
from .base import BilevelLinearModel
from .blocks import in_caller_units
from .inputs import check_features


def check_estimator_type(estimator: Any) -> None:
    if not isinstance(estimator, BilevelLinearModel):
        raise TypeError(
            "estimator must be a BilevelLpRegressor or a BilevelLpClassifier; got "
            f"{type(estimator).__name__}. For a Pipeline, pass its last step."
        )
    check_is_fitted(estimator, "coef_")


class Inspection:
    """``route`` holds every split's solution at each step of ``estimator.history_``."""

    def __init__(self, estimator: Any, X: Any, y: Any, fit_params: dict[str, Any]) -> None:
        check_estimator_type(estimator)
        check_features(estimator, X, reset=False)
        # Checking data sets attributes, which must not touch the caller's estimator.
        model = copy.copy(estimator)
        pairs = model._splits(X, y, **fit_params)[1]
        sparsity = check_sparsity(model.p, model.phi, model.psi, model.psi_scale)
        self.n_splits = len(pairs)
        with threads(n_jobs=None):
            self.blocks, self.problem = model._problem(pairs, len(pairs), sparsity)
            origins = self.problem.training.origin
            self.route = list(retrace(self.problem, model._start, model.history_, origins))

    def coefficient_path(self) -> Array:
        """Return one row per step: the mean over the splits, in the caller's units."""
        steps = [in_caller_units(self.blocks, coefs)[0] for coefs in self.route]
        return np.reshape(steps, (len(steps), self.n_splits, -1)).mean(axis=1)

    def losses(self, sparse_weights: Array, ridge_weights: Array) -> Array:
        """Return the unsmoothed validation loss, with one row per ridge weight."""
        losses = np.empty((len(ridge_weights), len(sparse_weights)))
        with threads(n_jobs=None):
            for i, ridge in enumerate(ridge_weights):
                starts = self.route[-1]
                for j, sparse in enumerate(sparse_weights):
                    point = Iterate.solve(self.problem, np.array([sparse, ridge]), 0.0, starts)
                    losses[i, j] = point.loss
                    # A nonconvex solution depends on its start, which stays the fitted model.
                    starts = point.coefs if self.problem.sparsity.is_l1 else starts
        return losses
