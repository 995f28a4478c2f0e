"""One split of a linear model with ridge penalties."""

import numpy as np

from .._linalg.hessian import Hessian
from .._typing import Array, Indices
from .losses import Loss
from .split import Split


class LinearSplit(Split):
    """Coefficient j has the ridge penalty ``lam[1 + groups[j]] * factors[j] * w[j]**2``."""

    def __init__(
        self, train: Loss, validation: Loss, factors: Array, groups: Indices, n_weights: int
    ) -> None:
        self.train = train
        self.validation = validation
        self.factors = factors
        self.groups = groups
        self.n_weights = n_weights
        self.is_quadratic = train.is_quadratic
        self.saturation = train.n_rows if train.n_rows < len(factors) else np.inf
        self._weight_index = groups + 1
        self._doubled_factors = 2 * factors
        self._last_ridge = b"", self._doubled_factors

    def _ridge(self, lam: Array) -> Array:
        if (key := lam.tobytes()) != self._last_ridge[0]:
            self._last_ridge = key, lam[self._weight_index] * self._doubled_factors
        return self._last_ridge[1]

    def value(self, w: Array, lam: Array) -> float:
        return self.train.value(w) + float(self._ridge(lam) @ (w * w)) / 2

    def gradient(self, w: Array, lam: Array) -> Array:
        return self.train.gradient(w) + self._ridge(lam) * w

    def hessian(self, w: Array, lam: Array) -> Hessian:
        return Hessian(self.train.hessian(w), self._ridge(lam))

    def regulariser_gradients(self, w: Array) -> Array:
        return self.regulariser_hessians_dot(w, w)

    def regulariser_hessians_dot(self, w: Array, vector: Array) -> Array:
        result = np.zeros((len(w), self.n_weights - 1))
        result[np.arange(len(w)), self.groups] = self._doubled_factors * vector
        return result

    def regulariser_diagonals(self) -> Array:
        return self.regulariser_gradients(np.ones(len(self.factors)))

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
        return LinearSplit(*losses, self.factors[keep], self.groups[keep], self.n_weights)
