"""Continuation in μ: from a start to a point for the finish."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._lower.reweighting import reweight
from .._lower.training import Training
from .._typing import Array, Indices
from .._weights import SPARSE
from .descent import descend_smoothed
from .iterate import Iterate
from .problem import Problem
from .run import Run

# The second value of μ, relative to the first.
_SHARPER = 0.25
# The smoothing zone's half-width in units of κμ, which puts all φ on one footing.
_ZONE = 3
# Beside the support, this many of the features closest to entering are smoothed. They suffice
# only while λ1 stays near its start, so it may fall by half at most.
_SPARE_FEATURES = 20


def _working_sets(training: Training, lam: Array, coefs: Array) -> Indices:
    """Return equally many features per split to smooth, ranked by its training rows alone."""
    penalty = training.penalty
    inside = (coefs != 0) | ~penalty.penalised
    count = int(inside.sum(axis=1).max()) + _SPARE_FEATURES
    # To leave out a few features would only cost a copy of the others.
    if 2 * count >= inside.shape[1]:
        return np.indices(inside.shape)[1]
    slopes = penalty.feasible_slopes(training.at(coefs).gradient(lam))
    slopes = np.where(inside, np.inf, slopes / np.where(inside, 1.0, penalty.factors))
    return np.sort(np.argsort(-slopes, kind="stable")[:, :count])


class Route:
    """The moves in (μ, λ) that lead from an unsmoothed start to an unsmoothed end.

    ``rough`` are about the solutions at ``lam``. Below p = 1 zeros are final, so the route starts
    and ends on the working sets too.
    """

    def __init__(self, problem: Problem, lam: Array, rough: Array) -> None:
        self.problem = self.restricted = problem
        self.kept = _working_sets(problem.training, lam, rough)
        if self.kept.shape != rough.shape:
            self.restricted = replace(problem, training=problem.training.take(self.kept))
        self.start = self._unsmoothed(lam, self._on_working_sets(rough))

    def first_mu(self, zone: float) -> float:
        """Return the μ whose zone is that share of the least size at which a feature enters."""
        penalty = self.problem.training.penalty
        curvatures = self.problem.training.splits.ridged_curvatures(self.start.lam)
        sizes = penalty.entry_sizes(
            self.start.lam[SPARSE], np.where(curvatures, curvatures, np.inf)
        )
        sizes = sizes[sizes > 0]
        return zone * (sizes.min() if len(sizes) else 1.0) / (_ZONE * penalty.phi.kappa)

    def enter(self, mu: float) -> Iterate:
        lam = self.start.lam
        low = max(lam[SPARSE] / 2, self.problem.low[SPARSE])
        problem = self.restricted.with_sparse_range(low, self.problem.high[SPARSE])
        return Iterate.solve(problem, lam, mu, self._on_working_sets(self.start.coefs))

    def sharpen(self, point: Iterate, mu: float) -> Iterate:
        """Lower μ. A coefficient inside the smoothing zone shrinks with the zone."""
        starts = np.where(self._in_zone(point), point.coefs * (mu / point.mu), point.coefs)
        return Iterate.solve(point.problem, point.lam, mu, starts)

    def leave(self, point: Iterate) -> Iterate:
        """Set μ to 0, and with it every coefficient inside the smoothing zone."""
        return self._unsmoothed(point.lam, np.where(self._in_zone(point), 0.0, point.coefs))

    def _unsmoothed(self, lam: Array, starts: Array) -> Iterate:
        if self.problem.training.penalty.zeros_are_final:
            return Iterate.solve(self.restricted, lam, 0.0, starts)
        return Iterate.solve(self.problem, lam, 0.0, self.in_full(starts))

    def _on_working_sets(self, coefs: Array) -> Array:
        return coefs if coefs.shape == self.kept.shape else np.take_along_axis(coefs, self.kept, 1)

    def in_full(self, coefs: Array) -> Array:
        """Pad solutions on the working sets with zeros."""
        shape = self.problem.training.splits.shape
        if coefs.shape == shape:
            return coefs
        padded = np.zeros(shape)
        np.put_along_axis(padded, self.kept, coefs, axis=1)
        return padded

    def _in_zone(self, point: Iterate) -> Array:
        zone = _ZONE * point.penalty.phi.kappa * point.mu
        return (np.abs(point.coefs) < zone) & point.penalty.penalised


def continue_from(route: Route, run: Run, zone: float) -> Iterate:
    """Tune λ while μ falls, and return the unsmoothed point where that ends."""
    first = route.first_mu(zone)
    point = route.enter(first)
    # Where one μ has nothing to gain, a smaller one has less.
    tuned = descend_smoothed(run.record(point), run)
    if tuned is point:
        point = run.record(route.sharpen(point, _SHARPER * first))
    else:
        point = descend_smoothed(run.record(route.sharpen(tuned, _SHARPER * first)), run)
    return run.record(route.leave(point))


def retrace(problem: Problem, anchor: Array, history: Mapping[str, Array]) -> Iterator[Array]:
    """Follow a run's moves in (μ, λ) on other splits, and yield their solutions after each."""
    training = problem.training
    first = history["lambda"][0]
    coefs = training.solve_from_zero(anchor)
    if not training.penalty.is_convex:
        coefs = reweight(training, first, coefs).coefs
    route = Route(problem, first, coefs)
    point = route.start
    for mu, lam in zip(history["mu"], history["lambda"], strict=True):
        if mu == point.mu:
            point = point.moved_to(lam)
        elif not point.mu:
            point = route.enter(mu)
        else:
            point = route.sharpen(point, mu) if mu else route.leave(point)
        yield route.in_full(point.coefs)
