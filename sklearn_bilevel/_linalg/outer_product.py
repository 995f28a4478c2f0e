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
        if not ratio or 2 * np.count_nonzero(changes) > len(on):
            self._sum, self._removed = self._product(wanted), 0.0
        else:
            removed = self._product(-changes)
            self._sum = ratio * self._sum + (self._product(changes) - removed)
            self._removed = ratio * self._removed + np.trace(removed)
            if self._removed > np.trace(self._sum):
                self._sum, self._removed = self._product(wanted), 0.0
        self._shares = wanted
        return self._sum.copy()

    def _product(self, shares: Array) -> Array:
        """Sum over the positive shares, a block of columns at a time."""
        on, height = np.flatnonzero(shares > 0), self._design.shape[0]
        total = np.zeros((height, height))
        for first in range(0, len(on), step := max(BLOCK_SIZE // height, height // 2)):
            block = self._design.columns(own := on[first : first + step])
            block *= np.sqrt(shares[own])
            total += block @ block.T
        return total
