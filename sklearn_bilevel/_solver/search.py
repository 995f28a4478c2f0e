"""The global search: scan, run from the best starts, and keep the best certified end."""

from dataclasses import dataclass, replace

import numpy as np

from .._problem.bilevel import Problem
from .certificate import Certificate
from .continuation import continue_from
from .descent import finish
from .iterate import Iterate
from .run import Run, Settings
from .scan import choose_starts
from .step import neighbouring_dips

_N_STARTS = 3
# Each retry smooths this much less, and so stays closer to its start.
_RETRY_WIDTHS = (1e-2, 1e-4)
# During the search this much ridge, in its unit, keeps every solution unique.
_RIDGE_FLOOR = 1e-9
# Losses this close, relatively, are a tie, which the earlier start wins whatever the rounding.
_TIE = 1e-9
# A certified end wins over an uncertified one unless its loss is higher by this share.
_CERTIFICATE_WORTH = 0.1


@dataclass(frozen=True)
class Outcome:
    point: Iterate
    certificate: Certificate
    run: Run

    @property
    def converged(self) -> bool:
        return self.certificate.residual <= self.run.settings.tol

    def beats(self, other: "Outcome") -> bool:
        return self._score < other._score - _TIE * abs(other._score)

    @property
    def _score(self) -> float:
        return self.point.loss + (0 if self.converged else _CERTIFICATE_WORTH) * abs(
            self.point.loss
        )


def _run(problem: Problem, start: Iterate, settings: Settings, width: float = 1.0) -> Outcome:
    run = Run(settings, start.lam)
    return Outcome(*finish(continue_from(problem, start, run, width), run), run)


def search(problem: Problem, settings: Settings) -> Outcome:
    """Return the best outcome of the runs from several starts."""
    floors = np.maximum(problem.low, np.minimum(_RIDGE_FLOOR * problem.unit, problem.high))
    floors[0] = problem.low[0]
    regular = replace(problem, low=floors)

    starts, reserves = choose_starts(regular.convex_relative(), _N_STARTS)
    best = _run(regular, starts[0], settings)
    for start in starts[1:]:
        if (outcome := _run(regular, start, settings)).beats(best):
            best = outcome
    for width in _RETRY_WIDTHS:
        lost_basin = problem.sparsity.is_l1 and best.point.loss > starts[0].loss * (1 + 1e-6)
        if best.converged and not lost_basin:
            break
        if (outcome := _run(regular, starts[0], settings, width)).beats(best):
            best = outcome
    for start in reserves:
        if best.converged or best.run.exhausted:
            break
        if (outcome := _run(regular, start, settings, _RETRY_WIDTHS[0])).beats(best):
            best = outcome
    return _release_floor(_hop(best), problem)


def _resume(outcome: Outcome, point: Iterate) -> Outcome:
    run = replace(outcome.run, rows=list(outcome.run.rows))
    return Outcome(*finish(run.record(point), run), run)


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
    released = Iterate.solve(problem, np.where(resting, problem.low, point.lam), 0.0, point.coefs)
    if any(piece.shift for piece in released.pieces):
        return outcome
    candidate = _resume(outcome, released)
    return outcome if outcome.beats(candidate) else candidate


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
