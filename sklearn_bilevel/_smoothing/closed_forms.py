"""The paper's six smoothing functions."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from .._typing import Array
from .base import DensitySmoothing


def _horner(coefficients: tuple[float, ...], t: Array) -> Array:
    result = coefficients[0] * t + coefficients[1]
    for coefficient in coefficients[2:]:
        result = result * t + coefficient
    return result


@functools.cache
def _coefficients(power: int, mass_cofactor: tuple[float, ...], kappa: float) -> Array:
    """Return the excess, mass, density and its slope as rows of rising powers of t."""
    mass = np.zeros(2 * power + 2)
    mass[1::2] = mass_cofactor[::-1]
    excess = polynomial.polysub(polynomial.polyint(mass, k=kappa), [0.0, 1.0])
    rows = [excess, mass, polynomial.polyder(mass) / 2, polynomial.polyder(mass, 2) / 2]
    return np.array([np.pad(row, (0, len(excess) - len(row))) for row in rows])


class _Polynomial(DensitySmoothing):
    """The smoothing by a density proportional to (1 - t²)^power on [-1, 1]."""

    def __init__(self, power: int, excess: tuple[float, ...], mass: tuple[float, ...]) -> None:
        self.kappa = excess[-1]
        self._power = power
        self._excess_cofactor = excess
        self._mass_cofactor = mass
        self._height = mass[-1] / 2

    def _excess(self, t: Array) -> Array:
        t = np.minimum(t, 1.0)
        return (1 - t) ** (self._power + 2) * _horner(self._excess_cofactor, t)

    def _mass(self, t: Array) -> Array:
        t = np.minimum(t, 1.0)
        return t * _horner(self._mass_cofactor, t * t)

    def _density(self, t: Array) -> Array:
        return self._height * np.maximum(1 - t * t, 0.0) ** self._power

    def _density_slope(self, t: Array) -> Array:
        t = np.where(t < 1, t, 0.0)
        return -2 * self._power * self._height * t * (1 - t * t) ** (self._power - 1)

    def _profile(self, t: Array, order: int) -> Iterable[Array]:
        """Return all four by one product. The coefficients are dyadic, so t = 1 is exact."""
        table = _coefficients(self._power, self._mass_cofactor, self.kappa)
        powers = np.empty((table.shape[1], len(t)))
        powers[0], powers[1:] = 1.0, np.minimum(t, 1.0)
        profile = table[: order + 1] @ np.multiply.accumulate(powers)
        profile[3:] *= t < 1
        return profile


class _Gaussian(DensitySmoothing):
    kappa = math.sqrt(2 / math.pi)

    def _excess(self, t: Array) -> Array:
        return np.maximum(2 * self._density(t) - t * special.erfc(t / math.sqrt(2)), 0.0)

    def _mass(self, t: Array) -> Array:
        return special.erf(t / math.sqrt(2))

    def _density(self, t: Array) -> Array:
        return self.kappa / 2 * np.exp(-t * t / 2)

    def _density_slope(self, t: Array) -> Array:
        return -t * self._density(t)


class _Logistic(DensitySmoothing):
    kappa = 2 * math.log(2)

    def _excess(self, t: Array) -> Array:
        return 2 * np.log1p(np.exp(-t))

    def _mass(self, t: Array) -> Array:
        return np.tanh(t / 2)

    def _density(self, t: Array) -> Array:
        tail = np.exp(-t)
        return tail / (1 + tail) ** 2

    def _density_slope(self, t: Array) -> Array:
        return -self._density(t) * self._mass(t)


class _SquareRoot(DensitySmoothing):
    kappa = 1.0

    def _excess(self, t: Array) -> Array:
        return 1 / (np.sqrt(1 + t * t) + t)

    def _mass(self, t: Array) -> Array:
        return t / np.sqrt(1 + t * t)

    def _density(self, t: Array) -> Array:
        return 0.5 * (1 + t * t) ** -1.5

    def _density_slope(self, t: Array) -> Array:
        return -1.5 * t * (1 + t * t) ** -2.5


BY_NAME: dict[str, DensitySmoothing] = {
    "triweight": _Polynomial(
        3, (5 / 128, 25 / 128, 47 / 128, 35 / 128), (-5 / 16, 21 / 16, -35 / 16, 35 / 16)
    ),
    "biweight": _Polynomial(2, (1 / 16, 4 / 16, 5 / 16), (3 / 8, -10 / 8, 15 / 8)),
    "epanechnikov": _Polynomial(1, (1 / 8, 3 / 8), (-1 / 2, 3 / 2)),
    "gaussian": _Gaussian(),
    "logistic": _Logistic(),
    "sqrt": _SquareRoot(),
}
