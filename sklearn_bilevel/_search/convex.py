"""The search with the ℓ1 penalty, where the weights determine the solutions."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .._linalg.solvers import PRECISE
from .._lower.exact_path import ExactPath
from .._lower.method import has_cheap_path
from .._newton.iterate import Iterate
from .._newton.kinks import KINK_TOLERANCE, Gaps
from .._newton.problem import Problem
from .._newton.run import Settings
from .._weights import RIDGE, SPARSE, weights
from .outcome import Outcome, Start, better, resumed, run_from
from .refinement import COARSE, FINE, refine, ridge_below
from .samples import TIE, raised
from .scan import scan

# The path and Newton's method compute the loss in different ways, which agree to this share.
_PROVED = 1e-7


def search_convex(problem: Problem, settings: Settings) -> Outcome:
    is_free = problem.low < problem.high
    is_exact = bool(is_free[SPARSE]) and has_cheap_path(problem.training.splits)
    is_short = has_cheap_path(problem.training.splits, has_ridge=True)

    @functools.cache
    def path_at(*ridge: float) -> ExactPath:
        lam = weights(problem.low[SPARSE], ridge)
        return ExactPath(problem.training, lam, problem.empty)

    if is_exact and not is_free[RIDGE].any() and path_at(*problem.low[RIDGE]).is_accurate:
        weight, least_loss = path_at(*problem.low[RIDGE]).minimum(problem.high[SPARSE])
        start = _start_on_path(problem, weight, problem.low[RIDGE])
        end = run_from(problem, start, settings, is_proved=True)
        limit = raised(least_loss, _PROVED) + problem.negligible_loss
        is_global = end.converged and end.loss <= limit and path_at(*start.lam[RIDGE]).is_unique
        return replace(end, is_global=is_global, sparse_start=start)

    rows = scan(problem, settings.report_scan)
    rows[-1].has_path = is_exact and (is_short or not problem.low[RIDGE].any())
    best = refine(problem, rows, COARSE)
    # Where a sparse model is every row's best, a minimum between the rows' ends does not show.
    best = ridge_below(problem, rows, raised(best.loss, -TIE)) or best
    end = run_from(problem, Start(best.lam, best.lam, best.coefs), settings, not is_free.any())
    rival = refine(problem, rows, FINE, end.loss)
    if rival.loss < raised(end.loss, -TIE) and not end.run.exhausted:
        # A sample is rough, and may only seem to be better.
        point = problem.training.solve(rival.lam, rival.coefs)
        if point.loss < raised(end.loss, -TIE) - problem.negligible_loss:
            end = better(end, resumed(problem, end, Start(rival.lam, rival.lam, point.coefs)))
    # Newton's method finds a local minimum along λ1, and the exact path the global one.
    tried: set[tuple[float, ...]] = set()
    while is_exact and not end.run.exhausted:
        ridges = {tuple(own[RIDGE]) for own in (end.lam, problem.low)} - tried
        ridges = {ridge for ridge in ridges if is_short or not any(ridge)}
        tried |= ridges
        for ridge in sorted(ridges):
            weight, loss = path_at(*ridge).minimum(problem.high[SPARSE])
            if loss < raised(end.loss, -TIE) - problem.negligible_loss:
                end = better(end, resumed(problem, end, _start_on_path(problem, weight, ridge)))
        if not ridges:
            break
    sparse = rows[-1].best
    end = replace(end, sparse_start=Start(sparse.lam, sparse.lam, sparse.coefs))
    return replace(end, is_global=end.converged and not is_free.any() and _is_unique(problem, end))


def _is_unique(problem: Problem, end: Outcome) -> bool:
    """Say whether the objective is strictly convex in all coefficients that are free to move."""
    piece = Iterate.at(problem, end.lam, end.coefs).piece
    gaps = Gaps.of(piece)
    is_tied = gaps.gaps < KINK_TOLERANCE * gaps.thresholds
    on = np.union1d(piece.on, np.flatnonzero(is_tied))
    on = on[piece.hessian.diagonal(on) > 0]
    return not piece.hessian.factor(on, np.zeros(len(on)), PRECISE).shifts.any()


def _start_on_path(problem: Problem, weight: float, ridge: Any) -> Start:
    """Repeated columns allow several solutions, and the path's losses are those of its own."""
    lam = weights(weight, ridge)
    return Start(lam, lam, ExactPath(problem.training, lam, problem.empty).coefs)
