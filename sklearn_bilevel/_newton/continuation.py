"""Algorithm 1 of the paper tunes λ on ever less smoothed problems, ever more exactly."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._lower.reweighting import reweight
from .._typing import Array
from .._weights import SPARSE
from .descent import descend_smoothed
from .iterate import Iterate
from .problem import Problem
from .route import BasinRoute, Route, in_zone
from .run import Run

# The tolerance on the first smoothed system's residual, and the power of μ with which it falls.
_FIRST_TOLERANCE = 5e-3
_TOLERANCE_POWER = 0.25
# With fewer values of μ, the smoothed solutions would show no trend.
_MIN_LEVELS = 3
# The smoothing has done its work once its zone moves the predictions by this share of the residual.
_NEGLIGIBLE_ZONE = 1e-2
# An exact fit has no residual to compare with, so μ falls by at most this factor.
_LEAST_MU = 1e-12
# Once the steps in λ are used up, μ falls at least this fast.
_HASTE = 0.1
# The convex_lam of a run whose supports were chosen beforehand.
GIVEN_SUPPORTS = np.array([np.nan])


def _tolerance(mu: float, first_mu: float) -> float:
    """Return the paper's ε̂."""
    return _FIRST_TOLERANCE * (mu / first_mu) ** _TOLERANCE_POWER


def smoothed_solutions(route: Route, run: Run, first_mu: float, decay: float) -> Iterator[Iterate]:
    """Yield an approximate KKT point for each μ, for as long as the caller asks."""
    point = route.enter(first_mu, _FIRST_TOLERANCE)
    while True:
        point = descend_smoothed(point, run)
        run.end_level(_sbkkt_residual(point, run.records[-1].residual))
        yield point
        mu = point.mu * (min(decay, _HASTE) if run.exhausted else decay)
        point = route.sharpen(point, mu, _tolerance(mu, first_mu))


def continue_from(route: Route, run: Run, first_mu: float, decay: float) -> Iterate:
    """Tune λ while μ falls, and return the unsmoothed point where that ends."""
    for count, point in enumerate(smoothed_solutions(route, run, first_mu, decay), 1):
        # A start near the optimum has come by smoothed steps already.
        has_trend = count >= _MIN_LEVELS or run.settings.near is not None
        if has_trend and (point.mu < _LEAST_MU * first_mu or _is_sharp(point)):
            break
    return route.leave(point)


def _is_sharp(point: Iterate) -> bool:
    inside = (point.coefs * in_zone(point))[None]
    change = abs(point.point.validation_curvature(inside).mean()) / 2
    return change <= _NEGLIGIBLE_ZONE**2 * point.excess + point.problem.negligible_loss


def _sbkkt_residual(point: Iterate, smoothed_residual: float) -> float:
    """Return how far a smoothed point is from the paper's SB-KKT conditions, without units.

    It solves the smoothed equations, so what is left is the difference between the derivatives of
    the two penalties, and the adjoint of the coefficients that count as zero.
    """
    splits = point.objective.splits
    w = point.coefs
    _, slopes, curvatures = point.objective.derivatives(point.point)
    directions = point.penalty.groups.directions(w.ravel())
    exact = point.lam[SPARSE] * point.penalty.terms(0.0, w.ravel(), directions)
    _, exact_slopes, exact_curvatures = exact.reshape(3, *w.shape)
    loss = point.excess + point.problem.negligible_loss or 1.0
    objectives = splits.spreads[:, None] ** 2
    adjoint = point.piece.adjoint * splits.gradient_scale / np.sqrt(loss * objectives)
    is_zero = in_zone(point)
    residuals = [
        w * (exact_slopes - slopes) / objectives,
        w * w * (exact_curvatures - curvatures) * adjoint / objectives,
        adjoint * is_zero,
    ]
    eta = np.vdot(exact_slopes * ~is_zero - slopes, point.piece.adjoint) / (len(w) * loss)
    return max(float(np.abs(residuals).max()), abs(eta), smoothed_residual)


def retrace(
    problem: Problem, convex_lam: Array, history: Mapping[str, Array], ends: Array
) -> Iterator[Array]:
    """Follow a run's moves in (μ, λ) on other splits, and yield their solutions after each.

    ``ends`` stand in for the start of a run on given supports.
    """
    training = problem.training
    first_mu = history["mu"][0]
    first = history["lambda"][0]
    if not len(convex_lam):
        route = Route(replace(problem, empty=training.empty_model(problem.low)), first)
    elif np.isnan(convex_lam[SPARSE]):
        route = BasinRoute(problem, first, ends, n_spare=0)
    else:
        coefs = training.solve_from_zero(convex_lam)
        if not training.penalty.is_convex:
            coefs = reweight(training, first, coefs).coefs
        route = BasinRoute(problem, first, coefs)
    point = route.enter(first_mu, _FIRST_TOLERANCE)
    yield route.in_full(point.coefs)
    for mu, lam in zip(history["mu"][1:], history["lambda"][1:], strict=True):
        if mu == point.mu:
            point = point.moved_to(lam)
        elif mu:
            point = route.sharpen(point, mu, _tolerance(mu, first_mu))
        else:
            point = route.leave(point)
        yield route.in_full(point.coefs)
