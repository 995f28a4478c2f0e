"""The Hessian of several problems that are solved side by side, by the compiled core."""

import numpy as np

from .. import _kernels
from .._typing import Array, Indices
from .hessian import Symmetric
from .solvers import SINGULAR_PIVOT, Solve


class BlockDiagonal(Symmetric):
    """Matrices of one size along the diagonal. Every ``on`` must be sorted."""

    def __init__(self, matrices: Array) -> None:
        self.matrices, self.size = matrices, matrices.shape[1]
        self._diagonal = matrices.diagonal(axis1=1, axis2=2).ravel()

    def diagonal(self) -> Array:
        return self._diagonal

    def dot(self, vectors: Array) -> Array:
        stacked = vectors.reshape(len(self.matrices), self.size, -1)
        return (self.matrices @ stacked).reshape(vectors.shape)

    def block(self, rows: Indices, columns: Indices) -> Array:
        parts, own = np.divmod(columns, self.size)
        whole = np.zeros((len(self.matrices), self.size, len(columns)))
        whole[parts, :, np.arange(len(columns))] = self.matrices[parts, own]
        return whole.reshape(-1, len(columns))[rows]

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        whole = np.zeros(len(self._diagonal))
        whole[on] = vector
        return float(whole @ self.dot(whole))

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        factors = _kernels.factors.BlockFactors(self.matrices, on, diagonal, SINGULAR_PIVOT)
        return None if factors.indefinite else factors.solve

    def newton_point(
        self,
        on: Indices,
        diagonal: Array,
        position: Array,
        gradient: Array,
        walls: Array,
        unsettled: Array,
    ) -> tuple[Array, list[int]]:
        """Step in each block with an ``unsettled`` entry, but list those that are not definite."""
        factors = _kernels.factors.BlockFactors(
            self.matrices, on, diagonal, SINGULAR_PIVOT, unsettled.view(np.uint8)
        )
        return factors.newton_point(position, gradient, walls), factors.indefinite
