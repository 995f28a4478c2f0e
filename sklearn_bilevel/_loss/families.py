"""The families with one output. Each loss is half a deviance."""

import numpy as np
from scipy.special import logsumexp

from .._design.base import weighted_mean
from .._typing import Array
from .row_sum import Derivatives, RowFamily

# Exponents are capped, so that even the square of a wild trial's loss is finite.
MAX_EXPONENT = 300.0


class Gaussian(RowFamily):
    is_quadratic = True
    link = "identity"

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        error = predictor - targets
        return Derivatives(0.5 * error * error, error, 1.0)

    def third_derivative(self, targets: Array, predictor: Array) -> float:
        return 0.0

    def null_intercepts(self, targets: Array, offsets: Array, weights: Array) -> Array:
        return weighted_mean((targets - offsets).T, weights)


class Logistic(RowFamily):
    """The log loss log(1 + exp(-yη)), for targets y of 1 and -1. Both levels use its mean."""

    validation_factor = 1.0
    link = "logit"

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        margins = targets * predictor
        odds = np.exp(-np.abs(margins))
        likelier = 1 / (1 + odds)
        value = np.log1p(odds) - np.minimum(margins, 0)
        first = np.where(margins > 0, odds, 1.0) * likelier * -targets
        return Derivatives(value, first, odds * likelier * likelier)

    def third_derivative(self, targets: Array, predictor: Array) -> Array:
        return -np.tanh(predictor / 2) * self.derivatives(targets, predictor).second

    def null_intercepts(self, targets: Array, offsets: Array, weights: Array) -> Array:
        with np.errstate(divide="ignore"):
            odds = np.log((targets > 0) @ weights) - np.log((targets < 0) @ weights)
        return odds - weighted_mean(offsets, weights)


class Tweedie(RowFamily):
    """The family with the log link and the variance mean^power: Poisson at 1, gamma at 2.

    With t = log(mean / target), which keeps the digits of large counts, the loss is a multiple
    of (exp(at) - 1) / a - (exp(bt) - 1) / b, for the rates a = 2 - power and b = 1 - power.
    """

    link = "log"

    def __init__(self, power: float) -> None:
        self.rates = 2 - power, 1 - power

    def check_range(self, least: float, largest: float) -> str | None:
        if self.rates[0]:
            return super().check_range(least, largest)
        return None if least > 0 else "y > 0"

    def _terms(self, targets: Array, predictor: Array) -> tuple[Array, Array, Array]:
        """Return that multiple, and t times each rate, or alone if the rate is zero."""
        a, b = self.rates
        units = targets + (targets == 0)
        gap = predictor - np.log(units)
        up = np.minimum(a * gap, MAX_EXPONENT) if a else gap
        down = np.minimum(b * gap * (targets > 0), MAX_EXPONENT) if b else gap
        return units**a, up, down

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        a, b = self.rates
        is_positive = targets > 0
        size, up, down = self._terms(targets, predictor)
        mean = np.exp(up) if a else 1.0
        rise = np.expm1(up) if a else 0.0
        fall = np.expm1(down) if b else 0.0
        value = (rise / a if a else up) - (fall / b if b else down)
        if a:
            value = np.where(is_positive, value, mean / a)
        first = np.where(is_positive, rise - fall, mean)
        second = a * mean - b * is_positive * np.exp(down) if b else mean
        return Derivatives(size * value, size * first, size * second)

    def third_derivative(self, targets: Array, predictor: Array) -> Array:
        a, b = self.rates
        size, up, down = self._terms(targets, predictor)
        rise = a * a * np.exp(up) if a else 0.0
        fall = b * b * np.exp(down) if b else 0.0
        return size * (rise - (targets > 0) * fall)

    def pooled(self, y: Array, shifts: Array, weights: Array) -> tuple[Array, Array]:
        up, down = (np.exp(np.clip(r * shifts, -MAX_EXPONENT, MAX_EXPONENT)) for r in self.rates)
        return y * down / up, weights * up

    def null_intercepts(self, targets: Array, offsets: Array, weights: Array) -> Array:
        """Start from the best constant, so that offsets may lie far from zero."""
        if not targets.any():
            return np.array([-np.inf])
        a, b = self.rates
        observed = logsumexp(b * offsets, b=weights * targets[0])
        return np.array([observed - logsumexp(a * offsets, b=weights)])
