"""The interface of a design matrix, and the two kinds that need no shared table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices

# A dense block of this many entries (8 MB) is always affordable.
BLOCK_SIZE = 2**20
# Up to this side, a square matrix is cheap to form and to factor: 1e7 flops. It then beats both
# products with the design and conjugate gradients.
CHEAP_SIDE = 300
# A block of this many entries stays in the processor's cache.
CACHE_SIZE = 2**17
# A matrix of this many entries is so small that the plainest method is the quickest.
SMALL = 2**15
# Products with up to this many vectors are quicker one by one.
_FEW_VECTORS = 4


class Storage(NamedTuple):
    """One split's design matrix as the kernels read it; see ``TableQuadratic``."""

    values: Array
    rows: Array | None
    starts: Array | None
    height: int
    centre: Array
    scale: Array
    has_ones: bool = False
    n_outputs: int = 1


class Design(ABC):
    """One matrix X of ``shape`` (height, width) per split, or the one that ``split`` returns.

    Vectors lie along the last axis, the splits along the one before, and several vectors per
    split along any before that. A method that takes ``on`` is about a single matrix.
    """

    @property
    def is_dense(self) -> bool:
        """Say whether a dense copy is no larger than what is stored."""
        return True

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def dot(self, coefs: Array) -> Array:
        """Return X w, from the shape (..., n_splits, width) to (..., n_splits, height)."""

    @abstractmethod
    def transposed_dot(self, slopes: Array) -> Array:
        """Return Xᵀ r, from the shape (..., n_splits, height) to (..., n_splits, width)."""

    @abstractmethod
    def squared_norms(self, weights: Array) -> Array:
        """Return Σ_i weights[i] X[i, j]² for each column j."""

    @abstractmethod
    def columns(self, on: Indices) -> Array:
        """Return X[:, on]ᵀ as a new dense array, of shape (len(on), height)."""

    def split(self, k: int) -> "Design":
        return self

    def take(self, on: Indices) -> "Design":
        """Keep the same columns in every split."""
        return Subset(self, on)

    def take_each(self, kept: Indices) -> "Design":
        """Keep the columns that each split's row of ``kept`` lists."""
        union, places = np.unique(kept, return_inverse=True)
        return Subset(self.take(union), places.reshape(kept.shape))

    def gram(self, on: Indices, weights: Array | None = None) -> Array:
        """Return X[:, on]ᵀ diag(weights) X[:, on], for one weight per row."""
        root = self.columns(on)
        if weights is not None:
            root *= np.sqrt(weights)
        return root @ root.T

    def outer(self, on: Indices, weights: Array) -> Array:
        """Return X[:, on] diag(weights) X[:, on]ᵀ, for one weight per entry of ``on``."""
        height = self.shape[0]
        total = np.zeros((height, height))
        step = max(BLOCK_SIZE // 8 // height, height // 2)
        for first in range(0, len(on), step):
            block = self._scaled(on[first : first + step], np.sqrt(weights[first : first + step]))
            total += block.T @ block
        return total

    def _scaled(self, on: Indices, factors: Array) -> Array:
        block = self.columns(on)
        block *= factors[:, None]
        return block

    def by_output(self, on: Indices) -> tuple[Indices, Array]:
        """Return the output that each coefficient belongs to, and its column within that."""
        return np.zeros(len(on), dtype=np.intp), self.columns(on)

    def block_fits(self, size: int, n_rows: int) -> bool:
        """Say whether a dense block of this many columns and rows is affordable."""
        return True

    @property
    def storage(self) -> Storage:
        """Return a single matrix for the kernels. Unless a design knows better, this is a copy."""
        height, width = self.shape
        values = self.columns(np.arange(width, dtype=np.intp)).ravel()
        return Storage(values, None, None, height, np.zeros(width), np.ones(width))


def times(matrix: Any, vectors: Array) -> Array:
    """Return a dense or sparse matrix times each vector."""
    if vectors.ndim == 1:
        return matrix @ vectors
    flat = vectors.reshape(-1, vectors.shape[-1])
    is_dense = isinstance(matrix, np.ndarray)
    if len(flat) <= _FEW_VECTORS and (matrix.size > SMALL or not is_dense):
        products = [matrix @ vector for vector in flat]
    else:
        products = flat @ matrix.T if is_dense else (matrix @ flat.T).T
    return np.ascontiguousarray(products).reshape(*vectors.shape[:-1], matrix.shape[0])


def few_nonzeros(coefs: Array, matrix_size: int) -> Indices | None:
    """Return the columns that any vector uses, if reading those alone is worth it."""
    if matrix_size <= SMALL:
        return None
    is_used = (coefs.reshape(-1, coefs.shape[-1]) != 0).any(axis=0)
    # With one column at least, no product is empty.
    is_used[0] = True
    on = np.flatnonzero(is_used)
    return on if 4 * len(on) < coefs.shape[-1] else None


class DenseDesign(Design):
    """A design that is stored whole, and transposed because the solver gathers columns."""

    def __init__(self, transposed: Array) -> None:
        self.transposed = np.ascontiguousarray(transposed)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.transposed.shape[:-3:-1]

    def split(self, k: int) -> Design:
        return DenseDesign(self.transposed[k])

    def dot(self, coefs: Array) -> Array:
        matrices = self.transposed
        on = few_nonzeros(coefs, matrices.shape[-1] * matrices.shape[-2])
        if on is not None:
            return _each_times(coefs.take(on, -1), matrices.take(on, -2))
        return _each_times(coefs, matrices)

    def transposed_dot(self, slopes: Array) -> Array:
        return _each_times(slopes, self.transposed.swapaxes(-1, -2))

    def squared_norms(self, weights: Array) -> Array:
        return np.einsum("...ji,...ji,...i->...j", self.transposed, self.transposed, weights)

    def columns(self, on: Indices) -> Array:
        return self.transposed.take(on, 0)

    def take(self, on: Indices) -> Design:
        return DenseDesign(self.transposed.take(on, -2))

    def take_each(self, kept: Indices) -> Design:
        return DenseDesign(self.transposed[np.arange(len(kept), dtype=np.intp)[:, None], kept])


def _each_times(vectors: Array, matrices: Array) -> Array:
    if matrices.ndim == 2:
        return times(matrices.T, vectors)
    if vectors.ndim == 2:
        return (vectors[:, None] @ matrices)[:, 0]
    by_split = vectors.reshape(-1, *vectors.shape[-2:]).swapaxes(0, 1)
    return (by_split @ matrices).swapaxes(0, 1).reshape(*vectors.shape[:-1], -1)


@dataclass(frozen=True)
class Subset(Design):
    """A view of the columns ``on`` of a design. ``on`` may have a row per split."""

    whole: Design
    on: Indices

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole.shape[0], self.on.shape[-1]

    @property
    def is_dense(self) -> bool:
        return self.whole.is_dense

    @cached_property
    def _index(self) -> tuple[Any, ...]:
        if self.on.ndim == 1:
            return ..., self.on
        return ..., np.arange(len(self.on), dtype=np.intp)[:, None], self.on

    def split(self, k: int) -> Design:
        return Subset(self.whole.split(k), self.on if self.on.ndim == 1 else self.on[k])

    def dot(self, coefs: Array) -> Array:
        padded = np.zeros((*coefs.shape[:-1], self.whole.shape[1]))
        padded[self._index] = coefs
        return self.whole.dot(padded)

    def transposed_dot(self, slopes: Array) -> Array:
        return np.ascontiguousarray(self.whole.transposed_dot(slopes)[self._index])

    def squared_norms(self, weights: Array) -> Array:
        return self.whole.squared_norms(weights)[self._index]

    def columns(self, on: Indices) -> Array:
        return self.whole.columns(self.on[on])

    def take(self, on: Indices) -> Design:
        return self.whole.take(self.on[on])

    def gram(self, on: Indices, weights: Array | None = None) -> Array:
        return self.whole.gram(self.on[on], weights)

    def outer(self, on: Indices, weights: Array) -> Array:
        return self.whole.outer(self.on[on], weights)

    def by_output(self, on: Indices) -> tuple[Indices, Array]:
        return self.whole.by_output(self.on[on])

    def block_fits(self, size: int, n_rows: int) -> bool:
        return self.whole.block_fits(size, n_rows)


def weighted_mean(rows: Array, weights: Array) -> Array:
    """Return the mean row; for a constant column, exactly that constant."""
    return rows[0] + weights @ (rows - rows[0]) / weights.sum()
