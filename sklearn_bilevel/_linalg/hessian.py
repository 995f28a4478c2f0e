"""Symmetric matrices with a diagonal added, which are factored block by block."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices
from .solvers import PRECISE, Solve, cholesky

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
    """A symmetric matrix that need not be held entry by entry."""

    @abstractmethod
    def diagonal(self) -> Array: ...

    def diagonal_at(self, on: Indices) -> Array:
        return self.diagonal()[on]

    @abstractmethod
    def dot(self, vectors: Array) -> Array:
        """Multiply by a vector, or by the columns of a matrix."""

    @abstractmethod
    def block(self, rows: Indices, columns: Indices) -> Array:
        """Return a block with few columns."""

    @abstractmethod
    def quadratic_form(self, on: Indices, vector: Array) -> float:
        """Return vᵀMv for the v that is ``vector`` at ``on`` and zero elsewhere."""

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
        return None if solve is None else solve(rhs)

    def for_rough_solves(self, on: Indices, ridge: Array) -> "Symmetric":
        """Return the same matrix, set up for inexact solves with its block ``on`` plus a ridge."""
        return self

    def factor_shifted(self, on: Indices, diagonal: Array, accuracy: float) -> Shifted:
        """Factor after the least relative shift of the diagonal that works."""
        if (solve := self.factor(on, diagonal, accuracy)) is not None:
            return Shifted(solve, diagonal, 0.0)
        size = np.abs(self.diagonal_at(on)) + np.abs(diagonal)
        size[size == 0] = size.max() or 1.0
        for shift in _SHIFTS:
            if (solve := self.factor(on, shifted := diagonal + shift * size, accuracy)) is not None:
                return Shifted(solve, shifted, shift)
        return Shifted(lambda rhs: (rhs.T / size).T, diagonal + size, np.inf)


class Explicit(Symmetric):
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def dot(self, vectors: Array) -> Array:
        return self.matrix @ vectors

    def block(self, rows: Indices, columns: Indices) -> Array:
        return self.matrix.take(columns, 1)[rows]

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        return float((vector @ self.matrix.take(on, 0))[on] @ vector)

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        return cholesky(self.matrix.take(on, 0).take(on, 1), diagonal)


@dataclass
class Hessian:
    """The matrix ``base + diag(ridge)``."""

    base: Symmetric
    ridge: Array

    @property
    def diagonal(self) -> Array:
        return self.base.diagonal() + self.ridge

    def diagonal_at(self, on: Indices) -> Array:
        return self.base.diagonal_at(on) + self.ridge[on]

    def dot(self, vectors: Array) -> Array:
        return self.base.dot(vectors) + (self.ridge * vectors.T).T

    def for_rough_solves(self, on: Indices) -> "Hessian":
        return Hessian(self.base.for_rough_solves(on, self.ridge), self.ridge)

    def factor(self, on: Indices, extra: Array, accuracy: float = PRECISE) -> Solve | None:
        """Factor the block ``on`` plus ``diag(extra)``; None unless it is positive definite."""
        return self.base.factor(on, self.ridge[on] + extra, accuracy)
