"""The bilevel problem is some splits that share their weights, and the box of those weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._lower.training import Training
from .._splits.base import Point
from .._typing import Array
from .._weights import RIDGE, weights


@dataclass(frozen=True)
class Problem:
    """A bilevel problem. At its ``unit``, each weight begins to tell on the strongest column."""

    training: Training
    low: Array
    high: Array
    unit: Array
    # The λ1 at which the weakest column could enter.
    weakest: float
    # The proportions in which the ridge weights are scanned.
    proportions: Array
    # The model with only the unpenalised coefficients.
    empty: Point
    # A validation loss of this size is rounding.
    negligible_loss: float
    # Whether a run starts with no scan, and so may be far from any minimum.
    starts_afar: bool = False
    # Called with the validation loss of each trial point, to show progress.
    report: Callable[[float], None] = lambda loss: None

    def with_sparse_range(self, low: float, high: float) -> "Problem":
        return replace(
            self, low=weights(low, self.low[RIDGE]), high=weights(high, self.high[RIDGE])
        )

    def clipped(self, sparse: float, ridge: Array) -> Array:
        """Return the nearest weights in the box."""
        return np.minimum(np.maximum(weights(sparse, ridge), self.low), self.high)
