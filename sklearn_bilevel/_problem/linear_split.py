"""One split of a linear model with ridge penalties."""

from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._linalg.hessian import Hessian
from .._typing import Array, Indices
from .losses import Loss
from .split import Split
from .table_rows import TableRows


class Penalties(NamedTuple):
    """Coefficient j has the ridge weight ``lam[1 + groups[j]] * factors[j] + gauge[j] / 2``.

    A softmax is the same if all classes move together. For an unpenalised feature nothing else
    decides that, so a ``gauge`` on one of its classes holds that coefficient at zero, at no cost.
    """

    factors: Array
    groups: Indices
    bounded: Array
    gauge: Array


class LinearSplit(Split):
    least_loss = 0.0

    def __init__(
        self,
        train: Loss,
        validation: Loss,
        penalties: Penalties,
        n_weights: int,
        rows: TableRows | None = None,
    ) -> None:
        self.train, self.validation, self.rows = train, validation, rows
        self.penalties, self.n_weights = penalties, n_weights
        self.factors, self.groups, self.bounded, self.gauge = penalties
        self.is_quadratic = train.is_quadratic
        self.saturation = train.n_rows if train.n_rows < len(self.factors) else np.inf
        self._last_ridge = b"", self.gauge

    def ridge(self, lam: Array) -> Array:
        """Return the second derivative of each coefficient's ridge penalty."""
        last = self._last_ridge
        if (key := lam[1:].tobytes()) != last[0]:
            last = self._last_ridge = key, (2 * lam[1:])[self.groups] * self.factors + self.gauge
        return last[1]

    def value(self, w: Array, lam: Array) -> float:
        return self.train.value(w) + float(self.ridge(lam) @ (w * w)) / 2

    def gradient(self, w: Array, lam: Array) -> Array:
        return self.train.gradient(w) + self.ridge(lam) * w

    def hessian(self, w: Array, lam: Array) -> Hessian:
        return Hessian(self.train.hessian(w), self.ridge(lam))

    def regulariser_gradients(self, w: Array) -> Array:
        return self.regulariser_hessians_dot(w, w)

    def regulariser_hessians_dot(self, w: Array, vector: Array) -> Array:
        return (self._diagonals * vector).T

    def regulariser_diagonals(self) -> Array:
        return self._diagonals.T

    @cached_property
    def _diagonals(self) -> Array:
        return 2 * self.factors * (self.groups == np.arange(self.n_weights - 1)[:, None])

    def third_order(self, w: Array, lam: Array, adjoint: Array, motion: Array) -> Array:
        return self.train.third_order(w, adjoint, motion)

    def validation_loss(self, w: Array) -> float:
        return self.validation.value(w)

    def validation_gradient(self, w: Array) -> Array:
        return self.validation.gradient(w)

    def validation_curvature(self, w: Array, motion: Array) -> Array:
        return self.validation.curvature(w, motion)

    def restrict(self, keep: Indices) -> "LinearSplit":
        losses = self.train.restrict(keep), self.validation.restrict(keep)
        return LinearSplit(
            *losses, Penalties(*(own[keep] for own in self.penalties)), self.n_weights
        )
