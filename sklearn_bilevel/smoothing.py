"""Smooth approximations φ(μ, x) of the absolute value, each from a probability density."""

import math
from abc import ABC, abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._typing import Array

__all__ = ["Smoothing", "get_smoothing"]

# Every tail has vanished by here, and the square of this still fits in a float.
_FAR = 1e150


@runtime_checkable
class Smoothing(Protocol):
    """What ``phi`` accepts in place of a name. The methods are vectorised over ``x``.

    A ``third_derivative(mu, x)`` is used if present, and approximated otherwise.

    Attributes
    ----------
    kappa : float
        The bound in ``0 <= value(mu, x) - abs(x) <= kappa * mu``.
    """

    kappa: float

    def value(self, mu: float, x: ArrayLike) -> Array:
        """Return φ(μ, x)."""

    def derivative(self, mu: float, x: ArrayLike) -> Array:
        """Return the first derivative in x."""

    def second_derivative(self, mu: float, x: ArrayLike) -> Array:
        """Return the second derivative in x."""


def _distance(mu: float, x: ArrayLike) -> Array:
    return np.minimum(np.abs(x, dtype=float), _FAR * float(mu)) / mu


class _DensitySmoothing(ABC):
    """φ = abs(x) + μ excess(abs(x) / μ), which keeps its digits far from zero."""

    kappa: float

    def value(self, mu: float, x: ArrayLike) -> Array:
        return np.abs(x) + mu * self._excess(_distance(mu, x))

    def derivative(self, mu: float, x: ArrayLike) -> Array:
        return np.copysign(np.minimum(self._mass(_distance(mu, x)), 1.0), x)

    def second_derivative(self, mu: float, x: ArrayLike) -> Array:
        return 2 / mu * self._density(_distance(mu, x))

    def third_derivative(self, mu: float, x: ArrayLike) -> Array:
        return 2 / mu * np.sign(x) * self._density_slope(_distance(mu, x)) / mu

    @abstractmethod
    def _excess(self, t: Array) -> Array:
        """Return φ(1, t) - t."""

    @abstractmethod
    def _mass(self, t: Array) -> Array:
        """Return the probability of [-t, t]."""

    @abstractmethod
    def _density(self, t: Array) -> Array: ...

    @abstractmethod
    def _density_slope(self, t: Array) -> Array: ...


def _horner(coefficients: tuple[float, ...], t: Array) -> Array:
    result = coefficients[0] * t + coefficients[1]
    for coefficient in coefficients[2:]:
        result = result * t + coefficient
    return result


class _Polynomial(_DensitySmoothing):
    """A density proportional to (1 - t²)^power on [-1, 1]."""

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


class _Gaussian(_DensitySmoothing):
    kappa = math.sqrt(2 / math.pi)

    def _excess(self, t: Array) -> Array:
        return np.maximum(2 * self._density(t) - t * special.erfc(t / math.sqrt(2)), 0.0)

    def _mass(self, t: Array) -> Array:
        return special.erf(t / math.sqrt(2))

    def _density(self, t: Array) -> Array:
        return self.kappa / 2 * np.exp(-t * t / 2)

    def _density_slope(self, t: Array) -> Array:
        return -t * self._density(t)


class _Logistic(_DensitySmoothing):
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


class _SquareRoot(_DensitySmoothing):
    kappa = 1.0

    def _excess(self, t: Array) -> Array:
        return 1 / (np.sqrt(1 + t * t) + t)

    def _mass(self, t: Array) -> Array:
        return t / np.sqrt(1 + t * t)

    def _density(self, t: Array) -> Array:
        return 0.5 * (1 + t * t) ** -1.5

    def _density_slope(self, t: Array) -> Array:
        return -1.5 * t * (1 + t * t) ** -2.5


_BY_NAME: dict[str, Smoothing] = {
    "triweight": _Polynomial(
        3, (5 / 128, 25 / 128, 47 / 128, 35 / 128), (-5 / 16, 21 / 16, -35 / 16, 35 / 16)
    ),
    "biweight": _Polynomial(2, (1 / 16, 4 / 16, 5 / 16), (3 / 8, -10 / 8, 15 / 8)),
    "epanechnikov": _Polynomial(1, (1 / 8, 3 / 8), (-1 / 2, 3 / 2)),
    "gaussian": _Gaussian(),
    "logistic": _Logistic(),
    "sqrt": _SquareRoot(),
}


def get_smoothing(name: str) -> Smoothing:
    """Return a built-in smoothing function.

    Parameters
    ----------
    name : {"triweight", "biweight", "epanechnikov", "gaussian", "logistic", "sqrt"}
        The paper's φ1 to φ6, in that order.

    Examples
    --------
    >>> float(get_smoothing("sqrt").value(3.0, 4.0))
    5.0
    """
    if name not in _BY_NAME:
        raise ValueError(f"phi={name!r} is unknown; choose one of {', '.join(_BY_NAME)}.")
    return _BY_NAME[name]
