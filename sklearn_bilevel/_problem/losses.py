"""Losses of a linear model."""

from typing import Any, Protocol

import numpy as np

from .._cached import cached_property
from .._linalg.design import DenseDesign, Design
from .._linalg.gram import Gram
from .._linalg.hessian import Explicit, Symmetric
from .._linalg.softmax_root import SoftmaxRoot
from .._typing import Array, Indices
from .families import Family, Jet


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
        return Gram(self.design, lasts=True)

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


class RowLoss:
    """The weighted sum of a family's loss at the responses ``design @ w + offsets``."""

    is_quadratic = False

    def __init__(
        self, design: Any, family: Family, targets: Array, offsets: Array, weights: Array
    ) -> None:
        self.design, self.family, self.targets = design, family, targets
        self.offsets, self.weights, self.n_rows = offsets, weights, targets.size
        self._last: tuple[Array, Array, Jet] | None = None

    def _at(self, w: Array) -> tuple[Array, Jet]:
        # The value, the gradient and the Hessian are asked for at the same point in turn.
        if self._last is None or not (w == self._last[0]).all():
            response = self.design.dot(w) + self.offsets
            self._last = w.copy(), response, self.family.jet(self.targets, response)
        return self._last[1:]

    def value(self, w: Array) -> float:
        return float(self._at(w)[1][0].ravel() @ self.weights)

    def gradient(self, w: Array) -> Array:
        return self.design.transposed_dot(self.weights * self._at(w)[1][1])

    def hessian(self, w: Array) -> Symmetric:
        return Gram(self.design, self.weights * self._at(w)[1][2])

    def curvature(self, w: Array, motion: Array) -> Array:
        image = self.design.dot(motion)
        return (image.T * (self.weights * self._at(w)[1][2])) @ image

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        image, twists = self.design.dot(motion), self.family.twist(self.targets, self._at(w)[0])
        return (image.T * (self.weights * twists * self.design.dot(adjoint))) @ image

    def restrict(self, keep: Indices) -> "RowLoss":
        design = self.design.take(keep)
        return type(self)(design, self.family, self.targets, self.offsets, self.weights)


class SoftmaxLoss(RowLoss):
    """The design is a ``ClassDesign``, and the targets have a row per class."""

    def _root(self, w: Array) -> SoftmaxRoot:
        return SoftmaxRoot(self.design, self._at(w)[1][2], self.weights)

    def hessian(self, w: Array) -> Symmetric:
        return Gram(self._root(w))

    def curvature(self, w: Array, motion: Array) -> Array:
        image = self._root(w).dot(motion)
        return image.T @ image

    def third_order(self, w: Array, adjoint: Array, motion: Array) -> Array:
        image = (root := self._root(w)).dot(motion)
        return (image.T * root.deviations(adjoint).ravel()) @ image
