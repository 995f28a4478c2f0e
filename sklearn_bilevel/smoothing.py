"""Smooth approximations φ(μ, x) of the absolute value, each from a probability density."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from ._smoothing.closed_forms import BY_NAME
from ._smoothing.quadrature import QuadratureSmoothing
from ._typing import Array

__all__ = ["Smoothing", "from_density", "get_smoothing"]


@runtime_checkable
class Smoothing(Protocol):
    """``phi`` accepts such an object in place of a name. Its methods are vectorised over ``x``.

    A ``third_derivative(mu, x)`` is used if present, and approximated otherwise.

    Attributes
    ----------
    kappa : float
        The bound in ``0 <= value(mu, x) - abs(x) <= kappa * mu``.

    Examples
    --------
    >>> from sklearn_bilevel.smoothing import get_smoothing
    >>> phi = get_smoothing("sqrt")
    >>> phi.kappa, float(phi.value(3.0, 0.0))
    (1.0, 3.0)
    """

    kappa: float

    def value(self, mu: float, x: ArrayLike) -> Array:
        """Return φ(μ, x)."""

    def derivative(self, mu: float, x: ArrayLike) -> Array:
        """Return the first derivative in x."""

    def second_derivative(self, mu: float, x: ArrayLike) -> Array:
        """Return the second derivative in x."""


def get_smoothing(name: str) -> Smoothing:
    """Return a built-in smoothing function.

    Parameters
    ----------
    name : {"triweight", "biweight", "epanechnikov", "gaussian", "logistic", "sqrt"}
        The paper's φ1 to φ6, in that order.

    Examples
    --------
    >>> from sklearn_bilevel.smoothing import get_smoothing
    >>> float(get_smoothing("sqrt").value(3.0, 4.0))
    5.0
    """
    if name not in BY_NAME:
        raise ValueError(f"phi={name!r} is unknown; choose one of {', '.join(BY_NAME)}.")
    return BY_NAME[name]


def from_density(rho: Callable[[Any], Any]) -> Smoothing:
    """Build φ(μ, x) = ∫ abs(x - μt) ρ(t) dt, its derivatives and κ by quadrature.

    Parameters
    ----------
    rho : callable
        A probability density on the real line. It is much faster if it accepts arrays.

    Raises
    ------
    ValueError
        If ``rho`` is no density, or breaks the paper's Assumption B: symmetry (B1), being
        continuous and nonincreasing on [0, ∞) (B2), and tails light enough for a finite κ (B3).
        Positivity (B4) is not required: the default ``phi`` lacks it too.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bilevel.smoothing import from_density
    >>> laplace = from_density(lambda t: np.exp(-np.abs(t)) / 2)
    >>> round(laplace.kappa, 9)
    1.0
    """
    return QuadratureSmoothing(rho)
