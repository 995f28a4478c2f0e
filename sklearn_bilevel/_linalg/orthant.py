"""A Newton step that may take coefficients to zero, but not across it."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from .._typing import Array, Indices
from .block_diagonal import BlockDiagonal
from .dips import follow_dips
from .hessian import Explicit, Hessian, Symmetric
from .solvers import Solve

# More sign changes than this are tried all at once before they are taken one by one.
_FEW_CROSSINGS = 2
# A new factorisation costs about as much as one update for every this many coefficients.
_SIZE_PER_UPDATE = 32
# Each update costs more than the last; past this many, the caller starts afresh.
_MAX_PINS = 200
# A projection solves for all its walls at once, in a few arrays of at most this many entries.
_PROJECTION_SIZE = 2**18
# The relative residual of an iterative solve: the next Newton step mends the rest.
_INEXACT = 1e-2
_MAX_HALVINGS = 30


def newton_point(
    hessian: Hessian,
    on: Indices,
    bend: Array,
    position: Array,
    gradient: Array,
    walls: Array,
    unsettled: Array,
) -> tuple[Array, bool]:
    """Lower the quadratic model with matrix ``hessian[on, on] + diag(bend)`` from ``position``.

    Each entry keeps the sign in ``walls``, unless that is 0. Parts of the matrix with no
    ``unsettled`` entry may stay put. Also return whether it was proved positive definite.
    """
    base, diagonal = hessian.base, hessian.ridge[on] + bend
    if not isinstance(base, BlockDiagonal):
        return _part_point(base, on, diagonal, bend, position, gradient, walls)
    target, indefinite = base.newton_point(on, diagonal, position, gradient, walls, unsettled)
    for part in indefinite:
        span = slice(*on.searchsorted([part * base.size, (part + 1) * base.size]))
        own = (array[span] for array in (diagonal, bend, position, gradient, walls))
        target[span] = _part_point(Explicit(base.matrices[part]), on[span] % base.size, *own)[0]
    return target, not indefinite


def _part_point(
    matrix: Symmetric,
    on: Indices,
    diagonal: Array,
    bend: Array,
    position: Array,
    gradient: Array,
    walls: Array,
) -> tuple[Array, bool]:
    dips = np.minimum(bend, 0.0)
    if matrix.is_iterative(len(on)) and dips.any():
        # To prove the matrix definite would cost several solves.
        back = matrix.solve_if_convex(on, diagonal, gradient, _INEXACT)
        if back is not None and not np.count_nonzero(walls * (position - back) < 0):
            return position - back, False
    elif solve := matrix.factor(on, diagonal, _INEXACT):
        step = -solve(gradient)
        return _descend(matrix, solve, on, diagonal, position, step, gradient, walls), True
    # Leaving out the negative bends gives an upper model, whose steps are safe but too short.
    solve, diagonal, _ = matrix.factor_shifted(on, diagonal - dips, _INEXACT)
    step = -solve(gradient)
    if np.count_nonzero(walls * (position + step) < 0):
        return _descend(matrix, solve, on, diagonal, position, step, gradient, walls), False
    return follow_dips(solve, dips, position, step, gradient, walls), False


def _descend(
    matrix: Symmetric,
    solve: Solve,
    on: Indices,
    diagonal: Array,
    position: Array,
    step: Array,
    gradient: Array,
    walls: Array,
) -> Array:
    """Keep the Newton ``step`` of a convex model, which ``solve`` inverts, within the walls."""
    target = position + step
    crossing = walls * target < 0
    count = np.count_nonzero(crossing)
    if not count:
        return target
    is_iterative = matrix.is_iterative(len(on))
    if count > _FEW_CROSSINGS or is_iterative:
        beyond = target[crossing]
        cost = matrix.quadratic_form(on[crossing], beyond) + diagonal[crossing] @ beyond**2
        if cost < -(gradient @ step) / 2:
            target[crossing] = 0.0
            return target
    stuck = crossing & (position == 0)
    if np.count_nonzero(stuck) > (0 if is_iterative else len(on) // _SIZE_PER_UPDATE + 1):
        rest = ~stuck
        target[stuck] = 0.0
        on, gradient = on[rest], gradient[rest]
        solve, diagonal, _ = matrix.factor_shifted(on, diagonal[rest], _INEXACT)
        target[rest] = _descend(
            matrix, solve, on, diagonal, position[rest], -solve(gradient), gradient, walls[rest]
        )
        return target
    if not is_iterative:
        if count > 1 and (point := _project(solve, target, walls)) is not None:
            return point
        return _stop_at_walls(solve, position, target, walls)
    for _ in range(_MAX_HALVINGS):
        change = np.where(walls * (position + step) < 0, -position, step)
        if matrix.quadratic_form(on, change) + diagonal @ change**2 < -1.5 * (gradient @ change):
            return position + change
        step = step / 2
    return position


def _project(solve: Solve, target: Array, walls: Array) -> Array | None:
    """Return the model's minimiser within the walls; None if the dual is large or singular."""
    held = walls * target < 0
    while len(index := held.nonzero()[0]) <= min(_MAX_PINS, _PROJECTION_SIZE // len(target)):
        units = np.zeros((len(target), len(index)), order="F")
        units[index, np.arange(len(index))] = np.sign(walls[index])
        columns = solve(units)
        root, failed = lapack.dpotrf(units.T @ columns)
        if failed:
            return None
        try:
            forces = nnls(root, blas.dtrsv(root, -target @ units, trans=1))[0]
        except (RuntimeError, ValueError):
            return None
        result = target + columns @ forces
        result[index[forces > 0]] = 0.0
        crossing = walls * result < 0
        if not np.count_nonzero(crossing & ~held):
            result[crossing] = 0.0
            return result
        held |= crossing
    return None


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
