"""Each split's training and validation losses, and the way back to the caller's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._data.designs import Coordinates, column_scale
from .._data.reduction import summarise
from .._data.rows import Pair
from .._linalg.design import DenseDesign
from .._linalg.summary import Summary
from .._problem.linear_split import LinearSplit, Penalties
from .._problem.losses import SquaredError
from .._typing import Array, Indices

# The lower level is half the mean deviance, and the upper level all of it.
DEVIANCES = (1.0, 2.0)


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
        # What the classes share changes no probability, so unpenalised coefficients sum to zero,
        # or if they must be positive, the least of them is zero.
        split = blocks[0].split
        shared = solutions.min(axis=1) if split.bounded.any() else solutions.mean(axis=1)
        solutions = solutions - split.is_free.reshape(n_classes, -1) * shared[:, None]
    # Adding zero turns -0.0 into 0.0.
    coefs = solutions[..., :width] * scales + 0.0
    intercepts += solutions[..., width:].sum(axis=2) - (centres * coefs).sum(axis=2)
    if n_classes > 1 and solutions.shape[2] > width:
        intercepts -= intercepts.mean(axis=1, keepdims=True)
    return coefs.reshape(-1, width), intercepts.ravel()


def in_solver_units(blocks: Sequence[Block], coefs: Array, intercepts: Array) -> Array:
    """Invert ``in_caller_units``."""
    solutions, shape = [], (len(blocks), len(blocks[0].intercepts))
    for block, w, b in zip(
        blocks, coefs.reshape(*shape, -1), intercepts.reshape(shape), strict=True
    ):
        centre, scale = block.coordinates.centre, block.coordinates.scale
        whole = np.column_stack([w / np.where(scale, scale, 1), b - block.intercepts + w @ centre])
        whole = whole[:, : len(block.split.factors) // len(w)]
        solutions.append(
            (whole - (whole * (block.split.gauge > 0).reshape(whole.shape)).sum(axis=0)).ravel()
        )
    return np.array(solutions)


def summarised_blocks(pairs: Sequence[Pair], recipe: Recipe) -> list[Block]:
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
        for root, share in zip(roots, DEVIANCES, strict=True)
    )
    split = LinearSplit(train, validation, penalties, recipe.n_weights)
    return Block(split, Coordinates(centre[:-1], scale), centre[-1:])
