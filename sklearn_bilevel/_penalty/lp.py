"""The paper's penalty is ψ(|w|^p), which is smoothed as ψ(φ(μ, w)^p)."""

from typing import Any, NamedTuple

import numpy as np

from .. import penalties
from .._cached import cached_property
from .._differences import RELATIVE_STEP, central_difference
from .._typing import Array
from ..smoothing import Smoothing
from .base import Lasso, SparsePenalty

_IDENTITY = type(penalties.get_penalty("identity"))


class Sparsity(NamedTuple):
    """The checked parameters of the penalty."""

    p: float
    phi: Smoothing
    psi: penalties.Penalty

    def penalty(self, factors: Array, limits: Array | None) -> SparsePenalty:
        if self.p < 1:
            return Bridge(factors, limits, self)
        if isinstance(self.psi, _IDENTITY):
            return Lasso(factors, limits, self.phi)
        return FoldedConcave(factors, limits, self)


class FoldedConcave(SparsePenalty):
    """The penalty ψ(|w|), which has a finite slope at zero."""

    def __init__(self, factors: Array, limits: Array | None, sparsity: Sparsity) -> None:
        super().__init__(factors, limits, sparsity.phi)
        self.psi: Any = sparsity.psi
        self.power = sparsity.p

    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        return self._under_psi(self.magnitude(mu, w, signs, order))

    def _under_psi(self, inner: list[Array]) -> list[Array]:
        if isinstance(self.psi, _IDENTITY):
            return inner
        t = inner[0]
        value = self.psi.value(t) - self.psi.value(np.zeros(1))
        outer = [value, self.psi.derivative(t), self.psi.second_derivative(t)]
        if len(inner) == 4 and hasattr(self.psi, "third_derivative"):
            outer.append(self.psi.third_derivative(t))
        elif len(inner) == 4:
            t = np.maximum(t, RELATIVE_STEP * (t.max(initial=0.0) or 1.0))
            outer.append(central_difference(self.psi.second_derivative, t, RELATIVE_STEP * t))
        return _chain(outer, inner)


class Bridge(FoldedConcave):
    """The penalty ψ(|w|^p) with p < 1. A coefficient enters by a jump, once that pays."""

    zeros_are_final = True

    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        inner = self.magnitude(mu, w, signs, order)
        size = inner[0]
        # The derivatives at a zero are never used.
        inverse = 1 / (size if mu else size + (size == 0))
        outer = [size**self.power]
        for count in range(order):
            outer.append((self.power - count) * outer[-1] * inverse)
        if mu:
            return self._under_psi(_chain(outer, inner))
        outer[1::2] = [signs * odd for odd in outer[1::2]]
        return self._under_psi(outer)

    def side_slopes(self) -> Array:
        return np.full(2, np.inf)

    @cached_property
    def _first_slope(self) -> float:
        return float(self.psi.derivative(np.zeros(1))[0])

    @cached_property
    def _jump_cost(self) -> float:
        """The least value of t / 2 + t^(p - 1) over t > 0."""
        p = self.power
        return (2 - p) * (2 * (1 - p)) ** ((p - 1) / (2 - p))

    def entry_weights(self, gradient: Array, curvatures: Array) -> Array:
        p = self.power
        slopes = np.maximum(self.feasible_slopes(gradient), 0.0)
        costs = self._first_slope * self.factors * curvatures ** (1 - p)
        return (slopes / self._jump_cost) ** (2 - p) / np.where(costs > 0, costs, np.inf)

    def entry_thresholds(self, weight: float, curvatures: Array) -> Array:
        p = self.power
        costs = self._first_slope * weight * self.factors * curvatures ** (1 - p)
        slopes = self._jump_cost / weight * costs ** (1 / (2 - p))
        return np.where(self.limits == 0, np.inf, slopes)

    def entry_sizes(self, weight: float, curvatures: Array) -> Array:
        return (self._first_slope * weight * self.factors / curvatures) ** (1 / (2 - self.power))


def _chain(outer: list[Array], inner: list[Array]) -> list[Array]:
    """Return the value and the derivatives of a composition, from those of its two functions."""
    squared = inner[1] * inner[1]
    result = [outer[0], outer[1] * inner[1], outer[2] * squared + outer[1] * inner[2]]
    if len(inner) == 4:
        result.append(
            (outer[3] * squared + 3 * outer[2] * inner[2]) * inner[1] + outer[1] * inner[3]
        )
    return result
