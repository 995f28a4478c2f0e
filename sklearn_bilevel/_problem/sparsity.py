"""The sparse penalty ψ(φ(μ, w)^p) and its derivatives, coefficient by coefficient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._differences import RELATIVE_STEP, central_difference
from .._typing import Array
from ..penalties import Penalty, get_penalty
from ..smoothing import Smoothing

_IDENTITY = type(get_penalty("identity"))


@dataclass(frozen=True)
class Sparsity:
    """The penalty on one coefficient. At μ = 0, φ is the absolute value itself."""

    p: float
    phi: Smoothing
    psi: Penalty

    @cached_property
    def is_l1(self) -> bool:
        return self.p == 1 and isinstance(self.psi, _IDENTITY)

    @cached_property
    def threshold(self) -> float:
        """The slope at zero, which a gradient must pass for a coefficient to enter."""
        return float(self.psi.derivative(np.zeros(1))[0]) if self.p == 1 else np.inf

    def as_l1(self) -> "Sparsity":
        return Sparsity(1.0, self.phi, get_penalty("identity"))

    def value(self, mu: float, w: Array) -> Array:
        size = self.phi.value(mu, w) if mu else np.abs(w)
        return size if self.is_l1 else self.psi.value(size**self.p)

    def derivatives(self, mu: float, w: Array, sign: Array, order: int = 2) -> list[Array]:
        """Return the first two or three derivatives; at μ = 0, on the side ``sign`` of zero."""
        if mu:
            inner = [self.phi.derivative(mu, w), self.phi.second_derivative(mu, w)]
            if order == 3:
                inner.append(self._phi_third(mu, w))
        else:
            inner = [sign] + [np.zeros(len(w))] * (order - 1)
        if self.is_l1:
            return inner
        size = self.phi.value(mu, w) if mu else np.abs(w)
        p = self.p
        if p < 1:
            # Only an unpenalised coefficient can be on the support and zero.
            size = np.where(size > 0, size, 1.0)
            first = p * size ** (p - 1)
            second = (p - 1) * first / size
            inner = _chain([first, second, (p - 2) * second / size], inner)
        if isinstance(self.psi, _IDENTITY):
            return inner
        power = size**p
        outer = [self.psi.derivative(power), self.psi.second_derivative(power)]
        if order == 3:
            outer.append(self._psi_third(power))
        return _chain(outer, inner)

    def _phi_third(self, mu: float, w: Array) -> Array:
        if hasattr(self.phi, "third_derivative"):
            return self.phi.third_derivative(mu, w)
        return central_difference(
            lambda x: self.phi.second_derivative(mu, x), w, RELATIVE_STEP * mu
        )

    def _psi_third(self, t: Array) -> Array:
        if hasattr(self.psi, "third_derivative"):
            return self.psi.third_derivative(t)
        t = np.maximum(t, RELATIVE_STEP * (t.max(initial=0.0) or 1.0))
        return central_difference(self.psi.second_derivative, t, RELATIVE_STEP * t)


def _chain(outer: list[Array], inner: list[Array]) -> list[Array]:
    """Return as many derivatives of a composition as the inner function has."""
    result = [outer[0] * inner[0], outer[1] * inner[0] ** 2 + outer[0] * inner[1]]
    if len(inner) == 3:
        mixed = 3 * outer[1] * inner[0] * inner[1]
        result.append(outer[2] * inner[0] ** 3 + mixed + outer[0] * inner[2])
    return result
