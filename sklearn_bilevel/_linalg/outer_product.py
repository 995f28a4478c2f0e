"""The rows-by-rows matrix of the Woodbury identity, updated by the columns that change."""

import numpy as np

from .._design.base import BLOCK_SIZE, Design
from .._typing import Array, Indices

# Shares this close, relatively, differ by rounding alone.
_SAME = 1e-14


class OuterProduct:
    """``Σ shares[j] a aᵀ`` over a design's columns a."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._shares: Array | float = 0.0
        self._sum = np.zeros((0, 0))
        # The trace that has been taken out, and with it digits.
        self._removed = 0.0

    def at(self, on: Indices, shares: Array) -> Array:
        """Return the sum, with no share for the columns that are not ``on``, until the next call."""
        wanted = np.zeros(self._design.shape[1])
        wanted[on] = shares
        both = (self._shares * wanted) > 0
        ratio = np.median(wanted[both] / np.asarray(self._shares)[both]) if both.any() else 0.0
        changes = wanted - ratio * self._shares
        changes *= np.abs(changes) > _SAME * wanted
        is_update = ratio and 2 * np.count_nonzero(changes) <= len(on)
        if is_update:
            self._sum *= ratio
            self._add(changes, np.add)
            trace = np.trace(self._sum)
            self._add(-changes, np.subtract)
            self._removed = ratio * self._removed + (trace - np.trace(self._sum))
        if not is_update or self._removed > np.trace(self._sum):
            self._sum = np.zeros((self._design.shape[0],) * 2)
            self._removed = 0.0
            self._add(wanted, np.add)
        self._shares = wanted
        return self._sum

    def _add(self, shares: Array, operation: np.ufunc) -> None:
        """Add or subtract the columns with a positive share, a block at a time."""
        on = np.flatnonzero(shares > 0)
        height = self._design.shape[0]
        step = max(BLOCK_SIZE // height, height // 2)
        for first in range(0, len(on), step):
            own = on[first : first + step]
            block = self._design.columns(own)
            block *= np.sqrt(shares[own])[:, None]
            operation(self._sum, block.T @ block, out=self._sum)
