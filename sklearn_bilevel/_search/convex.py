"""With a convex penalty, the weights determine the solutions, and one run is enough."""

from dataclasses import replace

import numpy as np

from .._design.base import CHEAP_SIDE
from .._linalg.solvers import PRECISE
from .._lower.exact_path import ExactPath, has_cheap_path
from .._newton.iterate import Iterate
from .._newton.kinks import KINK_TOLERANCE, Gaps
from .._newton.problem import Problem
from .._newton.run import Settings
from .._weights import RIDGE, SPARSE, weights
from .outcome import Outcome, Start, better, resumed, run_from
from .refinement import refine
from .samples import least, raised
from .scan import Slice, scan
from .settings import TIE

# The exact path and Newton's method compute the loss in different ways, which agree to this share.
_PROVED = 1e-7


def search_convex(problem: Problem, settings: Settings) -> Outcome:
    """Scan the range, tune from the best place, and look once more for a deeper basin."""
    is_free = problem.low < problem.high
    path = None
    # A proof is worth a longer path than one more look at the lasso is.
    is_worthwhile = not is_free[RIDGE].any() or problem.training.splits.shape[1] <= CHEAP_SIDE
    if is_free[SPARSE] and is_worthwhile and has_cheap_path(problem.training):
        path = ExactPath(problem.training, problem.low, problem.empty)
    if path and not is_free[RIDGE].any() and path.is_accurate:
        return _proved(problem, path, settings)
    slices = scan(problem)
    best = least(section.best for section in reversed(slices))
    end = run_from(problem, best.start, settings, is_proved=not is_free.any())
    end = _from_deeper_basin(problem, slices, path, end)
    is_global = end.converged and not is_free.any() and _is_unique(problem, end)
    return replace(end, is_global=is_global, sparse_start=slices[-1].best.start)


def _proved(problem: Problem, path: ExactPath, settings: Settings) -> Outcome:
    """Certify the exact path's minimum. With the ridge fixed, nothing is left to tune."""
    weight, least_loss = path.minimum(problem.high[SPARSE])
    start = _start_on_path(problem, weight)
    end = run_from(problem, start, settings, is_proved=True)
    limit = raised(least_loss, _PROVED) + problem.negligible_loss
    is_global = end.converged and end.loss <= limit and path.is_unique
    return replace(end, is_global=is_global, sparse_start=start)


def _from_deeper_basin(
    problem: Problem, slices: list[Slice], path: ExactPath | None, end: Outcome
) -> Outcome:
    """Go on from any lower point that the lasso's exact path or finer samples find."""

    def is_lower(loss: float) -> bool:
        return loss < raised(end.loss, -TIE) - problem.negligible_loss and not end.run.exhausted

    # One heavy validation row makes a valley that is too narrow for any samples.
    weight, loss = path.minimum(problem.high[SPARSE]) if path else (0.0, np.inf)
    if is_lower(loss):
        end = better(end, resumed(problem, end, _start_on_path(problem, weight)))
    rival = refine(problem, slices, end.loss, skips_last=path is not None)
    # A sample is rough, and may only seem to be better.
    if is_lower(rival.loss) and is_lower(problem.training.solve(rival.lam, rival.coefs).loss):
        end = better(end, resumed(problem, end, rival.start))
    return end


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


def _start_on_path(problem: Problem, weight: float) -> Start:
    """Return the path's own solution, for repeated columns allow others with other losses."""
    lam = weights(weight, problem.low[RIDGE])
    return Start(lam, lam, ExactPath(problem.training, lam, problem.empty).coefs)
