"""The user's own smooth functions make a split here."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .._cached import cached_property
from .._differences import RELATIVE_STEP, central_difference
from .._linalg.hessian import Hessian
from .._linalg.symmetric import Explicit
from .._typing import Array, Indices
from .._weights import RIDGE
from .base import Point, Splits


class Differentiable(Protocol):
    def value(self, w: Array) -> float: ...

    def gradient(self, w: Array) -> Array: ...


class TwiceDifferentiable(Differentiable, Protocol):
    def hessian(self, w: Array) -> Array: ...


def _differentiate(function: Any, w: Array, direction: Array) -> Array:
    """Return the derivative of an array-valued function along ``direction``."""
    step = RELATIVE_STEP * (np.abs(w).max() or 1.0) / (np.abs(direction).max() or 1.0)
    return central_difference(function, w, step, direction)


class UserSplit(Splits):
    """A single split of a user's ``terms`` g, R2, R3, ..., which see zeros outside ``keep``."""

    def __init__(
        self,
        validation: Differentiable,
        terms: Sequence[TwiceDifferentiable],
        n_features: int,
        keep: Indices,
    ) -> None:
        self.validation = validation
        self.terms = terms
        self.n_features = n_features
        self.keep = keep
        self.shape = 1, len(keep)
        self.n_weights = len(terms)

    def at(self, coefs: Array) -> "UserPoint":
        return UserPoint(self, coefs)

    def take(self, kept: Indices) -> "UserSplit":
        return UserSplit(self.validation, self.terms, self.n_features, self.keep[kept[0]])

    @cached_property
    def regulariser_diagonals(self) -> Array:
        point = self.at(self.origin)
        return point.by_regulariser(lambda term: point.hessian_of(term).diagonal())

    def ridge(self, lam: Array) -> Array:
        return np.tensordot(lam[RIDGE], self.regulariser_diagonals, 1)


class UserPoint(Point):
    def __init__(self, split: UserSplit, coefs: Array) -> None:
        self.split = split
        self.coefs = coefs

    def _whole(self, vectors: Array) -> Array:
        """Return a new array for each call, which the user's function may change."""
        whole = np.zeros((*vectors.shape[:-2], self.split.n_features))
        whole[..., self.split.keep] = vectors[..., 0, :]
        return whole

    def _weighted_sum(self, lam: Array, measure: Callable[[Any], Any]) -> Array:
        pairs = zip([1.0, *lam[RIDGE]], self.split.terms, strict=True)
        return np.sum([weight * measure(term) for weight, term in pairs if weight], axis=0)

    def by_regulariser(self, measure: Callable[[Any], Array]) -> Array:
        vectors = [measure(term) for term in self.split.terms[1:]]
        return np.reshape(vectors, (len(vectors), *self.coefs.shape))

    def _gradient_of(self, term: Differentiable) -> Array:
        return np.asarray(term.gradient(self._whole(self.coefs)), float)[None, self.split.keep]

    def hessian_of(self, term: TwiceDifferentiable) -> Array:
        block = np.ix_(self.split.keep, self.split.keep)
        return np.asarray(term.hessian(self._whole(self.coefs)), float)[block]

    def values(self, lam: Array) -> Array:
        return self._weighted_sum(lam, lambda term: term.value(self._whole(self.coefs)))[None]

    def gradient(self, lam: Array) -> Array:
        return self._weighted_sum(lam, self._gradient_of)

    def hessian(self, lam: Array) -> Hessian:
        return Hessian([Explicit(self._weighted_sum(lam, self.hessian_of))], self.split.origin)

    def hessian_product(self, lam: Array, vectors: Array) -> Array:
        return vectors @ self._weighted_sum(lam, self.hessian_of)

    def third_order(self, lam: Array, adjoint: Array, motion: Array) -> Array:
        def change(term: Any) -> Array:
            if hasattr(term, "hessian_derivative"):
                return np.asarray(term.hessian_derivative(w, self._whole(adjoint)))
            return _differentiate(term.hessian, w, self._whole(adjoint))

        w = self._whole(self.coefs)
        return self._whole(motion) @ self._weighted_sum(lam, change) @ self._whole(motion).T

    def loss_curvatures(self) -> Array:
        return self.hessian_of(self.split.terms[0]).diagonal()[None]

    def regulariser_gradients(self) -> Array:
        return self.by_regulariser(self._gradient_of)

    def regulariser_products(self, vector: Array) -> Array:
        return self.by_regulariser(lambda term: vector @ self.hessian_of(term))

    @cached_property
    def validation_losses(self) -> Array:
        return np.array([self.split.validation.value(self._whole(self.coefs))], float)

    @cached_property
    def validation_gradient(self) -> Array:
        return self._gradient_of(self.split.validation)

    def validation_curvature(self, motion: Array) -> Array:
        validation = self.split.validation
        w = self._whole(self.coefs)
        motion = self._whole(motion)
        if hasattr(validation, "hessian"):
            changes = motion @ np.asarray(validation.hessian(w))
        else:
            changes = np.array(
                [_differentiate(validation.gradient, w, direction) for direction in motion]
            )
        product = changes @ motion.T
        return (product + product.T)[None] / 2
