"""What every penalty offers, and the lasso's."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._cached import cached_property
from .._differences import RELATIVE_STEP, central_difference
from .._smoothing.base import DensitySmoothing
from .._typing import Array, Indices
from ..smoothing import Smoothing

EVERYWHERE = slice(None)
# The sides of zero, in the order in which thresholds list them.
SIDES = np.array([1.0, -1.0])


class Penalty(ABC):
    """``Σ factors * profile(w)``, in which the ``bounded`` coefficients may not be negative.

    Arrays have a row per split, and everything is for λ1 = 1 unless a ``weight`` is given. A
    subclass needs only a ``profile`` that rises from zero, and is concave on each side of it.
    """

    # Whether the profile is linear on each side, so that the kernels can minimise it.
    is_convex = False
    # Whether its slope at zero is infinite, so that no gradient can move a zero.
    zeros_are_final = False
    # Near zero it grows as this power of the coefficient.
    power = 1.0

    def __init__(self, factors: Array, bounded: Array, phi: Smoothing) -> None:
        self.factors = factors
        self.bounded = bounded
        self.phi = phi

    @abstractmethod
    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        """Return the value and two or three derivatives: smoothed, or on the side ``signs``."""

    def magnitude(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        """Return the profile of φ(μ, w), which is the absolute value at μ = 0."""
        if not mu:
            return [signs * w, signs] + [np.zeros(w.shape)] * (order - 1)
        phi: Any = self.phi
        if isinstance(phi, DensitySmoothing):
            return phi._jet(float(mu), w, order)
        terms = [phi.value(mu, w), phi.derivative(mu, w), phi.second_derivative(mu, w)]
        if order == 2:
            return terms
        if hasattr(phi, "third_derivative"):
            return [*terms, phi.third_derivative(mu, w)]
        step = RELATIVE_STEP * mu
        return [*terms, central_difference(lambda x: phi.second_derivative(mu, x), w, step)]

    def terms(
        self, mu: float, w: Array, signs: Array, on: Indices | slice = EVERYWHERE, order: int = 2
    ) -> Array:
        """Return the value and derivatives in the coefficients ``w`` at the flat indices ``on``."""
        return self._factors_at(on, signs) * np.array(self.profile(mu, w, signs, order))

    def _factors_at(self, on: Indices | slice, signs: Array) -> Array:
        return self.factors.ravel()[on]

    def take(self, kept: Indices) -> "Penalty":
        """Keep the coefficients that each split's row of ``kept`` lists."""
        return self._with(
            *(np.take_along_axis(own, kept, 1) for own in (self.factors, self.bounded))
        )

    def repeated(self, weights: Sequence[float]) -> "Penalty":
        """Return the splits once for each λ1 in ``weights``, which they have at λ1 = 1."""
        factors = np.concatenate([weight * self.factors for weight in weights])
        return self._with(factors, np.tile(self.bounded, (len(weights), 1)))

    def _with(self, factors: Array, bounded: Array) -> "Penalty":
        other = copy.copy(self)
        for name in ("penalised", "is_free", "thresholds", "has_kinks"):
            vars(other).pop(name, None)
        other.factors = factors
        other.bounded = bounded
        return other

    def relaxation(self) -> "Penalty":
        """Return the convex penalty from whose solutions a search begins."""
        return self if self.is_convex else Lasso(self.factors, self.bounded, self.phi)

    @cached_property
    def penalised(self) -> Array:
        return self.factors > 0

    @cached_property
    def is_free(self) -> Array:
        """Whether nothing happens to a coefficient at zero."""
        return ~(self.penalised | self.bounded)

    def side_slopes(self) -> Array:
        """Return how steeply the profile rises from zero on each side."""
        return SIDES * self.profile(0.0, np.zeros(2), SIDES, 2)[1]

    @cached_property
    def thresholds(self) -> Array:
        """The slope that a zero withstands, upwards and downwards. A bound's is infinite."""
        thresholds = np.where(self.penalised, self.side_slopes()[:, None, None], 0.0) * self.factors
        thresholds[1, self.bounded] = np.inf
        return thresholds

    @cached_property
    def has_kinks(self) -> bool:
        """Whether a coefficient can enter at a finite gradient."""
        return bool((np.isfinite(self.thresholds[0]) & ~self.is_free).any())

    def resting_range(self, weight: float, mu: float = 0.0) -> tuple[Array | float, Array]:
        """Return the least and the largest gradient under which a zero is stationary."""
        if mu:
            return 0.0, np.where(self.bounded, np.inf, 0.0)
        return -weight * self.thresholds[0], weight * self.thresholds[1]

    def feasible_slopes(self, gradient: Array) -> Array:
        """Return how steeply the loss falls from each zero in a direction that it may take."""
        return np.where(self.bounded, -gradient, np.abs(gradient))

    def entry_weights(self, gradient: Array, curvatures: Array) -> Array:
        """Return the λ1 below which each zero would enter if the others stayed; 0 if none."""
        thresholds = np.where(self.thresholds > 0, self.thresholds, np.inf)
        return np.maximum(np.maximum(-gradient / thresholds[0], gradient / thresholds[1]), 0.0)

    def entry_thresholds(self, weight: float, curvatures: Array) -> Array:
        """Return the thresholds from which a coefficient gains by leaving zero on its own."""
        return self.thresholds

    def entry_sizes(self, weight: float, curvatures: Array) -> Array:
        """Return about how large each coefficient is when it enters; here, its shrinkage."""
        return weight * self.thresholds.min(axis=0) / curvatures

    def tangent(self, w: Array) -> Array:
        """Return the thresholds of the weighted ℓ1 penalty that touches this one at w."""
        on = (w != 0).ravel().nonzero()[0]
        values = w.take(on)
        signs = np.sign(values)
        slopes = self.factors.take(on) * signs * self.profile(0.0, values, signs, 2)[1]
        thresholds = self.thresholds.copy()
        thresholds[0].put(on, slopes)
        thresholds[1].put(on, np.where(self.bounded.take(on), np.inf, slopes))
        return thresholds


class Lasso(Penalty):
    is_convex = True

    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        return self.magnitude(mu, w, signs, order)


class WeightedLasso(Lasso):
    """An unsmoothed ℓ1 penalty with the given thresholds, where ``like`` has its own."""

    def __init__(self, like: Penalty, thresholds: Array) -> None:
        super().__init__(like.factors, like.bounded, like.phi)
        self.thresholds = thresholds

    def _factors_at(self, on: Indices | slice, signs: Array) -> Array:
        above, below = self.thresholds.reshape(2, -1)[:, on]
        return np.where(signs > 0, above, np.where(signs < 0, below, 0.0))
