"""Designs that share one dense or sparse table among the splits, and centre it implicitly."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._cached import cached_property
from .._threads import Mapper
from .._typing import Array, Indices
from .base import (
    BLOCK_SIZE,
    CACHE_SIZE,
    CHEAP_SIDE,
    SMALL,
    DenseDesign,
    Design,
    Storage,
    Subset,
    few_nonzeros,
    times,
)

# Of a block of a dense table, which one thread multiplies.
_MIN_COLUMNS = 128


@dataclass(frozen=True)
class DenseTable(Design):
    """The matrix ``(table - centre) * scale``, which is never formed. The table is column-major.

    If it ``has_ones``, its last column is the intercept's.
    """

    table: Any
    centre: Array
    scale: Array
    has_ones: bool = False
    map_blocks: Mapper = map

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape

    def split(self, k: int) -> Design:
        return replace(self, centre=self.centre[k], scale=self.scale[k], map_blocks=map)

    def dot(self, coefs: Array) -> Array:
        on = few_nonzeros(coefs, self.table.size)
        if on is not None:
            return self._view(on)._dot(coefs.take(on, -1))
        return self._dot(coefs)

    def _dot(self, coefs: Array) -> Array:
        coefs = coefs * self.scale
        image = times(self.table, coefs)
        image -= np.einsum("...j,...j->...", coefs, self.centre)[..., None]
        return image

    @cached_property
    def _blocks(self) -> list[Any]:
        """Blocks of columns. They do not depend on the threads, and so neither does rounding."""
        height, width = self.shape
        step = max(BLOCK_SIZE // 2 // height, _MIN_COLUMNS)
        if not self.is_dense or self.centre.ndim == 1:
            return [self.table.T]
        return [self.table.T[first : first + step] for first in range(0, width, step)]

    def transposed_dot(self, slopes: Array) -> Array:
        mapper = self.map_blocks if len(self._blocks) > 1 else map
        products = np.concatenate(
            list(mapper(lambda block: times(block, slopes), self._blocks)), -1
        )
        products -= self.centre * slopes.sum(axis=-1, keepdims=True)
        products *= self.scale
        return products

    def squared_norms(self, weights: Array) -> Array:
        if self.centre.ndim == 1:
            return self._centred_squares(weights) * self.scale**2
        splits = [self.split(k) for k in range(len(self.centre))]
        by_split = self.map_blocks(DenseTable.squared_norms, splits, np.moveaxis(weights, -2, 0))
        return np.stack(list(by_split), axis=-2)

    def _centred_squares(self, weights: Array) -> Array:
        height, width = self.shape
        step = SMALL // height + 1
        squares = np.empty((*weights.shape[:-1], width))
        for first in range(0, width, step):
            span = slice(first, first + step)
            block = self.table[:, span] - self.centre[span]
            squares[..., span] = weights @ np.square(block, out=block)
        return squares

    def _gather(self, on: Indices) -> Array:
        return self.table.T.take(on, 0)

    def columns(self, on: Indices) -> Array:
        return self._scaled(on, np.ones(len(on)))

    def _scaled(self, on: Indices, factors: Array) -> Array:
        block = self._gather(on)
        block -= self.centre[on, None]
        block *= (self.scale[on] * factors)[:, None]
        return block

    def _slice(self, on: Indices) -> Any:
        return self._gather(on).T

    def _view(self, on: Indices) -> "DenseTable":
        return type(self)(self._slice(on), self.centre.take(on, -1), self.scale.take(on, -1))

    def take(self, on: Indices) -> Design:
        if not self.block_fits(len(on), self.shape[0]):
            return Subset(self, on)
        return self._view(on) if self.centre.ndim > 1 else DenseDesign(self.columns(on))

    def take_each(self, kept: Indices) -> Design:
        # Copies are quicker than views, but may take no more room than the table does.
        if kept.size * self.shape[0] > max(self.table.size, BLOCK_SIZE):
            return super().take_each(kept)
        return DenseDesign(np.array([self.split(k).columns(on) for k, on in enumerate(kept)]))

    def block_fits(self, size: int, n_rows: int) -> bool:
        return size <= 2 * n_rows or size * n_rows <= BLOCK_SIZE

    def _arrays(self) -> tuple[Array, Array | None, Array | None]:
        return self.table.ravel(order="F"), None, None

    @property
    def storage(self) -> Storage:
        return Storage(*self._arrays(), self.shape[0], self.centre, self.scale, self.has_ones)


class SparseTable(DenseTable):
    """The same matrix for a sparse table that is compressed by columns."""

    @property
    def is_dense(self) -> bool:
        return False

    def _centred_squares(self, weights: Array) -> Array:
        if weights.ndim > 1:
            return np.array([self._centred_squares(row_weights) for row_weights in weights])
        width = self.shape[1]
        owner = np.repeat(np.arange(width, dtype=np.intp), np.diff(self.table.indptr))
        stored = weights[self.table.indices]
        squares = np.bincount(owner, stored * (self.table.data - self.centre[owner]) ** 2, width)
        # Counting the zeros makes their weight exactly 0 in a full column, whatever the rounding.
        has_zeros = np.bincount(owner, stored > 0, width) < np.count_nonzero(weights)
        rest = np.maximum(weights.sum() - np.bincount(owner, stored, width), 0.0)
        return squares + has_zeros * rest * self.centre**2

    def _slice(self, on: Indices) -> Any:
        return self.table[:, on]

    def _gather(self, on: Indices) -> Array:
        return self._slice(on).toarray(order="F").T

    def take(self, on: Indices) -> Design:
        if self.centre.ndim == 1 and len(on) * self.shape[0] <= CACHE_SIZE:
            return DenseDesign(self.columns(on))
        return self._view(on)

    def take_each(self, kept: Indices) -> Design:
        if kept.shape[1] * self.shape[0] <= CACHE_SIZE:
            return super().take_each(kept)
        return Design.take_each(self, kept)

    def gram(self, on: Indices, weights: Array | None = None) -> Array:
        if weights is None or len(on) * self.shape[0] <= CACHE_SIZE:
            return super().gram(on, weights)
        block = self._slice(on)
        centre = self.centre[on]
        weighted = block.copy()
        weighted.data *= weights[block.indices]
        cross = np.outer(block.T @ weights - weights.sum() / 2 * centre, centre)
        gram = (block.T @ weighted).toarray() - cross - cross.T
        return gram * np.outer(self.scale[on], self.scale[on])

    def block_fits(self, size: int, n_rows: int) -> bool:
        return size <= CHEAP_SIDE or size * self.shape[0] <= BLOCK_SIZE

    def _arrays(self) -> tuple[Array, Array | None, Array | None]:
        rows = self.table.indices.astype(np.intc, copy=False)
        return self.table.data, rows, self.table.indptr.astype(np.intp)
