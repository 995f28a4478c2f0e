"""Each of these families has one scale, which it can estimate from a fit's residuals."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammaln

from .._cached import cached_property
from .._smoothing.base import FAR
from .._smoothing.closed_forms import BY_NAME
from .._typing import Array
from .._weighted import weighted_median
from .families import MAX_EXPONENT, Tweedie
from .row_sum import Derivatives, Family

# The standard deviation of a normal law, over its median absolute deviation.
_NORMAL_SPREAD = 1.4826
# A fence stands this many spreads from the median of y.
_FENCE = 5.0
# Within this many widths of zero, a difference of two values of φ has lost its digits.
_NEAR = 1e-2
# The least of the smoothed loss lies within this many widths of zero, for any quantile.
_REACH = 1e3
# α times the mean count is at least the first, which is Poisson's law, and α at most the second.
_DISPERSIONS = 1e-3, 1e3


@dataclass(frozen=True, kw_only=True)
class ScaledFamily(Family):
    scale: float = 1.0

    @abstractmethod
    def estimate_scale(self, targets: Array, predictor: Array, weights: Array) -> float:
        """Return the scale that suits these predictions, or 0 if they are perfect."""

    @abstractmethod
    def guessed(self, targets: Array, offsets: Array, weights: Array) -> "ScaledFamily":
        """Return the family that suits a model with no feature."""

    def admitting(self, predictor: Array) -> "ScaledFamily":
        """Return a family whose loss is not negative at these predictions: mostly this one."""
        return self


@dataclass(frozen=True, kw_only=True)
class SmoothedAbsolute(ScaledFamily):
    """This is φ(scale, r) / 2 + (quantile - 1/2) r of the residual r, less its least value.

    With φ5 it is the smoothed quantile loss of He, Pan, Tan and Zhou (2021). With φ6 at the
    median, it is the pseudo-Huber loss.

    One gross error in y would add a huge constant, and so loosen every tolerance that is a share
    of the loss. The loss therefore leaves out what a target costs for lying beyond the ``fence``.
    That changes no derivative.
    """

    phi: str
    quantile: float
    # The scale, in spreads of the residuals.
    width: float
    fence: tuple[float, float] = (-np.inf, np.inf)
    link = "identity"
    validation_factor = 1.0

    @cached_property
    def _least(self) -> float:
        smoothing, tilt = BY_NAME[self.phi], 2 * self.quantile - 1
        best = brentq(lambda r: smoothing.derivative(1.0, r) + tilt, -_REACH, _REACH)
        return self.scale * float(smoothing.value(1.0, best) - smoothing.kappa + tilt * best)

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        smoothing, tilt = BY_NAME[self.phi], 2 * self.quantile - 1
        residuals = targets - predictor
        signs, sizes = np.sign(residuals), np.abs(residuals)
        excess, mass, density = smoothing._profile(np.minimum(sizes / self.scale, FAR), 2)
        fenced = np.clip(targets, *self.fence)
        beyond, within = targets - fenced, fenced - predictor
        values = signs * within + self.scale * (excess - smoothing.kappa)
        is_near = sizes < _NEAR * self.scale
        # The corrected trapezoid rule integrates φ' from 0 to r.
        near = sizes[is_near]
        bend = (density[is_near] - smoothing._density(np.zeros(1))) / self.scale
        values[is_near] = near * (mass[is_near] / 2 - near * bend / 6)
        if beyond.any():
            values += np.where(is_near, 0.0, signs * beyond) - np.abs(beyond)
        values += tilt * within - self._least
        return Derivatives(values / 2, (signs * mass + tilt) / -2, density / self.scale)

    def third_derivative(self, targets: Array, predictor: Array) -> Array:
        return BY_NAME[self.phi].third_derivative(self.scale, predictor - targets) / 2

    def left_out(self, targets: Array) -> Array:
        beyond = targets - np.clip(targets, *self.fence)
        return np.abs(beyond) / 2 + (self.quantile - 0.5) * beyond

    def pooled(self, y: Array, shifts: Array, weights: Array) -> tuple[Array, Array]:
        return np.clip(y, *self.fence), weights

    def null_intercepts(self, targets: Array, offsets: Array, weights: Array) -> Array:
        return super().null_intercepts(np.clip(targets, *self.fence), offsets, weights)

    def estimate_scale(self, targets: Array, predictor: Array, weights: Array) -> float:
        return self.width * _spread(targets - predictor, weights)

    def guessed(self, targets: Array, offsets: Array, weights: Array) -> "SmoothedAbsolute":
        middle = weighted_median(targets, weights)
        reach = _FENCE * (_spread(targets, weights) or abs(middle) or 1.0)
        scale = self.estimate_scale(targets, offsets, weights) or self.width * reach / _FENCE
        return replace(self, scale=scale, fence=(middle - reach, middle + reach))

    def admitting(self, predictor: Array) -> "SmoothedAbsolute":
        low, high = self.fence
        least, largest = float(predictor.min()), float(predictor.max())
        if low <= least and largest <= high:
            return self
        room = (largest - least) / 2
        return replace(self, fence=(min(low, least - room), max(high, largest + room)))


def _spread(values: Array, weights: Array) -> float:
    """Return a robust standard deviation. Values at the median, such as zeros, do not count."""
    deviations = np.abs(values - weighted_median(values, weights))
    is_off = deviations > 0
    if not is_off.any():
        return 0.0
    return _NORMAL_SPREAD * weighted_median(deviations[is_off], weights[is_off])


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(ScaledFamily):
    """This is half the deviance of counts whose variance is mean + scale × mean²."""

    link = "log"

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        size = 1 / self.scale
        units = targets + (targets == 0)
        gap = np.minimum(predictor - np.log(units), MAX_EXPONENT)
        means = units * np.exp(gap)
        # This difference, and the logarithm below, keep the digits of large counts.
        errors = np.where(targets > 0, units * np.expm1(gap), means)
        totals = targets + size
        ratios = errors / totals
        logs = np.where(ratios > -0.5, np.log1p(ratios.clip(-0.5)), np.log((means + size) / totals))
        shares = size / (means + size)
        second = totals * shares * (means / (means + size))
        return Derivatives(totals * logs - targets * gap, errors * shares, second)

    def third_derivative(self, targets: Array, predictor: Array) -> Array:
        skews = -np.tanh((predictor + np.log(self.scale)) / 2)
        return skews * self.derivatives(targets, predictor).second

    def pooled(self, y: Array, shifts: Array, weights: Array) -> tuple[Array, Array]:
        return Tweedie(1).pooled(y, shifts, weights)

    def estimate_scale(self, targets: Array, predictor: Array, weights: Array) -> float:
        """Return the α of the largest likelihood."""

        def cost(log_scale: float) -> float:
            size, odds = np.exp(-log_scale), predictor + log_scale
            logs = gammaln(targets + size) - gammaln(size) - size * np.logaddexp(0, odds)
            return float((targets * np.logaddexp(0, -odds) - logs) @ weights)

        mean = np.average(targets, weights=weights) or 1.0
        bounds = np.log([min(_DISPERSIONS[0] / mean, 1.0), _DISPERSIONS[1]])
        return float(np.exp(minimize_scalar(cost, bounds=bounds, method="bounded").x))

    def guessed(self, targets: Array, offsets: Array, weights: Array) -> "NegativeBinomial":
        if not targets.any():
            return replace(self, scale=1.0)
        null = offsets + Tweedie(1).null_intercepts(targets[None], offsets, weights)
        return replace(self, scale=self.estimate_scale(targets, null, weights))
