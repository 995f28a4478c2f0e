"""Symmetric matrices of the form RᵀR + diag(d), and their factorisations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Array, Indices

Solve: TypeAlias = Callable[[Array], Array]

# Past this many columns per row, the Woodbury identity is cheaper than a direct factor.
WIDE_RATIO = 1.5
# A squared pivot below this share of its diagonal entry is rounding noise.
_SINGULAR_PIVOT = 1e-13
# A bound on the condition number above which a Woodbury solve is refined.
_REFINE_ABOVE = 1e4
# Relative shifts that make a semidefinite matrix definite, least first.
_SHIFTS = (1e-11, 1e-8, 1e-5, 1e-2, 1.0, 1e2, 1e4)


@dataclass(frozen=True)
class Hessian:
    """The matrix ``gram + diag(ridge)``, where ``gram = rootᵀ root``; one of the two is given."""

    root: Array | None
    gram: Array | None
    gram_diagonal: Array
    ridge: Array

    @property
    def diagonal(self) -> Array:
        return self.gram_diagonal + self.ridge

    def dot(self, vectors: Array) -> Array:
        """Multiply by a vector, or by the columns of a matrix."""
        shifted = (self.ridge * vectors.T).T
        if self.gram is not None:
            return self.gram @ vectors + shifted
        assert self.root is not None
        return self.root.T @ (self.root @ vectors) + shifted

    def columns(self, which: Indices) -> Array:
        if self.gram is not None:
            columns = self.gram[which].T
        else:
            assert self.root is not None
            columns = (self.root.T[which] @ self.root).T
        columns[which, np.arange(len(which))] += self.ridge[which]
        return columns

    def quadratic_form(self, on: Indices, vector: Array) -> float:
        """Return vᵀHv for the v that is ``vector`` at ``on`` and zero elsewhere."""
        ridge = self.ridge[on] @ vector**2
        if self.gram is not None:
            return float(ridge + (vector @ self.gram[on])[on] @ vector)
        assert self.root is not None
        image = vector @ self.root.T[on]
        return float(ridge + image @ image)

    def factor(self, on: Indices, extra: Array) -> Solve | None:
        """Factor the block ``on`` plus ``diag(extra)``; None unless it is positive definite."""
        diagonal = self.ridge[on] + extra
        if self.gram is not None:
            return _cholesky(self.gram.take(on, 0).take(on, 1), diagonal)
        assert self.root is not None
        columns = self.root.T[on].T
        if len(on) > WIDE_RATIO * len(columns):
            return _woodbury(columns, diagonal)
        return _cholesky(columns.T @ columns, diagonal)

    def factor_shifted(self, on: Indices, extra: Array) -> tuple[Solve, float]:
        """Factor after the least relative shift of the diagonal that works, and return both."""
        if (solve := self.factor(on, extra)) is not None:
            return solve, 0.0
        size = np.abs(self.diagonal[on]) + np.abs(extra)
        size[size == 0] = size.max() or 1.0
        for shift in _SHIFTS:
            if (solve := self.factor(on, extra + shift * size)) is not None:
                return solve, shift
        return (lambda rhs: (rhs.T / size).T), np.inf


def _cholesky(matrix: Array, diagonal: Array) -> Solve | None:
    """Factor ``matrix + diag(diagonal)``, overwriting ``matrix``."""
    if not len(matrix):
        return np.copy
    total = matrix.diagonal() + diagonal
    matrix.flat[:: len(matrix) + 1] = total
    lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed or not (lower.diagonal() ** 2 > _SINGULAR_PIVOT * total).all():
        return None

    def solve(rhs: Array) -> Array:
        if rhs.ndim == 2:
            return lapack.dpotrs(lower, rhs, lower=True)[0]
        # For one vector the level-2 routine is several times as fast: it packs nothing.
        return blas.dtrsv(lower, blas.dtrsv(lower, rhs, lower=True), lower=True, trans=1)

    return solve


def _woodbury(columns: Array, diagonal: Array) -> Solve | None:
    """Eliminate the columns with a positive diagonal through a rows-by-rows matrix."""
    rest = np.flatnonzero(diagonal <= 0)
    if len(rest) > len(columns):
        return None
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    scaled = columns * np.sqrt(inverse)
    solve_rows = _cholesky(scaled @ scaled.T, np.ones(len(columns)))
    if solve_rows is None:
        return None
    coupling = solve_rows(columns[:, rest]) if len(rest) else columns[:, rest]
    solve_rest = _cholesky(columns[:, rest].T @ coupling, diagonal[rest])
    if solve_rest is None:
        return None

    def solve(rhs: Array) -> Array:
        image = solve_rows(columns @ (inverse * rhs.T).T)
        kept = solve_rest(rhs[rest] - columns[:, rest].T @ image)
        result = (inverse * (rhs - columns.T @ (image + coupling @ kept)).T).T
        result[rest] = kept
        return result

    def solve_refined(rhs: Array) -> Array:
        # The identity cancels badly when the diagonal is small; one refinement mends that.
        first = solve(rhs)
        return first + solve(rhs - columns.T @ (columns @ first) - (diagonal * first.T).T)

    is_well_conditioned = np.vdot(scaled.T, scaled.T) < _REFINE_ABOVE and not len(rest)
    return solve if is_well_conditioned else solve_refined
