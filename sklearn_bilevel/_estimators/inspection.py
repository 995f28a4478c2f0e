"""Rebuilding a fitted estimator's problem from its data, for the displays."""

import warnings
from typing import Any

import numpy as np

from .._cached import cached_property
from .._columns.spills import Spills
from .._fitting.solving import Setup
from .._model.fitted import FittedModel
from .._newton.certificate import lower_residual
from .._newton.continuation import retrace
from .._newton.iterate import Iterate
from .._selection.rules import Rule
from .._threads import threads
from .._typing import Array
from .base import BilevelModel
from .linear import BilevelLinearModel
from .reading import Arguments, read_data
from .recording import shaped_path
from .setting_up import set_up

# Stored coefficients reproduce their loss and their optimality to this share, despite rounding.
_SAME = 1e-5


def opened(estimator: Any, may_be_additive: bool = False) -> FittedModel:
    """Return the model of one of our estimators, and refuse anything else."""
    if not isinstance(estimator, BilevelModel if may_be_additive else BilevelLinearModel):
        others = ", or an additive estimator" if may_be_additive else ""
        raise TypeError(
            f"estimator must be a BilevelLpRegressor, BilevelLpClassifier or BilevelLpCox{others}; "
            f"got {type(estimator).__name__}. For a Pipeline, pass its last step."
        )
    return FittedModel.of(estimator)


def checked_setup(estimator: Any, X: Any, y: Any, fit_params: dict[str, Any]) -> Setup:
    """Rebuild a fitted estimator's problem, and warn if the data is not what it was fitted on."""
    with threads(n_jobs=None):
        data = read_data(estimator, Arguments(X, y, **fit_params), Spills(), opened(estimator))
        setup = set_up(estimator, data)
        if not _reproduces(estimator, setup):
            warnings.warn(
                "The data or the splits differ from those that fit was given, so the picture does "
                "not show this model's problem. Pass the arguments of fit again, and use a cv "
                "that gives the same splits each time.",
                stacklevel=4,
            )
    return setup


def _reproduces(estimator: Any, setup: Setup) -> bool:
    """Say whether the fitted splits solve this data's training problems, with the same loss."""
    problem = setup.problem
    coefs = estimator.split_coefs_
    if coefs.size != setup.for_tuning.intercepts.size * coefs.shape[-1]:
        return False
    solutions = setup.for_tuning.in_solver_units(
        coefs[..., setup.used.places], estimator.split_intercepts_
    )
    point = Iterate.at(problem, estimator.lambda_, solutions)
    slack = _SAME * abs(estimator.validation_loss_) + problem.negligible_loss
    is_same_loss = abs(point.loss + setup.validation_shift - estimator.validation_loss_) <= slack
    return is_same_loss and lower_residual(point) <= max(_SAME, 2 * estimator.bkkt_residual_)


def path_of(
    estimator: Any, X: Any, y: Any, fit_params: dict[str, Any]
) -> tuple[dict[str, Array], Array | None]:
    """Return ``path_``, computed if the fit made none, and the columns' variances if X is given."""
    target = opened(estimator).target
    inspection = None if X is None else Inspection(estimator, X, y, fit_params)
    variances = inspection.variances if inspection else None
    if estimator.path_ is not None:
        return estimator.path_, variances
    if inspection is None:
        raise ValueError(
            "This estimator has no path_, because neither rule nor max_features was used. Pass the "
            "X and y that fit got."
        )
    settings = estimator._settings()
    with threads(n_jobs=None):
        *_, solution = estimator._solve(target, inspection.setup, settings, Rule("min", np.inf))
    settings.report_end(
        solution.outcome.loss + inspection.setup.validation_shift, solution.residual
    )
    return shaped_path(solution.path, estimator.coef_.shape), variances


class Inspection:
    def __init__(self, estimator: Any, X: Any, y: Any, fit_params: dict[str, Any]) -> None:
        setup = self.setup = checked_setup(estimator, X, y, fit_params)
        self.estimator = estimator
        self.models = setup.for_tuning
        self.variances = setup.used.widened(setup.final.variances)
        self.problem = setup.problem
        self.n_splits = len(setup.folds)

    @cached_property
    def route(self) -> list[Array]:
        """All splits' solutions at each step of the estimator's history."""
        model = self.estimator
        with threads(n_jobs=None):
            ends = self.problem.empty.coefs
            if model.split_coefs_.size == self.models.intercepts.size * model.coef_.shape[-1]:
                coefs = model.split_coefs_[..., self.setup.used.places]
                ends = self.models.in_solver_units(coefs, model.split_intercepts_)
            return list(retrace(self.problem, model._record["convex_lam"], model.history_, ends))

    def coefficient_path(self) -> Array:
        """Return one row per step: the mean over the splits, in the caller's units."""
        steps = [self.models.in_caller_units(coefs)[0] for coefs in self.route]
        means = np.reshape(steps, (len(steps), self.n_splits, -1, steps[0].shape[1])).mean(axis=1)
        return self.setup.used.widened(means).reshape(len(steps), -1)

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
                    starts = point.coefs if point.penalty.is_convex else starts
        return losses + self.setup.validation_shift
