"""With a convex penalty, the weights determine the solutions, and one run is mostly enough."""

from dataclasses import replace

import numpy as np

from .._linalg.solvers import PRECISE
from .._lower.exact_path import ExactPath
from .._newton.iterate import Iterate
from .._newton.kinks import KINK_TOLERANCE, Gaps
from .._newton.problem import Problem
from .._newton.run import Settings
from .._weights import RIDGE, SPARSE
from .outcome import Outcome, better, resumed, run_from
from .samples import raised
from .scan import Scan, exact_path, walk_down
from .settings import TIE

# The exact path and Newton's method compute the loss in different ways, which agree to this share.
_PROVED = 1e-7


def search_convex(problem: Problem, settings: Settings) -> Outcome:
    """Scan for a start, tune from there, and go on from any lower point that is found later."""
    is_free = problem.low < problem.high
    training = problem.training
    # Curves bring a ridge weight of their own, which no line between two ends would place.
    has_many_weights = len(is_free) > 2 and is_free.all() and not training.penalty.is_separable
    if has_many_weights and not training.splits.is_wide:
        start = walk_down(problem).start
        return replace(run_from(problem, start, settings), sparse_start=start)
    path = exact_path(problem)
    scan = Scan(problem, path)
    # With the ridge fixed, the exact path's minimum leaves nothing to tune.
    is_proved = not is_free[RIDGE].any() and (path is not None or not is_free[SPARSE])
    first, second = scan.first_choice, scan.second_valley
    end = run_from(problem, first.start, settings, is_proved)
    # Another valley is worth a run if it would win by gaining as much as the first did.
    if second and second.loss - (first.loss - end.loss) < end.loss and not end.run.exhausted:
        end = better(end, run_from(problem, second.start, settings))

    def is_lower(loss: float) -> bool:
        return loss < raised(end.loss, -TIE) - problem.negligible_loss and not end.run.exhausted

    scan.refine(end.loss)
    rival = scan.best
    # A sample is rough, and may only seem to be better.
    if is_lower(rival.loss) and is_lower(problem.training.solve(rival.lam, rival.coefs).loss):
        end = better(end, resumed(problem, end, rival.start))
    is_global = is_proved and end.converged and _is_global(problem, path, end)
    return replace(end, is_global=is_global, sparse_start=scan.lasso.best.start)


def _is_global(problem: Problem, path: ExactPath | None, end: Outcome) -> bool:
    """Say whether the end is the path's minimum, or else the only solution at fixed weights."""
    if path is None:
        return _is_unique(problem, end)
    least_loss = path.minimum(problem.high[SPARSE])[1]
    return path.is_unique and end.loss <= raised(least_loss, _PROVED) + problem.negligible_loss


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
