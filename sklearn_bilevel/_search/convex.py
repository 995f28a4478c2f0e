"""The search with the ℓ1 penalty, where the weights determine the solutions."""

from dataclasses import replace

import numpy as np

from .._lower.exact_path import MAX_SIDE, ExactPath, has_exact_path
from .._newton.problem import Problem
from .._newton.run import Settings
from .._typing import Array
from .outcome import Outcome, Start, better, run_from
from .refinement import refine
from .samples import TIE, least, raised
from .scan import scan


def search_convex(problem: Problem, settings: Settings) -> Outcome:
    is_exact = has_exact_path(problem.training) and problem.low[0] < problem.high[0]
    if is_exact and (problem.low[1:] == problem.high[1:]).all():
        start, least_loss = _best_on_path(problem, problem.low[1:])
        if least_loss is not None:
            end = run_from(problem, start, settings)
            limit = raised(least_loss, _PROVED) + problem.negligible_loss
            return replace(end, is_global=end.converged and end.loss <= limit)
    rows = scan(problem, settings.report_scan)
    refine(problem, rows)
    best = least(row.best for row in reversed(rows))
    end = run_from(problem, Start(best.lam, best.lam, best.coefs), settings)
    # Newton's method has moved the ridge weights, so look along λ1 again, now exactly.
    while is_exact and _is_short(problem, end.lam) and not end.run.exhausted:
        start, _ = _best_on_path(problem, end.lam[1:], raised(end.loss, -TIE))
        if start is None or better(end, moved := run_from(problem, start, settings)) is end:
            break
        end = moved
    is_fixed = (problem.low == problem.high).all()
    return replace(end, is_global=bool(is_fixed and end.converged))


# The path and Newton's method compute the loss in different ways, which agree to this share.
_PROVED = 1e-7


def _is_short(problem: Problem, lam: Array) -> bool:
    """With a ridge, every feature enters, and each kink takes a pass over all of them."""
    width = problem.training.origin.shape[1]
    side = min(problem.training.splits[0].saturation, width)
    return not lam[1:].any() or width * width * side <= MAX_SIDE**3


def _best_on_path(problem: Problem, ridge: Array, to_beat: float = np.inf):
    """Return the best start along λ1, and its loss if the path is accurate enough to prove it."""
    training, empty = problem.training, problem.empty.coefs
    path = ExactPath(training, np.append(problem.low[0], ridge), empty)
    weight, loss = path.minimum(problem.high[0])
    if not loss < to_beat:
        return None, None
    lam = np.append(weight, ridge)
    return Start(lam, lam, ExactPath(training, lam, empty).coefs), loss if path.is_accurate else None
