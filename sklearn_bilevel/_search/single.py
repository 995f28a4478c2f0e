"""Tuning from one start and with no scan, for problems with more weights than a scan can cover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._lower.group_norms import MAX_GROUPS
from .._lower.objective import ROUGH
from .._lower.reweighting import reweight
from .._newton.descent import STEPS_PER_MU, descend_smoothed
from .._newton.problem import Problem
from .._newton.route import SPARE_FEATURES, BasinRoute, in_zone
from .._newton.run import Run, Settings
from .._typing import Array
from .._weights import RIDGE, SPARSE
from .outcome import Outcome, better, run_from
from .ranges import relaxed_problem
from .samples import Start
from .settings import NEGLIGIBLE, SCHEDULE_AT_ONE, SPARSE_STEP

# The first weights, as shares of the problem's units. A ridge that starts too low has no slope.
_FIRST_SHARE = 0.02
# Rough solutions may be off by this multiple of the gain that is sought.
_ERROR_PER_GAIN = 5
# With n rows, tuning is worth about as much as a few coefficients are: this over n of the loss.
_WORTH = 10
_MAX_ROUNDS = 6
# Below p = 1, fewer terms are worth this share of the loss at p = 1.
_PRICE = 0.015


def first_weights(problem: Problem) -> Array:
    return problem.clipped(_FIRST_SHARE * problem.unit[SPARSE], _FIRST_SHARE * problem.unit[RIDGE])


class Rough(NamedTuple):
    """Roughly tuned weights, with the splits' solutions and their validation loss."""

    lam: Array
    coefs: Array
    loss: float


def tune_roughly(
    problem: Problem, settings: Settings, lam: Array, starts: Array, gain: float = NEGLIGIBLE
) -> Rough:
    """Take smoothed Newton steps in λ, while they promise that share of the loss as their ``gain``.

    They may start from any weights. The penalty must be convex.
    """
    problem = replace(problem, starts_afar=True)
    lam = problem.clipped(lam[SPARSE], lam[RIDGE])
    run = Run(settings, lam)
    # All groups are smoothed, unless they are so many that a working set pays.
    n_groups = problem.training.penalty.groups.labels.max() + 1
    n_spare = SPARE_FEATURES if n_groups > MAX_GROUPS else n_groups
    for _ in range(_MAX_ROUNDS):
        route = _OpenRoute(problem, lam, problem.training.solve(lam, starts, ROUGH).coefs, n_spare)
        first = route.enter(route.mu_for(SCHEDULE_AT_ONE[0]), (_ERROR_PER_GAIN * gain) ** 0.5)
        n_steps = run.n_steps
        point = descend_smoothed(first, run, gain)
        lam, starts = point.lam, route.in_full(np.where(in_zone(point), 0.0, point.coefs))
        is_cut_short = route.is_restricted or run.n_steps - n_steps >= STEPS_PER_MU
        if not is_cut_short or first.loss - point.loss <= gain * point.excess:
            break
    return Rough(lam, starts, point.loss)


class _OpenRoute(BasinRoute):
    """A route on which λ1 may leave its basin, unless some features are not being smoothed."""

    @property
    def is_restricted(self) -> bool:
        return self._restricted is not self.problem

    def _problem_at(self, mu: float) -> Problem:
        return super()._problem_at(mu) if self.is_restricted else self.problem


def search_from_start(problem: Problem, settings: Settings) -> Outcome:
    """Run the paper's method from ``settings.near``: rough weights and solutions for p = 1."""
    assert settings.near is not None
    lam, coefs = settings.near
    training = problem.training
    convex = problem if training.penalty.is_convex else relaxed_problem(problem)
    lam = convex.clipped(lam[SPARSE], lam[RIDGE])
    gain = _WORTH / training.splits.n_rows
    if gain < NEGLIGIBLE:
        lam, coefs, _ = tune_roughly(convex, settings, lam, coefs, gain)
    point = convex.training.solve(lam, coefs, ROUGH)
    start = Start(lam, lam, point.coefs)
    if training.penalty.is_convex:
        return replace(run_from(problem, start, settings), sparse_start=start)

    def run(weight: float, ridge: Array) -> Outcome:
        own = problem.clipped(weight, ridge)
        start = Start(lam, own, reweight(training, own, point.coefs).coefs)
        return replace(run_from(problem, start, settings), sparse_start=start)

    weight = _same_price(problem, point.coefs)
    end = run(weight, lam[RIDGE])
    # A dropped group never returns, so only another start can mend a run that dropped too many.
    # That one keeps the weak groups, and lets the ridge shrink them as λ1 did.
    if end.converged and end.loss <= point.loss + _PRICE * training.splits.excess(point.loss):
        return end
    return better(end, run(weight / SPARSE_STEP, _ridge_alone(convex, lam, point.coefs)))


def _ridge_alone(convex: Problem, lam: Array, coefs: Array) -> Array:
    """Return the ridge weights that would shrink their median groups as much with no λ1."""
    penalty = convex.training.penalty
    sizes = penalty.groups.sizes(coefs)
    ridge = lam[RIDGE].copy()
    for i, diagonals in enumerate(convex.training.splits.regulariser_diagonals):
        on = penalty.groups.first_members(np.flatnonzero(sizes * diagonals))
        if len(on):
            ridge[i] += lam[SPARSE] * np.median(
                penalty.factors.take(on) / (sizes * diagonals).take(on)
            )
    return ridge


def _same_price(problem: Problem, coefs: Array) -> float:
    """Return the median over the kept groups of the λ1 at which λ1 s^p = s |slope|.

    Here s is a group's size, and the slope is the loss's. The concave penalty then costs a typical
    group about what the convex ones did. It pulls far smaller groups harder, so that they go.
    """
    penalty = problem.training.penalty
    is_kept = penalty.groups.support(coefs) & penalty.penalised
    on = penalty.groups.first_members(np.flatnonzero(is_kept))
    if not len(on):
        return problem.unit[SPARSE]
    slopes = penalty.groups.sizes(problem.training.at(coefs).gradient(0 * problem.low))
    return penalty.power * float(np.median(slopes.take(on) / penalty.tangent(coefs)[0].take(on)))
