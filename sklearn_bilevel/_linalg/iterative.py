"""The large blocks of such a matrix are solved by conjugate gradients."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from .._typing import Array, Indices
from .solvers import Solve, conjugate_gradients
from .symmetric import Symmetric


class Iterated(Symmetric):
    @property
    @abstractmethod
    def _diagonal(self) -> Array: ...

    def _whole_product(self, vectors: Array) -> Array:
        """Multiply by the whole matrix. A subclass has either this or its own ``product``."""
        size = len(self._diagonal)
        return self.product(np.arange(size, dtype=np.intp), np.zeros(size))(vectors)

    def product(self, on: Indices, diagonal: Array) -> Callable[[Array], Array]:
        def product(vectors: Array) -> Array:
            whole = vectors
            if len(on) < len(self._diagonal):
                whole = np.zeros((*vectors.shape[:-1], len(self._diagonal)))
                whole[..., on] = vectors
            return self._whole_product(whole).take(on, -1) + diagonal * vectors

        return product

    def diagonal(self, on: Indices) -> Array:
        return self._diagonal[on]

    def block(self, rows: Indices, columns: Indices) -> Array:
        units = 1.0 * (rows[:, None] == np.arange(len(self._diagonal)))
        return self._whole_product(units).take(columns, 1)

    def combined_rows(self, directions: Array, rows: Indices, columns: Indices) -> Array:
        """Multiply by each direction. The rows themselves may be thousands of dummies."""
        padded = np.zeros((len(directions), len(columns)))
        padded[:, columns.searchsorted(rows)] = directions
        return self.product(columns, np.zeros(len(columns)))(padded)

    def solve_if_convex(
        self, on: Indices, diagonal: Array, rhs: Array, accuracy: float
    ) -> Array | None:
        total = self._diagonal[on] + diagonal
        if not (total > 0).all():
            return None
        result, is_convex = conjugate_gradients(self.product(on, diagonal), total, rhs, accuracy)
        return result if is_convex else None

    def _iterative_solver(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        total = self._diagonal[on] + diagonal
        if not (total > 0).all():
            return None
        times = self.product(on, diagonal)
        if diagonal.min() < 0:
            # A random vector has a share of every eigenvector, so it finds negative curvature.
            probe = np.sqrt(total) * np.random.default_rng(0).normal(size=len(on))
            if not conjugate_gradients(times, total, probe, accuracy / np.sqrt(len(on)))[1]:
                return None
        return lambda rhs, accuracy: conjugate_gradients(times, total, rhs, accuracy)[0]
