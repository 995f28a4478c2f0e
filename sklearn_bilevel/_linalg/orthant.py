"""A Newton step within an orthant may take coefficients to zero, but not across it."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices
from .solvers import INEXACT, Solve
from .symmetric import Symmetric
from .truncated import truncated_step

# More sign changes than this are tried all at once before they are taken one by one.
_FEW_CROSSINGS = 2
# A new factorisation costs about as much as one update for every this many coefficients.
_SIZE_PER_UPDATE = 32
# Each update costs more than the last; past this many, the caller starts afresh.
_MAX_PINS = 200
_MAX_HALVINGS = 30


class OrthantModel(NamedTuple):
    """A quadratic in the coefficients ``on``. Each keeps its sign, unless that is 0.

    Its Hessian is a block of another matrix, plus the penalty's ``curvatures``.
    """

    on: Indices
    curvatures: Array
    position: Array
    gradient: Array
    signs: Array


def newton_point(matrix: Symmetric, ridge: Array, model: OrthantModel) -> tuple[Array, bool]:
    """Lower the model. Also return whether it was proved positive definite."""
    on, curvatures, position, gradient, signs = model
    diagonal = ridge + curvatures
    concavity = np.minimum(curvatures, 0.0)
    if matrix.is_iterative(len(on)) and concavity.any():
        # To prove the matrix definite would cost several solves.
        back = matrix.solve_if_convex(on, diagonal, gradient, INEXACT)
        if back is not None and not (signs * (position - back) < 0).any():
            return position - back, False
    else:
        solve = matrix.factor(on, diagonal, INEXACT)
        if solve is not None:
            return _within_orthant(matrix, solve, diagonal, model, -solve(gradient, INEXACT)), True
    # Leaving out the concavity gives a majorant, whose steps are safe but too short.
    solve, diagonal, _ = matrix.factor_shifted(on, diagonal - concavity, INEXACT)
    step = -solve(gradient, INEXACT)
    if (signs * (position + step) < 0).any():
        return _within_orthant(matrix, solve, diagonal, model, step), False
    return truncated_step(solve, concavity, position, step, gradient, signs), False


def _within_orthant(
    matrix: Symmetric, solve: Solve, diagonal: Array, model: OrthantModel, step: Array
) -> Array:
    """Shorten the Newton ``step`` of ``matrix`` plus ``diagonal``, which ``solve`` inverts."""
    on, _, position, gradient, signs = model
    target = position + step
    crossing = signs * target < 0
    count = np.count_nonzero(crossing)
    if not count:
        return target
    is_iterative = matrix.is_iterative(len(on))
    if count > _FEW_CROSSINGS or is_iterative:
        beyond = target[crossing]
        cost = matrix.quadratic_form(on[crossing], beyond) + diagonal[crossing] @ beyond**2
        if cost < -(gradient @ step) / 2:
            return np.where(crossing, 0.0, target)
    stuck = crossing & (position == 0)
    if stuck.all():
        return position
    if np.count_nonzero(stuck) > (0 if is_iterative else len(on) // _SIZE_PER_UPDATE + 1):
        rest = OrthantModel(*(array[~stuck] for array in model))
        solve, diagonal, _ = matrix.factor_shifted(rest.on, diagonal[~stuck], INEXACT)
        step = -solve(rest.gradient, INEXACT)
        target[stuck] = 0.0
        target[~stuck] = _within_orthant(matrix, solve, diagonal, rest, step)
        return target
    if not is_iterative:
        return _walk(solve, position, target, signs.copy())
    for _ in range(_MAX_HALVINGS):
        change = np.where(signs * (position + step) < 0, -position, step)
        if matrix.quadratic_form(on, change) + diagonal @ change**2 < -1.5 * (gradient @ change):
            return position + change
        step = step / 2
    return position


def _walk(solve: Solve, position: Array, target: Array, signs: Array) -> Array:
    """Walk to the Newton point, pinning at zero each coefficient that would change its sign.

    Each pin re-aims the walk by a rank-one update, so one factorisation serves them all.
    """
    updates = np.empty((0, len(position)))
    pinned: list[int] = []
    for _ in range(_MAX_PINS):
        crossing = np.flatnonzero(signs * target < 0)
        if not len(crossing):
            position = target
            break
        fractions = position[crossing] / (position[crossing] - target[crossing])
        j = int(crossing[fractions.argmin()])
        position = position + fractions.min() * (target - position)
        position[signs * position < 0] = 0.0
        pinned.append(j)
        column = solve(1.0 * (np.arange(len(position)) == j), INEXACT) - updates[:, j] @ updates
        if not column[j] > 0:
            break
        target = target - column * (target[j] / column[j])
        signs[j] = 0.0
        updates = np.vstack([updates, column / np.sqrt(column[j])])
    position[pinned] = 0.0
    return position
