"""A weighted statistic here equals that of the rows repeated, if the weights are integers."""

import numpy as np

from ._typing import Array


def weighted_median(numbers: Array, weights: Array) -> float:
    order = numbers.argsort()
    shares = weights[order].cumsum() / weights.sum()
    middle = shares.searchsorted(0.5 + np.array([-1.0, 1.0]) * len(shares) * np.finfo(float).eps)
    return float(numbers[order[middle]].mean())
