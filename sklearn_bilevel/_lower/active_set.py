"""The subproblem solver in NumPy: a Newton step on an orthant's face (Byrd et al. 2016).

It takes any objective: smoothed, concave, or made of a user's functions.
"""

import numpy as np

from .._kernels.status import Status
from .._linalg.orthant import OrthantModel
from .._linalg.solvers import PRECISE
from .._linalg.symmetric import SEMIDEFINITE
from .._splits.base import Point
from .._typing import Array
from .objective import EXACT, ROUNDING, Objective

# Once this small, an error that no longer falls is rounding noise.
_NOISE = 1e-10
# A support may grow by this many, or by half, per step: most further entrants would leave.
_MIN_ENTRANTS = 10
# A slope counts as linear while it grows at this share, at least, of its mean rate from zero.
_LINEAR = 0.5


class ActiveSet:
    """Serves one descent, because it remembers how that goes."""

    def __init__(self, objective: Objective) -> None:
        self.is_exact = objective.splits.is_quadratic and objective.is_lasso
        self._errors = np.full(objective.splits.shape[0], np.inf)
        self._is_doubtful = np.ones(len(self._errors), dtype=bool)

    def step(
        self, objective: Objective, point: Point, splits: list[int], tolerance: float
    ) -> tuple[Array, list[int]]:
        w = point.coefs
        residual, slopes, curvatures = objective.derivatives(point)
        is_inside = objective.is_smooth(w)
        entering = _entrants(objective, point, residual, is_inside, tolerance)
        moves = np.zeros(len(w), dtype=bool)
        moves[splits] = True
        has_entrants = entering.any(axis=1)
        moves &= ~self._has_converged(objective, point, residual * is_inside, slopes, tolerance)
        moves[splits] |= has_entrants[splits]
        self._errors[has_entrants] = np.inf
        statuses = [Status.IMPROVED if moves[k] else Status.OPTIMAL for k in splits]
        if not moves.any():
            return w, list(statuses)

        on = np.flatnonzero((is_inside | entering) & moves[:, None])
        keeps_sign = ~objective.penalty.is_free
        if objective.mu:
            # Where the slope is still about linear, the model holds on both sides of zero.
            is_curved = np.abs(slopes) * _LINEAR > curvatures * np.abs(w)
            keeps_sign = is_curved | objective.penalty.bounded
        signs = np.sign(np.where(entering, -residual, w)) * keeps_sign
        model = OrthantModel(on, *(own.take(on) for own in (curvatures, w, residual, signs)))
        target, is_doubtful = point.hessian(objective.lam).newton_point(model, tolerance > EXACT)
        self._is_doubtful[moves] = is_doubtful[moves]
        coefs = w.copy()
        coefs.put(on, target)
        return coefs, list(statuses)

    def _has_converged(
        self, objective: Objective, point: Point, residual: Array, slopes: Array, tolerance: float
    ) -> Array:
        splits = objective.splits
        errors = (np.abs(residual) / splits.gradient_scale).max(axis=1)
        forces = (np.abs(slopes) / splits.gradient_scale).max(axis=1)
        floor = ROUNDING
        noise: Array | float = _NOISE
        if not splits.is_quadratic:
            # Other losses can have gradients that are tiny and yet exact, as on separable classes.
            floor /= 1e3
            left = np.abs(objective.values(point)) / splits.spreads**2
            noise = np.minimum(_NOISE, ROUNDING + _NOISE**0.5 * forces + _NOISE * left)
        is_stalled = (self._errors / 2 < errors) & (errors < noise)
        self._errors = errors
        return (errors <= tolerance * forces + floor) | is_stalled

    def leave_saddles(self, objective: Objective, point: Point) -> Array | None:
        """Drop a coefficient from each split that rests on a saddle, as between twin columns."""
        if not self._is_doubtful.any():
            return None
        curvatures = objective.derivatives(point)[2]
        is_doubtful = self._is_doubtful & (curvatures.min(axis=1) < 0)
        on = np.flatnonzero(objective.is_smooth(point.coefs) & is_doubtful[:, None])
        shifts = point.hessian(objective.lam).factor(on, curvatures.take(on), PRECISE).shifts
        self._is_doubtful = shifts > SEMIDEFINITE
        if not self._is_doubtful.any():
            return None
        self._errors[:] = np.inf
        coefs = point.coefs.copy()
        coefs[self._is_doubtful, curvatures[self._is_doubtful].argmin(axis=1)] = 0.0
        return coefs


def _entrants(
    objective: Objective, point: Point, residual: Array, is_inside: Array, tolerance: float
) -> Array:
    """Mark the zeros that break the optimality test most."""
    entering = ~is_inside & (residual != 0)
    if not entering.any():
        return entering
    thresholds = np.abs(point.gradient(objective.lam) - residual)
    excess = (np.abs(residual) - tolerance * thresholds) / objective.splits.gradient_scale
    entering &= excess > ROUNDING
    limits = np.maximum(_MIN_ENTRANTS, is_inside.sum(axis=1) // 2)
    for k in np.flatnonzero(entering.sum(axis=1) > limits):
        new = np.flatnonzero(entering[k])
        entering[k, new[excess[k, new].argpartition(-limits[k])[: -limits[k]]]] = False
    return entering
