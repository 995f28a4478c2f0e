"""Linear models share their ridge penalties, however their loss is held."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._linalg.hessian import Hessian
from .._linalg.symmetric import Symmetric
from .._threads import Mapper
from .._typing import Array, Indices
from .._weights import RIDGE
from .base import Point, Splits


class Ridge(NamedTuple):
    """A coefficient's ridge penalty is its square times its factor and its group's weight.

    The Hessian alone gets some curvature in the ``held`` ones, which fixes the loss's gauge.
    """

    factors: Array
    groups: Indices
    held: Array

    def take(self, kept: Indices) -> "Ridge":
        return Ridge(*(np.take_along_axis(array, kept, 1) for array in self))


class RidgedSplits(Splits):
    is_convex = True
    # A fenced loss can pass this, but then its fence is widened, and the search is run again.
    least_loss = 0.0
    n_rows: int

    def __init__(self, ridge: Ridge, n_weights: int, map_splits: Mapper) -> None:
        self.n_weights = n_weights
        self.map_splits = map_splits
        self.shape = ridge.factors.shape
        self._ridge = ridge
        self._last_ridge = b"", ridge.factors

    @cached_property
    def regulariser_diagonals(self) -> Array:
        groups = np.arange(self.n_weights - 1, dtype=np.intp)[:, None, None]
        return 2 * self._ridge.factors * (self._ridge.groups == groups)

    def ridge(self, lam: Array) -> Array:
        key = lam[RIDGE].tobytes()
        if key != self._last_ridge[0]:
            self._last_ridge = key, (2 * lam[RIDGE]).take(self._ridge.groups) * self._ridge.factors
        return self._last_ridge[1]

    def fix_gauge(self, coefs: Array) -> Array:
        """Undo any drift in a direction that changes no loss."""
        return coefs


class RidgedPoint(Point):
    splits: RidgedSplits

    @property
    @abstractmethod
    def loss_values(self) -> Array: ...

    @property
    @abstractmethod
    def loss_gradient(self) -> Array: ...

    @property
    @abstractmethod
    def loss_hessians(self) -> Array | list[Symmetric]: ...

    @abstractmethod
    def loss_hessian_product(self, vectors: Array) -> Array: ...

    def values(self, lam: Array) -> Array:
        squares = np.einsum("kj,kj,kj->k", self.splits.ridge(lam), self.coefs, self.coefs)
        return self.loss_values + 0.5 * squares

    def gradient(self, lam: Array) -> Array:
        return self.loss_gradient + self.splits.ridge(lam) * self.coefs

    def hessian(self, lam: Array) -> Hessian:
        splits = self.splits
        return Hessian(self.loss_hessians, splits.ridge(lam) + splits.gauge, splits.map_splits)

    def hessian_product(self, lam: Array, vectors: Array) -> Array:
        return self.loss_hessian_product(vectors) + self.splits.ridge(lam) * vectors

    def regulariser_gradients(self) -> Array:
        return self.regulariser_products(self.coefs)

    def regulariser_products(self, vector: Array) -> Array:
        return self.splits.regulariser_diagonals * vector
