"""From rows and parameters to each split's design, loss and penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached_property
from .._data.reduction import summarise
from .._data.rows import Pair, split_weights
from .._data.summary import Summary
from .._data.table import Table, column_scale
from .._design.base import DenseDesign, Design
from .._design.views import Outputs
from .._loss.base import Loss
from .._loss.row_sum import Family, Observations
from .._lower.training import Training
from .._penalty.base import Penalty
from .._splits.linear import LinearSplits, Ridge
from .._threads import Mapper
from .._typing import Array, Indices
from .models import Models

# Where training rows lack a class or any count, the intercept has no finite optimum. The model
# then predicts odds or a mean at rounding level, and the training loss is pushed to exactly zero.
_RULED_OUT = -np.log(np.finfo(float).eps)
_INFINITE = 1e9


@dataclass(frozen=True)
class Recipe:
    """The checked parameters that shape every model.

    ``encode`` turns y into the family's targets, of shape (separate models, outputs, rows).
    """

    family: Family
    encode: Callable[[Array], Array]
    penalty: Callable[[Array, Array], Penalty]
    fit_intercept: bool
    standardize: bool
    positive: bool
    factors: Array
    # The coefficients that are no part of the problem: 1 for the offset, and 0 elsewhere.
    pinned: Array
    groups: Indices
    map_splits: Mapper

    @cached_property
    def n_weights(self) -> int:
        return int(self.groups.max()) + 2

    @cached_property
    def is_penalised(self) -> Array:
        return (self.factors > 0) & np.isfinite(self.factors)

    def summarised(self, batches: Sequence[Sequence[Pair]]) -> list[Models]:
        """Return each batch's least-squares models, on rows that one pass has reduced."""
        summaries = iter(summarise([rows for pairs in batches for pair in pairs for rows in pair]))
        return [
            self._summarised([(next(summaries), next(summaries)) for _ in own], split_weights(own))
            for own in batches
        ]

    def _summarised(self, pairs: list[tuple[Summary, Summary]], counts: Array) -> Models:
        centres = np.array([train.mean for train, _ in pairs]) * self.fit_intercept
        roots = [[own.about(c) for own in pair] for pair, c in zip(pairs, centres, strict=True)]
        # The validation rows follow the training rows, and rows of zeros fill the rest.
        height = max(len(train) + len(validation) for train, validation in roots)
        columns = np.zeros((*centres.shape, height))
        weights = np.zeros((2, len(pairs), height))
        for k, (train, validation) in enumerate(roots):
            below = slice(len(train), len(train) + len(validation))
            columns[k, :, : len(train)] = train.T
            columns[k, :, below] = validation.T
            weights[0, k, : len(train)] = 1.0
            weights[1, k, below] = self.family.validation_factor * counts[k]
        squares = np.array([np.einsum("ij,ij->j", train, train) for train, _ in roots])
        scales = column_scale(squares[:, :-1], self.standardize) * np.isfinite(self.factors)
        design = DenseDesign(columns[:, :-1] * scales[..., None])
        loss = self.family.loss(Observations(columns[:, -1].copy(), np.zeros((1, 1)), *weights))
        training = self._training(design, loss, len(pairs))
        return Models(training, centres[:, :-1], scales, centres[:, -1:], self.pinned)

    def on_table(self, batches: Sequence[Sequence[Pair]]) -> list[Models]:
        """Return each batch's models, on one table that they all share."""
        # Least squares needs no column of ones: centring the targets does its work.
        has_ones = self.fit_intercept and not self.family.is_quadratic
        table = Table(batches[0][0], self.fit_intercept, has_ones)
        return [self._on_table(table, pairs) for pairs in batches]

    def _on_table(self, table: Table, pairs: Sequence[Pair]) -> Models:
        targets = self.encode(table.stacked("y"))
        n_models, n_outputs, _ = targets.shape
        train, validation = (table.shares(parts) for parts in zip(*pairs, strict=True))
        columns = table.design(train, self.standardize, self.map_splits)
        columns.scale[:, np.flatnonzero(np.isinf(self.factors))] = 0.0
        validation *= split_weights(pairs)[:, None]
        if n_models > 1:
            train, validation, centre, scale = (
                own.repeat(n_models, axis=0)
                for own in (train, validation, columns.centre, columns.scale)
            )
            columns = replace(columns, centre=centre, scale=scale)
            targets = np.tile(targets, (len(pairs), 1, 1))
        offsets = np.zeros(1) if pairs[0][0].offsets is None else table.stacked("offsets")
        intercepts, infinite = self._null_intercepts(targets, offsets, train)
        shifts = intercepts[..., None] + offsets
        if infinite.any():
            shifts = shifts + _INFINITE * infinite[..., None] * (train[:, None] > 0)
        if self.family.is_quadratic:
            # Taking the mean off first keeps the digits of targets far from zero.
            targets = targets - shifts
            shifts = np.zeros((1, 1, 1))
        shifts = np.broadcast_to(shifts, (len(shifts), *targets.shape[1:]))
        observations = Observations(
            targets.reshape(len(targets), -1),
            shifts.reshape(len(shifts), -1),
            train,
            self.family.validation_factor * validation,
        )
        design = columns if n_outputs == 1 else Outputs(columns, n_outputs)
        training = self._training(design, self.family.loss(observations), len(train))
        features = slice(len(table.middle))
        centres = table.middle + columns.centre[:, features]
        return Models(training, centres, columns.scale[:, features], intercepts, self.pinned)

    def _null_intercepts(
        self, targets: Array, offsets: Array, shares: Array
    ) -> tuple[Array, Array]:
        """Return where each intercept starts, and the sign of those with no finite optimum."""
        intercepts = np.zeros((len(shares), targets.shape[1]))
        infinite = np.zeros(intercepts.shape)
        offsets = np.broadcast_to(offsets, shares.shape[1])
        for k, weights in enumerate(shares if self.fit_intercept else ()):
            own = targets[k % len(targets)]
            rows = np.flatnonzero(weights)
            best = self.family.null_intercepts(own[:, rows], offsets[rows], weights[rows])
            infinite[k] = np.sign(best) * np.isinf(best)
            if infinite[k].any():
                overall = self.family.null_intercepts(own, offsets, np.ones(len(offsets)))
                ruled_out = np.where(np.isinf(overall), 0.0, overall) + _RULED_OUT * infinite[k]
                best = np.where(infinite[k], ruled_out, best)
            intercepts[k] = best
        return intercepts, infinite

    def _training(self, design: Design, loss: Loss, n_splits: int) -> Training:
        width = design.shape[1] // loss.n_outputs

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
        ridge = Ridge(factors, spread(self.groups), held)
        splits = LinearSplits(design, loss, ridge, self.n_weights, self.map_splits)
        return Training(splits, self.penalty(factors, bounded))
