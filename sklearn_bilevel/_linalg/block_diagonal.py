"""The Hessian of several small problems that are solved side by side."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._typing import Array, Indices
from .hessian import Explicit, Part, Symmetric
from .solvers import Solve

# Up to this size one factor of the whole costs less than a call for each part.
_WHOLE_FACTOR = 100
_WHOLE_MATRIX = 160


class BlockDiagonal(Symmetric):
    """Matrices of one size along the diagonal. Every ``on`` must be sorted."""

    def __init__(self, matrices: Sequence[Symmetric], size: int) -> None:
        self.matrices, self.size = matrices, size
        self._edges = size * np.arange(len(matrices) + 1)

    @cached_property
    def _whole(self) -> Explicit:
        whole, index = np.zeros((self._edges[-1],) * 2), np.arange(self.size)
        for matrix, start in zip(self.matrices, self._edges, strict=False):
            whole[start : start + self.size, start : start + self.size] = matrix.block(index, index)
        return Explicit(whole)

    def is_cheaper_whole(self, size: int) -> bool:
        return size <= _WHOLE_FACTOR and self.size * len(self.matrices) <= _WHOLE_MATRIX

    def parts(self, on: Indices) -> list[Part]:
        ends, own = on.searchsorted(self._edges).tolist(), on % self.size
        return [
            Part(matrix, own[start:end], slice(start, end))
            for matrix, start, end in zip(self.matrices, ends, ends[1:], strict=False)
            if start < end
        ]

    def diagonal(self) -> Array:
        return np.concatenate([matrix.diagonal() for matrix in self.matrices])

    def dot(self, vectors: Array) -> Array:
        pairs = zip(self.matrices, np.split(vectors, len(self.matrices)), strict=True)
        return np.concatenate([matrix.dot(own) for matrix, own in pairs])

    def block(self, rows: Indices, columns: Indices) -> Array:
        result = np.zeros((len(rows), len(columns)))
        for number, matrix in enumerate(self.matrices):
            down, across = (
                (index // self.size == number).nonzero()[0] for index in (rows, columns)
            )
            own = rows[down] % self.size, columns[across] % self.size
            result[np.ix_(down, across)] = matrix.block(*own)
        return result

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        return sum(matrix.quadratic_form(own, vector[span]) for matrix, own, span in self.parts(on))

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        if not len(on):
            return np.copy
        if self.is_cheaper_whole(len(on)):
            return self._whole.factor(on, diagonal, accuracy)
        solves = []
        for matrix, own, span in self.parts(on):
            if (solve := matrix.factor(own, diagonal[span], accuracy)) is None:
                return None
            solves.append((solve, span))
        return lambda rhs: np.concatenate([solve(rhs[span]) for solve, span in solves])
