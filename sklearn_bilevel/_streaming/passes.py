"""A pass is a sum over blocks of rows, whose result has the size of the columns."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import Rows
from .._design.base import CACHE_SIZE, times
from .._loss.likelihood import Likelihood
from .._threads import Mapper
from .._typing import Array, Indices
from .grams import CompressedGrams, Grams, SparseGrams

# A loss holds about this many arrays of its predictor's size at once.
_LOSS_ARRAYS = 8
# To add a block's Gram matrix to the total costs as much as a few rows per column do.
_ROWS_PER_COLUMN = 4
_MIN_ROWS = 64


class Layout(NamedTuple):
    """A block's table is X less its ``middle``, and then a column of ones if it ``has_ones``."""

    middle: Array
    has_ones: bool
    is_sparse: bool
    has_sparse_grams: bool

    @property
    def width(self) -> int:
        return len(self.middle) + 1 if self.has_ones else len(self.middle)

    def table(self, X: Any) -> Any:
        if not self.is_sparse:
            table = np.empty((X.shape[0], self.width))
            np.subtract(
                X.toarray() if sparse.issparse(X) else X, self.middle, table[:, : X.shape[1]]
            )
            table[:, X.shape[1] :] = 1.0
            return table
        X = sparse.csr_array(X)
        shape = X.shape[0], self.width
        shifts = np.append(-self.middle, np.ones(int(self.has_ones)))
        on = np.flatnonzero(shifts).astype(X.indices.dtype)
        starts = len(on) * np.arange(shape[0] + 1, dtype=on.dtype)
        added = sparse.csr_array(
            (np.tile(shifts[on], shape[0]), np.tile(on, shape[0]), starts), shape
        )
        table = sparse.csr_array((X.data, X.indices, X.indptr), shape) + added
        table.sum_duplicates()
        return table

    def block_height(self, n_vectors: int) -> int:
        """Return the height of a block on which this many numbers per row are computed."""
        if self.has_sparse_grams:
            return max(CACHE_SIZE // n_vectors, _ROWS_PER_COLUMN * self.width)
        if self.is_sparse:
            return max(CACHE_SIZE // n_vectors, _MIN_ROWS)
        return max(CACHE_SIZE // (n_vectors + self.width), _ROWS_PER_COLUMN * self.width)

    def grams(self, count: int) -> Grams:
        kind = CompressedGrams if self.is_sparse else Grams
        return (SparseGrams if self.has_sparse_grams else kind)(count, self.width)


class Sums(NamedTuple):
    """The sums of one pass, by training or validation loss and then by split."""

    values: Array
    gradients: Array
    # For each pair of outputs, in the order of ``row_hessians``.
    grams: Array
    # Of each split: the largest size of its predictor.
    reach: Array

    def plus(self, other: "Sums") -> "Sums":
        values, gradients, grams = map(np.add, self[:-1], other[:-1])
        return Sums(values, gradients, grams, np.maximum(self.reach, other.reach))


@dataclass(frozen=True)
class BlockReader:
    """A worker needs only this beside its chunk. Coefficients go by split, output and column."""

    layout: Layout
    likelihood: Likelihood
    # A row's weight times its pattern's entry is its share of each of a split's two losses.
    shares: Array

    def take(self, splits: Indices) -> "BlockReader":
        return BlockReader(self.layout, self.likelihood.take(splits), self.shares[:, splits])

    def _blocks(self, rows: Rows, coefs: Array) -> Iterator[tuple[Any, Array, Any]]:
        n_splits, n_outputs, _ = coefs.shape
        for block in rows.blocks(self.layout.block_height(_LOSS_ARRAYS * n_splits * n_outputs)):
            table = self.layout.table(block.X)
            shares = self.shares.take(block.patterns, 2) * block.weights
            loss = self.likelihood.loss(block.y, block.offsets, *shares)
            predictor = times(table, coefs).reshape(n_splits, -1)
            yield table, predictor, loss.expand(predictor)

    def expand(self, coefs: Array, needs_grams: bool, rows: Rows) -> Sums:
        n_splits, n_outputs, _ = coefs.shape
        values = np.zeros((2, n_splits))
        gradients = np.zeros((2, *coefs.shape))
        reach = np.zeros(n_splits)
        grams = self.layout.grams(n_splits * n_outputs * (n_outputs + 1) if needs_grams else 0)
        # A wild trial may overflow; its line search rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            for table, predictor, losses in self._blocks(rows, coefs):
                values += [loss.values for loss in losses]
                slopes = np.reshape(
                    [loss.gradient for loss in losses], (2, n_splits, n_outputs, -1)
                )
                gradients += times(table.T, slopes)
                reach = np.maximum(reach, np.abs(predictor).max(axis=1))
                if needs_grams:
                    weights = np.array([loss.row_hessians for loss in losses])
                    grams.add(table, weights.reshape(-1, table.shape[0]))
        return Sums(values, gradients, grams.total(), reach)

    def third_order(self, coefs: Array, adjoint: Array, motion: Array, rows: Rows) -> Array:
        total = np.zeros((len(motion), len(motion)))
        for table, predictor, (training, _) in self._blocks(rows, coefs):
            images = times(table, motion).reshape(len(motion), *predictor.shape)
            changes = training.third_order(times(table, adjoint).reshape(predictor.shape), images)
            total += images.reshape(len(motion), -1) @ changes.reshape(len(motion), -1).T
        return total


@dataclass(frozen=True)
class Stream:
    """The rows of some tables, and the means to make passes over them."""

    tables: Sequence[Rows]
    reader: BlockReader
    mapper: Mapper
    count_pass: Callable[[], None]

    def take(self, splits: Indices) -> "Stream":
        return replace(self, reader=self.reader.take(splits))

    def _pass(self, function: Callable[[Rows], Any], merge: Callable[[Any, Any], Any]) -> Any:
        self.count_pass()
        return functools.reduce(
            merge, (table.reduce(function, merge, self.mapper) for table in self.tables)
        )

    def expand(self, coefs: Array, needs_grams: bool) -> Sums:
        return self._pass(functools.partial(self.reader.expand, coefs, needs_grams), Sums.plus)

    def third_order(self, coefs: Array, adjoint: Array, motion: Array) -> Array:
        return self._pass(
            functools.partial(self.reader.third_order, coefs, adjoint, motion), np.add
        )
