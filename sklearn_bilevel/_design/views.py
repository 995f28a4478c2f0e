"""Designs that are built on another one, for several outputs and for weighted rows."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._cached import cached_property
from .._typing import Array, Indices
from .base import BLOCK_SIZE, DenseDesign, Design, Storage, Subset

_SPARE_ROWS = 1.6


@dataclass(frozen=True)
class Outputs(Design):
    """The matrix I ⊗ X of one linear model per output. Its vectors go output by output."""

    design: Design
    n_outputs: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.n_outputs * side for side in self.design.shape)

    @property
    def is_dense(self) -> bool:
        return self.design.is_dense

    def split(self, k: int) -> Design:
        return Outputs(self.design.split(k), self.n_outputs)

    def _apart(self, vectors: Array) -> Array:
        return np.moveaxis(vectors.reshape(*vectors.shape[:-1], self.n_outputs, -1), -2, 0)

    def _together(self, vectors: Array) -> Array:
        return np.moveaxis(vectors, 0, -2).reshape(*vectors.shape[1:-1], -1)

    def dot(self, coefs: Array) -> Array:
        return self._together(self.design.dot(self._apart(coefs)))

    def transposed_dot(self, slopes: Array) -> Array:
        return self._together(self.design.transposed_dot(self._apart(slopes)))

    def squared_norms(self, weights: Array) -> Array:
        return self._together(self.design.squared_norms(self._apart(weights)))

    def by_output(self, on: Indices) -> tuple[Indices, Array]:
        outputs, features = np.divmod(on, self.design.shape[1])
        return outputs, self.design.columns(features)

    def columns(self, on: Indices) -> Array:
        outputs, columns = self.by_output(on)
        is_same = outputs[:, None] == np.arange(self.n_outputs)
        return (is_same[..., None] * columns[:, None]).reshape(len(on), -1)

    def outer(self, on: Indices, weights: Array) -> Array:
        outputs, features = np.divmod(on, self.design.shape[1])
        parts = (outputs == number for number in range(self.n_outputs))
        return block_diag(*(self.design.outer(features[is_in], weights[is_in]) for is_in in parts))

    def take(self, on: Indices) -> Design:
        outputs, features = np.divmod(on, self.design.shape[1])
        used, features = np.unique(features, return_inverse=True)
        fewer = Outputs(self.design.take(used), self.n_outputs)
        return Subset(fewer, outputs * len(used) + features)

    @property
    def storage(self) -> Storage:
        return self.design.storage._replace(n_outputs=self.n_outputs)


@dataclass(frozen=True)
class Root(Design):
    """A single design with its rows transformed, so that its Gram matrix is a loss's Hessian."""

    design: Design
    mixes_rows = True

    @abstractmethod
    def image(self, predictors: Array) -> Array: ...

    def dot(self, coefs: Array) -> Array:
        return self.image(self.design.dot(coefs))

    def outer(self, on: Indices, weights: Array) -> Array:
        # To map the sum costs less than to map each column, unless most rows are left out.
        height = self.design.shape[0]
        if not self.mixes_rows or height > min(_SPARE_ROWS * self.shape[0], len(on)):
            return super().outer(on, weights)
        return self.image(np.ascontiguousarray(self.image(self.design.outer(on, weights)).T))

    def block_fits(self, size: int, n_rows: int) -> bool:
        return self.design.block_fits(size, n_rows)


@dataclass(frozen=True)
class WeightedRows(Root):
    """Some ``rows`` of a single design, each times the square root of its weight.

    Its Gram matrix is the Hessian of a loss that has these ``weights`` as its second derivatives.
    """

    rows: Indices
    weights: Array
    mixes_rows = False

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.design.shape[1]

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.weights[self.rows])

    def image(self, predictors: Array) -> Array:
        return predictors.take(self.rows, -1) * self._roots

    def transposed_dot(self, slopes: Array) -> Array:
        whole = np.zeros((*slopes.shape[:-1], len(self.weights)))
        whole[..., self.rows] = slopes * self._roots
        return self.design.transposed_dot(whole)

    def squared_norms(self, weights: Array) -> Array:
        whole = np.zeros(len(self.weights))
        whole[self.rows] = weights
        return self.design.squared_norms(whole * self.weights)

    def columns(self, on: Indices) -> Array:
        block = np.empty((len(on), len(self.rows)))
        # Whole columns are quick to copy, but could dwarf the block that few rows make.
        step = BLOCK_SIZE // 16 // len(self.weights) + 1
        for first in range(0, len(on), step):
            whole = self.design.columns(on[first : first + step])
            np.multiply(whole.take(self.rows, 1), self._roots, out=block[first : first + step])
        return block

    def take(self, on: Indices) -> Design:
        if self.design.is_dense and self.block_fits(len(on), len(self.rows)):
            return DenseDesign(self.columns(on))
        return WeightedRows(self.design.take(on), self.rows, self.weights)

    def gram(self, on: Indices, weights: Array | None = None) -> Array:
        if self.design.is_dense or weights is not None:
            return super().gram(on, weights)
        return self.design.gram(on, self.weights)
