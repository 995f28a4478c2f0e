"""Three ways to solve with a Gram matrix plus a diagonal; a factor is None unless definite."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from .._typing import Array

Solve: TypeAlias = Callable[[Array], Array]

# A squared pivot below this share of its diagonal entry is rounding noise.
_SINGULAR_PIVOT = 1e-13
# A bound on the condition number above which a Woodbury solve is refined.
_REFINE_ABOVE = 1e4
_MAX_CG_STEPS = 2000


def cholesky(matrix: Array, diagonal: Array) -> Solve | None:
    """Factor ``matrix + diag(diagonal)``, overwriting ``matrix``."""
    if not len(matrix):
        return np.copy
    matrix = matrix.T if matrix.flags.c_contiguous else np.asfortranarray(matrix)
    pivots = matrix.T.ravel()[:: len(matrix) + 1]
    pivots += diagonal
    least = _SINGULAR_PIVOT * pivots
    # The flags are lower, clean and overwrite_a: keywords cost more than a small factor does.
    lower, failed = lapack.dpotrf(matrix, 1, 0, 1)
    if failed or np.count_nonzero(pivots * pivots > least) < len(least):
        return None

    def solve(rhs: Array) -> Array:
        if rhs.ndim == 2:
            return lapack.dpotrs(lower, rhs, 1)[0]
        # For one vector the level-2 routine is several times as fast: it packs nothing.
        return blas.dtrsv(lower, blas.dtrsv(lower, rhs, 1, 0, 1), 1, 0, 1, 1)

    return solve


def woodbury(columns: Array, diagonal: Array) -> Solve | None:
    """Eliminate the columns with a positive diagonal through a rows-by-rows matrix."""
    rest = np.flatnonzero(diagonal <= 0)
    if len(rest) > len(columns):
        return None
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    scaled = columns * np.sqrt(inverse)
    solve_rows = cholesky(scaled @ scaled.T, np.ones(len(columns)))
    if solve_rows is None:
        return None
    coupling = solve_rows(columns[:, rest]) if len(rest) else columns[:, rest]
    solve_rest = cholesky(columns[:, rest].T @ coupling, diagonal[rest])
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


def conjugate_gradients(
    times: Solve, diagonal: Array, rhs: Array, accuracy: float
) -> tuple[Array, bool]:
    """Solve with the matrix whose product is ``times``, and say whether it seemed definite.

    SciPy's routine neither reports that nor takes several right-hand sides in one product.
    """
    residual = rhs.reshape(len(rhs), -1).copy()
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
