"""Least-squares splits side by side as one split, so that each call serves them all."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .. import _kernels
from .._cached import cached_property
from .._linalg.block_diagonal import BlockDiagonal
from .._linalg.design import DenseDesign
from .._linalg.hessian import Symmetric
from .._typing import Array, Indices
from .linear_split import LinearSplit, Penalties
from .losses import SquaredError
from .split import Split

# Up to this many columns a Gram matrix is the quickest form of any design, however few its rows.
SMALL_GRAM = 256
# Past this many entries in a stack's Gram matrices, arithmetic outweighs the cost of the calls.
_MAX_ENTRIES = 2**19


class StackedSquares:
    """A sum of squared errors, each with its own stretch of the coefficients."""

    is_quadratic = True

    def __init__(self, losses: Sequence[SquaredError]) -> None:
        self.losses = losses
        self.n_rows = sum(loss.n_rows for loss in losses)
        matrices = [cast(DenseDesign, loss.design).matrix.T for loss in losses]
        self._n_columns, n_rows = len(matrices[0]), max(loss.n_rows for loss in losses)
        self._columns, self._targets = matrices[0][None], losses[0].target[None, None]
        if len(losses) > 1:
            # Rows of zeros make the designs equally tall.
            self._columns = np.zeros((len(losses), self._n_columns, n_rows))
            self._targets = np.zeros((len(losses), 1, n_rows))
            for k, (matrix, loss) in enumerate(zip(matrices, losses, strict=True)):
                self._columns[k, :, : loss.n_rows] = matrix
                self._targets[k, 0, : loss.n_rows] = loss.target
        self._last = b"", self._targets

    def _residuals(self, w: Array) -> Array:
        if (key := w.tobytes()) != self._last[0]:
            self._last = key, w.reshape(len(self.losses), 1, -1) @ self._columns - self._targets
        return self._last[1]

    @property
    def rows(self) -> tuple[Array, Array]:
        """Each loss's transposed design, and its target."""
        return self._columns, np.ascontiguousarray(self._targets[:, 0])

    @cached_property
    def gram(self) -> BlockDiagonal:
        return BlockDiagonal(self._columns @ self._columns.transpose(0, 2, 1))

    @cached_property
    def pulls(self) -> Array:
        """Minus the gradient at zero, with one row per loss."""
        return (self._columns @ self._targets.transpose(0, 2, 1))[..., 0]

    def values(self, w: Array) -> Array:
        residuals = self._residuals(w)
        return (residuals @ residuals.transpose(0, 2, 1)).ravel() / 2

    def value(self, w: Array) -> float:
        residuals = self._residuals(w).ravel()
        return float(residuals @ residuals) / 2

    def gradient(self, w: Array) -> Array:
        return (self._columns @ self._residuals(w).transpose(0, 2, 1)).ravel()

    def hessian(self, w: Array) -> Symmetric:
        return self.gram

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
    validation: StackedSquares

    def __init__(self, splits: Sequence[LinearSplit]) -> None:
        super().__init__(
            StackedSquares([cast(SquaredError, split.train) for split in splits]),
            StackedSquares([cast(SquaredError, split.validation) for split in splits]),
            Penalties(*map(np.concatenate, zip(*(s.penalties for s in splits), strict=True))),
            splits[0].n_weights,
        )
        self.n_parts = len(splits)

    def part_losses(self, w: Array) -> Array:
        return self.validation.values(w)

    def part_values(self, w: Array, lam: Array, penalties: Array) -> Array:
        terms = penalties + self.ridge(lam) * (w * w) / 2
        return self.train.values(w) + np.add.reduce(terms.reshape(self.n_parts, -1), 1)


def batched(splits: Sequence[Split]) -> Sequence[Split]:
    """Return stacks of the splits if they have small Gram matrices, or else the splits."""
    if not (_kernels.AVAILABLE and all(map(_has_designs, splits))):
        return splits
    linear, width = cast(Sequence[LinearSplit], splits), len(splits[0].factors)
    if width > max(SMALL_GRAM, *(split.train.n_rows for split in linear)):
        return splits
    length = max(_MAX_ENTRIES // width**2, 1)
    return [Stack(linear[first : first + length]) for first in range(0, len(splits), length)]


def _has_designs(split: Split) -> bool:
    return isinstance(split, LinearSplit) and all(
        isinstance(loss, SquaredError) and isinstance(loss.design, DenseDesign)
        for loss in (split.train, split.validation)
    )
