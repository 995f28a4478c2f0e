"""The training objective of every split, at fixed weights and smoothing."""

import numpy as np

from .._penalty.base import EVERYWHERE, Penalty
from .._splits.base import Point, Splits
from .._typing import Array, Indices
from .._weights import SPARSE

# Tolerances on stationarity, relative to the penalty's slopes.
EXACT = 1e-12
ROUGH = 1e-2
# What rounding leaves of a gradient or an objective, in its own unit.
ROUNDING = 4e-15


class Objective:
    def __init__(self, splits: Splits, penalty: Penalty, lam: Array, mu: float) -> None:
        self.splits = splits
        self.penalty = penalty
        self.lam = lam
        self.mu = mu
        self.weight = float(lam[SPARSE])
        # Whether the penalty is a weighted ℓ1 norm.
        self.is_lasso = penalty.is_convex and not mu
        self._last: tuple[Point, Indices | slice, list[Array]] | None = None

    def is_smooth(self, coefs: Array) -> Array:
        """Say in which coefficients the objective is smooth."""
        return (coefs != 0) | (~self.penalty.bounded if self.mu else self.penalty.is_free)

    def _penalty_terms(self, point: Point, first: int, last: int) -> Array:
        """Return some of the penalty's value, slope and curvature; 0 at unsmoothed zeros."""
        if self._last is None or self._last[0] is not point:
            on = EVERYWHERE if self.mu else np.flatnonzero(point.coefs != 0)
            w = point.coefs.ravel()[on]
            self._last = point, on, self.penalty.terms(self.mu, w, np.sign(w), on)
        terms = np.zeros((last - first, point.coefs.size))
        for row, term in zip(terms, self._last[2][first:last], strict=True):
            row[self._last[1]] = self.weight * term
        return terms.reshape(-1, *point.coefs.shape)

    def values(self, point: Point) -> Array:
        return point.values(self.lam) + self._penalty_terms(point, 0, 1)[0].sum(axis=1)

    def derivatives(self, point: Point) -> tuple[Array, Array, Array]:
        """Return the least subgradient, and the penalty's slopes and curvatures."""
        slopes, curvatures = self._penalty_terms(point, 1, 3)
        gradient = point.gradient(self.lam) + slopes
        least = self.penalty.least_subgradient(self.weight, point.coefs, gradient, self.mu)
        return least, slopes, curvatures

    def violation(self, point: Point) -> float:
        """Return the largest violation of the first-order conditions, without units."""
        violation = (np.abs(self.derivatives(point)[0]) / self.splits.gradient_scale).max()
        return float(violation) if np.isfinite(violation) else 1.0
