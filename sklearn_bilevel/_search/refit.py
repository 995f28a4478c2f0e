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
from .outcome import Outcome, cleaned
from .settings import FAR_WORSE, TIE

# A solve that ends with a larger violation than this has failed.
_SOLVED = 1e-7


class _Comparison(NamedTuple):
    """A comparison of each refitted model with the median split's solution, both on all rows."""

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
        coefs = self.mended(outcome.lam, self.along_route(outcome), outcome.coefs)
        return cleaned(self.training.objective(outcome.lam), coefs, outcome.run.settings.tol)

    def along_route(self, outcome: Outcome) -> Array:
        """Reach the outcome's weights as its run did, which decides among local minimisers."""
        if self._is_unique and outcome.run.settings.near:
            return self.training.solve(outcome.lam, self.carried(outcome.coefs).mean(axis=0)).coefs
        if self._is_unique:
            return self.training.solve_from_zero(outcome.lam)
        problem, run = replace(self.problem, training=self.training), outcome.run
        route = retrace(problem, run.convex_lam, run.history(), self.training.splits.origin)
        return deque(route, maxlen=1)[0]

    @property
    def _is_unique(self) -> bool:
        """Under a convex penalty, every stationary point has the least objective."""
        return self.training.penalty.is_convex

    def mended(self, lam: Array, coefs: Array, split_coefs: Array) -> Array:
        """Solve again from a split's solution, if the refit has lost what the splits found."""
        if self._is_unique:
            # From zero, Newton's method can get lost where a loss is nearly straight.
            if self.training.objective(lam).violation(self.training.at(coefs)) <= _SOLVED:
                return coefs
            return self.training.solve(lam, self.carried(split_coefs).mean(axis=0)).coefs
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
        if self._is_unique:
            return lower_residual(point)
        lost = float(self._compare(lam, coefs, split_coefs).lost_objective.max())
        return max(lower_residual(point), min(lost, 1.0) if lost > FAR_WORSE else 0.0)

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
