"""There are three ways to solve with a Gram matrix plus a diagonal. Each needs it definite."""

from collections.abc import Callable
from enum import Enum, auto
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from .. import _kernels
from .._design.base import Design
from .._kernels.status import Status
from .._typing import Array, Indices

# Takes a right-hand side, or one per row, and the relative residual that is good enough.
Solve: TypeAlias = Callable[[Array, float], Array]

# A squared pivot below this share of its diagonal entry is rounding noise.
SINGULAR_PIVOT = 1e-13
# The relative residual of a solve whose result goes into the certificate.
PRECISE = 1e-11
# That of a solve whose error the next Newton step mends.
INEXACT = 1e-2
# Bounds on the condition number above which a precise and a rough Woodbury solve are refined.
_REFINE_ABOVE = 1e4
_ALWAYS_REFINE = 1e8
_MAX_CG_STEPS = 2000
# Past this side, a dense factor takes too much room: 50 MB for each split.
MAX_FACTOR_SIDE = 2500


class Ending(Enum):
    """The reason why conjugate gradients stopped."""

    SOLVED = auto()
    OUT_OF_STEPS = auto()
    # A direction has no positive curvature, so the matrix is not positive definite.
    NOT_DEFINITE = auto()


def cholesky(matrix: Array, diagonal: Array, on: Indices | None = None) -> Solve | None:
    """Factor a matrix, or its block ``on``, plus ``diag(diagonal)``."""
    on = np.arange(len(matrix), dtype=np.intp) if on is None else on
    if not len(on):
        return lambda rhs, accuracy: rhs
    if _kernels.AVAILABLE:
        stack = np.ascontiguousarray(matrix)[None]
        factors = _kernels.factors.BlockFactors(stack, on, diagonal, SINGULAR_PIVOT)
        if factors.statuses[0] == Status.INDEFINITE:
            return None
        return lambda rhs, accuracy: factors.solve(rhs)
    block = matrix[np.ix_(on, on)] + np.diag(diagonal)
    lower, failed = lapack.dpotrf(block, lower=True)
    if failed or not (lower.diagonal() ** 2 > SINGULAR_PIVOT * block.diagonal()).all():
        return None
    return lambda rhs, accuracy: lapack.dpotrs(lower, rhs.T, lower=True)[0].T


def woodbury(root: Design, inner: Array, diagonal: Array) -> Solve | None:
    """Eliminate the columns with a positive diagonal through a rows-by-rows matrix.

    ``inner`` is the sum of their outer products, each over its diagonal.
    """
    rest = np.flatnonzero(diagonal <= 0)
    solve_rows = cholesky(inner, np.ones(len(inner))) if len(rest) <= len(inner) else None
    if solve_rows is None:
        return None
    inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)
    others = root.columns(rest) if len(rest) else inner[:0]
    coupling = solve_rows(others, PRECISE) if len(rest) else others
    solve_rest = cholesky(coupling @ others.T, diagonal[rest])
    if solve_rest is None:
        return None
    # The identity cancels badly when the diagonal is small; one refinement mends that.
    condition = inner.trace()
    loses_digits = condition >= _REFINE_ABOVE or len(rest) > 0

    def solve_once(rhs: Array) -> Array:
        image = solve_rows(root.dot(inverse * rhs), PRECISE)
        kept = solve_rest(rhs[..., rest] - image @ others.T, PRECISE)
        result = inverse * (rhs - root.transposed_dot(image + kept @ coupling))
        result[..., rest] = kept
        return result

    def solve(rhs: Array, accuracy: float) -> Array:
        result = solve_once(rhs)
        if condition >= _ALWAYS_REFINE or (loses_digits and accuracy <= PRECISE):
            result += solve_once(rhs - root.transposed_dot(root.dot(result)) - diagonal * result)
        return result

    return solve


def conjugate_gradients(
    times: Callable[[Array], Array],
    diagonal: Array,
    rhs: Array,
    accuracy: float,
    max_steps: int | None = None,
    precondition: Callable[[Array], Array] | None = None,
) -> tuple[Array, Ending]:
    """Solve with the matrix whose product is ``times``.

    Unless ``precondition`` applies a better inverse to each row, its ``diagonal`` serves.

    ``rhs`` is a vector, or has one in each row. SciPy's routine neither reports negative
    curvature nor takes several right-hand sides in one product.
    """
    residual = np.array(rhs, ndmin=2)
    result = np.zeros(residual.shape)
    precondition = precondition or (lambda vectors: vectors / diagonal)
    direction = precondition(residual)
    size = np.einsum("ij,ij->i", residual, direction)
    goal = accuracy**2 * size
    for _ in range(max_steps or _MAX_CG_STEPS):
        going = size > goal
        if not going.any():
            break
        image = times(direction)
        curvature = np.einsum("ij,ij->i", direction, image)
        # Along a singular direction, rounding would let the result grow without bound.
        rounding = SINGULAR_PIVOT * np.einsum("ij,ij,j->i", direction, direction, diagonal)
        if (curvature <= rounding)[going].any():
            return result.reshape(rhs.shape), Ending.NOT_DEFINITE
        length = (size / np.where(going, curvature, np.inf))[:, None]
        result += length * direction
        residual -= length * image
        scaled = precondition(residual)
        previous = np.where(going, size, np.inf)
        size = np.einsum("ij,ij->i", residual, scaled)
        direction = scaled + direction * (size / previous)[:, None]
    return result.reshape(rhs.shape), Ending.SOLVED if (size <= goal).all() else Ending.OUT_OF_STEPS
