"""Each split's training and validation losses, and the way back to the caller's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import issparse

from .._data.designs import Coordinates, Tables, column_scale, is_shared, target_mean
from .._data.reduction import is_dask, summarise
from .._data.rows import Pair, Rows
from .._linalg.design import DenseDesign
from .._linalg.summary import Summary
from .._problem.linear_split import LinearSplit
from .._problem.losses import LogLoss, Loss, SquaredError
from .._typing import Array, Indices

# The lower level is half the mean squared error, and the upper level all of it.
_ROW_FACTORS = (1.0, np.sqrt(2))


@dataclass(frozen=True)
class Block:
    """One linear model on one split. A coefficient beyond the features' adds to the intercept."""

    split: LinearSplit
    coordinates: Coordinates
    offset: float


@dataclass(frozen=True)
class Recipe:
    """The checked parameters that shape every block."""

    fit_intercept: bool
    standardize: bool
    factors: Array
    groups: Indices

    @property
    def n_weights(self) -> int:
        return int(self.groups.max()) + 2

    def split(self, losses: Sequence[Loss], has_ones: bool = False) -> LinearSplit:
        factors, groups = (
            np.pad(array, (0, int(has_ones))) for array in (self.factors, self.groups)
        )
        return LinearSplit(losses[0], losses[1], factors, groups, self.n_weights)


def in_caller_units(blocks: Sequence[Block], solutions: Array) -> tuple[Array, Array]:
    """Return one row of coefficients and one intercept per block."""
    coefs, intercepts = [], []
    for block, w in zip(blocks, solutions, strict=True):
        centre, scale = block.coordinates.centre, block.coordinates.scale
        # Adding zero turns -0.0 into 0.0.
        coefs.append(w[: len(scale)] * scale + 0.0)
        intercepts.append(block.offset + w[len(scale) :].sum() - centre @ coefs[-1])
    return np.array(coefs), np.array(intercepts)


def least_squares_blocks(pairs: Sequence[Pair], recipe: Recipe) -> list[Block]:
    """Summarise the rows, unless that would fill a sparse table or copy a large, wide one."""
    X, X_val = (rows.X for rows in pairs[0])
    is_large_and_wide = X.shape[1] > X.shape[0] and is_shared(X, len(pairs))
    if not (is_dask(X) or is_dask(X_val)) and (issparse(X) or issparse(X_val) or is_large_and_wide):
        tables = Tables(recipe.fit_intercept, False, len(pairs))
        return [_viewed_block(pair, tables, recipe) for pair in pairs]
    summaries = summarise([rows for pair in pairs for rows in pair])
    return [_summarised_block(summaries[i : i + 2], recipe) for i in range(0, len(summaries), 2)]


def _summarised_block(summaries: Sequence[Summary], recipe: Recipe) -> Block:
    centre = summaries[0].mean * recipe.fit_intercept
    roots = [summary.about(centre) for summary in summaries]
    scale = column_scale(np.einsum("ij,ij->j", roots[0], roots[0])[:-1], recipe.standardize)
    losses = [
        SquaredError(DenseDesign(root[:, :-1] * (factor * scale)), root[:, -1] * factor)
        for root, factor in zip(roots, _ROW_FACTORS, strict=True)
    ]
    return Block(recipe.split(losses), Coordinates(centre[:-1], scale), centre[-1])


def _viewed_block(pair: Pair, tables: Tables, recipe: Recipe) -> Block:
    coordinates = tables.coordinates(pair[0], recipe.standardize)
    offset = target_mean(pair[0]) * recipe.fit_intercept

    def loss(rows: Rows, factor: float) -> SquaredError:
        index, shares = rows.distinct()
        row_scale = factor * np.sqrt(shares)
        design = tables.design(rows, index, row_scale, coordinates)
        return SquaredError(design, row_scale * (rows.y[index] - offset))

    return Block(recipe.split(list(map(loss, pair, _ROW_FACTORS))), coordinates, offset)


def logistic_blocks(pairs: Sequence[Pair], recipe: Recipe, n_classes: int) -> list[Block]:
    """Return one block per pair for two classes, otherwise one per pair and class."""
    tables, blocks = Tables(recipe.fit_intercept, recipe.fit_intercept, len(pairs)), []
    for pair in pairs:
        coordinates = tables.coordinates(pair[0], recipe.standardize)
        parts = []
        for rows in pair:
            index, shares = rows.distinct()
            design = tables.design(rows, index, np.ones(len(index)), coordinates)
            parts.append((design, rows.y[index], shares))
        for code in [1] if n_classes == 2 else range(n_classes):
            losses = [LogLoss(A, np.where(y == code, 1.0, -1.0), shares) for A, y, shares in parts]
            blocks.append(Block(recipe.split(losses, recipe.fit_intercept), coordinates, 0.0))
    return blocks
