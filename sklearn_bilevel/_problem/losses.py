"""Losses of a linear model."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit

from .._linalg.design import DenseDesign, Design
from .._linalg.gram import Gram
from .._linalg.hessian import Explicit, Symmetric
from .._typing import Array, Indices


class Loss(Protocol):
    """A convex loss on one set of rows."""

    is_quadratic: bool
    n_rows: int

    def value(self, w: Array) -> float: ...

    def gradient(self, w: Array) -> Array: ...

    def hessian(self, w: Array) -> Symmetric: ...

    def curvature(self, w: Array, motion: Array) -> Array:
        """Return the second derivative along each pair of columns of ``motion``."""

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        """Return the derivative of ``curvature`` along ``adjoint``."""

    def restrict(self, keep: Indices) -> "Loss": ...


class SquaredError:
    """Half the squared norm of ``design @ w - target``."""

    is_quadratic = True

    def __init__(self, design: Design, target: Array) -> None:
        self.design, self.target, self.n_rows = design, target, len(target)
        self._last: tuple[Array, Array] | None = None

    @cached_property
    def gram(self) -> Symmetric:
        rows, columns = self.design.shape
        if isinstance(self.design, DenseDesign) and columns <= rows:
            return Explicit(self.design.matrix.T @ self.design.matrix)
        return Gram(self.design)

    def value(self, w: Array) -> float:
        residual = self.design.dot(w) - self.target
        return float(residual @ residual) / 2

    def gradient(self, w: Array) -> Array:
        # Each solve starts where the last one ended, with the gradient that it checked.
        if self._last is None or not (w == self._last[0]).all():
            self._last = w.copy(), self.design.transposed_dot(self.design.dot(w) - self.target)
        return self._last[1]

    def hessian(self, w: Array) -> Symmetric:
        return self.gram

    def curvature(self, w: Array, motion: Array) -> Array:
        image = self.design.dot(motion)
        return image.T @ image

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        return np.zeros((motion.shape[1],) * 2)

    def restrict(self, keep: Indices) -> "SquaredError":
        return SquaredError(self.design.take(keep), self.target)


class LogLoss:
    """The weighted mean of ``log(1 + exp(-signs * (design @ w)))``; the weights sum to one."""

    is_quadratic = False

    def __init__(self, design: Design, signs: Array, weights: Array) -> None:
        self.design, self.signs, self.weights = design, signs, weights
        self.n_rows = len(signs)
        self._last = np.zeros(design.shape[1]), np.zeros(len(signs))

    def _margins(self, w: Array) -> Array:
        # The value, the gradient and the Hessian are asked for at the same point in turn.
        if not (w == self._last[0]).all():
            self._last = w.copy(), self.signs * self.design.dot(w)
        return self._last[1]

    def _variances(self, margins: Array) -> Array:
        tail = np.exp(-np.abs(margins))
        return self.weights * tail / (1 + tail) ** 2

    def value(self, w: Array) -> float:
        margins = self._margins(w)
        return float(self.weights @ (np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)))

    def gradient(self, w: Array) -> Array:
        return -self.design.transposed_dot(self.weights * self.signs * expit(-self._margins(w)))

    def hessian(self, w: Array) -> Symmetric:
        return Gram(self.design, self._variances(self._margins(w)))

    def curvature(self, w: Array, motion: Array) -> Array:
        image = self.design.dot(motion)
        return (image.T * self._variances(self._margins(w))) @ image

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        margins, image = self._margins(w), self.design.dot(motion)
        along = self.signs * self.design.dot(adjoint)
        return -(image.T * (self._variances(margins) * np.tanh(margins / 2) * along)) @ image

    def restrict(self, keep: Indices) -> "LogLoss":
        return LogLoss(self.design.take(keep), self.signs, self.weights)
