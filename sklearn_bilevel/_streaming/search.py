"""Tune on quadratic models of the losses, and use the rows only to correct those.

A model that is centred at a point has that point's derivatives. So once tuning on it no longer
moves the point, the certificate is that of the true losses.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._lower.objective import EXACT, ROUGH
from .._lower.proximal_newton import damped, raises_objective
from .._lower.training import Training
from .._newton.certificate import certify
from .._newton.iterate import Iterate
from .._newton.problem import Problem
from .._newton.run import Kind, Settings
from .._search.outcome import Outcome, better, resumed
from .._search.ranges import build_problem
from .._search.refit import Refit
from .._search.samples import Start, raised
from .._search.search import search
from .._search.settings import FAR, FINE_GAIN
from .._splits.base import Point
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights

# A pilot's last step gains at most the cube of this, as a share of its objective.
_PILOT_TOLERANCE = 0.15
# How many models are searched in turn, each centred at the last one's result.
MAX_MODELS = 4
# Corrections converge linearly, so they stop at this share of the tolerance.
_POLISH = 1e-2
# After this many that neither halve the residual nor lower the loss, or this many in all, the
# descent goes on with the true losses alone.
_PATIENCE = 3
_MAX_CORRECTIONS = 25


def model_at(training: Training, point: Point) -> Training:
    splits: Any = training.splits
    return Training(splits.model_at(point), training.penalty)


def on_model(problem: Problem, point: Point) -> Problem:
    """Return the problem on the model at a point, in the same box."""
    bounds = np.column_stack([problem.low, problem.high])
    model = build_problem(model_at(problem.training, point), bounds)
    return replace(model, negligible_loss=problem.negligible_loss)


def search_on_models(problem: Problem, settings: Settings) -> Outcome:
    """Search the model at a pilot fit, and correct its end. Below p = 1, renew a poor model."""
    training = problem.training
    point = training.at(settings.near[1]) if settings.near else _pilot(problem)
    best = None
    for _ in range(MAX_MODELS):
        model = on_model(problem, point)
        guess = search(model, settings)
        if best and guess.loss >= raised(best.loss, -FINE_GAIN):
            break
        end = corrected(problem, guess, point)
        best = better(best, end) if best else end
        # A convex problem's corrections go on to its optimum, whichever model they began from.
        if training.penalty.is_convex or best is not end or end.run.exhausted:
            break
        point = training.at(end.coefs)
        predicted = model.training.at(end.coefs)
        if is_trusted(predicted, point):
            break
        # A concave penalty's supports depend on the way to them, which no correction mends.
        if not is_trusted(predicted, point, ROUGH):
            return better(search(problem, settings), best)
    assert best is not None
    # No quadratic follows a validation row whose loss grows exponentially. Then only the rows can
    # guide the search, at the price of a pass for every step.
    if best.converged and best.loss <= raised(problem.empty.loss, FINE_GAIN):
        return best
    return better(search(problem, settings), best)


def is_trusted(predicted: Point, true: Any, share: float = FINE_GAIN) -> bool:
    """Say whether a model's losses were exact enough to tell basins apart."""
    errors = predicted.validation_losses - true.validation_losses
    return bool(np.abs(errors).mean() <= share * true.splits.excess(true.loss))


def _pilot(problem: Problem) -> Point:
    """Fit under a ridge that weighs as much as one row for each coefficient."""
    training = problem.training
    splits = training.splits
    if splits.is_quadratic:
        return problem.empty
    ridge = problem.proportions * splits.shape[1] / splits.n_rows
    lam = weights(problem.low[SPARSE], np.maximum(ridge, problem.low[RIDGE]))
    if not training.penalty.is_convex:
        lam[SPARSE] = np.finfo(float).tiny
    return training.relaxation().solve(lam, problem.empty.coefs, _PILOT_TOLERANCE)


def corrected(problem: Problem, guess: Outcome, centre: Point) -> Outcome:
    """Correct an end on the model at ``centre``: by turns, make a pass and tune on its model."""
    training = problem.training
    tol = guess.run.settings.tol
    point = centre
    end = guess
    safe = end, point
    closest = lowest = np.inf
    idle = 0
    for _ in range(_MAX_CORRECTIONS):
        point = _stepped(training, end.lam, point, end.coefs)
        here = Iterate(problem, training.objective(end.lam), point)
        residual = certify(here).residual
        is_stuck = residual > closest / 2
        if residual <= (tol if is_stuck else _POLISH * tol):
            run = replace(end.run, records=end.run.records[:-1])
            certificate = run.record(here, Kind(end.run.records[-1].kind))
            run.end_level(residual)
            return replace(
                guess,
                lam=end.lam,
                coefs=point.coefs,
                loss=here.loss,
                certificate=certificate,
                run=run,
            )
        if not here.loss <= raised(lowest, FAR):
            # The last model has led the weights astray, so go back.
            end, point = safe
            break
        idle = idle + 1 if is_stuck and here.loss >= raised(lowest, -(ROUGH**2)) else 0
        if idle >= _PATIENCE or end.run.exhausted:
            break
        closest = min(closest, residual)
        lowest = min(lowest, here.loss)
        safe = end, point
        model = replace(problem, training=model_at(training, point))
        end = resumed(model, end, Start(end.lam, end.lam, point.coefs))
    end = resumed(problem, end, Start(end.lam, end.lam, point.coefs))
    return replace(end, sparse_start=guess.sparse_start)


def _stepped(training: Training, lam: Array, point: Point, guess: Array) -> Point:
    """Move from a point to a model's solution, unless that raises the true objective.

    Then the model was poor, and so would be the next one. The true problem is solved first.
    """
    objective = training.objective(lam)
    trial = training.at(guess)
    if not raises_objective(objective, point, trial).any():
        return trial
    # Another branch of a concave penalty may well have a higher objective, and is kept.
    if training.penalty.is_convex or np.array_equal(point.coefs != 0, guess != 0):
        guess = damped(objective, point, trial).coefs
    return solved(training, lam, guess, ROUGH)


def shrunk_if_wild(training: Training, guess: Array) -> Point:
    """Shrink a model's solution while it fits far worse than zero does. Its support stays."""
    splits = training.splits
    point = splits.at(guess)
    while True:
        # The square of a split's spread is twice its loss at zero.
        is_wild = ~(point.values(np.zeros(splits.n_weights)) <= splits.spreads**2)
        if not is_wild.any():
            return point
        point = splits.at(np.where(is_wild[:, None], np.nan_to_num(point.coefs) / 4, point.coefs))


def solved(training: Training, lam: Array, guess: Array, tolerance: float = EXACT) -> Point:
    return training.solve(lam, shrunk_if_wild(training, guess).coefs, tolerance)


class StreamedRefit(Refit):
    def on_model(self, split_coefs: Array) -> Refit:
        """Return the refit on the quadratic model at the folds' mean solution."""
        centre = self.training.at(self.carried(split_coefs).mean(axis=0))
        return Refit(self.problem, model_at(self.training, centre), self.carried)

    def along_route(self, outcome: Outcome) -> Array:
        guess = self.on_model(outcome.coefs).along_route(outcome)
        return solved(self.training, outcome.lam, guess).coefs
