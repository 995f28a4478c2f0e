"""The refit solves the training problem on all rows, at the weights that the splits have tuned."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._lower.training import Training
from .._newton.certificate import lower_residual
from .._newton.continuation import retrace
from .._newton.iterate import Iterate
from .._newton.problem import Problem
from .._typing import Array
from .modelled import model_at, pooled, solved
from .outcome import Outcome, cleaned
from .samples import TIE

# A refit is far worse than a split's solution if it exceeds that solution's value by this share:
# of the value itself, or of its gain over the empty model if that is less.
FAR_WORSE = 0.1


class _Comparison(NamedTuple):
    """This sets each refitted model beside the median split's solution, both on all rows."""

    split_coefs: Array
    # By how much the refit is worse, as the shares that ``FAR_WORSE`` bounds.
    lost_objective: Array
    lost_loss: Array


@dataclass(frozen=True)
class Refit:
    """``training`` has all rows. ``carried`` puts each fold's solutions in its coordinates."""

    problem: Problem
    training: Training
    carried: Callable[[Array], Array]

    def solve(self, outcome: Outcome) -> Array:
        """Return the solution on all rows that corresponds to those that were validated."""
        coefs = _along_route(self.problem, self.training, outcome)
        return self.mended(outcome.lam, coefs, outcome.coefs)

    def mended(self, lam: Array, coefs: Array, split_coefs: Array) -> Array:
        """Solve again from a split's solution, if the refit has lost what the splits found."""
        if self.training.penalty.is_convex:
            return coefs
        starts, *lost = self._compare(lam, coefs, split_coefs)
        is_lost = np.max(lost, axis=0) > FAR_WORSE
        if not is_lost.any():
            return coefs
        return self.training.solve(lam, np.where(is_lost[:, None], starts, coefs)).coefs

    def residual(self, lam: Array, coefs: Array, split_coefs: Array) -> float:
        """Return the refit's part of the certificate.

        A concave penalty has many local minimisers, and below p = 1 the empty model is one. So
        the refit must also be about as good as the splits' solutions.
        """
        point = Iterate.at(replace(self.problem, training=self.training), lam, coefs)
        if self.training.penalty.is_convex:
            return lower_residual(point)
        lost = float(self._compare(lam, coefs, split_coefs).lost_objective.max())
        return max(lower_residual(point), min(lost, 1.0) * (lost > FAR_WORSE))

    def _compare(self, lam: Array, coefs: Array, split_coefs: Array) -> _Comparison:
        empty = self.carried(self.problem.empty.coefs).mean(axis=0)
        candidates = np.array([empty, coefs, *self.carried(split_coefs)])
        objective = self.training.objective(lam)
        # A split that has not trained on a wild row can overflow on it.
        with np.errstate(over="ignore", invalid="ignore"):
            losses = self.training.splits.training_losses(candidates)
            objectives = losses + [objective.penalties(candidate) for candidate in candidates]
        median = 2 + objectives[2:].argsort(axis=0, kind="stable")[(len(candidates) - 3) // 2]
        models = np.arange(len(coefs), dtype=np.intp)

        def lost(values: Array) -> Array:
            rounding = TIE * np.abs(values[0]) + np.finfo(float).tiny
            typical = np.fmin(values[median, models], np.finfo(float).max ** 0.5)
            shortfall = np.maximum(values[1] - typical - rounding, 0.0)
            return shortfall / np.maximum(np.minimum(values[0] - typical, typical), rounding)

        return _Comparison(candidates[median, models], lost(objectives), lost(losses))


def _along_route(problem: Problem, training: Training, outcome: Outcome) -> Array:
    """Reach the outcome's weights as its run did, which decides among local minimisers."""
    if training.splits.is_streamed:
        model = model_at(training, training.at(pooled(outcome.coefs, training)))
        coefs = solved(training, outcome.lam, _along_route(problem, model, outcome)).coefs
    elif training.penalty.is_convex:
        coefs = training.solve_from_zero(outcome.lam)
    else:
        run = outcome.run
        on_all_rows = replace(problem, training=training)
        coefs = deque(retrace(on_all_rows, run.anchor, run.history(), training.splits.origin), 1)[0]
    return cleaned(training.objective(outcome.lam), coefs, outcome.run.settings.tol)
