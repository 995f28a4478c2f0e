"""A symmetric matrix that is stored sparse, as the Gram matrix of thousands of dummies is."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._cached import cached_property
from .._design.base import MAX_SPARSE_DIRECT, times
from .._typing import Array, Indices
from .iterative import Iterated
from .solvers import Solve, cholesky


class Compressed(Iterated):
    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    @cached_property
    def _diagonal(self) -> Array:
        return self.matrix.diagonal()

    def diagonal(self, on: Indices) -> Array:
        return self._diagonal[on]

    def block(self, rows: Indices, columns: Indices) -> Array:
        return self.matrix[rows].toarray().take(columns, 1)

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        return float(self._product(on, np.zeros(len(on)))(vector) @ vector)

    def is_iterative(self, size: int) -> bool:
        return size > MAX_SPARSE_DIRECT

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        if self.is_iterative(len(on)):
            return self._iterative_solver(on, diagonal, accuracy)
        return cholesky(self.matrix[on][:, on].toarray(), diagonal)

    def _product(self, on: Indices, diagonal: Array) -> Callable[[Array], Array]:
        def product(vectors: Array) -> Array:
            whole = np.zeros((*vectors.shape[:-1], len(self._diagonal)))
            whole[..., on] = vectors
            return times(self.matrix, whole).take(on, -1) + diagonal * vectors

        return product
