"""Several outputs that share one Gram matrix G have the Hessian I ⊗ G, which is cheap to solve."""

from collections.abc import Callable

import numpy as np

from .._cached import cached_property
from .._design.base import CHEAP_SIDE
from .._typing import Array, Indices
from .basis import Basis
from .iterative import Iterated
from .reflected import Reflected
from .solvers import MAX_FACTOR_SIDE, PRECISE, Solve, cholesky
from .symmetric import Symmetric


class Shared(Iterated):
    def __init__(self, gram: Symmetric, width: int, n_outputs: int) -> None:
        self.gram = gram
        self.width = width
        self.n_outputs = n_outputs

    @cached_property
    def _diagonal(self) -> Array:
        return np.tile(self.gram.diagonal(np.arange(self.width, dtype=np.intp)), self.n_outputs)

    def product(self, on: Indices, diagonal: Array) -> Callable[[Array], Array]:
        """Return the product with a block, which must have the same features in every output."""
        features = on[: len(on) // self.n_outputs]
        times = self.gram.product(features, np.zeros(len(features)))
        return lambda vectors: (
            times(vectors.reshape(-1, len(features))).reshape(vectors.shape) + diagonal * vectors
        )

    def combined_rows(self, directions: Array, rows: Indices, columns: Indices) -> Array:
        block = self.gram.block(
            *(places[: len(places) // self.n_outputs] for places in (rows, columns))
        )
        return (directions.reshape(-1, len(block)) @ block).reshape(len(directions), -1)

    def _prefers_products(self, size: int) -> bool:
        return True

    def _can_factor(self, size: int) -> bool:
        return False

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        return self._iterative_solver(on, diagonal, accuracy)

    def in_basis(self, on: Indices, basis: Basis) -> Symmetric:
        return _ReflectedShared(self, on, basis)


class _ReflectedShared(Reflected):
    """The matrix I ⊗ G in a basis where only one of each group's diagonal entries differs.

    So with s features in the model, two factors of side s serve any number of outputs.
    """

    _matrix: Shared

    @cached_property
    def _features(self) -> Indices:
        return self._on[: len(self._on) // self._matrix.n_outputs]

    def _prefers_products(self, size: int) -> bool:
        return len(self._features) > CHEAP_SIDE

    def _can_factor(self, size: int) -> bool:
        return len(self._features) <= MAX_FACTOR_SIDE

    def _steps_per_factor(self, size: int) -> int:
        return super()._steps_per_factor(len(self._features))

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Solve | None:
        # To prove the matrix definite by iterating would cost more than the factors.
        if self.is_iterative(len(on)) and not (diagonal.min() < 0 and self._can_factor(len(on))):
            return self._iterative_solver(on, diagonal, accuracy)
        return self._direct(on, diagonal)

    def _direct(self, on: Indices, diagonal: Array) -> Solve | None:
        """Eliminate all but the groups' norms, with the Woodbury identity in a stable form."""
        basis = self._basis
        side = len(self._features)
        shape = self._matrix.n_outputs, side
        ones = np.ones(len(self._on))
        whole = np.full(len(ones), -np.inf)
        whole[on] = diagonal
        labels = basis.labels[:side]
        along = np.empty(labels.max() + 1)
        along[basis.labels[basis.is_radial]] = whole[basis.is_radial]
        has_rest = (np.bincount(basis.labels) > 1)[basis.labels]
        across = np.where(basis.is_radial & has_rest, -np.inf, whole).reshape(shape).max(axis=0)
        # A radial one is left out only where the rest of its group is rigid, and then it is so too.
        is_flatter = np.isfinite(along[labels]) & (along[labels] < across)
        groups = np.unique(labels[is_flatter])
        members = np.zeros((len(groups), side))
        features = np.flatnonzero(is_flatter)
        shares = np.sqrt(1 - along[labels[features]] / across[features])
        members[groups.searchsorted(labels[features]), features] = shares
        radial = basis.reflected(1.0 * basis.is_radial, basis.flips, ones).reshape(shape)

        scales = basis.scales[:side]
        gram = self._matrix.gram.square(self._features) * scales * scales[:, None]
        solve_each = cholesky(gram, across)
        if solve_each is None:
            return None
        inverse = solve_each(np.eye(side), PRECISE)
        following = inverse * across
        # This is G (G + D)⁻¹ D. Its diagonal has two forms, of which one cancels nothing.
        coupling = -across[:, None] * following
        held = following.diagonal()
        stable = np.where(held < 0.5, across * (1 - held), np.einsum("ij,ij->j", gram, following))
        np.fill_diagonal(coupling, stable)
        coupling *= radial.T @ radial
        solve_norms = cholesky(members @ coupling @ members.T, along[groups])
        if solve_norms is None:
            return None

        def solve(rhs: Array, accuracy: float) -> Array:
            padded = np.zeros((*rhs.shape[:-1], len(ones)))
            padded[..., on] = rhs
            slopes = basis.reflected(padded, basis.flips, ones).reshape(*rhs.shape[:-1], *shape)
            steps = slopes @ inverse
            norms = solve_norms((steps * radial).sum(axis=-2) * across @ members.T, PRECISE)
            steps += ((norms @ members)[..., None, :] * radial) @ following.T
            return basis.reflected(steps.reshape(padded.shape), ones, basis.flips).take(on, -1)

        return solve
