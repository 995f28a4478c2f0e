"""The checked parameters that shape every model, and the penalties that they make."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._design.base import Design
from .._loss.base import Loss
from .._loss.likelihood import Encode, Likelihood
from .._loss.row_sum import Family
from .._lower.training import Training
from .._penalty.base import Penalty
from .._splits.linear import LinearSplits
from .._splits.ridged import Ridge
from .._threads import Mapper
from .._typing import Array, Indices


@dataclass(frozen=True)
class Recipe:
    family: Family
    encode: Encode
    penalty: Callable[[Array, Array], Penalty]
    fit_intercept: bool
    standardize: bool
    positive: bool
    factors: Array
    # The coefficients that are no part of the problem: 1 for the offset, and 0 elsewhere.
    pinned: Array
    groups: Indices
    map_splits: Mapper
    count_pass: Callable[[], None]

    @cached_property
    def n_weights(self) -> int:
        return int(self.groups.max()) + 2

    @cached_property
    def is_penalised(self) -> Array:
        return (self.factors > 0) & np.isfinite(self.factors)

    def likelihood(self, y: Array, offsets: Array | None, shares: Array) -> Likelihood:
        return Likelihood.of(self.family, self.encode, y, offsets, shares, self.fit_intercept)

    def training(self, design: Design, loss: Loss, n_splits: int) -> Training:
        ridge, penalty = self.penalties(loss, n_splits, design.shape[1] // loss.n_outputs)
        return Training(LinearSplits(design, loss, ridge, self.n_weights, self.map_splits), penalty)

    def penalties(self, loss: Loss, n_splits: int, width: int) -> tuple[Ridge, Penalty]:
        """``width`` counts one output's coefficients, with its intercept if that is one."""

        def spread(values: Array) -> Array:
            padded = np.append(values, np.zeros(width - len(values), values.dtype))
            return np.tile(padded, (n_splits, loss.n_outputs))

        factors = spread(np.nan_to_num(self.factors, posinf=1.0))
        bounded = spread(np.full(len(self.factors), self.positive))
        held = np.zeros(factors.shape, dtype=bool)
        if loss.gauge is not None:
            # Raising all outputs together meets any bound, so only penalised features have one.
            bounded &= factors > 0
            held = (factors == 0) & (np.arange(factors.shape[1]) // width == loss.gauge[:, None])
        return Ridge(factors, spread(self.groups), held), self.penalty(factors, bounded)
