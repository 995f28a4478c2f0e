"""The sparse penalty ψ(φ(μ, w)^p) and its derivatives, coefficient by coefficient."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._differences import RELATIVE_STEP, central_difference
from .._smoothing.base import DensitySmoothing
from .._typing import Array
from ..penalties import Penalty, get_penalty
from ..smoothing import Smoothing, get_smoothing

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
        return self._first_slope if self.p == 1 else np.inf

    def entry_size(self, weights: Array, curvatures: Array) -> Array:
        """Return about how large a coefficient is when it enters; at p = 1, its shrinkage."""
        return (self._first_slope * weights / curvatures) ** (1 / (2 - self.p))

    def entry_pull(self, weights: Array, curvatures: Array) -> Array:
        """Return a pull from which a coefficient lowers the objective by leaving zero alone."""
        p, scaled = self.p, self._first_slope * weights
        if p == 1:
            return scaled
        return self._entry_constant * (scaled * curvatures ** (1 - p)) ** (1 / (2 - p))

    def entry_weight(self, pulls: Array, curvatures: Array) -> Array:
        """Invert ``entry_pull``."""
        scaled = (pulls / self._entry_constant) ** (2 - self.p) / curvatures ** (1 - self.p)
        return scaled / self._first_slope

    @cached_property
    def _entry_constant(self) -> float:
        """The least value of t / 2 + t^(p - 1) over t > 0."""
        p = self.p
        return (2 - p) * (2 * (1 - p)) ** ((p - 1) / (2 - p))

    @cached_property
    def _first_slope(self) -> float:
        return float(self.psi.derivative(np.zeros(1))[0])

    def jet(self, mu: float, w: Array, order: int = 2) -> list[Array]:
        """Return the value and two or three derivatives; at μ = 0, those in abs(w)."""
        inner = self._phi_jet(mu, w, order) if mu else None
        size, p = inner[0] if inner else np.abs(w), self.p
        if p < 1:
            power = size**p
            # The derivatives at a zero are never used.
            inverse = 1 / (size if mu else size + (size == 0))
            first = p * power * inverse
            jet = [power, first, (p - 1) * first * inverse]
            if order == 3:
                jet.append((p - 2) * jet[2] * inverse)
            jet = _chain(jet, inner) if inner else jet
        else:
            jet = inner or [size, np.ones(len(w))] + [np.zeros(len(w))] * (order - 1)
        if isinstance(self.psi, _IDENTITY):
            return jet
        psi, power = self.psi, jet[0]
        outer = [psi.value(power), psi.derivative(power), psi.second_derivative(power)]
        if order == 3:
            outer.append(self._psi_third(power))
        return _chain(outer, jet)

    def derivatives(self, mu: float, w: Array, sign: Array, order: int = 2) -> list[Array]:
        """Return the first two or three derivatives; at μ = 0, on the side ``sign`` of zero."""
        derivatives = self.jet(mu, w, order)[1:]
        if not mu:
            derivatives[::2] = [sign * odd for odd in derivatives[::2]]
        return derivatives

    def _phi_jet(self, mu: float, w: Array, order: int) -> list[Array]:
        phi = self.phi
        if isinstance(phi, DensitySmoothing):
            return phi._jet(float(mu), w, order)
        jet = [phi.value(mu, w), phi.derivative(mu, w), phi.second_derivative(mu, w)]
        return jet if order == 2 else [*jet, self._phi_third(mu, w)]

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


L1 = Sparsity(1.0, get_smoothing("triweight"), get_penalty("identity"))


def _chain(outer: list[Array], inner: list[Array]) -> list[Array]:
    """Return the value and the derivatives of a composition, from those of its two functions."""
    squared = inner[1] * inner[1]
    result = [outer[0], outer[1] * inner[1], outer[2] * squared + outer[1] * inner[2]]
    if len(inner) == 4:
        result.append(
            (outer[3] * squared + 3 * outer[2] * inner[2]) * inner[1] + outer[1] * inner[3]
        )
    return result
