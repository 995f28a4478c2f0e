"""The paper's Algorithm 1 from a single start, with no scan."""

from dataclasses import replace

import numpy as np

from .._lower.objective import ROUGH
from .._newton.descent import descend_smoothed
from .._newton.problem import Problem
from .._newton.route import Route, ridge_like_mu
from .._newton.run import Run, Settings
from .._weights import RIDGE, SPARSE, weights
from .outcome import Outcome, follow
from .samples import Start
from .settings import PAPER_DECAY

# At this multiple of the coefficients' size, φ is a parabola to all the digits that matter.
_PARABOLIC = 1e6
# The ridge that sizes the start is tuned roughly, this far below and above its first value.
_RIDGE_RANGE = (1e-12, 1e3)
_RIDGE_ROUNDS = 3


def search_unscanned(problem: Problem, settings: Settings) -> Outcome:
    problem = replace(problem, starts_afar=True)
    mu = settings.mu_init
    lam = settings.lambda_init
    if mu is None or lam is None:
        size, curvature = _ridge_regression(problem, settings)
        mu = mu or size
        if lam is None:
            lam = weights(curvature / _curvature(problem, mu), problem.low[RIDGE])
    route = Route(problem, problem.clipped(lam[SPARSE], lam[RIDGE]))
    end = follow(route, Run(settings, convex_lam=np.zeros(0)), mu, settings.mu_decay or PAPER_DECAY)
    gradient = problem.empty.gradient(problem.low)
    convex = problem.training.penalty.relaxation()
    top = convex.entry_weights(gradient, problem.training.splits.curvatures).max() or 1.0
    # A path of small models needs a convex solution to start from, with most features in it.
    convex_lam = weights(ROUGH * top, end.lam[RIDGE])
    return replace(end, sparse_start=Start(convex_lam, end.lam, end.coefs))


def _curvature(problem: Problem, mu: float) -> float:
    """Return the smoothed penalty's typical curvature at zero."""
    penalty = problem.training.penalty
    zeros = np.zeros(penalty.factors.size)
    return float(np.median(penalty.terms(mu, zeros, zeros)[2][penalty.penalised.ravel()]))


def _ridge_regression(problem: Problem, settings: Settings) -> tuple[float, float]:
    """Tune λ1 at so large a μ that it is a ridge. Return the coefficients' size, and that ridge.

    Collinear columns have far larger coefficients together than any has on its own.
    """
    curvatures = problem.training.splits.curvatures
    halving = np.median(curvatures[curvatures > 0]) if curvatures.any() else 1.0
    single = ridge_like_mu(problem)
    mu = _PARABOLIC * single
    first = halving / _curvature(problem, mu)
    low, high = (weights(share * first, problem.low[RIDGE]) for share in _RIDGE_RANGE)
    route = Route(replace(problem, low=low, high=high), weights(first, low[RIDGE]))
    point = route.enter(mu, ROUGH)
    run = Run(settings, convex_lam=np.zeros(0))
    for _ in range(_RIDGE_ROUNDS):
        point = descend_smoothed(point, run)
    size = np.abs(point.coefs[point.penalty.penalised]).max()
    return max(size, single), point.lam[SPARSE] * _curvature(problem, mu)
