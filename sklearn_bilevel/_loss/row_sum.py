"""Losses that are a weighted sum over the rows: the adapter from a family to the seam."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._design.base import Design
from .._design.views import WeightedRows
from .._typing import Array, Indices
from .base import BaseFamily, Expansion, Loss, Observations


class Derivatives(NamedTuple):
    """Of each row's loss in its predictor."""

    value: Array
    first: Array
    second: Array | float


class Family(BaseFamily):
    """The loss of one row as a function of its linear predictor. It is convex, and at least 0."""

    is_row_sum = True

    @abstractmethod
    def derivatives(self, targets: Array, predictor: Array) -> Derivatives: ...

    @abstractmethod
    def third_derivative(self, targets: Array, predictor: Array) -> Array | float: ...

    def loss(self, observations: Observations) -> Loss:
        has_outputs = observations.targets.shape[1] > observations.training_weights.shape[1]
        return (OutputSum if has_outputs else RowSum)(self, observations)


class RowSum(Loss):
    def __init__(self, family: Family, observations: Observations) -> None:
        self.family = family
        self.observations = observations
        self.is_quadratic = family.is_quadratic

    def expand(self, predictor: Array) -> tuple[Expansion, Expansion]:
        targets, offsets, training, validation, _ = self.observations
        predictor = predictor + offsets
        at = self.family, targets, predictor, self.family.derivatives(targets, predictor)
        return _WeightedSum(*at, training), _WeightedSum(*at, validation)

    def training_rows(self, k: int) -> Indices:
        return np.flatnonzero(self.observations.training_weights[k])


class OutputSum(RowSum):
    """Each row has several outputs. The lower level sums them, and the upper takes their mean."""

    def __init__(self, family: Family, observations: Observations) -> None:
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
    family: Family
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
