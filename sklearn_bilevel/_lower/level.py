"""Damped Newton for a local minimiser of one split's lower level, smoothed or not."""

from typing import NamedTuple, TypeAlias

import numpy as np

from .._cached import cached_property
from .._linalg.hessian import SEMIDEFINITE
from .._linalg.orthant import newton_point
from .._linalg.solvers import PRECISE
from .._problem.sparsity import Sparsity
from .._problem.split import Split
from .._typing import Array, Indices

# Stationarity, relative to the pull of the penalties.
EXACT = 1e-12
ROUGH = 1e-2
# What rounding leaves of a gradient or an objective, in its own unit.
ROUNDING = 4e-15
# Once this small, an error that no longer falls is rounding noise.
_NOISE = 1e-10
# Of steps, and of halvings: far out on a logistic curve, a Newton step is astronomical.
MAX_STEPS = 200
_ARMIJO = 1e-4
# The support may grow by this many, or by half, per step: most further entrants would leave.
_MIN_ENTRANTS = 10
# The pull counts as linear while its slope is at least this share of its mean slope from zero.
_LINEAR = 0.5


# The coefficients to move, their signs, and a mask of the new ones, if any.
_Face: TypeAlias = tuple[Indices, Array, Array | None]


class _State(NamedTuple):
    """The objective of each part, and the penalty's weighted derivatives in each coefficient."""

    values: Array
    slope: Array
    bend: Array


