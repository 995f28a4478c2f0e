"""The global search: scan, run from the best starts, and keep the best certified end."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from .._problem.bilevel import Problem
from .certificate import Certificate, certify
from .continuation import Route, continue_from
from .descent import finish
from .iterate import Iterate
from .probe import Probe, times, without_sparsity
from .run import Run, Settings
from .starts import choose_starts
from .step import neighbouring_dips

# Losses within this factor do not tell two starts apart.
_SAME_START = 1.005
# The scan steps through the ridge weights by decades, and so overstates their loss by about this.
_COARSE_RIDGE = 1.02
# A model with this share of all features is as good as ridge regression.
_DENSE = 0.95
# Below p = 1, half the features are worth this share of the loss, but never more than the
# second share of what the model gains over the empty one.
_PRICE_OF_HALF = (0.05, 0.03)
# The scan solves roughly, so its losses can be too low by about this factor.
_SCAN_ERROR = 1.0002
# Each retry smooths this much less, and so stays closer to its start.
_RETRY_WIDTHS = (1e-2, 1e-4)
# During the search this much ridge, in its unit, keeps every solution unique.
_RIDGE_FLOOR = 1e-9
# Losses this close, relatively, are a tie, which the earlier start wins whatever the rounding.
_TIE = 1e-9
# A certified end wins over an uncertified one unless its loss is higher by this factor.
_CERTIFICATE_WORTH = 1.1


@dataclass(frozen=True)
class Outcome:
    point: Iterate
    certificate: Certificate
    run: Run
    route: Route

    @property
    def converged(self) -> bool:
        return self.certificate.residual <= self.run.settings.tol

    def beats(self, other: "Outcome") -> bool:
        return self._score < other._score - _TIE * abs(other._score)

    @property
    def _score(self) -> float:
        return self.point.loss if self.converged else times(_CERTIFICATE_WORTH, self.point.loss)


def search(problem: Problem, settings: Settings) -> Outcome:
    """Return the best outcome of the runs from several starts."""
    floors = np.maximum(problem.low, np.minimum(_RIDGE_FLOOR * problem.unit, problem.high))
    floors[0] = problem.low[0]
    regular = replace(problem, low=floors)
    (first, *others), least_ridge, densest, reserves = choose_starts(regular, settings)
    numbers = itertools.count()

    def attempt(start: Probe, width: float = 1.0, hold: float = 0.0) -> Outcome:
        run = Run(settings, start.lam, done=1 - 0.5 * 0.6 ** next(numbers))
        route = Route(regular, start.coefs, start.lam)
        return Outcome(*finish(continue_from(route, run, width, hold), run), run, route)

    best = attempt(first)
    if problem.sparsity.p < 1:
        # Smoothing forgets small differences between starts, but not a large ridge weight, and
        # λ1 tends to drift down, which lets features back in. So try without either.
        ends = [best, held := attempt(least_ridge, hold=1.0)]
        if _was_held(held.run) and not least_ridge.is_within(_SAME_START, first.loss):
            ends.append(attempt(least_ridge))
        # Ridge regression is the limit of every p, and the answer if the truth is dense.
        leader = functools.reduce(_better, ends).point
        to_beat, is_dense = leader.loss, leader.n_nonzero > _DENSE * problem.origin.shape[1]
        if not is_dense and densest.is_within(_COARSE_RIDGE, to_beat):
            ridge = without_sparsity(densest)
            if ridge.is_within(_COARSE_RIDGE, to_beat):
                ends.append(attempt(ridge, _RETRY_WIDTHS[-1]))
        best = _parsimonious(ends)
    for start in others:
        best = _better(best, attempt(start))
    for width in _RETRY_WIDTHS:
        lost_basin = problem.sparsity.is_l1 and best.point.loss > times(_SCAN_ERROR, first.loss)
        if lost_basin or not best.converged:
            best = _better(best, attempt(first, width))
    for start in reserves:
        if not (best.converged or best.run.exhausted):
            best = _better(best, attempt(start, _RETRY_WIDTHS[0]))
    best = _in_full(_release_floor(_hop(best), problem))
    settings.report(1.0, 0.0, best.point.loss, best.certificate.residual)
    return best


def _was_held(run: Run) -> bool:
    """Say whether λ1 ever rested on its first value; if not, a free run would go the same way."""
    first, *later = (row.lam[0] for row in run.rows[: 1 + sum(row.mu > 0 for row in run.rows[1:])])
    return any(weight <= first for weight in later)


def _better(kept: Outcome, challenger: Outcome) -> Outcome:
    return challenger if challenger.beats(kept) else kept


def _parsimonious(ends: list[Outcome]) -> Outcome:
    """Return the best end, unless one with at most half its features is almost as good."""
    best = functools.reduce(_better, ends)
    loss, size = best.point.loss, best.point.n_nonzero
    gain = best.point.problem.null_loss - loss
    limit = loss + min(_PRICE_OF_HALF[0] * abs(loss), _PRICE_OF_HALF[1] * gain)
    smaller = [
        e for e in ends if e.converged and 2 * e.point.n_nonzero <= size and e.point.loss <= limit
    ]
    return min(smaller, key=lambda end: end.point.n_nonzero, default=best)


def _resume(outcome: Outcome, point: Iterate) -> Outcome:
    run = replace(outcome.run, rows=list(outcome.run.rows))
    return Outcome(*finish(run.record(point), run), run, outcome.route)


def _hop(outcome: Outcome) -> Outcome:
    """Move on to neighbouring dips while they are lower: kinks make many shallow ones."""
    while outcome.point.problem.sparsity.is_l1 and not outcome.run.exhausted:
        trials = [outcome.point.moved_to(lam) for lam in neighbouring_dips(outcome.point)]
        trial = min(trials, key=lambda point: point.loss, default=outcome.point)
        if not trial.loss < outcome.point.loss:
            break
        if not (candidate := _resume(outcome, trial)).beats(outcome):
            break
        outcome = candidate
    return outcome


def _release_floor(outcome: Outcome, problem: Problem) -> Outcome:
    """Let ridge weights that rest on the search's floor go down to their true lower bound."""
    point = outcome.point
    resting = (point.lam <= point.problem.low) & (point.lam > problem.low)
    if not resting.any() or outcome.run.exhausted:
        return outcome
    lam = np.where(resting, problem.low, point.lam)
    released = Iterate.solve(replace(point.problem, low=problem.low), lam, 0.0, point.coefs)
    if any(piece.shift for piece in released.pieces):
        return outcome
    candidate = _resume(outcome, released)
    return candidate if candidate.converged and not outcome.beats(candidate) else outcome


def _in_full(outcome: Outcome) -> Outcome:
    """Certify a point that was found on working sets anew, on all features."""
    point, route = outcome.point, outcome.route
    if (coefs := route.in_full(point.coefs)) is point.coefs:
        return outcome
    point = Iterate(replace(route.problem, low=point.problem.low), point.lam, 0.0, coefs)
    return replace(outcome, point=point, certificate=certify(point))


def explain_failure(outcome: Outcome, residual: float) -> str:
    """Return the cause of a residual above the tolerance, and its remedy."""
    settings = outcome.run.settings
    if outcome.run.exhausted:
        cause = f"it used all max_iter={settings.max_iter} Newton steps. Raise max_iter"
    elif outcome.certificate.upper < residual:
        cause = (
            "the training problem is too ill-conditioned to solve that exactly. Standardise the "
            "columns, or give the ridge weight a positive lower end in lambda_bounds"
        )
    else:
        cause = (
            "no step lowers the validation loss any further. Raise tol, standardise the columns, "
            "or narrow lambda_bounds"
        )
    return (
        f"The fit is not certified (residual {residual:.1e} > tol={settings.tol:g}): {cause}. "
        "The best point seen is returned."
    )
