"""The large blocks of such a matrix are solved by conjugate gradients, for as long as that pays."""

import functools
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from .._typing import Array, Indices
from .approximation import Square, StiffBlock
from .solvers import MAX_FACTOR_SIDE, Ending, Solve, conjugate_gradients
from .symmetric import Symmetric

# A factor of side k costs about as much as k over this many steps of conjugate gradients.
_SIDE_PER_STEP = 4


class Iterated(Symmetric):
    """A matrix that is known by its products.

    Conjugate gradients stall on a block that is nearly singular, as rare words make it. Once a
    solve has cost as much as a factor would, this matrix factors all blocks that are small enough.
    """

    _has_stalled = False

    @abstractmethod
    def _prefers_products(self, size: int) -> bool:
        """Say whether a block of this size starts out with conjugate gradients."""

    def _can_factor(self, size: int) -> bool:
        return size <= MAX_FACTOR_SIDE

    def is_iterative(self, size: int) -> bool:
        return self._prefers_products(size) and not (self._has_stalled and self._can_factor(size))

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

    def stiff_block(self, on: Indices, looseness: Array) -> StiffBlock:
        if not self.is_iterative(len(on)):
            return super().stiff_block(on, looseness)
        return StiffBlock(on[:0], Square(np.zeros((0, 0))), self.diagonal(on))

    def _preconditioner(self, on: Indices, diagonal: Array) -> Callable[[Array], Array] | None:
        """Return a rough inverse of a block, or None if that shows it not to be definite."""
        total = self._diagonal[on] + diagonal
        return lambda vectors: vectors / total

    def solve_if_convex(
        self, on: Indices, diagonal: Array, rhs: Array, accuracy: float
    ) -> Array | None:
        total = self._diagonal[on] + diagonal
        precondition = self._preconditioner(on, diagonal) if (total > 0).all() else None
        if precondition is None:
            return None
        times = self.product(on, diagonal)
        result, ending = conjugate_gradients(times, total, rhs, accuracy, None, precondition)
        return None if ending is Ending.NOT_DEFINITE else result

    def _iterative_solver(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        total = self._diagonal[on] + diagonal
        precondition = self._preconditioner(on, diagonal) if (total > 0).all() else None
        if precondition is None:
            return None
        times = self.product(on, diagonal)
        can_factor = self._can_factor(len(on))
        max_steps = self._steps_per_factor(len(on)) if can_factor else None
        if diagonal.min() < 0:
            # A random vector has a share of every eigenvector, so it finds negative curvature.
            probe = np.sqrt(total) * np.random.default_rng(0).normal(size=len(on))
            goal = accuracy / np.sqrt(len(on))
            ending = conjugate_gradients(times, total, probe, goal, max_steps, precondition)[1]
            if ending is Ending.OUT_OF_STEPS and can_factor:
                self._has_stalled = True
                return self.factor(on, diagonal, accuracy)
            if ending is not Ending.SOLVED:
                return None

        @functools.cache
        def direct() -> Solve:
            return self.factor_shifted(on, diagonal, accuracy).solve

        def solve(rhs: Array, accuracy: float) -> Array:
            if self.is_iterative(len(on)):
                result, ending = conjugate_gradients(
                    times, total, rhs, accuracy, max_steps, precondition
                )
                # The certificate measures what an unfinished solve leaves.
                if ending is Ending.SOLVED or not can_factor:
                    return result
                self._has_stalled = True
            return direct()(rhs, accuracy)

        return solve

    def _steps_per_factor(self, size: int) -> int:
        return size // _SIDE_PER_STEP + 1
