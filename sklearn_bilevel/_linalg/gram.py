"""The Gram matrix of a design picks the cheapest way to solve with each of its blocks."""

from collections.abc import Callable

import numpy as np

from .._cached import cached_property
from .._design.base import Design, Subset
from .._typing import Array, Indices
from .iterative import Iterated
from .solvers import Solve, cholesky, woodbury

# Past this many columns per row, the Woodbury identity is cheaper than a direct factor.
WIDE_RATIO = 1.8
# Woodbury's identity divides by the diagonal, so a smaller entry counts as zero.
_NEGLIGIBLE = 1e-150


class Gram(Iterated):
    """The implicit matrix ``rootᵀ root``. One that ``lasts`` a whole fit keeps its diagonal."""

    def __init__(self, root: Design, lasts: bool = False) -> None:
        self.root = root
        self._n_rows, self._width = root.shape
        self._lasts = lasts
        # The last block that was formed, from which most later ones can be read.
        self._known = np.zeros(0, dtype=np.intp)
        self._products = np.zeros((0, 0))

    @cached_property
    def _diagonal(self) -> Array:
        return self.root.squared_norms(np.ones(self._n_rows))

    def _part(self, on: Indices) -> Design:
        """Return some columns. A view of most is as quick as their copy, and takes no memory."""
        if len(on) == self._width:
            return self.root
        is_view = 2 * len(on) > self._width and not self.is_iterative(len(on))
        return Subset(self.root, on) if is_view else self.root.take(on)

    def diagonal(self, on: Indices) -> Array:
        if self._lasts or 2 * len(on) > self._width:
            return self._diagonal[on]
        return self.root.take(on).squared_norms(np.ones(self._n_rows))

    def block(self, rows: Indices, columns: Indices) -> Array:
        return self._part(columns).transposed_dot(self.root.columns(rows))

    def combined_rows(self, directions: Array, rows: Indices, columns: Indices) -> Array:
        return self._part(columns).transposed_dot(self.root.take(rows).dot(directions))

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        image = Subset(self.root, on).dot(vector)
        return float(image @ image)

    def _prefers_products(self, size: int) -> bool:
        return not self.root.block_fits(size, self._n_rows)

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        if self.is_iterative(len(on)):
            return self._iterative_solver(on, diagonal, accuracy)
        if len(on) > WIDE_RATIO * self._n_rows:
            return self._woodbury(on, diagonal)
        places = self._places(on)
        return cholesky(self._products, diagonal, places)

    def _places(self, on: Indices) -> Indices:
        """Return where ``_products`` has a block, which is formed if need be."""
        places = self._known.searchsorted(on)
        if places[-1] < len(self._known) and (self._known[places] == on).all():
            return places
        self._known = on
        self._products = self.root.gram(on)
        return np.arange(len(on), dtype=np.intp)

    def square(self, on: Indices) -> Array:
        places = self._places(on)
        return self._products.take(places, 0).take(places, 1)

    def _woodbury(self, on: Indices, diagonal: Array) -> Solve | None:
        diagonal = diagonal * (np.abs(diagonal) > _NEGLIGIBLE)
        part = self._part(on)
        inner = part.outer(
            np.arange(len(on), dtype=np.intp), 1 / np.where(diagonal > 0, diagonal, np.inf)
        )
        return woodbury(part, inner, diagonal)

    def product(self, on: Indices, diagonal: Array) -> Callable[[Array], Array]:
        part = self._part(on)
        return lambda vectors: part.transposed_dot(part.dot(vectors)) + diagonal * vectors
