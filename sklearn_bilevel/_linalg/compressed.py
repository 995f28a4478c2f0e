"""A symmetric matrix in sparse storage, such as the Gram matrix of thousands of dummies."""

from typing import Any

from .._cached import cached_property
from .._design.base import CHEAP_SIDE, times
from .._typing import Array, Indices
from .iterative import Iterated
from .solvers import Solve, cholesky


class Compressed(Iterated):
    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    @cached_property
    def _diagonal(self) -> Array:
        return self.matrix.diagonal()

    def block(self, rows: Indices, columns: Indices) -> Array:
        return self.matrix[rows].toarray().take(columns, 1)

    def square(self, on: Indices) -> Array:
        return self.matrix[on][:, on].toarray()

    def _prefers_products(self, size: int) -> bool:
        return size > CHEAP_SIDE

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        if self.is_iterative(len(on)):
            return self._iterative_solver(on, diagonal, accuracy)
        return cholesky(self.square(on), diagonal)

    def _whole_product(self, vectors: Array) -> Array:
        return times(self.matrix, vectors)
