"""Rough solutions of the convex (l1) problem, from which starts are chosen."""

from collections.abc import Iterable

import numpy as np

from .._problem.bilevel import Problem
from .._typing import Array
from .iterate import Iterate

SPARSE_RATIO = 0.5


def times(factor: float, loss: float) -> float:
    """Raise a loss by a factor, also if it is negative."""
    return loss + (factor - 1) * abs(loss)


class Probe:
    """A rough solution, packed, because a scan keeps a hundred of them."""

    def __init__(self, point: Iterate, level: float) -> None:
        self.problem, self.lam, self.loss = point.problem, point.lam, point.loss
        # How often λ1 has been lowered from its unit.
        self.level = level
        coefs = point.coefs
        self._nonzero = coefs != 0
        self._values = coefs[self._nonzero]
        self.size = len(self._values)

    @property
    def coefs(self) -> Array:
        coefs = np.zeros(self._nonzero.shape)
        coefs[self._nonzero] = self._values
        return coefs

    def is_within(self, factor: float, loss: float) -> bool:
        return self.loss <= times(factor, loss)


def probe_at(problem: Problem, level: float, ridge: Array, starts: Array) -> Probe:
    lam = np.append(problem.unit[0] * SPARSE_RATIO**level, ridge)
    lam = np.clip(lam, problem.low, problem.high)
    return Probe(Iterate.solve(problem, lam, 0.0, starts, rough=True), level)


def least(probes: Iterable[Probe]) -> Probe:
    return min(probes, key=lambda probe: probe.loss)


def without_sparsity(probe: Probe) -> Probe:
    """Return the point with the same ridge weights, and λ1 at its lower bound."""
    return probe_at(probe.problem, np.inf, probe.lam[1:], probe.coefs)
