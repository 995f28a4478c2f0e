"""One split's Hessian is a symmetric matrix, of which blocks are factored with a diagonal added."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices
from .approximation import Square, StiffBlock
from .basis import Basis
from .solvers import Solve, cholesky

# Relative shifts that make a semidefinite matrix definite, least first.
_SHIFTS = (1e-11, 1e-8, 1e-5, 1e-2, 1.0, 1e2, 1e4)
# A matrix that factors only after a larger shift is indefinite, not just singular.
SEMIDEFINITE = _SHIFTS[1]


class Shifted(NamedTuple):
    """``solve`` inverts a block plus ``diagonal``, which includes the relative ``shift``."""

    solve: Solve
    diagonal: Array
    shift: float


class Symmetric(ABC):
    """A symmetric matrix that need not be stored entry by entry."""

    @abstractmethod
    def diagonal(self, on: Indices) -> Array: ...

    @abstractmethod
    def block(self, rows: Indices, columns: Indices) -> Array:
        """Return a block with few rows."""

    def square(self, on: Indices) -> Array:
        return self.block(on, on)

    def stiff_block(self, on: Indices, looseness: Array) -> StiffBlock:
        """Return the block ``on``, or enough of it for a penalty of curvature 1 / ``looseness``."""
        square = self.square(on) if len(on) else np.zeros((0, 0))
        return StiffBlock(np.arange(len(on), dtype=np.intp), Square(square), square.diagonal())

    def combined_rows(self, directions: Array, rows: Indices, columns: Indices) -> Array:
        """Return ``directions @ block(rows, columns)``; the columns must include the rows."""
        return directions @ self.block(rows, columns)

    @abstractmethod
    def product(self, on: Indices, diagonal: Array) -> Callable[[Array], Array]:
        """Return the product with the block ``on`` plus ``diag(diagonal)``."""

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        """Return vᵀMv for the v that is ``vector`` at ``on`` and zero elsewhere."""
        return float(self.product(on, np.zeros(len(on)))(vector) @ vector)

    def in_basis(self, on: Indices, basis: Basis) -> "Symmetric | None":
        """Return the block ``on`` in a basis, if there is a better way than ``Reflected``."""
        return None

    @abstractmethod
    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        """Factor the block ``on`` plus ``diag(diagonal)``; None unless it is positive definite."""

    def is_iterative(self, size: int) -> bool:
        """Say whether each solve with a block of this size costs as much as the first."""
        return False

    def solve_if_convex(
        self, on: Indices, diagonal: Array, rhs: Array, accuracy: float
    ) -> Array | None:
        """Solve once; None if that meets negative curvature, which iterating may not."""
        solve = self.factor(on, diagonal, accuracy)
        return None if solve is None else solve(rhs, accuracy)

    def factor_shifted(self, on: Indices, diagonal: Array, accuracy: float) -> Shifted:
        """Factor after the least relative shift of the diagonal that works."""
        solve = self.factor(on, diagonal, accuracy)
        if solve is not None:
            return Shifted(solve, diagonal, 0.0)
        size = np.abs(self.diagonal(on)) + np.abs(diagonal)
        size[size == 0] = size.max() or 1.0
        for shift in _SHIFTS:
            shifted = diagonal + shift * size
            solve = self.factor(on, shifted, accuracy)
            if solve is not None:
                return Shifted(solve, shifted, shift)
        return Shifted(lambda rhs, accuracy: rhs / size, diagonal + size, np.inf)


class Explicit(Symmetric):
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def diagonal(self, on: Indices) -> Array:
        return self.matrix.diagonal()[on]

    def block(self, rows: Indices, columns: Indices) -> Array:
        return self.matrix.take(rows, 0).take(columns, 1)

    def product(self, on: Indices, diagonal: Array) -> Callable[[Array], Array]:
        square = self.square(on)
        return lambda vectors: vectors @ square + diagonal * vectors

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        return float((vector @ self.matrix.take(on, 0))[on] @ vector)

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        return cholesky(self.matrix, diagonal, on)
