"""Three ways to solve with a Gram matrix plus a diagonal; a factor is None unless definite."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from .. import _kernels
from .._typing import Array
from .design import Design

Solve: TypeAlias = Callable[[Array], Array]

# A squared pivot below this share of its diagonal entry is rounding noise.
SINGULAR_PIVOT = 1e-13
# The relative residual of a solve whose result goes into the certificate.
PRECISE = 1e-11
# Bounds on the condition number above which a precise and a rough Woodbury solve are refined.
_REFINE_ABOVE, _ALWAYS_REFINE = 1e4, 1e8
_MAX_CG_STEPS = 2000


def cholesky(matrix: Array, diagonal: Array) -> Solve | None:
    """Factor ``matrix + diag(diagonal)``, overwriting ``matrix``."""
    if not len(matrix):
        return np.copy
    matrix = matrix.T if matrix.flags.c_contiguous else np.asfortranarray(matrix)
    if not _kernels.AVAILABLE:
        return _scipy_cholesky(matrix, diagonal)
    if not _kernels.factors.factor_in_place(matrix, diagonal, SINGULAR_PIVOT):
        return None

    def solve(rhs: Array) -> Array:
        result = np.array(rhs, dtype=float, order="F")
        _kernels.factors.solve_in_place(matrix, result.ravel(order="F"))
        return result

    return solve


def _scipy_cholesky(matrix: Array, diagonal: Array) -> Solve | None:
    np.fill_diagonal(matrix, total := matrix.diagonal() + diagonal)
    lower, failed = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    if failed or not (lower.diagonal() ** 2 > SINGULAR_PIVOT * total).all():
        return None
    return lambda rhs: lapack.dpotrs(lower, rhs, lower=True)[0]


@dataclass(frozen=True)
class Refined:
    """A ``rough`` solve with the matrix whose product is ``times``, and one step to mend it."""

    rough: Solve
    times: Solve

    def __call__(self, rhs: Array) -> Array:
        first = self.rough(rhs)
        return first + self.rough(rhs - self.times(first))


def woodbury(block: Design, inner: Array, diagonal: Array, accuracy: float) -> Solve | None:
    """Eliminate the columns with a positive diagonal through a rows-by-rows matrix.

    ``inner`` is the sum of their outer products, each over its diagonal, and is overwritten.
    """
    rest = (diagonal <= 0).nonzero()[0]
    if len(rest) > len(inner):
        return None
    inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)
    forward, back = block.dot, block.transposed_dot
    # The identity cancels badly when the diagonal is small; one refinement mends that.
    condition = inner.trace()
    if (solve_rows := cholesky(inner, np.ones(len(inner)))) is None:
        return None

    def solve_all(rhs: Array) -> Array:
        return (inverse * (rhs - back(solve_rows(forward((inverse * rhs.T).T)))).T).T

    def solve_with_rest(rhs: Array) -> Array:
        image = solve_rows(forward((inverse * rhs.T).T))
        kept = solve_rest(rhs[rest] - others.T @ image)
        result = (inverse * (rhs - back(image + coupling @ kept)).T).T
        result[rest] = kept
        return result

    def times(vectors: Array) -> Array:
        return back(forward(vectors)) + (diagonal * vectors.T).T

    solve = solve_all
    if len(rest):
        coupling = solve_rows(others := block.columns(rest))
        if (factor := cholesky(others.T @ coupling, diagonal[rest])) is None:
            return None
        solve, solve_rest = solve_with_rest, factor
    if condition >= _ALWAYS_REFINE:
        # A plain function, so that no caller takes its rough half.
        return Refined(solve, times).__call__
    is_accurate = accuracy > PRECISE or (condition < _REFINE_ABOVE and not len(rest))
    return solve if is_accurate else Refined(solve, times)


def conjugate_gradients(
    times: Solve, diagonal: Array, rhs: Array, accuracy: float
) -> tuple[Array, bool]:
    """Solve with the matrix whose product is ``times``, and say whether it seemed definite.

    SciPy's routine neither reports that nor takes several right-hand sides in one product.
    """
    residual = np.array(rhs.reshape(len(rhs), -1), order="F")
    result, direction = np.zeros_like(residual), residual / diagonal[:, None]
    size = np.einsum("ij,ij->j", residual, direction)
    goal = accuracy**2 * size
    for _ in range(_MAX_CG_STEPS):
        if not (going := size > goal).any():
            break
        image = times(direction)
        curvature = np.einsum("ij,ij->j", direction, image)
        if (curvature[going] <= 0).any():
            return result.reshape(rhs.shape), False
        length = np.divide(size, curvature, out=np.zeros_like(size), where=going)
        result += length * direction
        residual -= length * image
        scaled = residual / diagonal[:, None]
        previous, size = size, np.einsum("ij,ij->j", residual, scaled)
        direction = scaled + direction * np.divide(size, previous, out=0 * size, where=going)
    return result.reshape(rhs.shape), True
