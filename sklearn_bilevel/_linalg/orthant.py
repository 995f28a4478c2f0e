"""A Newton step that may take coefficients to zero, but not across it."""

import numpy as np

from .._typing import Array, Indices
from .hessian import Hessian
from .solvers import Solve

# More sign changes than this are tried all at once before they are taken one by one.
_FEW_CROSSINGS = 2
# About this many rank-one updates cost as much as a new factorisation.
_UPDATES_PER_FACTOR = 16
# Each update costs more than the last; past this many, the caller starts afresh.
_MAX_PINS = 200
# The relative residual of an iterative solve: the next Newton step mends the rest.
_INEXACT = 1e-2
_MAX_HALVINGS = 30


def newton_point(
    hessian: Hessian, on: Indices, bend: Array, position: Array, gradient: Array, walls: Array
) -> Array:
    """Lower the quadratic model with matrix ``hessian[on, on] + diag(bend)`` from ``position``.

    Each entry keeps the sign in ``walls``, unless that is 0. If the matrix is not positive
    definite, the negative entries of ``bend`` are left out, which gives an upper model.
    """
    solve = hessian.factor(on, bend, _INEXACT)
    if solve is None:
        bend = np.maximum(bend, 0.0)
        solve = hessian.factor_shifted(on, bend, _INEXACT)[0]
    step = -solve(gradient)
    target = position + step
    crossing = walls * target < 0
    count = np.count_nonzero(crossing)
    if not count:
        return target
    is_iterative = hessian.base.is_iterative(len(on))
    if count > _FEW_CROSSINGS or is_iterative:
        cost = hessian.quadratic_form(on[crossing], np.maximum(bend[crossing], 0), target[crossing])
        if cost < -(gradient @ step) / 2:
            return np.where(crossing, 0.0, target)
    stuck = crossing & (position == 0)
    if np.count_nonzero(stuck) > (0 if is_iterative else _UPDATES_PER_FACTOR):
        rest = ~stuck
        target[stuck] = 0.0
        target[rest] = newton_point(
            hessian, on[rest], bend[rest], position[rest], gradient[rest], walls[rest]
        )
        return target
    if not is_iterative:
        return _stop_at_walls(solve, position, target, walls)
    for _ in range(_MAX_HALVINGS):
        change = np.where(walls * (position + step) < 0, -position, step)
        if hessian.quadratic_form(on, bend, change) < -1.5 * (gradient @ change):
            return position + change
        step = step / 2
    return position


def _stop_at_walls(solve: Solve, position: Array, target: Array, walls: Array) -> Array:
    """Walk to the Newton point, pinning at zero each coefficient that would change its sign.

    Each pin re-aims the walk by a rank-one update, so one factorisation serves them all.
    """
    updates = np.empty((0, len(position)))
    pinned: list[int] = []
    while len(crossing := (walls * target < 0).nonzero()[0]):
        if len(pinned) == _MAX_PINS:
            target = position
            break
        start = position[crossing]
        fractions = start / (start - target[crossing])
        first = fractions.argmin()
        j = int(crossing[first])
        position = position + fractions[first] * (target - position)
        position[walls * position < 0] = 0.0
        count = len(pinned)
        pinned.append(j)
        unit = np.zeros(len(position))
        unit[j] = 1.0
        column = solve(unit) - updates[:count, j] @ updates[:count]
        if not column[j] > 0:
            target = position
            break
        target = target - column * (target[j] / column[j])
        walls[j] = 0.0
        if count == len(updates):
            updates = np.concatenate([updates, np.empty((count + 8, len(position)))])
        updates[count] = column / np.sqrt(column[j])
    target[pinned] = 0.0
    return target
