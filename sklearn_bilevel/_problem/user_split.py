"""A split made of the user's own smooth functions."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._differences import RELATIVE_STEP, central_difference
from .._linalg.hessian import Explicit, Hessian
from .._typing import Array, Indices
from .split import Split


class Differentiable(Protocol):
    def value(self, w: Array) -> float: ...

    def gradient(self, w: Array) -> Array: ...


class TwiceDifferentiable(Differentiable, Protocol):
    def hessian(self, w: Array) -> Array: ...


def _differentiate(function: Any, w: Array, direction: Array) -> Array:
    """Return the derivative of an array-valued function along ``direction``."""
    step = RELATIVE_STEP * (np.abs(w).max() or 1.0) / (np.abs(direction).max() or 1.0)
    return central_difference(function, w, step, direction)


class UserSplit(Split):
    """The functions always see a whole vector, with zeros outside ``keep``."""

    is_quadratic = False

    def __init__(
        self,
        validation: Differentiable,
        terms: Sequence[TwiceDifferentiable],
        all_factors: Array,
        keep: Indices,
    ) -> None:
        self.validation = validation
        self.terms = terms
        self.all_factors = all_factors
        self.keep = keep
        self.factors = all_factors[keep]
        self.bounded = np.zeros(len(keep), dtype=bool)
        self.n_weights = len(terms)
        self._block = np.ix_(keep, keep)

    def _whole(self, part: Array) -> Array:
        whole = np.zeros((len(self.all_factors), *part.shape[1:]))
        whole[self.keep] = part
        return whole

    def _weighted(self, lam: Array) -> list[tuple[float, TwiceDifferentiable]]:
        """Pair the training loss with 1 and each regulariser with its weight."""
        pairs = zip([1.0, *lam[1:]], self.terms, strict=True)
        return [(weight, term) for weight, term in pairs if weight]

    def _hessian_of(self, term: TwiceDifferentiable, w: Array) -> Array:
        return np.asarray(term.hessian(self._whole(w)), dtype=float)[self._block]

    def _as_columns(self, vectors: list[Array]) -> Array:
        return np.reshape(vectors, (self.n_weights - 1, len(self.keep))).T

    def value(self, w: Array, lam: Array) -> float:
        return float(sum(c * term.value(self._whole(w)) for c, term in self._weighted(lam)))

    def gradient(self, w: Array, lam: Array) -> Array:
        parts = [c * np.asarray(term.gradient(self._whole(w))) for c, term in self._weighted(lam)]
        return np.sum(parts, axis=0)[self.keep]

    def hessian(self, w: Array, lam: Array) -> Hessian:
        matrix = np.sum([c * self._hessian_of(term, w) for c, term in self._weighted(lam)], axis=0)
        return Hessian(Explicit(matrix), np.zeros(len(w)))

    def regulariser_gradients(self, w: Array) -> Array:
        whole = self._whole(w)
        return self._as_columns([np.asarray(r.gradient(whole))[self.keep] for r in self.terms[1:]])

    def regulariser_hessians_dot(self, w: Array, vector: Array) -> Array:
        return self._as_columns([self._hessian_of(r, w) @ vector for r in self.terms[1:]])

    def regulariser_diagonals(self) -> Array:
        return self._as_columns(
            [self._hessian_of(r, self.origin).diagonal() for r in self.terms[1:]]
        )

    def third_order(self, w: Array, lam: Array, adjoint: Array, motion: Array) -> Array:
        w, adjoint, motion = self._whole(w), self._whole(adjoint), self._whole(motion)
        result = np.zeros((self.n_weights,) * 2)
        for weight, term in self._weighted(lam):
            if hasattr(term, "hessian_derivative"):
                change = np.asarray(term.hessian_derivative(w, adjoint))
            else:
                change = _differentiate(term.hessian, w, adjoint)
            result += weight * motion.T @ change @ motion
        return result

    def validation_loss(self, w: Array) -> float:
        return float(self.validation.value(self._whole(w)))

    def validation_gradient(self, w: Array) -> Array:
        return np.asarray(self.validation.gradient(self._whole(w)), dtype=float)[self.keep]

    def validation_curvature(self, w: Array, motion: Array) -> Array:
        w, motion = self._whole(w), self._whole(motion)
        if hasattr(self.validation, "hessian"):
            return motion.T @ np.asarray(self.validation.hessian(w)) @ motion
        changes = [_differentiate(self.validation.gradient, w, column) for column in motion.T]
        product = np.array(changes) @ motion
        return (product + product.T) / 2

    def restrict(self, keep: Indices) -> "UserSplit":
        return UserSplit(self.validation, self.terms, self.all_factors, self.keep[keep])
