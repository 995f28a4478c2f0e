"""Solve the training problem by proximal Newton (Lee, Sun and Saunders 2014).

Each step minimises a quadratic model of the loss plus the penalty, and a line search follows.
"""

from typing import Protocol

import numpy as np

from .._kernels.status import Status
from .._methods import LOGGER
from .._splits.base import Point
from .._typing import Array
from .objective import EXACT, ROUNDING, Objective

_MAX_STEPS = 200
# Far out on a logistic curve a Newton step is astronomical, so halving it can take long.
_MAX_HALVINGS = 100
# A step that changes no predictor by more than this is mostly safe. One that has failed is cut to
# the geometric mean of both lengths, or else halved.
_SAFE = 20.0
# The share of an objective by which rounding may raise it.
_NOISE = 1e-11
_FAILURES = (Status.STALLED, Status.UNBOUNDED)


class Subproblem(Protocol):
    # Whether its model is the objective itself, so that a step needs no line search.
    is_exact: bool
    is_compiled: bool

    def step(
        self, objective: Objective, point: Point, splits: list[int], tolerance: float
    ) -> tuple[Array, list[int]]:
        """Return new coefficients, which differ in ``splits`` alone, and a status for each."""


def minimise(
    objective: Objective, solvers: list[Subproblem], point: Point, tolerance: float
) -> Point:
    """Descend with the first of ``solvers``. Each next one takes over where that one fails."""
    splits = list(range(len(point.coefs)))
    for solver in solvers:
        point, splits = _descend(objective, solver, point, splits, tolerance)
        if not splits or solver is solvers[-1]:
            break
        if solver.is_compiled:
            LOGGER.debug("The kernel left %d splits unsolved at %s.", len(splits), objective.lam)
    return point


def _descend(
    objective: Objective, solver: Subproblem, point: Point, pending: list[int], tolerance: float
) -> tuple[Point, list[int]]:
    """Return the end, and the splits that are not solved there."""
    failed: list[int] = []
    for _ in range(_MAX_STEPS):
        coefs, statuses = solver.step(objective, point, pending, tolerance)
        if statuses.count(Status.OPTIMAL) == len(statuses):
            return point, failed
        if statuses.count(Status.STALLED) == len(statuses) and np.array_equal(coefs, point.coefs):
            break
        trial = objective.splits.at(coefs)
        if not solver.is_exact:
            trial, statuses = _line_search(objective, point, trial, pending, statuses, tolerance)
        point = trial
        if max(statuses) <= Status.SOLVED:
            return point, failed
        outcomes = list(zip(pending, statuses, strict=True))
        failed += [k for k, status in outcomes if status in _FAILURES]
        pending = [k for k, status in outcomes if status == Status.IMPROVED]
        if not pending:
            break
    return point, sorted(failed + pending)


def raises_objective(objective: Objective, point: Point, trial: Point) -> Array:
    """Mark the splits whose objective is higher at ``trial``, by more than rounding."""
    values = objective.values(point)
    with np.errstate(over="ignore", invalid="ignore"):
        return _is_rise(objective, point, values, values - objective.values(trial))


def _is_rise(objective: Objective, point: Point, values: Array, gains: Array) -> Array:
    sizes = (np.abs(point.coefs) * objective.splits.gradient_scale).sum(axis=1)
    return ~(gains >= -_NOISE * np.abs(values) - ROUNDING * sizes)


def damped(objective: Objective, point: Point, trial: Point) -> Point:
    """Shorten each split's step to ``trial`` until it does not raise the objective."""
    return _line_search(objective, point, trial, [], [], EXACT)[0]


def _line_search(
    objective: Objective,
    point: Point,
    trial: Point,
    splits: list[int],
    statuses: list[int],
    tolerance: float,
) -> tuple[Point, list[int]]:
    """Shorten each step until it does not raise its objective, and judge what it gained."""
    values = objective.values(point)
    is_shortened = np.zeros(len(values), dtype=bool)
    # A step that overflows is rejected like any other that is too long.
    with np.errstate(over="ignore", invalid="ignore"):
        for count in range(_MAX_HALVINGS + 1):
            gains = values - objective.values(trial)
            if np.minimum.reduce(gains) >= 0:
                break
            is_long = _is_rise(objective, point, values, gains)
            if not is_long.any():
                break
            is_shortened |= is_long
            shares = np.sqrt(_SAFE / np.maximum(trial.distances(point), 4 * _SAFE))
            if count >= _MAX_HALVINGS - 1:
                shares[:] = 0.0
            steps = np.nan_to_num(shares[:, None] * (trial.coefs - point.coefs))
            trial = objective.splits.at(
                np.where(is_long[:, None], point.coefs + steps, trial.coefs)
            )

    # Where the loss flattens out for ever, the error falls far slower than the gain.
    is_rough = tolerance > EXACT
    if not (count or is_rough or Status.SOLVED in statuses):
        return trial, statuses

    def judged(k: int, status: int) -> int:
        if status == Status.OPTIMAL or status in _FAILURES:
            return status
        if is_shortened[k] and not gains[k] > 0:
            return Status.STALLED
        if is_rough and gains[k] <= tolerance**3 * abs(values[k]):
            return Status.SOLVED
        return Status.IMPROVED

    return trial, list(map(judged, splits, statuses))
