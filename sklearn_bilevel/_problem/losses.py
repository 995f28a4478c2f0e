"""Losses of a linear model."""

from functools import cached_property
from typing import Protocol

import numpy as np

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
