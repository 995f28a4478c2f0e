"""Rough solutions of the training problem, from which starts are chosen."""

import copy
import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._lower.method import CHEAP_SIDE
from .._newton.problem import Problem
from .._splits.base import Point
from .._typing import Array
from .._weights import RIDGE, SPARSE

# Of the solutions. The error in their losses is a tenth of this, or up to half for classes.
_TOLERANCE = 2e-3
# A loss this share above the best is far off.
FAR = 0.1
# Losses this close, relatively, are a tie, which the earlier one wins whatever the rounding.
TIE = 1e-9


class Sample:
    """A solution, packed, because a scan keeps a hundred of them."""

    def __init__(self, lam: Array, point: Point) -> None:
        self.lam = lam
        # The smooth part of the objective: the training loss with its ridge penalty.
        self.fit = point.fit(lam)
        loss = point.loss
        # A trial far out can overflow a user's loss.
        self.loss = loss if math.isfinite(loss) else np.finfo(float).max ** 0.5
        # A low quartile, which the splits that validate a wild row cannot swell.
        self.typical_loss = sorted(point.validation_losses.tolist())[len(point.coefs) // 4]
        self._nonzero = point.coefs != 0
        self._values = point.coefs[self._nonzero]
        # The mean number of nonzero coefficients.
        self.size = len(self._values) / len(self._nonzero)
        self.weight = float(lam[SPARSE])
        self.ridge = lam[RIDGE]

    def moved(self, lam: Array, fit: float) -> "Sample":
        """Return the same solution as that of other weights."""
        other = copy.copy(self)
        vars(other).update(lam=lam, weight=float(lam[SPARSE]), ridge=lam[RIDGE], fit=fit)
        return other

    @property
    def coefs(self) -> Array:
        coefs = np.zeros(self._nonzero.shape)
        coefs[self._nonzero] = self._values
        return coefs


def convex_sample(problem: Problem, sparse: float, ridge: Array, starts: Array) -> Sample:
    lam = problem.clipped(sparse, ridge)
    return Sample(lam, problem.training.solve(lam, starts, _TOLERANCE))


def sample_beside(
    problem: Problem,
    sparse: float,
    ridge: Array,
    path: Sequence[Sample],
    best: float,
    tolerance: float = _TOLERANCE,
) -> Sample:
    """Go on from a path's end, no more exactly than shows a point to be far from the ``best``."""
    lam = problem.clipped(sparse, ridge)
    near = path[-1]
    starts = near.coefs
    # Where a loss flattens out, the coefficients grow with the logarithm of 1 / λ.
    if len(path) > 1 and near.fit < path[-2].fit / 2 and not problem.training.splits.is_quadratic:
        ahead = 2 * starts - path[-2].coefs
        starts = problem.training.penalty.confined(ahead * (starts != 0), starts)
    rows = problem.training.splits.n_rows
    # Only supports that come near the number of rows cost more than asking twice does.
    is_long = rows > CHEAP_SIDE and 2 * lam[SPARSE] < near.weight
    if rows < 2 * starts.shape[1] and (is_long or is_far(problem, near.loss, best)):
        point = problem.training.solve(lam, starts, FAR / 2)
        if is_far(problem, point.loss, best):
            return Sample(lam, point)
        starts = point.coefs
    return Sample(lam, problem.training.solve(lam, starts, tolerance))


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
