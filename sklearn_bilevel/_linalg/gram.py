"""The Gram matrix of a design, which picks the cheapest way to solve with each block."""

import copy

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices
from .design import Columns, DenseDesign, Design
from .hessian import Symmetric
from .outer_product import OuterProduct
from .solvers import Solve, cholesky, conjugate_gradients, woodbury

# Past this many columns per row, the Woodbury identity is cheaper than a direct factor.
WIDE_RATIO = 1.8
# How many columns per row have their inner products remembered.
_REMEMBERED_RATIO = 2.5
# A factor costs about k² / (30 m) steps of conjugate gradients, or m / 10 by Woodbury.
_DIRECT_COST, _WOODBURY_COST = 1 / 30, 1 / 10
# A rough solve takes about this many steps, over the root of the ridge's share of the diagonal.
_ROUGH_STEPS = 15
# Up to this many entries, a block's products are quicker to form anew than to update.
_SMALL_BLOCK = 2**15


class Gram(Symmetric):
    """``Aᵀ diag(weights) A``. One that ``lasts`` a whole fit remembers its products."""

    def __init__(self, design: Design, weights: Array | None = None, lasts: bool = False) -> None:
        self.design, self.weights, self._lasts = design, weights, lasts
        self._known = np.zeros(0, dtype=np.intp)
        self._products = np.zeros((0, 0))
        self._outer = OuterProduct(design)
        self._never_factors = False

    @cached_property
    def _diagonal(self) -> Array:
        return self.design.squared_norms(self.weights)

    @cached_property
    def _slots(self) -> Indices:
        return np.full(self.design.shape[1], -1)

    def _weighted(self, image: Array) -> Array:
        return image if self.weights is None else (self.weights * image.T).T

    def _root(self, on: Indices) -> Array:
        columns = self.design.columns(on)
        if self.weights is not None:
            columns *= np.sqrt(self.weights)[:, None]
        return columns

    def _part(self, on: Indices) -> Design:
        """A view of most columns is as quick as their copy, and takes no memory."""
        is_most = 2 * len(on) > self.design.shape[1]
        return Columns(self.design, on) if is_most else self.design.take(on)

    def diagonal(self) -> Array:
        return self._diagonal

    def diagonal_at(self, on: Indices) -> Array:
        if self._lasts or 2 * len(on) > self.design.shape[1] or not len(on):
            return self._diagonal[on] if len(on) else np.zeros(0)
        return self.design.take(on).squared_norms(self.weights)

    def dot(self, vectors: Array) -> Array:
        return self.design.transposed_dot(self._weighted(self.design.dot(vectors)))

    def block(self, rows: Indices, columns: Indices) -> Array:
        return self._part(rows).transposed_dot(self._weighted(self.design.columns(columns)))

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        whole = np.zeros(self.design.shape[1])
        whole[on] = vector
        image = self.design.dot(whole)
        return float(image @ self._weighted(image))

    def is_iterative(self, size: int) -> bool:
        return self._never_factors or not self.design.block_fits(size)

    def for_rough_solves(self, on: Indices, ridge: Array) -> Symmetric:
        n_rows = self.design.shape[0]
        affordable = min(_DIRECT_COST * len(on) ** 2 / n_rows, _WOODBURY_COST * n_rows)
        if affordable <= _ROUGH_STEPS:
            return self
        ridge, total = ridge[on], self._diagonal[on] + ridge[on]
        if np.median(affordable**2 * ridge - _ROUGH_STEPS**2 * total) <= 0:
            return self
        iterated = copy.copy(self)
        iterated._never_factors = True
        return iterated

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        if self.is_iterative(len(on)):
            return self._iterative_solver(on, diagonal, accuracy)
        if len(on) > WIDE_RATIO * self.design.shape[0]:
            return self._woodbury(on, diagonal, accuracy)
        return cholesky(self._square(on), diagonal)

    def _woodbury(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        shares = 1 / np.where(diagonal > 0, diagonal, np.inf)
        if self._lasts and len(on) * self.design.shape[0] > _SMALL_BLOCK:
            return woodbury(self._part(on), self._outer.at(on, shares), diagonal, accuracy)
        root = self._root(on)
        scaled = root * np.sqrt(shares)
        return woodbury(DenseDesign(root), scaled @ scaled.T, diagonal, accuracy)

    def solve_if_convex(
        self, on: Indices, diagonal: Array, rhs: Array, accuracy: float
    ) -> Array | None:
        if not ((total := self._diagonal[on] + diagonal) > 0).all():
            return None
        result, is_convex = conjugate_gradients(self._product(on, diagonal), total, rhs, accuracy)
        return result if is_convex else None

    def _product(self, on: Indices, diagonal: Array) -> Solve:
        is_whole = np.array_equal(on, np.arange(self.design.shape[1]))
        product = (self.design if is_whole else self.design.take(on)).gram_product(self.weights)
        return lambda vectors: product(vectors) + diagonal[:, None] * vectors

    def _iterative_solver(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        if not ((total := self._diagonal[on] + diagonal) > 0).all():
            return None
        times = self._product(on, diagonal)
        if diagonal.min() < 0:
            # A random vector has a share of every eigenvector, so it finds negative curvature.
            probe = np.sqrt(total) * np.random.default_rng(0).normal(size=len(on))
            if not conjugate_gradients(times, total, probe, accuracy / np.sqrt(len(on)))[1]:
                return None
        return lambda rhs: conjugate_gradients(times, total, rhs, accuracy)[0]

    def _square(self, on: Indices) -> Array:
        if not self._lasts:
            # A block is asked for again with each shift that is tried.
            if not np.array_equal(on, self._known):
                self._known, self._products = on, self._fresh_square(on)
            return self._products.copy()
        if (gram := self.design.quick_gram(on, None)) is not None:
            return gram
        if len(new := on[self._slots[on] < 0]):
            self._remember(on, new)
        slots = self._slots[on]
        return self._products.take(slots, 0).take(slots, 1)

    def _fresh_square(self, on: Indices) -> Array:
        if (gram := self.design.quick_gram(on, self.weights)) is not None:
            return gram
        root = self._root(on)
        return root.T @ root

    def _remember(self, on: Indices, new: Indices) -> None:
        count = len(self._known) + len(new)
        if count > _REMEMBERED_RATIO * self.design.shape[0] or self.is_iterative(count // 2):
            self._slots[self._known] = -1
            self._known, self._products, new = self._known[:0], np.zeros((0, 0)), on
        old = len(self._known)
        self._known = np.concatenate([self._known, new])
        self._slots[new] = old + np.arange(len(new))
        columns = self.design.columns(self._known)
        products = np.empty((len(self._known),) * 2)
        products[:old, :old] = self._products
        products[old:] = columns[:, old:].T @ columns
        products[:old, old:] = products[old:, :old].T
        self._products = products
