"""The limits within which a penalty keeps the coefficients."""

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices


class Box:
    """The upper and then the lower ``limits``, in an array of shape (2, n_splits, width).

    A limit at zero is a *bound*, and any other finite one is a *cap*.
    """

    def __init__(self, limits: Array) -> None:
        self.limits = limits

    @cached_property
    def bounded(self) -> Array:
        """A mask of the coefficients that have a bound."""
        return (self.limits == 0).any(axis=0)

    @cached_property
    def limited(self) -> Indices:
        """The flat indices of the coefficients that have a bound or a cap."""
        return np.flatnonzero(np.isfinite(self.limits).any(axis=0))

    @cached_property
    def has_caps(self) -> bool:
        return bool((np.isfinite(self.limits) & (self.limits != 0)).any())

    def is_capped(self, w: Array) -> Array:
        return ((w >= self.limits[0]) | (w <= self.limits[1])) & (w != 0)

    def clipped(self, w: Array) -> Array:
        return np.clip(w, self.limits[1], self.limits[0]) if self.has_caps else w

    def nearest_breakpoints(self, w: Array, stops_at_zero: Array) -> tuple[Array, Array]:
        """Return the nearest place at which each coefficient must stop, and whether it has one."""
        ceilings, floors = self.limits
        limits = np.where(ceilings - w < w - floors, ceilings, floors)
        is_nearer = np.abs(limits - w) < np.where(stops_at_zero, np.abs(w), np.inf)
        return np.where(is_nearer, limits, 0.0), stops_at_zero | is_nearer
