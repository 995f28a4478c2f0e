"""A family of one row's loss becomes a ``Loss`` here, as a weighted sum over the rows."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._cached import cached_property
from .._design.base import Design, weighted_mean
from .._design.views import WeightedRows
from .._typing import Array, Indices
from .base import BaseFamily, Expansion, Loss, Observations
from .links import LINKS


class Derivatives(NamedTuple):
    """Each row's loss, and its first two derivatives in the row's predictor."""

    value: Array
    first: Array
    second: Array | float


class RowFamily(BaseFamily):
    """A family is the loss of one row as a function of its linear predictor.

    That loss must be convex, and never below ``least_value``.
    """

    is_row_sum = True

    @abstractmethod
    def derivatives(self, targets: Array, predictor: Array) -> Derivatives: ...

    @abstractmethod
    def third_derivative(self, targets: Array, predictor: Array) -> Array | float: ...

    def check_range(self, least: float, largest: float) -> str | None:
        """Return the range that y must lie in, as text, if these extremes of it do not."""
        low, high = LINKS[self.link].limits
        if low <= least and largest <= high:
            return None
        return f"y >= {low:g}" if high == np.inf else f"{low:g} <= y <= {high:g}"

    def null_intercepts(self, targets: Array, offsets: Array, weights: Array) -> Array:
        """Return the best constant, which is found from the one that gives the mean of y."""
        link = LINKS[self.link]
        mean = weighted_mean(targets.T, weights)
        if mean[0] in link.limits:
            return np.array([np.inf if mean[0] == link.limits[1] else -np.inf])

        def slope(intercept: float) -> float:
            return float(self.derivatives(targets[0], offsets + intercept).first @ weights)

        start = float(link.predictor(mean)[0] - weighted_mean(offsets, weights))
        step = np.ptp(targets - offsets) if self.link == "identity" else 1.0
        step = -np.sign(slope(start)) * step
        while step and abs(step) < np.finfo(float).max ** 0.5 and slope(start + step) * step < 0:
            step *= 2
        if not slope(start + step) * step > 0:
            return np.array([start + step])
        return np.array([brentq(slope, start, start + step, xtol=abs(step) * np.finfo(float).eps)])

    def loss(self, observations: Observations) -> Loss:
        has_outputs = observations.targets.shape[1] > observations.training_weights.shape[1]
        return (OutputSum if has_outputs else RowSum)(self, observations)


class RowSum(Loss):
    def __init__(self, family: RowFamily, observations: Observations) -> None:
        self.family = family
        self.observations = observations
        self.is_quadratic = family.is_quadratic
        self.least_value = family.least_value

    def expand(self, predictor: Array) -> tuple[Expansion, Expansion]:
        targets, offsets, training, validation, _ = self.observations
        predictor = predictor + offsets
        at = self.family, targets, predictor, self.family.derivatives(targets, predictor)
        return _WeightedSum(*at, training), _WeightedSum(*at, validation)

    def training_rows(self, k: int) -> Indices:
        return np.flatnonzero(self.observations.training_weights[k])

    def typical_diagonal(self, at_origin: Expansion) -> Array:
        typical = self.family.typical_curvature
        return typical * self.observations.training_weights if typical else at_origin.diagonal


class OutputSum(RowSum):
    """A loss with several outputs. The lower level sums them, and the upper takes their mean."""

    def __init__(self, family: RowFamily, observations: Observations) -> None:
        targets, offsets, training, validation, _ = observations
        height = training.shape[1]
        count = self.n_outputs = targets.shape[1] // height
        weights = np.tile(training, count), np.tile(validation / count, count)
        super().__init__(family, Observations(targets, offsets, *weights))
        self.first = RowSum(family, observations._replace(targets=targets[:, :height]))

    def training_rows(self, k: int) -> Indices:
        return self.first.training_rows(k)


@dataclass
class _WeightedSum(Expansion):
    family: RowFamily
    targets: Array
    predictor: Array
    rows: Derivatives
    weights: Array

    @cached_property
    def values(self) -> Array:
        return np.einsum("km,km->k", self.weights, self.rows.value)

    @cached_property
    def gradient(self) -> Array:
        return self.weights * self.rows.first

    @cached_property
    def diagonal(self) -> Array:
        return self.weights * self.rows.second

    def hessian_product(self, directions: Array) -> Array:
        return self.diagonal * directions

    def third_order(self, along: Array, directions: Array) -> Array:
        third = self.family.third_derivative(self.targets, self.predictor)
        return self.weights * third * along * directions

    def root(self, k: int, design: Design) -> Design:
        return WeightedRows(design, np.flatnonzero(self.weights[k]), self.diagonal[k])
