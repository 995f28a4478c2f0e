"""The search with the ℓ1 penalty, where the weights determine the solutions."""

import functools
from dataclasses import replace

from .._lower.exact_path import ExactPath
from .._lower.method import has_cheap_path
from .._newton.problem import Problem
from .._newton.run import Settings
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights
from .outcome import Outcome, Start, better, run_from
from .refinement import refine, ridge_below
from .samples import TIE, convex_sample, least, raised
from .scan import NEGLIGIBLE, Row, scan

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
        end = _run_from_path(problem, weight, problem.low[RIDGE], settings)
        limit = raised(least_loss, _PROVED) + problem.negligible_loss
        return replace(end, is_global=end.converged and end.loss <= limit)

    rows = scan(problem, settings.report_scan)
    if is_exact and is_short:
        _add_minimum(problem, rows[-1], path_at(*problem.low[RIDGE]))
    refine(problem, rows)
    best = least(row.best for row in reversed(rows))
    # Where a sparse model is every row's best, a minimum between the rows' ends does not show.
    best = ridge_below(problem, rows, raised(best.loss, -TIE)) or best
    end = run_from(problem, Start(best.lam, best.lam, best.coefs), settings)
    # Newton's method has moved the ridge weights, so look along λ1 again, now exactly.
    while is_exact and (is_short or not end.lam[RIDGE].any()) and not end.run.exhausted:
        weight, loss = path_at(*end.lam[RIDGE]).minimum(problem.high[SPARSE])
        if not loss < raised(end.loss, -TIE) - problem.negligible_loss:
            break
        moved = _run_from_path(problem, weight, end.lam[RIDGE], settings)
        if better(end, moved) is end:
            break
        end = moved
    sparse = rows[-1].best
    end = replace(end, sparse_start=Start(sparse.lam, sparse.lam, sparse.coefs))
    return replace(end, is_global=end.converged and not is_free.any())


def _add_minimum(problem: Problem, row: Row, path: ExactPath) -> None:
    """Give a row its exact best point, which can lie in a valley too narrow for any sample."""
    weight, loss = path.minimum(problem.high[SPARSE])
    ridge = problem.low[RIDGE]
    above = [sample for sample in row.samples if sample.weight > weight]
    below = [sample for sample in row.samples if sample.weight < weight]
    starts = (above[-1] if above else row.samples[0]).coefs
    best = convex_sample(problem, weight, ridge, starts)
    if best.loss > raised(loss, NEGLIGIBLE):
        best = convex_sample(problem, weight, ridge, _on_path(problem, weights(weight, ridge)))
    row.samples[:] = [*above, best, *below]
    row.is_exact = True


def _on_path(problem: Problem, lam: Array) -> Array:
    """Repeated columns allow several solutions, and the path's losses are those of its own."""
    return ExactPath(problem.training, lam, problem.empty).coefs


def _run_from_path(problem: Problem, weight: float, ridge: Array, settings: Settings) -> Outcome:
    lam = weights(weight, ridge)
    return run_from(problem, Start(lam, lam, _on_path(problem, lam)), settings)
