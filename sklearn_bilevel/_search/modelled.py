"""Many rows: tune on quadratic models of the losses, and use the rows only to correct those.

A model that is centred at a point has that point's derivatives. So once tuning on it no longer
moves the point, the certificate is that of the true losses.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._lower.objective import EXACT, ROUGH
from .._lower.proximal_newton import damped
from .._lower.training import Training
from .._newton.certificate import certify
from .._newton.iterate import Iterate
from .._newton.problem import Problem
from .._newton.run import Kind, Settings
from .._splits.base import Point
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights
from .outcome import Outcome, Start, better, resumed
from .ranges import build_problem
from .refinement import FINE
from .samples import raised

# A pilot's last step gains at most the cube of this, as a share of its objective.
_PILOT_TOLERANCE = 0.15
_MAX_SEARCHES = 4
# Corrections converge linearly, so they stop at this share of the tolerance.
_POLISH = 1e-2
# After this many that neither halve the residual nor lower the loss, or this many in all, the
# descent goes on with the true losses alone.
_PATIENCE = 3
_MAX_CORRECTIONS = 25


def model_at(training: Training, point: Point) -> Training:
    return Training(training.splits.model_at(point), training.penalty)


def on_model(problem: Problem, point: Point) -> Problem:
    """Return the problem on the model at a point, in the same box."""
    bounds = np.column_stack([problem.low, problem.high])
    model = build_problem(model_at(problem.training, point), bounds)
    return replace(model, negligible_loss=problem.negligible_loss)


def search_on_models(
    problem: Problem, settings: Settings, search: Callable[[Problem, Settings], Outcome]
) -> Outcome:
    """Search the model at a pilot fit, and again at the end for as long as the last was poor."""
    training = problem.training
    point = _pilot(problem)
    best = None
    for _ in range(_MAX_SEARCHES):
        model = on_model(problem, point)
        guess = search(model, settings)
        if best and guess.loss >= raised(best.loss, -FINE.gain):
            break
        end = corrected(problem, guess, point)
        best = better(best, end) if best else end
        if best is not end or end.run.exhausted:
            break
        point = training.at(end.coefs)
        predicted = model.training.at(end.coefs)
        if is_trusted(predicted, point):
            break
        # A concave penalty's supports depend on the way to them, which no correction mends.
        if not (training.penalty.is_convex or is_trusted(predicted, point, ROUGH)):
            return better(search(problem, settings), best)
    assert best is not None
    return best


def is_trusted(predicted: Point, true: Point, share: float = FINE.gain) -> bool:
    """Say whether a model's losses were exact enough to tell basins apart."""
    errors = predicted.validation_losses - true.validation_losses
    return bool(np.abs(errors).mean() <= share * abs(true.loss))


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
    """From an end on the model at ``centre``, by turns make a pass and tune on its model."""
    training = problem.training
    tol = guess.run.settings.tol
    point = centre
    end = guess
    closest = lowest = np.inf
    idle = 0
    for _ in range(_MAX_CORRECTIONS):
        objective = training.objective(end.lam)
        # Another branch of a concave penalty may well have a higher objective.
        if training.penalty.is_convex or np.array_equal(point.coefs != 0, end.coefs != 0):
            point = damped(objective, point, training.at(end.coefs))
        else:
            point = tamed(training, end.coefs)
        here = Iterate(problem, objective, point)
        residual = certify(here).residual
        is_stuck = residual > closest / 2
        if residual <= (tol if is_stuck else _POLISH * tol):
            run = replace(end.run, rows=end.run.rows[:-1])
            certificate = run.record(here, Kind(end.run.rows[-1].kind))
            run.end_level(residual)
            return replace(
                guess,
                lam=end.lam,
                coefs=point.coefs,
                loss=here.loss,
                certificate=certificate,
                run=run,
            )
        idle = idle + 1 if is_stuck and here.loss >= raised(lowest, -(ROUGH**2)) else 0
        if idle >= _PATIENCE or end.run.exhausted:
            break
        closest = min(closest, residual)
        lowest = min(lowest, here.loss)
        model = replace(problem, training=model_at(training, point))
        end = resumed(model, end, Start(end.lam, end.lam, point.coefs))
    end = resumed(problem, end, Start(end.lam, end.lam, point.coefs))
    return replace(end, sparse_start=guess.sparse_start)


def tamed(training: Training, guess: Array) -> Point:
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
    return training.solve(lam, tamed(training, guess).coefs, tolerance)


def pooled(coefs: Array, training: Training) -> Array:
    """Return the folds' mean solution, from which other splits can start."""
    return coefs.reshape(-1, *training.splits.shape).mean(axis=0)
