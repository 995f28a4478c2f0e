"""Each of these families has one scale, which it can estimate from a fit's residuals."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammaln, ndtri

from .._medians import weighted_median
from .._smoothing.closed_forms import BY_NAME
from .._typing import Array
from .families import MAX_EXPONENT, Tweedie
from .row_sum import Derivatives, RowFamily

# The standard deviation of a normal law, over its median absolute deviation.
_NORMAL_SPREAD = 1.4826
# A fence stands this many spreads from the median of y.
_FENCE = 5.0
# With fewer rows within a quantile's width, chance would decide it.
_MIN_ROWS = 5
# α times the mean count is at least the first, which is Poisson's law, and α at most the second.
_DISPERSIONS = 1e-3, 1e3


@dataclass(frozen=True, kw_only=True)
class ScaledFamily(RowFamily):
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
    """The loss φ6(scale, r) / 2 + (quantile - 1/2) r of the residual r, less its least value.

    That is the smoothed quantile loss of He, Pan, Tan and Zhou (2021), and at the median the
    pseudo-Huber loss. The curvature of any other φ dies out so fast that Newton's method is lost
    once the residuals are many scales away.

    One gross error in y would add a huge constant, and so loosen every tolerance that is a share
    of the loss. The loss therefore leaves out what a target costs for lying beyond the ``fence``.
    That changes no derivative, but makes the loss negative where a prediction passes the fence too.
    """

    quantile: float
    # The scale, in spreads of the residuals.
    width: float
    # That of y itself.
    spread: float = 0.0
    fence: tuple[float, float] = (-np.inf, np.inf)
    link = "identity"
    validation_factor = 1.0
    least_value = -np.inf

    @property
    def typical_curvature(self) -> float:
        """If the features explain y well, hardly a row of the empty model is within the scale."""
        return 0.5 / max(self.scale, self.spread)

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        scale, tilt = self.scale, 2 * self.quantile - 1
        residuals = targets - predictor
        roots = np.sqrt(residuals * residuals + scale * scale)
        slopes = residuals / roots
        # These two forms of φ - scale keep their digits near zero, and beyond the fence.
        values = residuals * (residuals / (roots + scale))
        fenced = np.clip(targets, *self.fence)
        beyond, within = targets - fenced, fenced - predictor
        if beyond.any():
            signs = np.sign(residuals)
            far = signs * within + (signs * beyond - np.abs(beyond))
            far += scale * (scale / (roots + np.abs(residuals)) - 1)
            values = np.where(beyond == 0, values, far)
        values += tilt * within + scale * (1 - np.sqrt(1 - tilt * tilt))
        return Derivatives(values / 2, (slopes + tilt) / -2, (scale / roots) ** 2 / (2 * roots))

    def third_derivative(self, targets: Array, predictor: Array) -> Array:
        return BY_NAME["sqrt"].third_derivative(self.scale, predictor - targets) / 2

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
        spread = _spread(targets, weights) or abs(middle) or 1.0
        fence = middle - _FENCE * spread, middle + _FENCE * spread
        spread = _spread(targets - offsets, weights) or spread
        return replace(self, scale=self.width * spread, spread=spread, fence=fence)

    def admitting(self, predictor: Array) -> "SmoothedAbsolute":
        low, high = self.fence
        least, largest = float(predictor.min()), float(predictor.max())
        if low <= least and largest <= high:
            return self
        room = (largest - least) / 2
        return replace(self, fence=(min(low, least - room), max(high, largest + room)))


class Quantile(SmoothedAbsolute):
    """The smoothed quantile loss, whose width suits the residuals near zero.

    Smoothing biases a quantile wherever the residuals' density changes within the width, as beside
    a skewed y's lower end, or in a group with little noise. Their spread says nothing of that.
    """

    def estimate_scale(self, targets: Array, predictor: Array, weights: Array) -> float:
        """Narrow the width until it holds no more than Hall and Sheather's share of the rows.

        A row counts as its curvature does, by (1 + (r / width)²)^(-3/2).
        """
        widest = super().estimate_scale(targets, predictor, weights)
        residuals, shares = targets - predictor, weights / weights.sum()
        # Repeated rows count once, because a weight of 2 must mean the same as they do.
        n_rows = len(np.unique(residuals.astype(np.float32)))
        goal = max(_hall_sheather(self.quantile, n_rows), _MIN_ROWS / n_rows)
        narrowest = np.finfo(float).eps * widest

        def surplus(log_width: float) -> float:
            return float(shares @ np.hypot(1, residuals / np.exp(log_width)) ** -3 - goal)

        if not widest or surplus(np.log(narrowest)) >= 0:
            return 0.0
        if surplus(np.log(widest)) <= 0:
            return widest
        return float(np.exp(brentq(surplus, np.log(narrowest), np.log(widest))))


def _hall_sheather(quantile: float, n_rows: int) -> float:
    """Return the share of rows on each side of a quantile that best shows the density there."""
    z = ndtri(quantile)
    squared_density = np.exp(-z * z) / (2 * np.pi)
    return float(np.cbrt(1.5 * ndtri(0.975) ** 2 * squared_density / (2 * z * z + 1) / n_rows))


def _spread(values: Array, weights: Array) -> float:
    """Return a robust standard deviation. Values at the median, such as zeros, do not count."""
    deviations = np.abs(values - weighted_median(values, weights))
    is_off = deviations > 0
    if not is_off.any():
        return 0.0
    return _NORMAL_SPREAD * weighted_median(deviations[is_off], weights[is_off])


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(ScaledFamily):
    """Half the deviance of counts whose variance is mean + scale × mean²."""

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
