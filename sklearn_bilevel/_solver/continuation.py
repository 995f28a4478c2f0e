"""Continuation in μ: from a solution of the convex problem to a start for the finish."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._problem.bilevel import Problem
from .._problem.split import Split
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


def working_set(split: Split, w: Array, lam: Array) -> Indices:
    """Return the features worth smoothing, judged by the training rows alone."""
    inside = (w != 0) | (split.factors == 0)
    pull = np.abs(split.gradient(w, lam)) / np.where(inside, 1.0, split.factors)
    pull[inside] = np.inf
    count = int(inside.sum() * (1 + _SPARE_SHARE)) + _SPARE_FEATURES
    nearest = np.argsort(-pull, kind="stable")[:count]
    return np.sort(nearest[pull[nearest] > 0])


def _typical_size(problem: Problem, coefs: Sequence[Array]) -> float:
    """Return the size of the coefficients that carry the l1 norm; 0 for an empty model."""
    pairs = zip(problem.splits, coefs, strict=True)
    sizes = np.concatenate([np.abs(w[split.factors > 0]) for split, w in pairs])
    return float(sizes @ sizes / sizes.sum()) if sizes.any() else 0.0


class Route:
    """The moves in (μ, λ) that lead some splits from a convex solution to an unsmoothed one."""

    def __init__(self, problem: Problem, coefs: Sequence[Array], lam: Array) -> None:
        self.problem, self.coefs = problem, coefs
        pairs = list(zip(problem.splits, coefs, strict=True))
        self.kept = [working_set(split, w, lam) for split, w in pairs]
        splits = [split.restrict(keep) for (split, _), keep in zip(pairs, self.kept, strict=True)]
        self.restricted = replace(problem, splits=splits)

    def enter(self, lam: Array, mu: float) -> Iterate:
        starts = [w[keep] for w, keep in zip(self.coefs, self.kept, strict=True)]
        return Iterate.solve(self.restricted, lam, mu, starts)

    def sharpen(self, point: Iterate, mu: float) -> Iterate:
        """Lower μ. A coefficient inside the smoothing zone shrinks with the zone."""
        starts = [
            np.where(self._in_zone(split, w, point.mu), w * (mu / point.mu), w)
            for split, w in zip(self.restricted.splits, point.coefs, strict=True)
        ]
        return Iterate.solve(self.restricted, point.lam, mu, starts)

    def leave(self, point: Iterate) -> Iterate:
        """Set μ to 0, and with it every coefficient inside the smoothing zone."""
        return Iterate.solve(self.problem, point.lam, 0.0, self.in_full(self._zone_emptied(point)))

    def in_full(self, coefs: Sequence[Array]) -> list[Array]:
        """Pad solutions on the working sets with zeros."""
        padded = [np.zeros(len(w)) for w in self.coefs]
        for whole, keep, w in zip(padded, self.kept, coefs, strict=True):
            whole[keep] = w
        return padded

    def can_leave(self, point: Iterate) -> bool:
        emptied = Iterate(self.restricted, point.lam, 0.0, self._zone_emptied(point))
        if emptied.loss - point.loss > _HARMLESS * abs(point.loss):
            return False
        # Shedding noise could hide the loss of a real coefficient, so the zone must be narrow too.
        curvature = np.abs(self.restricted.splits[0].curvature_scale)
        typical = np.median(curvature) if len(curvature) else 0.0
        return bool(typical * self._zone(point.mu) ** 2 <= _NARROW * abs(emptied.loss))

    def _zone_emptied(self, point: Iterate) -> list[Array]:
        pairs = zip(self.restricted.splits, point.coefs, strict=True)
        return [np.where(self._in_zone(split, w, point.mu), 0.0, w) for split, w in pairs]

    def _in_zone(self, split: Split, w: Array, mu: float) -> Array:
        return (np.abs(w) < self._zone(mu)) & (split.factors > 0)

    def _zone(self, mu: float) -> float:
        return _ZONE * self.problem.sparsity.phi.kappa * mu


def continue_from(
    problem: Problem, coefs: Sequence[Array], run: Run, width: float, hold: float
) -> Iterate:
    """Tune λ while μ falls, and return the unsmoothed point where that ends.

    ``width`` scales the first μ. While μ > 0, λ1 stays above ``hold`` times its start.
    """
    sparsity, lam, size = problem.sparsity, run.start.copy(), _typical_size(problem, coefs)
    if not size:
        lam[0] = problem.high[0] if not sparsity.is_l1 else lam[0]
        return run.record(Iterate.solve(problem, lam, 0.0, coefs))
    # Match the pull of the penalty on a typical coefficient.
    lam[0] /= sparsity.derivatives(0.0, np.array([size]), np.ones(1))[0][0]
    lam = np.clip(lam, problem.low, problem.high)
    share, n_stages = _L1_SCHEDULE if sparsity.is_l1 else _NONCONVEX_SCHEDULE
    mu = width * share * size / (_ZONE * sparsity.phi.kappa)

    route = Route(problem, coefs, run.start)
    if sparsity.is_l1:
        # The working sets hold only near this λ1, and the zone is kept below its shrinkage.
        hold = 0.5
        curvature = max(np.abs(split.curvature_scale).max() for split in problem.splits)
        mu = min(mu, width * lam[0] / curvature) if curvature else mu
    least = np.clip(hold * lam[0], problem.low[0], problem.high[0])
    route.restricted = replace(route.restricted, low=np.append(least, problem.low[1:]))
    point = descend_smoothed(run.record(route.enter(lam, mu)), run)
    for stage in range(1, _MAX_STAGES):
        if stage >= n_stages and (sparsity.p == 1 or route.can_leave(point) or run.exhausted):
            break
        point = descend_smoothed(run.record(route.sharpen(point, point.mu * _SHRINK)), run)
    return run.record(route.leave(point))


def retrace(
    problem: Problem, start: Array, history: Mapping[str, Array], guesses: Sequence[Array]
) -> Iterator[Sequence[Array]]:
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
        yield route.in_full(point.coefs) if mu else point.coefs


def refit(problem: Problem, run: Run, guesses: Sequence[Array]) -> Iterate:
    """Solve other splits at the run's last weights.

    A nonconvex lower level has many local minimisers. Following the run's own route picks the
    one that corresponds to those that were validated.
    """
    if not problem.sparsity.is_l1:
        (guesses,) = deque(retrace(problem, run.start, run.history(), guesses), maxlen=1)
    return Iterate.solve(problem, run.rows[-1].lam, 0.0, guesses)
