"""A step on a quadratic model that negative bends, its dips, may have made indefinite."""

import numpy as np

from .._typing import Array
from .solvers import Solve

_MAX_STEPS = 8
# The relative residual at which to stop: the next Newton step mends the rest.
_ACCURACY = 1e-2
# Keeps the distance to a wall from being zero.
_TINY = 1e-150


def follow_dips(
    solve: Solve, dips: Array, position: Array, step: Array, gradient: Array, walls: Array
) -> Array:
    """Lower the model by conjugate gradients, preconditioned by the same without its dips.

    ``solve`` inverts that one, and ``step`` is its Newton step. The walk ends at a wall, or where
    a concave coefficient has doubled, since its dip has faded by then.
    """
    reach = np.maximum(np.where(dips < 0, np.abs(position), np.inf), np.abs(step))
    low = np.where(walls > 0, 0.0, position - reach)
    high = np.where(walls < 0, 0.0, position + reach)
    # ``pull`` is the preconditioner times ``step``, which spares every product with the matrix.
    residual = pull = -gradient
    size = first_size = residual @ step
    for _ in range(_MAX_STEPS):
        if not size > _ACCURACY**2 * first_size:
            break
        image, ends = pull + dips * step, np.where(step > 0, high, low)
        rates = np.abs(step) / (np.abs(ends - position) + _TINY)
        first = rates.argmax()
        if (curvature := step @ image) <= size * rates[first]:
            if not rates[first] > 0:
                break
            position = np.clip(position + step / rates[first], low, high)
            position[first] = ends[first]
            break
        position = position + size / curvature * step
        residual = residual - size / curvature * image
        scaled = solve(residual)
        previous, size = size, residual @ scaled
        step, pull = scaled + size / previous * step, residual + size / previous * pull
    return position
