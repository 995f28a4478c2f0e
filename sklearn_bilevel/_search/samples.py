"""Rough solutions of the training problem, from which starts are chosen."""

import copy
import math
from collections.abc import Iterable

import numpy as np

from .._cached import cached_property
from .._lower.exact_path import MAX_SIDE
from .._lower.solution import Solution
from .._newton.problem import Problem
from .._typing import Array

# Of the solutions. The error in their losses is about a tenth of this.
_TOLERANCE = 2e-3
# A loss this share above the best is far off.
FAR = 0.1
# Losses this close, relatively, are a tie, which the earlier one wins whatever the rounding.
TIE = 1e-9


class Sample:
    """A solution, packed, because a scan keeps a hundred of them."""

    def __init__(self, lam: Array, solution: Solution) -> None:
        self.lam, self.weight = lam, float(lam[0])
        self.fit = solution.fit
        # A trial far out can overflow a user's loss.
        self.loss = solution.loss if math.isfinite(solution.loss) else np.finfo(float).max ** 0.5
        self._nonzero = solution.coefs != 0
        self._values = solution.coefs[self._nonzero]

    def moved(self, lam: Array, fit: float) -> "Sample":
        """Return the same solution as that of other weights."""
        other = copy.copy(self)
        other.lam, other.weight, other.fit = lam, float(lam[0]), fit
        return other

    @property
    def coefs(self) -> Array:
        coefs = np.zeros(self._nonzero.shape)
        coefs[self._nonzero] = self._values
        return coefs

    @cached_property
    def size(self) -> float:
        """The mean number of nonzero coefficients."""
        return len(self._values) / len(self._nonzero)


def weights_at(problem: Problem, sparse: float, ridge: Array) -> Array:
    lam = np.empty(len(ridge) + 1)
    lam[0], lam[1:] = sparse, ridge
    return np.minimum(np.maximum(lam, problem.low), problem.high)


def convex_sample(problem: Problem, sparse: float, ridge: Array, starts: Array) -> Sample:
    lam, training = weights_at(problem, sparse, ridge), problem.training
    return Sample(lam, training.solve_convex(lam[0] * training.factors, lam, starts, _TOLERANCE))


def sample_beside(
    problem: Problem, sparse: float, ridge: Array, near: Sample, best: float
) -> Sample:
    """Solve no more exactly than it takes to see that a point is far from the ``best`` loss."""
    lam, training, starts = weights_at(problem, sparse, ridge), problem.training, near.coefs
    rows, holds = training.splits[0].saturation, lam[0] * training.factors
    # Only wide problems have solves that cost more than asking twice does.
    is_long = rows > MAX_SIDE and 2 * lam[0] < near.weight
    if rows < np.inf and (is_long or is_far(problem, near.loss, best)):
        solution = training.solve_convex(holds, lam, starts, FAR / 2)
        if is_far(problem, solution.loss, best):
            return Sample(lam, solution)
        starts = solution.coefs
    return Sample(lam, training.solve_convex(holds, lam, starts, _TOLERANCE))


def is_far(problem: Problem, loss: float, best: float) -> bool:
    """Where the features gain little over the empty model, far is nearer."""
    return loss > raised(best, FAR / 10) + min(FAR * abs(best), (problem.empty.loss - best) / 4)


def least(samples: Iterable[Sample]) -> Sample:
    """Return the sample of least loss; the first one, if only rounding tells them apart."""
    samples = list(samples)
    limit = raised(min(sample.loss for sample in samples), TIE)
    return next(sample for sample in samples if sample.loss <= limit)


def raised(loss: float, share: float) -> float:
    """Raise a loss by a share of its size, also if it is negative."""
    return loss + share * abs(loss)
