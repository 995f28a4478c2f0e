"""A sample is a rough solution of the training problem, from which a run may start."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._design.base import CHEAP_SIDE
from .._newton.problem import Problem
from .._splits.base import Point
from .._typing import Array
from .._weights import RIDGE, SPARSE
from .settings import FAR, TIE


class Start(NamedTuple):
    """A run starts from ``coefs``, which roughly solve the training problem at ``lam``."""

    # The weights of the convex solution from which they were reached.
    convex_lam: Array
    lam: Array
    coefs: Array

    @property
    def weight(self) -> float:
        return self.lam[SPARSE]


class Sample:
    """A solution in packed form, because a wide table's are mostly zeros."""

    def __init__(self, lam: Array, point: Point, convex_lam: Array | None = None) -> None:
        self.lam = lam
        self._convex_lam = lam if convex_lam is None else convex_lam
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

    @property
    def is_wild(self) -> bool:
        """Whether a few splits make nearly all of the loss, as one outlying row does."""
        return 0 < self.typical_loss < FAR * self.loss

    @property
    def start(self) -> Start:
        return Start(self._convex_lam, self.lam, self.coefs)

    @property
    def coefs(self) -> Array:
        coefs = np.zeros(self._nonzero.shape)
        coefs[self._nonzero] = self._values
        return coefs


def sample_near(
    problem: Problem, lam: Array, near: Sample, best: float, tolerance: float
) -> Sample:
    """Solve from a neighbour, no more exactly than shows a point to be far from the ``best``."""
    problem.report(min(best, near.loss))
    starts = near.coefs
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
    """Say whether a loss is far above the best. Where the features gain little, far is nearer."""
    excess = problem.training.splits.excess(best)
    return loss > best + FAR / 10 * excess + min(FAR * excess, (problem.empty.loss - best) / 4)


def least(samples: Iterable[Sample]) -> Sample:
    """Return the sample of least loss; the first one, if only rounding tells them apart."""
    samples = list(samples)
    limit = raised(min(sample.loss for sample in samples), TIE)
    return next(sample for sample in samples if sample.loss <= limit)


def raised(loss: float, share: float) -> float:
    """Raise a loss by a share of its size, also if it is negative, as a user's own can be."""
    return loss + share * abs(loss)
