"""Small least-squares splits as one split, so that each NumPy call serves them all."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from .._linalg.block_diagonal import BlockDiagonal
from .._linalg.design import DenseDesign
from .._linalg.hessian import Symmetric
from .._typing import Array, Indices
from .linear_split import LinearSplit
from .losses import Loss, SquaredError
from .split import Split

# Past this many entries in all designs, arithmetic outweighs the cost of the calls.
_MAX_ENTRIES = 2**20


class StackedSquares:
    """A sum of squared errors, each with its own stretch of the coefficients."""

    is_quadratic = True

    def __init__(self, losses: Sequence[SquaredError]) -> None:
        self.losses = losses
        self.n_rows = sum(loss.n_rows for loss in losses)
        n_rows = max(loss.n_rows for loss in losses)
        self._n_columns = losses[0].design.shape[1]
        # Rows of zeros make the designs equally tall.
        self._columns = np.zeros((len(losses), self._n_columns, n_rows))
        self._targets = np.zeros((len(losses), 1, n_rows))
        for columns, target, loss in zip(self._columns, self._targets, losses, strict=True):
            columns[:, : len(loss.target)] = loss.design.columns(np.arange(self._n_columns)).T
            target[0, : len(loss.target)] = loss.target
        self._last = b"", self._targets

    def _residuals(self, w: Array) -> Array:
        if (key := w.tobytes()) != self._last[0]:
            self._last = key, w.reshape(len(self.losses), 1, -1) @ self._columns - self._targets
        return self._last[1]

    @cached_property
    def _gram(self) -> Symmetric:
        return BlockDiagonal([loss.gram for loss in self.losses], self._n_columns)

    def values(self, w: Array) -> Array:
        residuals = self._residuals(w)
        return (residuals @ residuals.transpose(0, 2, 1)).ravel() / 2

    def value(self, w: Array) -> float:
        residuals = self._residuals(w).ravel()
        return float(residuals @ residuals) / 2

    def gradient(self, w: Array) -> Array:
        return (self._columns @ self._residuals(w).transpose(0, 2, 1)).ravel()

    def hessian(self, w: Array) -> Symmetric:
        return self._gram

    def curvature(self, w: Array, motion: Array) -> Array:
        size = motion.shape[1]
        image = self._columns.transpose(0, 2, 1) @ motion.reshape(len(self.losses), -1, size)
        image = image.reshape(-1, size)
        return image.T @ image

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        return np.zeros((motion.shape[1],) * 2)

    def restrict(self, keep: Indices) -> "StackedSquares":
        """Keep equally many coefficients of each loss."""
        pairs = zip(self.losses, keep.reshape(len(self.losses), -1) % self._n_columns, strict=True)
        return StackedSquares([loss.restrict(own) for loss, own in pairs])


class Stack(LinearSplit):
    """The splits' coefficients end to end. Its losses are sums over the splits, its parts."""

    train: StackedSquares

    def __init__(self, splits: Sequence[LinearSplit]) -> None:
        super().__init__(
            StackedSquares([cast(SquaredError, split.train) for split in splits]),
            StackedSquares([cast(SquaredError, split.validation) for split in splits]),
            np.concatenate([split.factors for split in splits]),
            np.concatenate([split.groups for split in splits]),
            splits[0].n_weights,
        )
        self.n_parts = len(splits)
        self.gradient_scale = np.concatenate([split.gradient_scale for split in splits])

    def part_values(self, w: Array, lam: Array, penalties: Array) -> Array:
        terms = penalties + self._ridge(lam) * (w * w) / 2
        return self.train.values(w) + np.add.reduce(terms.reshape(self.n_parts, -1), 1)


def batched(splits: Sequence[Split]) -> Sequence[Split]:
    """Return one stack of the splits if that is faster, and otherwise the splits themselves."""
    linear = [split for split in splits if isinstance(split, LinearSplit)]
    if len(linear) < max(len(splits), 2):
        return splits
    entries = sum(_entries(split.train) + _entries(split.validation) for split in linear)
    return [Stack(linear)] if 0 < entries <= _MAX_ENTRIES else splits


def _entries(loss: Loss) -> float:
    """Return the size of a loss's design, or infinity if it cannot be stacked."""
    if isinstance(loss, SquaredError) and isinstance(loss.design, DenseDesign):
        return loss.design.matrix.size
    return np.inf
