"""Continuation in μ: from a solution of the convex problem to a start for the finish."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._problem.bilevel import Problem
from .._typing import Array, Indices
from .descent import descend_smoothed
from .iterate import Iterate
from .run import Run

_SHRINK = 0.25
# The first μ as a share of the typical coefficient, and the least number of values μ takes.
# With the l1 penalty the scan has found the basin, and heavy smoothing would hide it again.
_L1_SCHEDULE = (0.05, 2)
_NONCONVEX_SCHEDULE = (1.0, 3)
_MAX_STAGES = 22
# Below p = 1 zeros are final, so μ falls until emptying the zone costs only this share of loss.
_HARMLESS = 1e-3
# ... and until a coefficient at the zone's edge explains only this share of the loss.
_NARROW = 0.1
# The zone's half-width in units of κμ, which puts all φ on one footing.
_ZONE = 3
# Beside the support, this many of the features closest to entering are smoothed.
_SPARE_FEATURES = 20
_SPARE_SHARE = 0.25
# At p = 1 those features suffice only while the pull at zero keeps this share of its start.
_LEAST_PULL = 0.5


def working_sets(problem: Problem, coefs: Array, lam: Array) -> Indices:
    """Return equally many features per split to smooth, ranked by its training rows alone."""
    inside = (coefs != 0) | ~problem.penalised
    count = int(inside.sum(axis=1).max() * (1 + _SPARE_SHARE)) + _SPARE_FEATURES
    if count >= coefs.shape[1]:
        return np.indices(coefs.shape)[1]
    kept = []
    for split, w, is_inside in zip(problem.splits, coefs, inside, strict=True):
        pull = np.abs(split.gradient(w, lam)) / np.where(is_inside, 1.0, split.factors)
        pull[is_inside] = np.inf
        kept.append(np.argsort(-pull, kind="stable")[:count])
    return np.sort(kept, axis=1)


class Route:
    """The moves in (μ, λ) that lead some splits from a convex solution to an unsmoothed one.

    Below p = 1 zeros are final, so the route ends on the working sets too.
    """

    def __init__(self, problem: Problem, coefs: Array, lam: Array) -> None:
        self.problem, self.coefs = problem, coefs
        self.kept = working_sets(problem, coefs, lam)
        self.restricted = problem
        if self.kept.shape != coefs.shape:
            pairs = zip(problem.splits, self.kept, strict=True)
            self.restricted = problem.on_splits([split.restrict(keep) for split, keep in pairs])

    def enter(self, lam: Array, mu: float, least: float = 0.0) -> Iterate:
        """Start smoothing; from here on λ1 stays above ``least``."""
        low = self.problem.low.copy()
        low[0] = min(max(least, low[0]), self.problem.high[0])
        starts = np.take_along_axis(self.coefs, self.kept, axis=1)
        return Iterate.solve(replace(self.restricted, low=low), lam, mu, starts)

    def sharpen(self, point: Iterate, mu: float) -> Iterate:
        """Lower μ. A coefficient inside the smoothing zone shrinks with the zone."""
        starts = np.where(self._in_zone(point), point.coefs * (mu / point.mu), point.coefs)
        return Iterate.solve(point.problem, point.lam, mu, starts)

    def leave(self, point: Iterate) -> Iterate:
        """Set μ to 0, and with it every coefficient inside the smoothing zone."""
        starts = self._zone_emptied(point)
        if self.problem.sparsity.p < 1:
            return Iterate.solve(self.restricted, point.lam, 0.0, starts)
        return Iterate.solve(self.problem, point.lam, 0.0, self.in_full(starts))

    def in_full(self, coefs: Array) -> Array:
        """Pad solutions on the working sets with zeros."""
        if coefs.shape == self.coefs.shape:
            return coefs
        padded = np.zeros(self.coefs.shape)
        np.put_along_axis(padded, self.kept, coefs, axis=1)
        return padded

    def can_leave(self, point: Iterate) -> bool:
        emptied = Iterate(self.restricted, point.lam, 0.0, self._zone_emptied(point))
        if emptied.loss - point.loss > _HARMLESS * abs(point.loss):
            return False
        # Shedding noise could hide the loss of a real coefficient, so the zone must be narrow too.
        return self._curvature * self._zone(point.mu) ** 2 <= _NARROW * abs(emptied.loss)

    @cached_property
    def _curvature(self) -> float:
        curvature = np.abs(self.restricted.splits[0].curvature_scale)
        return float(np.median(curvature[curvature > 0])) if curvature.any() else 0.0

    def _zone_emptied(self, point: Iterate) -> Array:
        return np.where(self._in_zone(point), 0.0, point.coefs)

    def _in_zone(self, point: Iterate) -> Array:
        return (np.abs(point.coefs) < self._zone(point.mu)) & self.restricted.penalised

    def _zone(self, mu: float) -> float:
        return _ZONE * self.problem.sparsity.phi.kappa * mu


def continue_from(route: Route, run: Run, width: float, hold: float) -> Iterate:
    """Tune λ while μ falls, and return the unsmoothed point where that ends.

    ``width`` scales the first μ. Below p = 1, while μ > 0, λ1 stays above ``hold`` times its start.
    """
    problem, coefs = route.problem, route.coefs
    sparsity, lam, size = problem.sparsity, run.start.copy(), problem.typical_size(coefs)
    if not size:
        lam[0] = problem.high[0] if not sparsity.is_l1 else lam[0]
        return run.record(Iterate.solve(problem, lam, 0.0, coefs))
    # Match the pull of the penalty on a typical coefficient.
    lam[0] /= sparsity.derivatives(0.0, np.array([size]), np.ones(1))[0][0]
    lam = np.clip(lam, problem.low, problem.high)
    share, n_stages = _L1_SCHEDULE if sparsity.is_l1 else _NONCONVEX_SCHEDULE
    mu = width * share * size / (_ZONE * sparsity.phi.kappa)

    least = hold * lam[0] if sparsity.p < 1 else _LEAST_PULL * run.start[0] / sparsity.threshold
    if sparsity.is_l1:
        # The zone is kept below the shrinkage.
        curvature = max(np.abs(split.curvature_scale).max() for split in problem.splits)
        mu = min(mu, width * lam[0] / curvature) if curvature else mu
    point = descend_smoothed(run.record(route.enter(lam, mu, least)), run)
    for stage in range(2, _MAX_STAGES + 1):
        point = run.record(route.sharpen(point, point.mu * _SHRINK))
        is_late = stage >= n_stages
        # With so narrow a zone, the unsmoothed steps that follow do the same work for less.
        if not (is_late and sparsity.p < 1 and route.can_leave(point)):
            point = descend_smoothed(point, run)
        if is_late and (sparsity.p == 1 or route.can_leave(point) or run.exhausted):
            break
    return run.record(route.leave(point))


def retrace(
    problem: Problem, start: Array, history: Mapping[str, Array], guesses: Array
) -> Iterator[Array]:
    """Follow a run's moves in (μ, λ) on other splits, and yield their solutions after each."""
    convex = replace(problem, sparsity=problem.sparsity.as_l1())
    coefs = Iterate.solve(convex, start, 0.0, guesses).coefs
    route, point = Route(problem, coefs, start), None
    for mu, lam in zip(history["mu"], history["lambda"], strict=True):
        if point is None:
            point = route.enter(lam, mu) if mu else Iterate.solve(problem, lam, 0.0, coefs)
        elif mu == point.mu:
            point = point.moved_to(lam)
        else:
            point = route.sharpen(point, mu) if mu else route.leave(point)
        yield route.in_full(point.coefs)


def refit(problem: Problem, run: Run, guesses: Array) -> Iterate:
    """Solve other splits at the run's last weights.

    A nonconvex lower level has many local minimisers. Following the run's own route picks the
    one that corresponds to those that were validated.
    """
    if not problem.sparsity.is_l1:
        (guesses,) = deque(retrace(problem, run.start, run.history(), guesses), maxlen=1)
    return Iterate.solve(problem, run.rows[-1].lam, 0.0, guesses)
