"""Continuation in μ: from a start to a point for the finish."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._lower.reweighting import reweight
from .._lower.training import Training
from .._typing import Array, Indices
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
    inside = (coefs != 0) | ~training.penalised
    count = int(inside.sum(axis=1).max()) + _SPARE_FEATURES
    # To leave out a few features would only cost a copy of the others.
    if 2 * count >= inside.shape[1]:
        return np.indices(inside.shape)[1]
    pulls = training.pulls(training.gradients(coefs, lam))
    pulls = np.where(inside, np.inf, pulls / np.where(inside, 1.0, training.factors))
    return np.sort(np.argsort(-pulls, kind="stable")[:, :count])


class Route:
    """The moves in (μ, λ) that lead from an unsmoothed start to an unsmoothed end.

    ``rough`` are about the solutions at ``lam``. Below p = 1 zeros are final, so the route starts
    and ends on the working sets too.
    """

    def __init__(self, problem: Problem, lam: Array, rough: Array) -> None:
        self.problem = self.restricted = problem
        self.kept = _working_sets(problem.training, lam, rough)
        if self.kept.shape != rough.shape:
            self.restricted = replace(problem, training=problem.training.restrict(self.kept))
        self.start = self._unsmoothed(lam, self._on_working_sets(rough))

    def first_mu(self, zone: float) -> float:
        """Return the μ whose zone is that share of the least size at which a feature enters."""
        training, sparsity, lam = self.problem.training, self.problem.sparsity, self.start.lam
        curvatures = training.ridged_curvatures(lam)
        on = training.penalised & (curvatures > 0)
        sizes = sparsity.entry_size(lam[0] * training.factors[on], curvatures[on])
        return zone * (sizes.min() if len(sizes) else 1.0) / (_ZONE * sparsity.phi.kappa)

    def enter(self, mu: float) -> Iterate:
        problem, lam = self.restricted, self.start.lam
        problem = problem.with_sparse_range(max(lam[0] / 2, problem.low[0]), problem.high[0])
        return Iterate.solve(problem, lam, mu, self._on_working_sets(self.start.coefs))

    def sharpen(self, point: Iterate, mu: float) -> Iterate:
        """Lower μ. A coefficient inside the smoothing zone shrinks with the zone."""
        starts = np.where(self._in_zone(point), point.coefs * (mu / point.mu), point.coefs)
        return Iterate.solve(point.problem, point.lam, mu, starts)

    def leave(self, point: Iterate) -> Iterate:
        """Set μ to 0, and with it every coefficient inside the smoothing zone."""
        return self._unsmoothed(point.lam, np.where(self._in_zone(point), 0.0, point.coefs))

    def _unsmoothed(self, lam: Array, starts: Array) -> Iterate:
        if self.problem.sparsity.p < 1:
            return Iterate.solve(self.restricted, lam, 0.0, starts)
        return Iterate.solve(self.problem, lam, 0.0, self.in_full(starts))

    def _on_working_sets(self, coefs: Array) -> Array:
        return coefs if coefs.shape == self.kept.shape else np.take_along_axis(coefs, self.kept, 1)

    def in_full(self, coefs: Array) -> Array:
        """Pad solutions on the working sets with zeros."""
        if coefs.shape == (shape := self.problem.training.origin.shape):
            return coefs
        padded = np.zeros(shape)
        np.put_along_axis(padded, self.kept, coefs, axis=1)
        return padded

    def _in_zone(self, point: Iterate) -> Array:
        zone = _ZONE * self.problem.sparsity.phi.kappa * point.mu
        return (np.abs(point.coefs) < zone) & self.restricted.training.penalised


def continue_from(route: Route, run: Run, zone: float) -> Iterate:
    """Tune λ while μ falls, and return the unsmoothed point where that ends."""
    first = route.first_mu(zone)
    point = route.enter(first)
    # Where one μ has nothing to gain, a smaller one has less.
    if (tuned := descend_smoothed(run.record(point), run)) is point:
        point = run.record(route.sharpen(point, _SHARPER * first))
    else:
        point = descend_smoothed(run.record(route.sharpen(tuned, _SHARPER * first)), run)
    return run.record(route.leave(point))


def retrace(problem: Problem, anchor: Array, history: Mapping[str, Array]) -> Iterator[Array]:
    """Follow a run's moves in (μ, λ) on other splits, and yield their solutions after each."""
    training, first = problem.training, history["lambda"][0]
    coefs = training.solve_from_zero(anchor)
    if not problem.sparsity.is_l1:
        coefs = reweight(training, problem.sparsity, first, coefs).coefs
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
