"""Lower a model that may be indefinite by truncated conjugate gradients (Steihaug 1983)."""

import numpy as np

from .._typing import Array
from .solvers import INEXACT, Solve

_MAX_STEPS = 8
# Keeps the distance to the boundary from being zero.
_TINY = 1e-150


def truncated_step(
    solve: Solve, concavity: Array, position: Array, step: Array, gradient: Array, signs: Array
) -> Array:
    """Lower a model, preconditioned by the same without the negative diagonal ``concavity``.

    ``solve`` inverts that one, and ``step`` is its Newton step. The walk ends at the orthant's
    boundary, or where a concave coefficient has doubled, since its concavity has faded by then.
    """
    reach = np.maximum(np.where(concavity < 0, np.abs(position), np.inf), np.abs(step))
    low = np.where(signs > 0, 0.0, position - reach)
    high = np.where(signs < 0, 0.0, position + reach)
    # The preconditioner times ``step``, which spares every product with the matrix.
    residual = convex_image = -gradient
    size = first_size = residual @ step
    for _ in range(_MAX_STEPS):
        if not size > INEXACT**2 * first_size:
            break
        image = convex_image + concavity * step
        curvature = step @ image
        ends = np.where(step > 0, high, low)
        rates = np.abs(step) / (np.abs(ends - position) + _TINY)
        first = rates.argmax()
        if curvature <= size * rates[first]:
            if rates[first] > 0:
                position = np.clip(position + step / rates[first], low, high)
                position[first] = ends[first]
            break
        position = position + size / curvature * step
        residual = residual - size / curvature * image
        scaled = solve(residual, INEXACT)
        growth = residual @ scaled / size
        size *= growth
        step = scaled + growth * step
        convex_image = residual + growth * convex_image
    return position
