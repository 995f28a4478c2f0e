"""The search with the ℓ1 penalty, where the weights determine the solutions."""

import functools
from dataclasses import replace

import numpy as np

from .._lower.exact_path import MAX_SIDE, ExactPath, has_exact_path
from .._newton.problem import Problem
from .._newton.run import Settings
from .._typing import Array
from .outcome import Outcome, Start, better, run_from
from .refinement import refine, ridge_below
from .samples import TIE, convex_sample, least, raised
from .scan import NEGLIGIBLE, Row, scan, sparse_grid

# The path and Newton's method compute the loss in different ways, which agree to this share.
_PROVED = 1e-7


def search_convex(problem: Problem, settings: Settings) -> Outcome:
    is_free = problem.low < problem.high
    is_exact = bool(is_free[0]) and has_exact_path(problem.training)
    # With a ridge every feature enters, and each kink takes a pass over all of them.
    width = problem.training.factors.shape[1]
    is_short = width * width * min(problem.training.splits[0].saturation, width) <= MAX_SIDE**3

    @functools.cache
    def path_at(*ridge: float) -> ExactPath:
        lam = np.array([problem.low[0], *ridge])
        return ExactPath(problem.training, lam, problem.empty.coefs, sparse_grid(problem))

    if is_exact and not is_free[1:].any() and (base := path_at(*problem.low[1:])).is_accurate:
        weight, least_loss = base.minimum(problem.high[0])
        end = _run_from_path(problem, weight, problem.low[1:], settings)
        limit = raised(least_loss, _PROVED) + problem.negligible_loss
        return replace(end, is_global=end.converged and end.loss <= limit)

    path = path_at(*problem.low[1:]) if is_exact and is_short else None
    rows = scan(problem, settings.report_scan, path if path and path.is_accurate else None)
    if path:
        _add_minimum(problem, rows[-1], path)
    refine(problem, rows)
    best = least(row.best for row in reversed(rows))
    # Where a sparse model is every row's best, a dip between the rows' ends does not show.
    best = ridge_below(problem, rows, raised(best.loss, -TIE)) or best
    end = run_from(problem, Start(best.lam, best.lam, best.coefs), settings)
    # Newton's method has moved the ridge weights, so look along λ1 again, now exactly.
    while is_exact and (is_short or not end.lam[1:].any()) and not end.run.exhausted:
        weight, loss = path_at(*end.lam[1:]).minimum(problem.high[0])
        if not loss < raised(end.loss, -TIE) - problem.negligible_loss:
            break
        if better(end, moved := _run_from_path(problem, weight, end.lam[1:], settings)) is end:
            break
        end = moved
    sparse = rows[-1].best
    end = replace(end, sparse_start=Start(sparse.lam, sparse.lam, sparse.coefs))
    return replace(end, is_global=end.converged and not is_free.any())


def _add_minimum(problem: Problem, row: Row, path: ExactPath) -> None:
    """Give a row its exact best point, which can lie in a dip too narrow for any sample."""
    (weight, loss), ridge = path.minimum(problem.high[0]), problem.low[1:]
    above = [sample for sample in row.samples if sample.weight > weight]
    below = [sample for sample in row.samples if sample.weight < weight]
    starts = path.at(weight, (above[-1] if above else row.samples[0]).coefs)
    if (best := convex_sample(problem, weight, ridge, starts)).loss > raised(loss, NEGLIGIBLE):
        best = convex_sample(problem, weight, ridge, _on_path(problem, np.append(weight, ridge)))
    row.samples[:], row.is_exact = [*above, best, *below], True


def _on_path(problem: Problem, lam: Array) -> Array:
    """Repeated columns allow several solutions, and the path's losses are those of its own."""
    return ExactPath(problem.training, lam, problem.empty.coefs).coefs


def _run_from_path(problem: Problem, weight: float, ridge: Array, settings: Settings) -> Outcome:
    lam = np.append(weight, ridge)
    return run_from(problem, Start(lam, lam, _on_path(problem, lam)), settings)
