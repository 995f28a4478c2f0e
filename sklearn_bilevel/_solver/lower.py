"""Damped Newton for a local minimiser of one split's lower level, smoothed or not."""

from dataclasses import dataclass

import numpy as np

from .._linalg.orthant import newton_point
from .._problem.sparsity import Sparsity
from .._problem.split import Split
from .._typing import Array, Indices

# Stationarity, relative to the pull of the penalties.
EXACT = 1e-12
SMOOTHED = 1e-4
ROUGH = 1e-2
# What rounding leaves of a gradient or an objective, in its own unit.
_ROUNDING = 4e-15
# Once this small, an error that no longer falls is rounding noise.
_NOISE = 1e-10
_MAX_STEPS = 200
# Where the loss is almost flat, as far out on a logistic curve, a Newton step is astronomical.
_MAX_HALVINGS = 100
_ARMIJO = 1e-4
# The support may grow by this many, or by half, per step: most further entrants would leave.
_MIN_ENTRANTS = 10


@dataclass(frozen=True)
class LowerLevel:
    """The training objective of one split at fixed weights and smoothing."""

    split: Split
    sparsity: Sparsity
    lam: Array
    mu: float

    def value(self, w: Array) -> float:
        penalty = float(self.split.factors @ self.sparsity.value(self.mu, w))
        return self.split.value(w, self.lam) + self.lam[0] * penalty

    def free(self, w: Array) -> Indices:
        """Return the coefficients in which the objective is smooth."""
        if self.mu:
            return np.arange(len(w))
        return ((w != 0) | (self.split.factors == 0)).nonzero()[0]

    def minimise(self, w: Array, tolerance: float) -> Array:
        """Descend from ``w``. At μ = 0 and p < 1, zeros stay zero."""
        split, sparsity, lam, mu = self.split, self.sparsity, self.lam, self.mu
        weights, unit = lam[0] * split.factors, split.gradient_scale
        model_is_exact = split.is_quadratic and sparsity.is_l1 and not mu
        # Other losses can have gradients that are tiny and yet exact, as on separable classes.
        floor = _ROUNDING if split.is_quadratic else _ROUNDING / 1e3
        w, previous_error, value = w.copy(), np.inf, None
        for _ in range(_MAX_STEPS):
            gradient = split.gradient(w, lam)
            on, sign, entering = self._face(w, gradient, weights, tolerance)
            if not len(on):
                break
            current, strength, scale = w[on], weights[on], unit[on]
            slope, bend = sparsity.derivatives(mu, current, sign)
            pull, bend = strength * slope, strength * bend
            residual = gradient[on] + pull
            error = (np.abs(residual) / scale).max()
            force = (np.abs(pull) / scale).max()
            noise = _NOISE if split.is_quadratic else min(_NOISE, _ROUNDING + _NOISE**0.5 * force)
            stalled = previous_error / 2 < error < noise
            settled = not entering and (error <= tolerance * force + floor or stalled)
            if settled and sparsity.is_l1:
                break
            previous_error = np.inf if entering else error

            hessian = split.hessian(w, lam)
            if settled:
                if bend.min() >= 0 or hessian.factor(on, bend) is not None:
                    break
                # A saddle, as between twin columns: leave it by dropping one of them.
                w[on[bend.argmin()]], value, previous_error = 0.0, None, np.inf
                continue
            # Inside the smoothing zone the quadratic model holds on both sides of zero.
            walls = np.where((np.abs(current) >= mu / 2) & (strength > 0), sign, 0.0)
            target = newton_point(hessian, on, bend, current, residual, walls)
            if model_is_exact:
                w[on] = target
                continue
            value = self._line_search(w, on, target, residual, value)
            if value is None:
                break
        return w

    def _face(
        self, w: Array, gradient: Array, weights: Array, tolerance: float
    ) -> tuple[Indices, Array, bool]:
        """Return the coefficients to move, their signs, and whether any is new."""
        on = self.free(w)
        sign = np.sign(w[on])
        if self.mu or self.sparsity.p < 1:
            return on, sign, False
        excess = np.abs(gradient) - weights * (self.sparsity.threshold * (1 + tolerance))
        excess /= self.split.gradient_scale
        excess[on] = 0.0
        new = (excess > _ROUNDING).nonzero()[0]
        if not len(new):
            return on, sign, False
        limit = max(_MIN_ENTRANTS, len(on) // 2)
        if len(new) > limit:
            new = new[np.argpartition(-excess[new], limit)[:limit]]
        return np.concatenate([on, new]), np.concatenate([sign, -np.sign(gradient[new])]), True

    def _line_search(
        self, w: Array, on: Indices, target: Array, residual: Array, value: float | None
    ) -> float | None:
        """Move ``w`` towards ``target`` in place. Return its new value, or None if stuck."""
        value = self.value(w) if value is None else value
        current = w[on]
        step = target - current
        slope = float(residual @ step)
        noise = _ROUNDING * (abs(value) + float(np.abs(current) @ self.split.gradient_scale[on]))
        for halvings in range(_MAX_HALVINGS):
            length = 0.5**halvings
            w[on] = current + length * step
            if (trial := self.value(w)) <= value + _ARMIJO * length * slope + noise:
                return trial
        w[on] = current
        return None
