"""A matrix whose large blocks are solved by conjugate gradients."""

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

    @abstractmethod
    def _product(self, on: Indices, diagonal: Array) -> Callable[[Array], Array]:
        """Return the product with the block ``on`` plus ``diag(diagonal)``."""

    def solve_if_convex(
        self, on: Indices, diagonal: Array, rhs: Array, accuracy: float
    ) -> Array | None:
        total = self._diagonal[on] + diagonal
        if not (total > 0).all():
            return None
        result, is_convex = conjugate_gradients(self._product(on, diagonal), total, rhs, accuracy)
        return result if is_convex else None

    def _iterative_solver(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        total = self._diagonal[on] + diagonal
        if not (total > 0).all():
            return None
        times = self._product(on, diagonal)
        if diagonal.min() < 0:
            # A random vector has a share of every eigenvector, so it finds negative curvature.
            probe = np.sqrt(total) * np.random.default_rng(0).normal(size=len(on))
            if not conjugate_gradients(times, total, probe, accuracy / np.sqrt(len(on)))[1]:
                return None
        return lambda rhs, accuracy: conjugate_gradients(times, total, rhs, accuracy)[0]
