"""Each split's training and validation losses, and the way back to the caller's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.special import logsumexp

from .._data.designs import Coordinates, Table, column_scale, target_mean
from .._data.reduction import is_dask, summarise
from .._data.rows import Pair, Rows
from .._linalg.design import DenseDesign, Design
from .._linalg.softmax_root import ClassDesign
from .._linalg.summary import Summary
from .._problem.families import Family, Gaussian, Logistic, Softmax, Tweedie
from .._problem.linear_split import LinearSplit, Penalties
from .._problem.losses import Loss, RowLoss, SoftmaxLoss, SquaredError
from .._problem.stack import SMALL_GRAM
from .._problem.table_rows import TableRows
from .._typing import Array, Indices

# The lower level is half the mean deviance, and the upper level all of it.
_DEVIANCES = (1.0, 2.0)
_LOG_LOSSES = (1.0, 1.0)
# Where training rows lack a class or any count, the intercept has no finite optimum. The model
# then predicts odds or a mean at rounding level, and the training loss is pushed to exactly zero.
_RULED_OUT = np.log(np.finfo(float).eps)
_INFINITE = 1e9


@dataclass(frozen=True)
class Block:
    """Linear models that are fitted as one on one split: one model, or one per class.

    A model's coefficient beyond the features' adds to its entry in ``intercepts``.
    """

    split: LinearSplit
    coordinates: Coordinates
    intercepts: Array


@dataclass(frozen=True)
class Recipe:
    """The checked parameters that shape every block."""

    fit_intercept: bool
    standardize: bool
    positive: bool
    factors: Array
    groups: Indices

    @cached_property
    def n_weights(self) -> int:
        return int(self.groups.max()) + 2

    def penalties(self, has_ones: bool = False, n_classes: int = 1) -> Penalties:
        bounded = np.full(len(self.factors), self.positive)
        factors, groups, bounded = (
            np.tile(np.append(own, np.zeros(int(has_ones), own.dtype)), n_classes)
            for own in (self.factors, self.groups, bounded)
        )
        return Penalties(factors, groups, bounded, np.zeros(len(factors)))


def in_caller_units(blocks: Sequence[Block], solutions: Array) -> tuple[Array, Array]:
    """Return one row of coefficients and one intercept per model."""
    centres = np.array([block.coordinates.centre for block in blocks])[:, None]
    scales = np.array([block.coordinates.scale for block in blocks])[:, None]
    intercepts, width = np.array([block.intercepts for block in blocks]), scales.shape[2]
    solutions = solutions.reshape(*intercepts.shape, -1)
    if (n_classes := intercepts.shape[1]) > 1:
        # What the classes share changes no probability, so free coefficients sum to zero.
        is_free = blocks[0].split.is_free.reshape(n_classes, -1)
        solutions = solutions - is_free * solutions.mean(axis=1, keepdims=True)
    # Adding zero turns -0.0 into 0.0.
    coefs = solutions[..., :width] * scales + 0.0
    intercepts += solutions[..., width:].sum(axis=2) - (centres * coefs).sum(axis=2)
    if n_classes > 1 and solutions.shape[2] > width:
        intercepts -= intercepts.mean(axis=1, keepdims=True)
    return coefs.reshape(-1, width), intercepts.ravel()


def is_summarised(X: Any, X_val: Any) -> bool:
    """Say whether least squares reduces the rows: if that shrinks them, or they are not here."""
    height, width = X.shape
    if is_dask(X) or is_dask(X_val):
        return True
    return not (issparse(X) or issparse(X_val)) and width <= max(SMALL_GRAM, height)


def least_squares_blocks(pairs: Sequence[Pair], recipe: Recipe) -> list[Block]:
    if not is_summarised(pairs[0][0].X, pairs[0][1].X):
        maker = _TableBlocks(pairs, recipe, Gaussian(), _DEVIANCES)
        means = [target_mean(train) * recipe.fit_intercept for train, _ in pairs]
        targets = maker.stacked("y")[None]
        return [
            replace(block, intercepts=np.array([mean]))
            for pair, mean in zip(pairs, means, strict=True)
            for block in maker.blocks(pair, [(targets - mean, np.zeros(1), np.zeros(1))])
        ]
    summaries, penalties = summarise([rows for pair in pairs for rows in pair]), recipe.penalties()
    return [
        _summarised_block(summaries[i : i + 2], recipe, penalties)
        for i in range(0, len(summaries), 2)
    ]


def _summarised_block(summaries: Sequence[Summary], recipe: Recipe, penalties: Penalties) -> Block:
    centre = summaries[0].mean * recipe.fit_intercept
    roots = [summary.about(centre) for summary in summaries]
    scale = column_scale(np.einsum("ij,ij->j", roots[0], roots[0])[:-1], recipe.standardize)
    train, validation = (
        SquaredError(DenseDesign(root[:, :-1] * (share**0.5 * scale)), root[:, -1] * share**0.5)
        for root, share in zip(roots, _DEVIANCES, strict=True)
    )
    split = LinearSplit(train, validation, penalties, recipe.n_weights)
    return Block(split, Coordinates(centre[:-1], scale), centre[-1:])


def log_link_blocks(pairs: Sequence[Pair], recipe: Recipe, power: float) -> list[Block]:
    """Each model starts from the best constant, so that offsets may lie far from zero."""
    maker, blocks = _TableBlocks(pairs, recipe, Tweedie(power), _DEVIANCES), []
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
    is_softmax = is_softmax and n_classes > 2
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
        is_free = (penalties.factors == 0) & ~penalties.bounded
        is_held = np.repeat(
            np.arange(len(present)) == present.argmax(), len(is_free) // len(present)
        )
        curvatures = train.hessian(np.zeros(len(is_free))).diagonal()
        return penalties._replace(gauge=curvatures * (is_free & is_held))
