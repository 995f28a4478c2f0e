"""Adaptive Gauss-Legendre quadrature makes a smoothing function of any density."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._differences import RELATIVE_STEP, central_difference
from .._typing import Array
from .base import DensitySmoothing

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_FIRST_KNOTS = np.append(0.0, 2.0 ** np.arange(-40, 121))
_PANEL_ERROR = 1e-14
_MAX_KNOTS = 5000
# Enough halvings to take any panel down to neighbouring floats.
_HALVINGS = 60
# Relative departures from Assumption B that are put down to rounding.
_SLACK = 1e-6


class QuadratureSmoothing(DensitySmoothing):
    """The smoothing by any density: tail integrals at knots, and a Gauss rule between them."""

    def __init__(self, rho: Callable[[Any], Any]) -> None:
        if not callable(rho):
            raise TypeError(f"rho must be a function; got {rho!r}.")
        self._rho = rho if _accepts_arrays(rho) else np.vectorize(_Scalar(rho), otypes=[float])
        self._knots = self._refined(np.union1d(_FIRST_KNOTS, self._support_end()))
        masses, moments = self._integrals(self._knots[:-1], self._knots[1:])
        moments += masses * self._knots[:-1]
        self._tail_mass, self._tail_moment = (
            np.append(np.cumsum(part[::-1])[::-1], 0.0) for part in (masses, moments)
        )
        self.kappa = float(self._tail_moment[0])
        self._check_shape()
        if not moments[-1] <= _PANEL_ERROR**0.75 * self.kappa:
            raise ValueError(
                "rho breaks Assumption B3: its tails are too heavy for κ = ∫|t|ρ(t)dt to be finite."
            )
        if abs(self._tail_mass[0] - 1) > _SLACK:
            raise ValueError(
                f"rho is not a density: its integral is {self._tail_mass[0]:.6g}, not 1."
            )

    def _density(self, t: Array) -> Array:
        inside = np.abs(t) <= _FIRST_KNOTS[-1]
        with np.errstate(all="ignore"):
            values = np.asarray(self._rho(np.where(inside, t, 0.0).ravel()), dtype=float)
        values = values.reshape(np.shape(t))
        # Far out, a formula such as exp(t) / (1 + exp(t))² gives inf / inf where it means 0.
        return np.where(inside & ~(np.isnan(values) & (np.abs(t) > 1)), values, 0.0)

    def _density_slope(self, t: Array) -> Array:
        return central_difference(self._density, t, RELATIVE_STEP * self.kappa)

    def _mass(self, t: Array) -> Array:
        t, after = self._locate(t)
        before = self._tail_mass[0] - self._tail_mass[after - 1]
        return before + self._integrals(self._knots[after - 1], t)[0]

    def _excess(self, t: Array) -> Array:
        t, after = self._locate(t)
        beyond = self._tail_moment[after] - t * self._tail_mass[after]
        return np.maximum(beyond + self._integrals(t, self._knots[after])[1], 0.0)

    def _locate(self, t: Array) -> tuple[Array, Array]:
        t = np.minimum(t, self._knots[-1])
        return t, np.maximum(np.searchsorted(self._knots, t), 1)

    def _integrals(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Return twice the integrals of ρ(t) and of (t - start) ρ(t) over each interval."""
        width = np.asarray(end - start)[..., None]
        offsets = width * (_NODES + 1) / 2
        values = width * self._density(np.asarray(start)[..., None] + offsets)
        return values @ _WEIGHTS, (values * offsets) @ _WEIGHTS

    def _support_end(self) -> list[float]:
        empty = self._density(_FIRST_KNOTS) == 0
        if empty[0] or not empty.any():
            return []
        inside, outside = _FIRST_KNOTS[empty.argmax() - 1], _FIRST_KNOTS[empty.argmax()]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self._density(middle) else (inside, middle)
        return [outside]

    def _refined(self, knots: Array) -> Array:
        if not np.isfinite(self._density(knots)).all():
            raise ValueError("rho breaks Assumption B2: it must be finite and continuous.")
        for _ in range(_HALVINGS):
            start, middle, end = knots[:-1], (knots[:-1] + knots[1:]) / 2, knots[1:]
            halves = self._integrals(start, middle)[0] + self._integrals(middle, end)[0]
            error = np.abs(halves - self._integrals(start, end)[0])
            rough = error > _PANEL_ERROR * np.maximum(halves, 1.0)
            if not rough.any() or len(knots) > _MAX_KNOTS:
                break
            knots = np.union1d(knots, middle[rough])
        return knots

    def _check_shape(self) -> None:
        t = np.unique(np.linspace(self._knots[:-1], self._knots[1:], 17))
        values = self._density(t)
        slack = _SLACK * np.abs(values).max()
        if not values.min() >= 0:
            raise ValueError("rho is not a density: it takes negative values or NaN.")
        # Rounding at a jump looks like asymmetry, so jumps are looked for first.
        # Chase the larger half of each drop; only a jump survives.
        start, end = t[:-1], t[1:]
        for _ in range(_HALVINGS):
            middle = (start + end) / 2
            left = self._density(start) + self._density(end) > 2 * self._density(middle)
            start, end = np.where(left, start, middle), np.where(left, middle, end)
        if (self._density(start) - self._density(end)).max() > slack:
            raise ValueError("rho breaks Assumption B2: it is not continuous.")
        if np.abs(values - self._density(-t)).max() > slack:
            raise ValueError("rho breaks Assumption B1: it is not symmetric about 0.")
        if (values - np.minimum.accumulate(values)).max() > slack:
            raise ValueError("rho breaks Assumption B2: it increases somewhere on [0, ∞).")


class _Scalar:
    """A density of one float, which counts as zero where it overflows."""

    def __init__(self, rho: Callable[[float], float]) -> None:
        self.rho = rho

    def __call__(self, t: float) -> float:
        try:
            return self.rho(t)
        except OverflowError:
            return 0.0


def _accepts_arrays(rho: Callable[[Any], Any]) -> bool:
    try:
        return np.shape(rho(np.array([0.25, 0.5]))) == (2,)
    except (TypeError, ValueError):
        return False
