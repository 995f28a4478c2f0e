"""The rows-by-rows matrix of the Woodbury identity, updated by the columns that change."""

import numpy as np

from .._typing import Array, Indices
from .design import BLOCK_SIZE, Design

# Shares this close, relatively, differ by rounding alone.
_SAME = 1e-14


class OuterProduct:
    """``Σ shares[j] a aᵀ`` over a design's columns a."""

    def __init__(self, design: Design) -> None:
        self._design, self._shares, self._sum = design, np.zeros(0), np.zeros((0, 0))
        # The trace that has been taken out, and with it digits.
        self._removed = 0.0

    def at(self, on: Indices, shares: Array) -> Array:
        """Return a new array, with no share for the columns that are not ``on``."""
        wanted, ratio = np.zeros(self._design.shape[1]), 0.0
        wanted[on] = shares
        if len(self._shares) and (both := (self._shares > 0) & (wanted > 0)).any():
            ratio = float(np.median(wanted[both] / self._shares[both]))
        changes = wanted - ratio * self._shares if ratio else wanted
        changes = changes * (np.abs(changes) > _SAME * wanted)
        is_update = ratio and 2 * np.count_nonzero(changes) <= len(on)
        if is_update:
            self._sum *= ratio
            self._add(changes, np.add)
            trace = np.trace(self._sum)
            self._add(-changes, np.subtract)
            self._removed = ratio * self._removed + (trace - np.trace(self._sum))
        if not is_update or self._removed > np.trace(self._sum):
            self._sum, self._removed = np.zeros((self._design.shape[0],) * 2), 0.0
            self._add(wanted, np.add)
        self._shares = wanted
        return self._sum.copy()

    def _add(self, shares: Array, operation: np.ufunc) -> None:
        """Add or subtract the columns with a positive share, a block at a time."""
        on, height = np.flatnonzero(shares > 0), self._design.shape[0]
        for first in range(0, len(on), step := max(BLOCK_SIZE // height, height // 2)):
            block = self._design.columns(own := on[first : first + step])
            block *= np.sqrt(shares[own])
            operation(self._sum, block @ block.T, out=self._sum)
