"""Losses of a linear model."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit

from .._linalg.hessian import WIDE_RATIO, Hessian
from .._typing import Array, Indices

# Below this many entries, finding the nonzeros costs more than it saves.
_SMALL_DESIGN = 50_000


def _times_sparse(design: Array, w: Array) -> Array:
    """Return ``design @ w``, reading only the columns that count if they are few."""
    if design.size > _SMALL_DESIGN:
        on = np.flatnonzero(w if w.ndim == 1 else w.any(axis=1))
        if 4 * len(on) < len(w):
            return design.T[on].T @ w[on]
    return design @ w


class Loss(Protocol):
    """A convex loss on one set of rows."""

    is_quadratic: bool

    def value(self, w: Array) -> float: ...

    def gradient(self, w: Array) -> Array: ...

    def hessian(self, w: Array, ridge: Array) -> Hessian:
        """Return the Hessian plus ``diag(ridge)``."""

    def curvature(self, w: Array, motion: Array) -> Array:
        """Return the second derivative along each pair of columns of ``motion``."""

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        """Return the derivative of ``curvature`` along ``adjoint``."""

    def restrict(self, keep: Indices) -> "Loss": ...


class SquaredError:
    """Half the squared norm of ``design @ w - target``."""

    is_quadratic = True

    def __init__(self, design: Array, target: Array) -> None:
        # Column-major, because the solver gathers columns.
        self.design = np.asfortranarray(design)
        self.target = target

    @cached_property
    def _gram(self) -> Array | None:
        rows, columns = self.design.shape
        return self.design.T @ self.design if columns <= WIDE_RATIO * rows else None

    @cached_property
    def _gram_diagonal(self) -> Array:
        return np.einsum("ij,ij->j", self.design, self.design)

    def value(self, w: Array) -> float:
        residual = _times_sparse(self.design, w) - self.target
        return float(residual @ residual) / 2

    def gradient(self, w: Array) -> Array:
        return (_times_sparse(self.design, w) - self.target) @ self.design

    def hessian(self, w: Array, ridge: Array) -> Hessian:
        return Hessian(self.design, self._gram, self._gram_diagonal, ridge)

    def curvature(self, w: Array, motion: Array) -> Array:
        image = _times_sparse(self.design, motion)
        return image.T @ image

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        return np.zeros((motion.shape[1],) * 2)

    def restrict(self, keep: Indices) -> "SquaredError":
        return SquaredError(self.design[:, keep], self.target)


class LogLoss:
    """The weighted mean of ``log(1 + exp(-signs * (design @ w)))``; the weights sum to one."""

    is_quadratic = False

    def __init__(self, design: Array, signs: Array, weights: Array) -> None:
        self.design = np.asfortranarray(design)
        self.signs = signs
        self.weights = weights

    def _margins(self, w: Array) -> Array:
        return self.signs * _times_sparse(self.design, w)

    def _variances(self, margins: Array) -> Array:
        tail = np.exp(-np.abs(margins))
        return self.weights * tail / (1 + tail) ** 2

    def value(self, w: Array) -> float:
        margins = self._margins(w)
        return float(self.weights @ (np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)))

    def gradient(self, w: Array) -> Array:
        return -(self.weights * self.signs * expit(-self._margins(w))) @ self.design

    def hessian(self, w: Array, ridge: Array) -> Hessian:
        root = self.design * np.sqrt(self._variances(self._margins(w)))[:, None]
        return Hessian(root, None, np.einsum("ij,ij->j", root, root), ridge)

    def curvature(self, w: Array, motion: Array) -> Array:
        image = _times_sparse(self.design, motion)
        return (image.T * self._variances(self._margins(w))) @ image

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        margins, image = self._margins(w), _times_sparse(self.design, motion)
        slopes = -self._variances(margins) * np.tanh(margins / 2) * self._margins(adjoint)
        return (image.T * slopes) @ image

    def restrict(self, keep: Indices) -> "LogLoss":
        return LogLoss(self.design[:, keep], self.signs, self.weights)
