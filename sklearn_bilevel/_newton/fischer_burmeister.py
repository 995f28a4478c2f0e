"""Solve the complementarity conditions in λ by semismooth Newton, in Fischer-Burmeister form."""

import functools

import numpy as np

from .._typing import Array

_MAX_STEPS = 30
_MAX_HALVINGS = 20
_TOLERANCE = 1e-12
_ARMIJO = 1e-4


def _fischer_burmeister(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Return a + b - sqrt(a² + b²) and an element of its generalised gradient."""
    norm = np.hypot(a, b)
    divisor = np.where(norm > 0, norm, 1.0)
    return a + b - norm, 1 - a / divisor, 1 - b / divisor


def box_system(
    gradient: Array, hessian: Array, low: Array, high: Array, step: Array
) -> tuple[Array, Array]:
    """Return the residual of the complementarity conditions, and its generalised Jacobian."""
    # Nesting the function gives each weight an upper bound as well as a lower one.
    inner, by_room, by_slope = _fischer_burmeister(high - step, -gradient - hessian @ step)
    outer, by_gap, by_inner = _fischer_burmeister(step - low, -inner)
    return outer, np.diag(by_gap + by_inner * by_room) + (by_inner * by_slope)[:, None] * hessian


def solve_box(gradient: Array, hessian: Array, low: Array, high: Array) -> Array:
    """Return the step at which the linearised hypergradient is complementary to the box.

    ``hessian`` is the positive definite Schur complement left by eliminating w and ζ.
    """
    step = -np.linalg.solve(hessian, gradient)
    if ((low < step) & (step < high)).all():
        return step
    scale = hessian.diagonal()
    gradient = gradient / scale
    hessian = hessian / scale[:, None]

    system = functools.partial(box_system, gradient, hessian, low, high)
    # Start with the weights that press on a bound fixed there, and the others solved for.
    step = np.minimum(np.maximum(step, low), high)
    slope = gradient + hessian @ step
    rest = np.flatnonzero(np.where(slope > 0, low, high) != step)
    step[rest] -= np.linalg.solve(hessian[rest][:, rest], slope[rest])
    step = np.minimum(np.maximum(step, low), high)
    residual, jacobian = system(step)
    for _ in range(_MAX_STEPS):
        merit = residual @ residual
        if merit <= _TOLERANCE**2 * ((high - low) @ (high - low)):
            break
        direction = np.linalg.lstsq(jacobian, -residual, rcond=None)[0]
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            residual, jacobian = system(step + length * direction)
            if residual @ residual <= (1 - _ARMIJO * length) * merit:
                step = step + length * direction
                break
        else:
            break
    # A bound that binds is met exactly, not just to the tolerance.
    return np.clip(step - (gradient + hessian @ step) * _binding(step, low, high), low, high)


def _binding(step: Array, low: Array, high: Array) -> Array:
    return np.minimum(step - low, high - step) <= np.sqrt(_TOLERANCE) * (high - low)
