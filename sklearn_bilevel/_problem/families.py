"""The loss of one row as a function of its linear response η: half its deviance."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from .._typing import Array

# Exponents are capped, so that even the square of a wild trial's loss is finite.
_MAX_EXPONENT = 300.0

# The value, the slope and the bend.
Jet: TypeAlias = tuple[Array, Array, Array]


class Family(ABC):
    """Responses have the shape of the targets, whose last axis is the rows."""

    is_quadratic = False
    # Whether the axis before the rows holds classes that share one loss.
    is_coupled = False

    @abstractmethod
    def jet(self, targets: Array, response: Array) -> Jet: ...

    @abstractmethod
    def twist(self, targets: Array, response: Array) -> Array:
        """Return the third derivative."""


class Gaussian(Family):
    is_quadratic = True

    def jet(self, targets: Array, response: Array) -> Jet:
        error = response - targets
        return error * error / 2, error, np.ones(error.shape)

    def twist(self, targets: Array, response: Array) -> Array:
        return np.zeros(response.shape)


class Logistic(Family):
    """The targets are 1 and -1."""

    def jet(self, targets: Array, response: Array) -> Jet:
        margins = targets * response
        odds = np.exp(-np.abs(margins))
        likelier = 1 / (1 + odds)
        slope = np.where(margins > 0, odds, 1.0) * likelier * -targets
        return np.log1p(odds) - np.minimum(margins, 0), slope, odds * likelier * likelier

    def twist(self, targets: Array, response: Array) -> Array:
        return -self.jet(targets, response)[2] * np.tanh(response / 2)


class Tweedie(Family):
    """The log link, with a variance of mean^power: Poisson's at 1, and the gamma's at 2."""

    def __init__(self, power: float) -> None:
        self.rates = 2 - power, 1 - power

    def _terms(self, targets: Array, response: Array) -> tuple[Array, Array, Array]:
        """Work with log(mean / target), which keeps the digits of large counts.

        Return each target's size, and that gap times each rate, or alone if the rate is zero.
        """
        (a, b), units = self.rates, targets + (targets == 0)
        gap = response - np.log(units)
        up = np.minimum(a * gap, _MAX_EXPONENT) if a else gap
        down = np.minimum(b * gap * (targets > 0), _MAX_EXPONENT) if b else gap
        return units**a, up, down

    def jet(self, targets: Array, response: Array) -> Jet:
        (a, b), is_positive = self.rates, targets > 0
        size, up, down = self._terms(targets, response)
        rise, mean = (np.expm1(up), np.exp(up)) if a else (0.0, 1.0)
        fall = np.expm1(down) if b else 0.0
        value = (rise / a if a else up) - (fall / b if b else down)
        if a:
            value = np.where(is_positive, value, mean / a)
        slope = np.where(is_positive, rise - fall, mean)
        bend = a * mean - b * is_positive * np.exp(down) if b else mean
        return size * value, size * slope, size * bend

    def twist(self, targets: Array, response: Array) -> Array:
        (a, b), (size, up, down) = self.rates, self._terms(targets, response)
        rise, fall = (r * r * np.exp(own) if r else 0.0 for r, own in ((a, up), (b, down)))
        return size * (rise - (targets > 0) * fall)


class Softmax(Family):
    """The targets mark each row's class. The bends are the probabilities p.

    The Hessian of a row is diag(p) - p pᵀ, and its value stands in the place of a single class.
    """

    is_coupled = True

    def jet(self, targets: Array, response: Array) -> Jet:
        margins = response - (response * targets).sum(axis=-2, keepdims=True)
        top = margins.max(axis=-2, keepdims=True)
        odds = np.exp(margins - top)
        # Summing the wrong classes alone keeps the digits of a confident row.
        wrong = odds * ~targets
        rest = wrong.sum(axis=-2, keepdims=True)
        total = rest + np.exp(-top)
        value = top + np.log1p(rest + np.expm1(-top))
        return value, (wrong - targets * rest) / total, odds / total

    def twist(self, targets: Array, response: Array) -> Array:
        """The third derivative is the third cumulant under these probabilities."""
        return self.jet(targets, response)[2]
