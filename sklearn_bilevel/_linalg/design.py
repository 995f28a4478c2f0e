"""Design matrices, as the losses see them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Indices

# Below this many entries, finding the nonzeros of a vector costs more than it saves.
_SMALL = 50_000
# A dense block of this many entries (8 MB) is always affordable.
BLOCK_SIZE = 2**20
# Products with up to this many vectors are quicker one by one.
FEW_VECTORS = 4


class Design(ABC):
    """A matrix A, of which only products and blocks of columns are ever needed."""

    @property
    def is_dense(self) -> bool:
        """Whether a dense copy is no larger than what is stored."""
        return True

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def dot(self, w: Array) -> Array:
        """Return ``A @ w`` for a vector or a matrix."""

    @abstractmethod
    def transposed_dot(self, residual: Array) -> Array: ...

    @abstractmethod
    def columns(self, on: Indices) -> Array:
        """Return a new dense block."""

    @abstractmethod
    def take(self, on: Indices) -> "Design": ...

    @abstractmethod
    def squared_norms(self, weights: Array | None = None) -> Array:
        """Return each column's sum of squares, weighted by each row of ``weights``."""

    def block_fits(self, size: int) -> bool:
        """Say whether a dense block of this many columns is affordable."""
        return True

    def gram_product(self, weights: Array | None) -> Callable[[Array], Array]:
        """Return what multiplies the columns of a matrix by the weighted Gram matrix."""
        factors = 1.0 if weights is None else weights[:, None]
        return lambda vectors: self.transposed_dot(factors * self.dot(vectors))

    def quick_gram(self, on: Indices, weights: Array | None) -> Array | None:
        """Return a block of the weighted Gram matrix, if that is cheaper than ``columns``."""
        return None


def times(matrix: Any, w: Array) -> Array:
    """Return ``matrix @ w``. BLAS packs the matrix for several vectors, which a few never repay."""
    if w.ndim == 2 and 0 < w.shape[1] <= FEW_VECTORS and matrix.size > _SMALL:
        return np.array([matrix @ vector for vector in np.ascontiguousarray(w.T)]).T
    # Column-major, as the callers' arrays are.
    return (w.T @ matrix.T).T if isinstance(matrix, np.ndarray) else matrix @ w


def times_sparse(matrix: Any, w: Array) -> Array:
    """Return ``matrix @ w``, reading only the columns that count if they are few."""
    if matrix.size > _SMALL:
        on = np.flatnonzero((w if w.ndim == 1 else np.abs(w) @ np.ones(w.shape[1])) != 0)
        if 4 * len(on) < len(w):
            is_dense = isinstance(matrix, np.ndarray)
            return (matrix.T.take(on, 0).T if is_dense else matrix[:, on]) @ w[on]
    return times(matrix, w)


class DenseDesign(Design):
    def __init__(self, matrix: Array) -> None:
        # Column-major, because the solver gathers columns.
        self.matrix = np.asfortranarray(matrix)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape

    def dot(self, w: Array) -> Array:
        return times_sparse(self.matrix, w)

    def transposed_dot(self, residual: Array) -> Array:
        return times(self.matrix.T, residual)

    def columns(self, on: Indices) -> Array:
        return self.matrix.T.take(on, 0).T

    def take(self, on: Indices) -> Design:
        return DenseDesign(self.columns(on))

    def squared_norms(self, weights: Array | None = None) -> Array:
        if weights is None:
            return np.einsum("ij,ij->j", self.matrix, self.matrix)
        return weights @ self.matrix**2


@dataclass(frozen=True)
class Columns(Design):
    """Too many columns of a design to copy."""

    whole: Design
    on: Indices

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole.shape[0], len(self.on)

    def dot(self, w: Array) -> Array:
        padded = np.zeros((self.whole.shape[1], *w.shape[1:]), order="F")
        padded[self.on] = w
        return self.whole.dot(padded)

    def transposed_dot(self, residual: Array) -> Array:
        return self.whole.transposed_dot(residual)[self.on]

    def columns(self, on: Indices) -> Array:
        return self.whole.columns(self.on[on])

    def take(self, on: Indices) -> Design:
        return self.whole.take(self.on[on])

    def squared_norms(self, weights: Array | None = None) -> Array:
        return self.whole.squared_norms(weights)[..., self.on]

    def block_fits(self, size: int) -> bool:
        return self.whole.block_fits(size)