class LowerLevel:
    """The training objective of one split, or one stack, at fixed weights and smoothing.

    ``weights`` multiplies each coefficient's sparse penalty, in place of λ1 times its factor.
    """

    def __init__(
        self, split: Split, sparsity: Sparsity, lam: Array, mu: float, weights: Array | None = None
    ) -> None:
        self.split, self.sparsity, self.lam, self.mu = split, sparsity, lam, mu
        self._weights = lam[0] * split.factors if weights is None else weights

    def free(self, w: Array) -> Indices:
        """Return the coefficients in which the objective is smooth."""
        return ((w != 0) | (~self.split.bounded if self.mu else self.split.is_free)).nonzero()[0]

    @cached_property
    def thresholds(self) -> Array:
        """The pull that each zero withstands: below p = 1 any, unless it is unpenalised."""
        return np.where(self._weights > 0, self.sparsity.threshold, 0.0) * self._weights

    def minimise(self, w: Array, tolerance: float) -> Array:
        """Descend from ``w``. At μ = 0 and p < 1, zeros stay zero."""
        split, sparsity, lam, mu = self.split, self.sparsity, self.lam, self.mu
        model_is_exact = split.is_quadratic and sparsity.is_l1 and not mu
        # Other losses can have gradients that are tiny and yet exact, as on separable classes.
        floor = ROUNDING if split.is_quadratic else ROUNDING / 1e3
        w, previous_error = w.copy(), np.inf
        state = self._state(w) if not model_is_exact else _State(w, self._weights, split.origin)
        # A smoothed point is only a guide, and may rest on a saddle.
        may_be_saddle, has_doubt = not (sparsity.is_l1 or mu), True
        for count in range(MAX_STEPS):
            gradient = split.gradient(w, lam)
            if model_is_exact and not count and w.any():
                # Let the support answer the new weights first: most entrants then withdraw.
                on, sign, entering = self._closed_face(w)
            else:
                on, sign, entering = self._face(w, gradient, tolerance)
            if not len(on):
                break
            current, scale, bend = w[on], split.gradient_scale[on], state.bend[on]
            pull = state.slope[on] if mu else state.slope[on] * sign
            residual = gradient[on] + pull
            errors = np.abs(residual) / scale
            error, force = _largest(errors), _largest(np.abs(pull) / scale)
            noise = _NOISE
            if not split.is_quadratic:
                left = abs(state.values[0]) / split.spreads[0] ** 2
                noise = min(_NOISE, ROUNDING + _NOISE**0.5 * force + _NOISE * left)
            limit = tolerance * force + floor
            if entering is None and (error <= limit or previous_error / 2 < error < noise):
                if not (may_be_saddle and has_doubt and self._is_saddle(w, on, bend)):
                    break
                # As between twin columns: leave the saddle by dropping one of them.
                w[on[bend.argmin()]], previous_error = 0.0, np.inf
                state = self._state(w)
                continue
            previous_error = error if entering is None else np.inf

            unsettled = errors > (-1 if may_be_saddle and not count else limit)
            if entering is not None:
                unsettled |= entering[on]
            walls = self._walls(on, sign, current, pull, bend)
            hessian = split.hessian(w, lam)
            if tolerance > EXACT:
                hessian = hessian.for_rough_solves(on)
            target, is_definite = newton_point(
                hessian, on, bend, current, residual, walls, unsettled
            )
            has_doubt = not is_definite or (has_doubt and count > 0)
            if model_is_exact:
                w[on] = target
            elif (reached := self._line_search(w, on, target, residual, state.values)) is None:
                break
            else:
                state = reached
        return w

    def _state(self, w: Array) -> _State:
        value, slope, bend = (self._weights * term for term in self.sparsity.jet(self.mu, w))
        return _State(self.split.part_values(w, self.lam, value), slope, bend)

    def _is_saddle(self, w: Array, on: Indices, bend: Array) -> bool:
        if bend.min() >= 0:
            return False
        hessian = self.split.hessian(w, self.lam)
        shift = hessian.base.factor_shifted(on, hessian.ridge[on] + bend, PRECISE).shift
        return shift > SEMIDEFINITE

    def _walls(self, on: Indices, sign: Array, current: Array, pull: Array, bend: Array) -> Array:
        """Return the sign that each coefficient must keep in one step, or 0."""
        if not self.mu:
            return sign * ~self.split.is_free[on]
        # Where the pull is still about linear, the quadratic model holds on both sides of zero.
        return sign * ((np.abs(pull) * _LINEAR > bend * np.abs(current)) | self.split.bounded[on])

    def _closed_face(self, w: Array) -> _Face:
        """Admit nothing, but leave open whether anything wants to enter."""
        on = self.free(w)
        return on, np.sign(w[on]), np.zeros(len(w), dtype=bool)

    def _face(self, w: Array, gradient: Array, tolerance: float) -> _Face:
        split, entering = self.split, None
        if self.mu:
            on = ((w != 0) | ~split.bounded | (gradient < 0)).nonzero()[0]
            return on, np.where(split.bounded[on], 1.0, np.sign(w[on])), None
        inside = (w != 0) | split.is_free
        excess = (split.pulls(gradient) - self.thresholds * (1 + tolerance)) / split.gradient_scale
        excess[inside] = 0.0
        if count := np.count_nonzero(violated := excess > ROUNDING):
            entering = violated
            limit = max(_MIN_ENTRANTS * split.n_parts, int(np.count_nonzero(inside)) // 2)
            if count > limit:
                new = entering.nonzero()[0]
                entering[new[excess[new].argpartition(-limit)[:-limit]]] = False
            inside |= entering
        on = inside.nonzero()[0]
        side = w[on] if entering is None else np.where(entering[on], -gradient[on], w[on])
        return on, np.sign(side), entering

    def _line_search(
        self, w: Array, on: Indices, target: Array, residual: Array, values: Array
    ) -> _State | None:
        """Move each part of ``w`` towards ``target`` in place. Return None if stuck."""
        n_parts, current = self.split.n_parts, w[on]
        part, step = on // (len(w) // n_parts), target - current
        # Rounding in a nearly singular solve can give a step that points uphill.
        gains = _ARMIJO * np.minimum(np.bincount(part, residual * step, n_parts), 0.0)
        size = _largest(np.abs(values)) + np.abs(current) @ self.split.gradient_scale[on]
        ceiling = values + ROUNDING * size
        w[on] = target
        for _ in range(MAX_STEPS):
            # A step that overflows is rejected like any other that is too long.
            with np.errstate(over="ignore", invalid="ignore"):
                state = self._state(w)
            if np.count_nonzero(accepted := state.values <= ceiling + gains) == n_parts:
                return state
            shares = np.where(accepted, 1.0, 0.5)
            gains, step = gains * shares, step * shares[part]
            w[on] = current + step
        w[on] = current
        return None


def _largest(values: Array) -> float:
    # On a short array this is several times as fast as max().
    return values[values.argmax()]
