"""One Newton step in λ, inside a trust region."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .fischer_burmeister import solve_box
from .hinges import minimise_hinged
from .iterate import Iterate
from .kinks import nearby_kinks

# Steps are relative to λ plus a shift, so that a weight can reach its floor and leave again.
# The shift moves the predictions by about this share of the validation residual.
_SHIFT = 0.05
# Bounds the condition number of the model's Hessian.
_LEAST_CURVATURE = 1e-10


@dataclass(frozen=True)
class Step:
    """``length`` is in the unit of the trust radius; ``gain`` is the predicted fall in loss."""

    lam: Array
    length: float
    gain: float


def step_unit(point: Iterate) -> Array:
    """Return the change in each weight that counts as a step of length one."""
    unit = point.problem.unit
    speed = np.maximum(point.speed * unit**2, abs(point.loss))
    share = np.divide(abs(point.loss), speed, out=np.ones(len(unit)), where=speed > 0)
    return point.lam + _SHIFT * unit * np.sqrt(share)


def _convexified(hessian: Array, gradient: Array) -> Array:
    values, vectors = np.linalg.eigh(hessian)
    least = _LEAST_CURVATURE * (max(abs(values).max(), abs(gradient).max()) or 1.0)
    return (vectors * np.maximum(abs(values), least)) @ vectors.T


def newton_step(point: Iterate, radius: float) -> Step:
    """Minimise the local model of the loss; a weight may grow or shrink by e^radius."""
    problem, lam = point.problem, point.lam
    free = (problem.low < problem.high).nonzero()[0]
    if not len(free):
        return Step(lam, 0.0, 0.0)
    whole_unit = step_unit(point)
    unit, square = whole_unit[free], np.ix_(free, free)
    floor, ceiling = (problem.low - lam)[free] / unit, (problem.high - lam)[free] / unit
    low, high = np.maximum(floor, np.expm1(-radius)), np.minimum(ceiling, np.expm1(radius))
    gradient = point.hypergradient[free] * unit

    def scaled(hessian: Array) -> Array:
        return _convexified(hessian[square] * np.outer(unit, unit), gradient)

    hessian, hinge_cost = scaled(point.hyperhessian), 0.0
    if point.mu or problem.sparsity.p < 1:
        step = solve_box(gradient, hessian, low, high)
    else:
        reach = np.zeros(len(lam))
        reach[free] = np.maximum(-low, high) * unit
        kinks = [nearby_kinks(piece, reach) for piece in point.pieces]
        gaps = np.concatenate([own.gaps for own in kinks])
        normals = np.vstack([own.normals for own in kinks])[:, free] * unit
        jumps = np.concatenate([own.jumps for own in kinks]) / len(kinks)
        step, forces = minimise_hinged(gradient, hessian, (low, high), gaps, normals, jumps)
        if forces.any():
            # Kinks are curved; following one fast takes the Hessian of the Lagrangian.
            shares = np.split(forces, np.cumsum([len(own.gaps) for own in kinks])[:-1])
            bent = sum(
                piece.path_curvature(own.adjoints @ share)
                for piece, own, share in zip(point.pieces, kinks, shares, strict=True)
                if share.any()
            )
            hessian = scaled(point.hyperhessian - bent)
            step, _ = minimise_hinged(gradient, hessian, (low, high), gaps, normals, jumps)
        hinge_cost = jumps @ np.maximum(-(gaps + normals @ step), 0.0)

    target = lam.copy()
    target[free] += step * unit
    target[free[step <= floor]] = problem.low[free[step <= floor]]
    gain = -(gradient @ step + step @ hessian @ step / 2 + hinge_cost)
    length = float(np.abs(np.log1p(step)).max())
    return Step(np.clip(target, problem.low, problem.high), length, float(gain))
