"""The outer penalty ψ is applied to each coefficient's magnitude to the power p."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ._typing import Array

__all__ = ["Penalty", "get_penalty"]


@runtime_checkable
class Penalty(Protocol):
    """``psi`` accepts such an object in place of a name. It must rise and be concave on t >= 0.

    The methods are vectorised over ``t``. A ``third_derivative(t)`` is used if present, and
    approximated otherwise.

    Examples
    --------
    >>> from sklearn_bilevel.penalties import get_penalty
    >>> psi = get_penalty("log")
    >>> psi.derivative([0.0, 1.0]).tolist()
    [1.0, 0.5]
    """

    def value(self, t: ArrayLike) -> Array:
        """Return ψ(t)."""

    def derivative(self, t: ArrayLike) -> Array:
        """Return ψ'(t), which is positive and bounded."""

    def second_derivative(self, t: ArrayLike) -> Array:
        """Return ψ''(t), which is at most 0 and bounded."""


class _Identity:
    def value(self, t: ArrayLike) -> Array:
        return np.array(t, dtype=float)

    def derivative(self, t: ArrayLike) -> Array:
        return np.ones(np.shape(t))

    def second_derivative(self, t: ArrayLike) -> Array:
        return np.zeros(np.shape(t))

    third_derivative = second_derivative


@dataclass(frozen=True)
class _Scaled:
    scale: float

    def _decay(self, t: ArrayLike) -> Array:
        return 1 / (1 + np.multiply(self.scale, t))


class _Log(_Scaled):
    def value(self, t: ArrayLike) -> Array:
        return np.log1p(np.multiply(self.scale, t))

    def derivative(self, t: ArrayLike) -> Array:
        return self.scale * self._decay(t)

    def second_derivative(self, t: ArrayLike) -> Array:
        return -(self.derivative(t) ** 2)

    def third_derivative(self, t: ArrayLike) -> Array:
        return 2 * self.derivative(t) ** 3


class _Fraction(_Scaled):
    def value(self, t: ArrayLike) -> Array:
        return np.multiply(self.scale, t) * self._decay(t)

    def derivative(self, t: ArrayLike) -> Array:
        return self.scale * self._decay(t) ** 2

    def second_derivative(self, t: ArrayLike) -> Array:
        return -2 * self.scale**2 * self._decay(t) ** 3

    def third_derivative(self, t: ArrayLike) -> Array:
        return 6 * self.scale**3 * self._decay(t) ** 4


class _Inverse(_Fraction):
    def value(self, t: ArrayLike) -> Array:
        return -self._decay(t)


def get_penalty(name: str, scale: float = 1.0) -> Penalty:
    """Return a built-in outer penalty.

    Parameters
    ----------
    name : {"identity", "log", "fraction", "inverse"}
        The paper's ψ1 to ψ4: t, log(1 + at), at / (1 + at) and -1 / (1 + at).
    scale : float, default=1.0
        The constant a. The identity ignores it.

    Examples
    --------
    >>> from sklearn_bilevel.penalties import get_penalty
    >>> float(get_penalty("fraction", scale=3.0).value(1.0))
    0.75
    """
    if not (isinstance(scale, Real) and 0 < scale < math.inf):
        raise ValueError(f"psi_scale must be a positive, finite number; got {scale!r}.")
    by_name: dict[str, Penalty] = {
        "identity": _Identity(),
        "log": _Log(scale),
        "fraction": _Fraction(scale),
        "inverse": _Inverse(scale),
    }
    if name not in by_name:
        raise ValueError(f"psi={name!r} is unknown; choose one of {', '.join(by_name)}.")
    return by_name[name]
