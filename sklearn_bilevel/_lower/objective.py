"""The objective is what every split minimises, at fixed weights and smoothing."""

import numpy as np

from .._cached import cached_property
from .._linalg.grouped import GroupedHessian
from .._linalg.hessian import Hessian
from .._penalty.base import SparsePenalty
from .._penalty.grouping import EVERYWHERE
from .._splits.base import ROUNDING as ROUNDING
from .._splits.base import Point, Splits
from .._typing import Array, Indices
from .._weights import SPARSE

# Tolerances on stationarity, relative to the penalty's slopes.
EXACT = 1e-12
ROUGH = 1e-2


class Objective:
    """Each split's G(w) + λ1 penalty(μ, w), where G is the smooth part that ``splits`` has.

    Coefficients and derivatives have the shape (n_splits, width), and values (n_splits,).
    """

    def __init__(self, splits: Splits, penalty: SparsePenalty, lam: Array, mu: float) -> None:
        self.splits = splits
        self.penalty = penalty
        self.lam = lam
        self.mu = mu
        self.weight = float(lam[SPARSE])
        # Whether the penalty is a weighted sum of norms.
        self.is_lasso = penalty.is_convex and not mu
        self._point: Point | None = None

    @cached_property
    def resting_range(self) -> tuple[Array, Array]:
        return self.penalty.resting_range(self.weight, self.mu)

    def is_smooth(self, coefs: Array) -> Array:
        """Say in which coefficients the objective is smooth."""
        penalty, box = self.penalty, self.penalty.box
        moves = penalty.groups.support(coefs) | (~box.bounded if self.mu else penalty.is_free)
        return moves & ~box.is_capped(coefs) if box.has_caps else moves

    def with_groups(
        self, hessian: Hessian, w: Array, directions: Array, on: Indices
    ) -> Hessian | GroupedHessian:
        return self.penalty.with_groups(hessian, self.weight, self.mu, w, directions, on)

    def _move_to(self, point: Point) -> None:
        """Find the penalty's value, slope and curvature, which are 0 at unsmoothed zeros."""
        if point is self._point:
            return
        w = point.coefs.ravel()
        on = self._on = EVERYWHERE if self.mu else self.penalty.groups.support(w).nonzero()[0]
        w = w[on]
        directions = self.penalty.groups.directions(w, on)
        self._terms = self.weight * self.penalty.terms(self.mu, w, directions, on)
        self._point = point
        self._values: Array | None = None
        self._derivatives: tuple[Array, Array, Array] | None = None

    def values(self, point: Point) -> Array:
        self._move_to(point)
        if self._values is None:
            n_splits, width = point.coefs.shape
            if isinstance(self._on, slice):
                penalties = np.add.reduce(self._terms[0].reshape(n_splits, width), 1)
            else:
                penalties = np.bincount(self._on // width, self._terms[0], n_splits)
            self._values = point.values(self.lam) + penalties
        return self._values

    def penalties(self, coefs: Array) -> Array:
        """Return each split's sparse and ridge penalties, for a linear model."""
        w = coefs.ravel()
        directions = self.penalty.groups.directions(w)
        sparse = self.penalty.terms(self.mu, w, directions)[0].reshape(coefs.shape)
        return (self.weight * sparse + self.splits.ridge(self.lam) * coefs**2 / 2).sum(axis=1)

    def derivatives(self, point: Point) -> tuple[Array, Array, Array]:
        """Return the least subgradient, and the penalty's slopes and curvatures.

        This is the optimality test: the first is zero just where the objective is stationary.
        """
        self._move_to(point)
        if self._derivatives is None:
            terms = np.zeros((2, point.coefs.size))
            terms[:, self._on] = self._terms[1:]
            slopes, curvatures = terms.reshape(2, *point.coefs.shape)
            gradient = point.gradient(self.lam) + slopes
            residual = self.penalty.unbalanced(gradient, point.coefs, self.resting_range)
            self._derivatives = residual, slopes, curvatures
        return self._derivatives

    def violation(self, point: Point) -> float:
        """Return the largest violation of the first-order conditions, without units."""
        violation = (np.abs(self.derivatives(point)[0]) / self.splits.gradient_scale).max()
        return float(violation) if np.isfinite(violation) else 1.0
