"""The solver in NumPy takes Newton steps on an orthant's face (Byrd et al. 2016).

It takes any objective: smoothed, concave, or made of a user's functions.
"""

import numpy as np

from .._kernels.status import Status
from .._linalg.orthant import OrthantModel
from .._linalg.solvers import PRECISE
from .._linalg.symmetric import SEMIDEFINITE
from .._splits.base import Point
from .._typing import Array
from .objective import ROUNDING, Objective

# Once this small, an error that no longer falls is rounding noise.
_NOISE = 1e-10
# A support may grow by this many, or by half, per step: most further entrants would leave.
_MIN_ENTRANTS = 10
# A slope counts as linear while it grows at this share, at least, of its mean rate from zero.
_LINEAR = 0.5


class ActiveSet:
    """The Newton steps of one descent, with the errors by which it judges their progress."""

    is_compiled = False

    def __init__(self, objective: Objective) -> None:
        self.is_exact = objective.splits.is_quadratic and objective.is_lasso
        self.is_exact &= objective.penalty.is_plain
        # Each split's last error, and whether its last Hessian may have been indefinite.
        self._errors = [np.inf] * objective.splits.shape[0]
        self._is_doubtful = [True] * len(self._errors)

    def step(
        self, objective: Objective, point: Point, splits: list[int], tolerance: float
    ) -> tuple[Array, list[int]]:
        w = point.coefs
        residual, slopes, curvatures = objective.derivatives(point)
        is_inside = objective.is_smooth(w)
        moves = is_inside
        has_entrants = [False] * len(w)
        if np.count_nonzero(residual[~is_inside]):
            entering = _entrants(objective, point, residual * ~is_inside, is_inside, tolerance)
            residual = np.where(is_inside | entering, residual, 0.0)
            moves = is_inside | entering
            has_entrants = [bool(marks.any()) for marks in entering]
        has_converged = self._have_converged(objective, point, residual, slopes, tolerance)
        moving = [k for k in splits if has_entrants[k] or not has_converged[k]]
        if not moving:
            return w, [Status.OPTIMAL] * len(splits)

        statuses: list[int] = [Status.OPTIMAL] * len(w)
        for k in moving:
            statuses[k] = Status.IMPROVED
        if len(moving) < len(w):
            moves = moves & (np.array(statuses)[:, None] > 0)
        on = moves.ravel().nonzero()[0]
        penalty = objective.penalty
        groups = penalty.groups
        keeps_sign = ~penalty.is_free
        if objective.mu:
            # Where the slope is still about linear, the model holds on both sides of zero.
            is_curved = groups.sizes(slopes) * _LINEAR > curvatures * groups.sizes(w)
            keeps_sign = is_curved | penalty.box.bounded
        breakpoints = objective.splits.origin
        stops = keeps_sign
        if penalty.box.has_caps:
            breakpoints, stops = penalty.box.nearest_breakpoints(w, keeps_sign)
        position = (w - breakpoints).take(on)
        heading = np.where(is_inside.take(on), position, -residual.take(on))
        directions = groups.directions(heading, on)
        model = OrthantModel(
            on, curvatures.take(on), position, residual.take(on), directions * stops.take(on)
        )
        hessian = objective.with_groups(point.hessian(objective.lam), position, directions, on)
        target, doubtful = hessian.newton_point(model)
        for k in moving:
            self._is_doubtful[k] = k in doubtful
            self._errors[k] = np.inf if has_entrants[k] else self._errors[k]
        coefs = w.copy()
        coefs.put(on, target + breakpoints.take(on))
        if penalty.box.has_caps:
            # Where zero was the breakpoint, the step has stopped there already.
            coefs = _within_limits(objective, point, coefs, keeps_sign & (breakpoints != 0))
        for k in moving:
            if np.array_equal(coefs[k], w[k]):
                statuses[k] = Status.STALLED
        return coefs, [statuses[k] for k in splits]

    def _have_converged(
        self, objective: Objective, point: Point, residual: Array, slopes: Array, tolerance: float
    ) -> list[bool]:
        splits = objective.splits
        sizes = np.abs([residual, slopes]) / splits.gradient_scale
        errors, forces = np.maximum.reduce(sizes, 2)
        floor = ROUNDING
        noises = [_NOISE] * len(errors)
        if not splits.is_quadratic:
            # Other losses can have gradients that are tiny and yet exact, as on separable classes.
            floor /= 1e3
            left = np.abs(objective.values(point)) / splits.spreads**2
            noises = np.minimum(_NOISE, ROUNDING + _NOISE**0.5 * forces + _NOISE * left).tolist()
        before = self._errors
        self._errors = errors.tolist()
        rows = zip(self._errors, before, forces.tolist(), noises, strict=True)
        return [
            error <= tolerance * force + floor or last / 2 < error < noise
            for error, last, force, noise in rows
        ]

    def leave_saddles(self, objective: Objective, point: Point) -> Array | None:
        """Drop a coefficient from each split that rests on a saddle, as between twin columns."""
        if not any(self._is_doubtful):
            return None
        curvatures = objective.derivatives(point)[2]
        is_doubtful = self._is_doubtful & (curvatures.min(axis=1) < 0)
        on = np.flatnonzero(objective.is_smooth(point.coefs) & is_doubtful[:, None])
        w = point.coefs.take(on)
        directions = objective.penalty.groups.directions(w, on)
        hessian = objective.with_groups(point.hessian(objective.lam), w, directions, on)
        shifts = hessian.factor(on, curvatures.take(on), PRECISE).shifts
        is_saddle = shifts > SEMIDEFINITE
        self._is_doubtful = is_saddle.tolist()
        self._errors = [np.inf] * len(shifts)
        if not is_saddle.any():
            return None
        is_dropped = np.zeros(point.coefs.shape, dtype=bool)
        concavity = curvatures * objective.is_smooth(point.coefs)
        is_dropped[is_saddle, concavity[is_saddle].argmin(axis=1)] = True
        return np.where(objective.penalty.groups.support(is_dropped), 0.0, point.coefs)


def _within_limits(objective: Objective, point: Point, target: Array, may_cross: Array) -> Array:
    """Clip a step to the limit that it did not heed, or if that fails, end the step there."""
    w = point.coefs
    box = objective.penalty.box
    clipped = box.clipped(np.where(may_cross & (target * w < 0), 0.0, target))
    is_cut = clipped != target
    if not is_cut.any():
        return target
    shares = np.divide(clipped - w, target - w, out=np.ones(w.shape), where=is_cut)
    first = shares.min(axis=1, keepdims=True)
    ended = np.where(shares == first, clipped, w + first * (target - w))
    before = objective.values(point)
    with np.errstate(over="ignore", invalid="ignore"):
        is_lower = objective.values(objective.splits.at(clipped)) < before
    return np.where(is_lower[:, None], clipped, box.clipped(ended))


def _entrants(
    objective: Objective, point: Point, residual: Array, is_inside: Array, tolerance: float
) -> Array:
    """Mark the zeros that break the optimality test most."""
    groups = objective.penalty.groups
    thresholds = groups.sizes(point.gradient(objective.lam) - residual)
    excess = groups.sizes(residual) - tolerance * thresholds
    excess /= groups.pooled(objective.splits.gradient_scale)
    entering = excess > ROUNDING
    limits = np.maximum(_MIN_ENTRANTS, is_inside.sum(axis=1) // 2)
    for k in np.flatnonzero(entering.sum(axis=1) > limits):
        new = np.flatnonzero(entering[k])
        entering[k, new[excess[k, new].argpartition(-limits[k])[: -limits[k]]]] = False
    return groups.support(entering)
