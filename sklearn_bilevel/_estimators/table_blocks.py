"""The blocks of any family, on a table that all splits share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from .._data.designs import Table, target_mean
from .._data.rows import Pair, Rows
from .._linalg.design import Design
from .._linalg.softmax_root import ClassDesign
from .._problem.families import Family, Gaussian, Logistic, Softmax, Tweedie
from .._problem.linear_split import LinearSplit, Penalties
from .._problem.losses import Loss, RowLoss, SoftmaxLoss, SquaredError
from .._problem.table_rows import TableRows
from .._typing import Array, Indices
from .blocks import DEVIANCES, Block, Recipe

# Both levels have the whole log loss.
_LOG_LOSSES = (1.0, 1.0)
# Where training rows lack a class or any count, the intercept has no finite optimum. The model
# then predicts odds or a mean at rounding level, and the training loss is pushed to exactly zero.
_RULED_OUT = np.log(np.finfo(float).eps)
_INFINITE = 1e9


def viewed_blocks(pairs: Sequence[Pair], recipe: Recipe) -> list[Block]:
    """Least squares needs no column of ones: centring the targets does its work."""
    maker = _TableBlocks(pairs, recipe, Gaussian(), DEVIANCES)
    means = [target_mean(train) * recipe.fit_intercept for train, _ in pairs]
    targets = maker.stacked("y")[None]
    return [
        replace(block, intercepts=np.array([mean]))
        for pair, mean in zip(pairs, means, strict=True)
        for block in maker.blocks(pair, [(targets - mean, np.zeros(1), np.zeros(1))])
    ]


def log_link_blocks(pairs: Sequence[Pair], recipe: Recipe, power: float) -> list[Block]:
    """Each model starts from the best constant, so that offsets may lie far from zero."""
    maker, blocks = _TableBlocks(pairs, recipe, Tweedie(power), DEVIANCES), []
    targets, offsets = maker.stacked("y")[None], maker.stacked("offsets")

    def best_constant(index: Indices, weights: Array) -> float:
        above = logsumexp((1 - power) * offsets[index], b=weights * targets[0, index])
        return above - logsumexp((2 - power) * offsets[index], b=weights)

    for pair in pairs:
        (index, shares), constant, absent = pair[0].distinct(), 0.0, 0.0
        if recipe.fit_intercept and targets[0, index].any():
            constant = best_constant(index, shares)
        elif recipe.fit_intercept:
            everywhere = np.arange(len(offsets))
            absent = -1.0
            constant = best_constant(everywhere, np.ones(len(offsets))) if targets.any() else 0.0
        blocks += maker.blocks(pair, [(targets, np.array([constant]), np.array([absent]))], offsets)
    return blocks


def class_blocks(
    pairs: Sequence[Pair], recipe: Recipe, n_classes: int, is_softmax: bool
) -> list[Block]:
    """Return one block per pair, or one per pair and class if each is fitted against the rest."""
    maker, blocks = (
        _TableBlocks(pairs, recipe, Softmax() if is_softmax else Logistic(), _LOG_LOSSES),
        [],
    )
    marks = maker.stacked("y") == np.arange(n_classes)[:, None]
    signs = 2.0 * marks - 1
    for pair in pairs:
        present = marks[:, pair[0].index].any(axis=1)
        absent = (present - 1.0) * recipe.fit_intercept
        if is_softmax:
            models = [(marks, np.zeros(n_classes), absent)]
        else:
            absent += present * (present.sum() == 1) * recipe.fit_intercept
            codes = [1] if n_classes == 2 else range(n_classes)
            models = [(signs[c : c + 1], np.zeros(1), absent[c : c + 1]) for c in codes]
        blocks += maker.blocks(pair, models)
    return blocks


class _TableBlocks:
    """Makes the blocks of one family on one shared table."""

    def __init__(
        self, pairs: Sequence[Pair], recipe: Recipe, family: Family, factors: tuple[float, float]
    ) -> None:
        self.recipe, self.family, self.factors = recipe, family, factors
        self.has_ones = recipe.fit_intercept and not family.is_quadratic
        self.table = Table(pairs, recipe.fit_intercept, self.has_ones)
        self._sources: list[Rows] = list(
            pairs[0][: 1 + (pairs[0][0].weights is not pairs[0][1].weights)]
        )

    def stacked(self, name: str) -> Array:
        return np.concatenate([getattr(rows, name) for rows in self._sources])

    def blocks(
        self, pair: Pair, models: list[tuple[Array, Array, Array]], offsets: Array | float = 0.0
    ) -> list[Block]:
        """Each model has targets, a constant per class, and the sign of any infinite intercept."""
        table, columns = self.table, self.table.columns(pair[0], self.recipe.standardize)
        weights, parts = np.zeros((2, table.matrix.shape[0])), []
        for rows, own, factor in zip(pair, weights, self.factors, strict=True):
            index, shares = rows.distinct()
            places = table.places(rows, index)
            own[places] = factor * shares
            scale = np.sqrt(own[places]) if self.family.is_quadratic else np.ones(len(places))
            parts.append((table.design(columns, places, scale), places, own[places]))
        blocks = []
        for targets, constants, infinite in models:
            constants = constants - _RULED_OUT * infinite
            shifts = [np.broadcast_to(offsets + constants[:, None], targets.shape)] * 2
            if infinite.any():
                shifts[0] = shifts[0] + _INFINITE * infinite[:, None] * (weights[0] > 0)
            train, validation = (
                self._loss(design, targets[:, places], shift[:, places], shares)
                for (design, places, shares), shift in zip(parts, shifts, strict=True)
            )
            source = TableRows(
                table.matrix,
                columns.centre,
                columns.column_scale,
                self.has_ones,
                self.family,
                targets,
                shifts[0],
                *weights,
            )
            penalties = self._penalties(train, infinite == 0)
            split = LinearSplit(train, validation, penalties, self.recipe.n_weights, source)
            blocks.append(Block(split, table.coordinates(columns), constants))
        return blocks

    def _loss(self, design: Design, targets: Array, offsets: Array, weights: Array) -> Loss:
        if self.family.is_quadratic:
            return SquaredError(design, np.sqrt(weights) * targets[0])
        if not self.family.is_coupled:
            return RowLoss(design, self.family, targets[0], offsets[0], weights)
        models = ClassDesign(design, len(targets), np.arange(len(targets) * design.shape[1]))
        return SoftmaxLoss(models, self.family, targets, offsets, weights)

    def _penalties(self, train: Loss, present: Array) -> Penalties:
        penalties = self.recipe.penalties(self.has_ones, len(present))
        if not self.family.is_coupled:
            return penalties
        # Raising all classes together meets any bound, so only penalised features have one.
        is_free = penalties.factors == 0
        is_held = np.repeat(
            np.arange(len(present)) == present.argmax(), len(is_free) // len(present)
        )
        curvatures = train.hessian(np.zeros(len(is_free))).diagonal()
        return penalties._replace(
            bounded=penalties.bounded & ~is_free, gauge=curvatures * (is_free & is_held)
        )
