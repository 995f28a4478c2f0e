"""A cheap stand-in for a Hessian under a strong penalty, as in partial Cholesky preconditioning.

Most coefficients of a smooth term are held by their penalty far more than by the data. Only the
others, the *stiff* ones, need their block of the Hessian. The rest keep just their diagonal.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Array, Indices
from .solvers import SINGULAR_PIVOT

# Applies an inverse to each row of its argument.
Solver: TypeAlias = Callable[[Array], Array]


class Square(NamedTuple):
    """A dense block of a Hessian."""

    matrix: Array

    def take(self, on: Indices) -> "Square":
        return Square(self.matrix.take(on, 0).take(on, 1))

    def times(self, vectors: Array) -> Array:
        return vectors @ self.matrix

    def solver(self, diagonal: Array) -> Solver | None:
        lower = lower_factor(self.matrix, diagonal)
        return None if lower is None else functools.partial(_solved, lower)


class Thin(NamedTuple):
    """The block ``root rootᵀ``, where the data has fewer rows than the block has coefficients."""

    root: Array

    def take(self, on: Indices) -> "Thin":
        return Thin(self.root.take(on, 0))

    def times(self, vectors: Array) -> Array:
        return vectors @ self.root @ self.root.T

    def solver(self, diagonal: Array) -> Solver | None:
        """Use the Woodbury identity. The ``diagonal`` must be positive."""
        scales = diagonal**-0.5
        root = self.root * scales[:, None]
        lower = lower_factor(root.T @ root, np.ones(root.shape[1]))
        if lower is None:
            return None

        def solve(rhs: Array) -> Array:
            rhs = rhs * scales
            return (rhs - _solved(lower, rhs @ root) @ root.T) * scales

        return solve


class StiffBlock(NamedTuple):
    """The matrix G that has the ``entries`` at some ``places``, and its ``diagonal`` elsewhere."""

    places: Indices
    entries: Square | Thin
    diagonal: Array


def lower_factor(matrix: Array, diagonal: Array) -> Array | None:
    """Return the Cholesky factor of ``matrix + diag(diagonal)``, if that is positive definite."""
    block = np.array(matrix.T, order="F")
    totals = block.diagonal() + diagonal
    np.fill_diagonal(block, totals)
    lower, failed = lapack.dpotrf(block, lower=True, clean=False, overwrite_a=True)
    return None if failed or not (lower.diagonal() ** 2 > SINGULAR_PIVOT * totals).all() else lower


def _solved(lower: Array, rhs: Array) -> Array:
    """Solve with a Cholesky factor, for each row of ``rhs``."""
    if not rhs.size:
        return rhs
    if len(rhs) == 1:
        return blas.dtrsv(lower, blas.dtrsv(lower, rhs[0], lower=True), lower=True, trans=1)[None]
    return lapack.dpotrs(lower, rhs.T, lower=True)[0].T


@dataclass(frozen=True)
class Approximation:
    """The factored matrix A = G + diag(ridge + across). ``across`` is constant in each group."""

    block: StiffBlock
    ridge: Array
    across: Array
    solve_stiff: Solver
    inverse_diagonal: Array

    @classmethod
    def of(cls, block: StiffBlock, ridge: Array, across: Array) -> "Approximation | None":
        """Return None unless A is positive definite."""
        added = ridge + across
        totals = block.diagonal + added
        solve = block.entries.solver(added[block.places]) if (totals > 0).all() else None
        return None if solve is None else cls(block, ridge, across, solve, 1 / totals)

    def solve(self, rhs: Array) -> Array:
        """Return A⁻¹ times each row of ``rhs``."""
        result = rhs * self.inverse_diagonal
        result[:, self.block.places] = self.solve_stiff(rhs.take(self.block.places, 1))
        return result

    def along(self, labels: Indices, directions: Array, n_groups: int) -> "Radial":
        """Return how the solution follows the groups' unit ``directions``, which may be zero."""
        places, entries, diagonal = self.block
        pulls = self.across * directions
        soft = pulls * self.inverse_diagonal
        soft[places] = 0.0
        hessian = np.diag(
            np.bincount(labels, directions * (diagonal + self.ridge) * soft, n_groups)
        )
        groups = np.unique(labels[places][pulls[places] != 0])
        units = (labels[places] == groups[:, None]) * directions[places]
        stiff = self.solve_stiff(units * self.across[places])
        coupling = (entries.times(units) + units * self.ridge[places]) @ stiff.T
        hessian[np.ix_(groups, groups)] += (coupling + coupling.T) / 2
        return Radial(self, labels, soft, groups, stiff, hessian)


class Radial(NamedTuple):
    """The response Y = A⁻¹ diag(across) U to the groups' directions U, which are its columns.

    ``hessian`` is K = Uᵀ (G + ridge) Y: the curvature in the groups' norms, once all else has
    followed them. This form cancels nothing, however large ``across`` is.
    """

    approximation: Approximation
    labels: Indices
    # Y outside the stiff block, where each coefficient follows only its own group.
    soft: Array
    # The groups that have a stiff coefficient, and Yᵀ for them in that block.
    groups: Indices
    stiff: Array
    hessian: Array

    def solver(self) -> Solver | None:
        """Invert A less its curvature ``across`` along U, which gives A⁻¹ + Y K⁻¹ Yᵀ (Woodbury)."""
        # The entries are no longer needed, and a solver may be kept for long.
        places = self.approximation.block.places
        approximation = replace(
            self.approximation, block=StiffBlock(places, Square(np.zeros((0, 0))), np.zeros(0))
        )
        _, labels, soft, groups, stiff, _ = self
        count = len(self.hessian)
        is_idle = ~self.hessian.any(axis=1)
        lower = lower_factor(self.hessian, np.where(is_idle, 1.0, 0.0))
        if lower is None:
            return None

        def solve(rhs: Array) -> Array:
            slopes = np.array([np.bincount(labels, row * soft, count) for row in rhs])
            slopes[:, groups] += rhs.take(places, 1) @ stiff.T
            norms = _solved(lower, slopes)
            result = approximation.solve(rhs) + norms.take(labels, 1) * soft
            result[:, places] += norms.take(groups, 1) @ stiff
            return result

        return solve
