"""A density on the line becomes a smooth absolute value here."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array

# Every tail has vanished by here, and the square of this still fits in a float.
_FAR = 1e150


def _distance(mu: float, x: ArrayLike) -> Array:
    return np.minimum(np.abs(x, dtype=float), _FAR * float(mu)) / mu


class DensitySmoothing(ABC):
    """A smoothing φ = abs(x) + μ excess(abs(x) / μ), a form that keeps its digits far from zero."""

    kappa: float

    def value(self, mu: float, x: ArrayLike) -> Array:
        return np.abs(x) + mu * self._excess(_distance(mu, x))

    def derivative(self, mu: float, x: ArrayLike) -> Array:
        return np.copysign(np.minimum(self._mass(_distance(mu, x)), 1.0), x)

    def second_derivative(self, mu: float, x: ArrayLike) -> Array:
        return 2 / mu * self._density(_distance(mu, x))

    def third_derivative(self, mu: float, x: ArrayLike) -> Array:
        return 2 / mu * np.sign(x) * self._density_slope(_distance(mu, x)) / mu

    def _jet(self, mu: float, x: Array, order: int) -> list[Array]:
        """Return φ and its first two or three derivatives, which share most of their work."""
        size = np.abs(x)
        excess, mass, density, *slope = self._profile(np.minimum(size, _FAR * mu) / mu, order)
        jet = [size + mu * excess, np.copysign(mass, x), 2 / mu * density]
        return jet + [2 / mu * np.sign(x) * density_slope / mu for density_slope in slope]

    def _profile(self, t: Array, order: int) -> Iterable[Array]:
        profile = [self._excess(t), np.minimum(self._mass(t), 1.0), self._density(t)]
        return profile if order == 2 else [*profile, self._density_slope(t)]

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
