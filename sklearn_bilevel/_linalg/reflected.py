"""A block of a symmetric matrix, in the basis of a penalty on groups."""

from collections.abc import Callable

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices
from .basis import Basis
from .iterative import Iterated
from .solvers import Solve, cholesky
from .symmetric import Symmetric


class Reflected(Iterated):
    """The block ``on`` of ``matrix``, in the given ``basis``. Its own indices count from 0."""

    def __init__(self, matrix: Symmetric, on: Indices, basis: Basis) -> None:
        self._matrix = matrix
        self._on = on
        self._basis = basis

    @cached_property
    def _diagonal(self) -> Array:
        """A rough diagonal, to serve as a scale. It ignores what a group's columns share."""
        return self._basis.diagonal(self._matrix.diagonal(self._on))

    @cached_property
    def _times(self) -> Callable[[Array], Array]:
        return self._matrix.product(self._on, np.zeros(len(self._on)))

    @cached_property
    def _square(self) -> Array:
        return self._basis.inward(self._basis.inward(self._matrix.square(self._on)).T)

    def _whole_product(self, vectors: Array) -> Array:
        return self._basis.inward(self._times(self._basis.outward(vectors)))

    def _prefers_products(self, size: int) -> bool:
        return self._matrix.is_iterative(len(self._on))

    def _can_factor(self, size: int) -> bool:
        """Any factor needs the whole square."""
        return super()._can_factor(len(self._on))

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        if self.is_iterative(len(on)):
            return self._iterative_solver(on, diagonal, accuracy)
        return cholesky(self._square, diagonal, on)
