"""The bilevel problem: splits that share their weights, and the box the weights live in."""

from dataclasses import dataclass, replace

from .._lower.solution import Solution
from .._lower.training import Training
from .._problem.sparsity import Sparsity
from .._typing import Array


@dataclass(frozen=True)
class Problem:
    """``unit`` is the size at which each weight begins to tell on the strongest column."""

    training: Training
    sparsity: Sparsity
    low: Array
    high: Array
    unit: Array
    # The λ1 at which the weakest column could enter.
    weakest: float
    # The proportions in which the ridge weights are scanned.
    heading: Array
    # The model with only the unpenalised coefficients.
    empty: Solution
    # A validation loss of this size is rounding.
    negligible_loss: float

    def with_sparse_range(self, low: float, high: float) -> "Problem":
        lows, highs = self.low.copy(), self.high.copy()
        lows[0], highs[0] = low, high
        return replace(self, low=lows, high=highs)
