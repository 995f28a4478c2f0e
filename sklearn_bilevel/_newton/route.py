"""A route is the moves in μ that lead from a start to an unsmoothed point."""

from dataclasses import replace

import numpy as np

from .._cached import cached_property
from .._lower.training import Training
from .._typing import Array, Indices
from .._weights import SPARSE
from .iterate import Iterate
from .problem import Problem

# The smoothing zone's half-width in units of κμ, which puts all φ on one footing.
_ZONE = 3
# In a basin, the support is smoothed, and this many of the features closest to entering.
SPARE_FEATURES = 20
# Those suffice while λ1 falls by no more than this ratio, a step of the scan.
_BASIN_WIDTH = 3.0
# Damped Newton follows a falling μ safely in steps of this ratio.
_APPROACH = 0.25


def in_zone(point: Iterate) -> Array:
    """Mark the coefficients that would be zero but for the smoothing."""
    zone = _ZONE * point.penalty.phi.kappa * point.mu
    return (point.penalty.groups.sizes(point.coefs) < zone) & point.penalty.penalised


def ridge_like_mu(problem: Problem) -> float:
    """Return the largest coefficient of any column on its own. At that μ, φ is about a parabola."""
    training = problem.training
    curvatures = training.splits.curvatures
    slopes = np.abs(problem.empty.gradient(0 * problem.low)) * training.penalty.penalised
    return float((slopes / np.where(curvatures > 0, curvatures, np.inf)).max()) or 1.0


class Route:
    """A route from the empty model at the weights ``lam``, which smooths every feature."""

    def __init__(self, problem: Problem, lam: Array) -> None:
        self.problem = problem
        self.lam = lam

    def enter(self, mu: float, tolerance: float) -> Iterate:
        """Come from a μ at which the problem is convex: at a small one, zeros would stay zero."""
        wide = max(mu, ridge_like_mu(self.problem))
        point = Iterate.solve(self.problem, self.lam, wide, self.problem.empty.coefs, tolerance)
        while point.mu > mu:
            point = self.sharpen(point, max(mu, _APPROACH * point.mu), tolerance)
        return point

    def sharpen(self, point: Iterate, mu: float, tolerance: float) -> Iterate:
        """Lower μ. A coefficient inside the smoothing zone shrinks with the zone."""
        problem = self._problem_at(mu)
        return Iterate.solve(problem, point.lam, mu, self._shrunk(point, mu), tolerance)

    def _shrunk(self, point: Iterate, mu: float) -> Array:
        # Only as far as the penalty's curvature, and not the loss's, holds it.
        w = point.coefs
        curvatures = point.objective.derivatives(point.point)[2]
        held = np.maximum(curvatures, 0.0)
        others = point.penalty.groups.pooled(point.objective.splits.ridged_curvatures(point.lam))
        share = held / (held + others + 1e-300)
        return w * (mu / point.mu) ** (share * (2 - point.penalty.power))

    def leave(self, point: Iterate) -> Iterate:
        """Set μ to 0, and with it every coefficient inside the smoothing zone."""
        return self._unsmoothed(point.lam, np.where(in_zone(point), 0.0, point.coefs))

    def in_full(self, coefs: Array) -> Array:
        return coefs

    def _problem_at(self, mu: float) -> Problem:
        return self.problem

    def _unsmoothed(self, lam: Array, starts: Array) -> Iterate:
        return Iterate.solve(self.problem, lam, 0.0, starts)


class BasinRoute(Route):
    """A route that starts from ``rough`` solutions at ``lam``, and smooths only a working set.

    Where zeros are final, the route starts and ends on the working sets too. Those have
    ``n_spare`` features beside the support.
    """

    def __init__(
        self, problem: Problem, lam: Array, rough: Array, n_spare: int = SPARE_FEATURES
    ) -> None:
        super().__init__(problem, lam)
        self._kept = _working_sets(problem.training, lam, rough, n_spare)
        self._restricted = problem
        if self._kept.shape != rough.shape:
            self._restricted = replace(problem, training=problem.training.take(self._kept))
        self._rough = np.take_along_axis(rough, self._kept, 1)
        self._first_mu = 0.0

    @cached_property
    def start(self) -> Iterate:
        return self._unsmoothed(self.lam, self._rough)

    def mu_for(self, zone: float) -> float:
        """Return the μ whose zone is that share of the least size at which a feature enters."""
        penalty = self.problem.training.penalty
        curvatures = penalty.groups.pooled(self.problem.training.splits.ridged_curvatures(self.lam))
        sizes = penalty.entry_sizes(self.lam[SPARSE], np.where(curvatures, curvatures, np.inf))
        sizes = sizes[sizes > 0]
        return zone * (sizes.min() if len(sizes) else 1.0) / (_ZONE * penalty.phi.kappa)

    def enter(self, mu: float, tolerance: float) -> Iterate:
        if not mu:
            return self.start
        self._first_mu = mu
        return Iterate.solve(self._problem_at(mu), self.lam, mu, self._rough, tolerance)

    def in_full(self, coefs: Array) -> Array:
        """Pad solutions on the working sets with zeros."""
        shape = self.problem.training.splits.shape
        if coefs.shape == shape:
            return coefs
        padded = np.zeros(shape)
        np.put_along_axis(padded, self._kept, coefs, axis=1)
        return padded

    def _problem_at(self, mu: float) -> Problem:
        """Keep λ1 in its basin, which widens as the penalty's slope grows with μ^(p - 1)."""
        steepening = (self._first_mu / mu) ** (1 - self.problem.training.penalty.power)
        low = max(self.lam[SPARSE] / (_BASIN_WIDTH * steepening), self.problem.low[SPARSE])
        return self._restricted.with_sparse_range(low, self.problem.high[SPARSE])

    def _unsmoothed(self, lam: Array, starts: Array) -> Iterate:
        if self.problem.training.penalty.zeros_are_final:
            return Iterate.solve(self._restricted, lam, 0.0, starts)
        return Iterate.solve(self.problem, lam, 0.0, self.in_full(starts))


def _working_sets(training: Training, lam: Array, coefs: Array, n_spare: int) -> Indices:
    """Return equally many features per split to smooth, ranked by its training rows alone.

    Groups differ in size, so all splits get the groups that any of them ranks so high.
    """
    penalty = training.penalty
    inside = penalty.groups.support(coefs) | ~penalty.penalised
    group_size = inside.size // penalty.groups.count(np.ones(inside.shape, dtype=bool))
    count = max(int(inside.sum(axis=1).max()) + n_spare * group_size, 1)
    # To leave out a few features would only cost a copy of the others.
    if n_spare and 2 * count >= inside.shape[1]:
        return np.indices(inside.shape, np.intp)[1]
    slopes = penalty.feasible_slopes(training.at(coefs).gradient(lam))
    slopes = np.where(inside, np.inf, slopes / np.where(inside, 1.0, penalty.factors))
    return penalty.groups.closure(np.sort(np.argsort(-slopes, kind="stable")[:, :count]))
