"""The search with a convex penalty, where the weights determine the solutions."""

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
from .scan import Row, scan

# The path and Newton's method compute the loss in different ways, which agree to this share.
_PROVED = 1e-7


def search_convex(problem: Problem, settings: Settings) -> Outcome:
    is_free = problem.low < problem.high
    least_ridge = tuple(problem.low[RIDGE])
    has_path = bool(is_free[SPARSE]) and _has_path(problem, has_ridge=False)
    if has_path and not is_free[RIDGE].any():
        path = _path_at(problem, least_ridge)
        if path.is_accurate:
            return _proved(problem, path, settings)

    rows = scan(problem, settings.report_scan)
    rows[-1].has_path = has_path and _has_path(problem, has_ridge=True)
    best = refine(problem, rows, COARSE)
    # Where a sparse model is every row's best, a minimum between the rows' ends does not show.
    best = ridge_below(problem, rows, raised(best.loss, -TIE)) or best
    end = run_from(problem, Start(best.lam, best.lam, best.coefs), settings, not is_free.any())
    end = _past_samples(problem, rows, end)
    if has_path:
        end = _past_paths(problem, end, [least_ridge] if rows[-1].has_path else [])
    sparse = rows[-1].best
    end = replace(end, sparse_start=Start(sparse.lam, sparse.lam, sparse.coefs))
    return replace(end, is_global=end.converged and not is_free.any() and _is_unique(problem, end))


def _proved(problem: Problem, path: ExactPath, settings: Settings) -> Outcome:
    """With the ridge fixed, the exact path leaves nothing to tune."""
    weight, least_loss = path.minimum(problem.high[SPARSE])
    start = _start_on_path(problem, weight, problem.low[RIDGE])
    end = run_from(problem, start, settings, is_proved=True)
    limit = raised(least_loss, _PROVED) + problem.negligible_loss
    is_global = end.converged and end.loss <= limit and path.is_unique
    return replace(end, is_global=is_global, sparse_start=start)


def _is_lower(problem: Problem, loss: float, end: Outcome) -> bool:
    return loss < raised(end.loss, -TIE) - problem.negligible_loss and not end.run.exhausted


def _past_samples(problem: Problem, rows: list[Row], end: Outcome) -> Outcome:
    """Go on from any deeper basin that finer samples find."""
    rival = refine(problem, rows, FINE, end.loss)
    if not _is_lower(problem, rival.loss, end):
        return end
    # A sample is rough, and may only seem to be better.
    point = problem.training.solve(rival.lam, rival.coefs)
    if not _is_lower(problem, point.loss, end):
        return end
    return better(end, resumed(problem, end, Start(rival.lam, rival.lam, point.coefs)))


def _past_paths(problem: Problem, end: Outcome, others: list[tuple[float, ...]]) -> Outcome:
    """Newton's method finds a local minimum along λ1, and the exact path the global one.

    It is followed at the tuned ridge, and at the ``others``.
    """
    tried: set[tuple[float, ...]] = set()
    while not end.run.exhausted:
        ridges = {tuple(end.lam[RIDGE]), *others} - tried
        if not ridges:
            break
        tried |= ridges
        for ridge in sorted(own for own in ridges if _has_path(problem, any(own))):
            weight, loss = _path_at(problem, ridge).minimum(problem.high[SPARSE])
            if _is_lower(problem, loss, end):
                end = better(end, resumed(problem, end, _start_on_path(problem, weight, ridge)))
    return end


def _has_path(problem: Problem, has_ridge: bool) -> bool:
    return has_cheap_path(problem.training.splits, problem.training.penalty, has_ridge)


def _path_at(problem: Problem, ridge: tuple[float, ...]) -> ExactPath:
    return ExactPath(problem.training, weights(problem.low[SPARSE], ridge), problem.empty)


def _is_unique(problem: Problem, end: Outcome) -> bool:
    """Say whether the objective is strictly convex in all coefficients that are free to move."""
    if not problem.training.penalty.is_separable:
        return False
    piece = Iterate.at(problem, end.lam, end.coefs).piece
    gaps = Gaps.of(piece)
    is_tied = gaps.gaps < KINK_TOLERANCE * np.abs(gaps.thresholds)
    on = np.union1d(piece.on, np.flatnonzero(is_tied))
    on = on[piece.hessian.diagonal(on) > 0]
    return not piece.hessian.factor(on, np.zeros(len(on)), PRECISE).shifts.any()


def _start_on_path(problem: Problem, weight: float, ridge: Any) -> Start:
    """Repeated columns allow several solutions, and the path's losses are those of its own."""
    lam = weights(weight, ridge)
    return Start(lam, lam, ExactPath(problem.training, lam, problem.empty).coefs)
