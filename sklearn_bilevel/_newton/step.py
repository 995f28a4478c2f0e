"""One Newton step in λ, inside a trust region."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .fischer_burmeister import solve_box
from .hinges import minimise_hinged
from .iterate import Iterate
from .kinks import Kinks, nearby_kinks

# Steps are relative to λ plus a shift, so that a weight can reach its floor and leave again.
# The shift moves the predictions by about this share of the validation residual.
_SHIFT = 0.05
# Bounds the condition number of the model's Hessian.
_LEAST_CURVATURE = 1e-10
# A ridge weight of this many units has all but removed its features.
_FAR_OUT = 10.0
_HALF_SLACK = 0.02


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


def _convexified(hessian: Array, gradient: Array, held: Array) -> Array:
    """Return a positive definite model Hessian, exact if it can be along the face of ``held``."""
    # Where H is singular, one weight's curvature is huge, and must not set the others' floor.
    sizes = np.sqrt(np.maximum(abs(hessian.diagonal()), abs(gradient).max() or 1.0))
    hessian, held = hessian / sizes / sizes[:, None], held / sizes
    values, vectors = np.linalg.eigh(hessian)
    if values[0] < _LEAST_CURVATURE and 0 < len(held) < len(hessian):
        across = np.linalg.pinv(held) @ held
        along = np.eye(len(hessian)) - across
        values, vectors = np.linalg.eigh(across @ hessian @ across + along @ hessian @ along)
    vectors *= sizes[:, None]
    return (vectors * np.maximum(abs(values), _LEAST_CURVATURE)) @ vectors.T


def newton_step(point: Iterate, radius: float) -> Step:
    """Minimise the local model of the loss; a weight may grow or shrink by e^radius."""
    problem, lam = point.problem, point.lam
    free = (problem.low < problem.high).nonzero()[0]
    if not len(free):
        return Step(lam, 0.0, 0.0)
    unit = step_unit(point)[free]
    floor, ceiling = (problem.low - lam)[free] / unit, (problem.high - lam)[free] / unit
    box = np.maximum(floor, np.expm1(-radius)), np.minimum(ceiling, np.expm1(radius))
    # The columns map a scaled step in the free weights to a change in all of them.
    basis = np.eye(len(lam))[:, free] * unit
    gradient = point.hypergradient @ basis
    if not (np.isfinite(gradient).all() and np.isfinite(point.hyperhessian).all()):
        return Step(lam, 0.0, 0.0)
    blocked = np.where(gradient > 0, floor, ceiling) == 0
    hessian = _convexified(
        basis.T @ point.hyperhessian @ basis, gradient, np.eye(len(free))[blocked]
    )

    if not point.has_kinks:
        step = solve_box(gradient, hessian, *box)
        gain = -float((gradient + hessian @ step / 2) @ step)
    else:
        step, gain = _step_among_kinks(point, basis, hessian, box)
    # Far out the loss is a + b / λ, on which Newton only ever adds half: go as far as allowed.
    escaping = (lam[free] > _FAR_OUT * problem.unit[free]) & (np.abs(step - 0.5) < _HALF_SLACK)
    step = np.where(escaping, np.maximum(box[1], step), step)
    target = lam + basis @ step
    target[free[step <= floor]] = problem.low[free[step <= floor]]
    length = float(np.abs(np.log1p(step)).max())
    return Step(np.clip(target, problem.low, problem.high), length, float(gain))


def _step_among_kinks(
    point: Iterate, basis: Array, hessian: Array, box: tuple[Array, Array]
) -> tuple[Array, float]:
    """Return a step and its gain under a model that has a hinge for each nearby kink."""
    gradient = point.hypergradient @ basis
    reach = basis @ np.maximum(-box[0], box[1])
    kinks = point.map(lambda piece: nearby_kinks(piece, reach))
    gaps, normals, jumps = _pooled(kinks, basis, len(point.coefs))
    step, forces, held = minimise_hinged(gradient, hessian, box, gaps, normals, jumps)
    if forces.any() and len(held) < len(step):
        # Kinks are curved; following one fast takes the Hessian of the Lagrangian. A step to a
        # vertex follows none, and that Hessian would only hold it back.
        shares = np.split(forces, np.cumsum([len(own.gaps) for own in kinks])[:-1])
        lagrangian = point.hyperhessian - sum(
            piece.path_curvature(own.adjoints @ share)
            for piece, own, share in zip(point.pieces, kinks, shares, strict=True)
            if share.any()
        )
        hessian = _convexified(basis.T @ lagrangian @ basis, gradient, held)
        step = minimise_hinged(gradient, hessian, box, gaps, normals, jumps)[0]
    hinge_cost = jumps @ np.maximum(-(gaps + normals @ step), 0.0)
    return step, -float((gradient + hessian @ step / 2) @ step + hinge_cost)


def _pooled(kinks: list[Kinks], basis: Array, n_splits: int) -> tuple[Array, Array, Array]:
    return (
        np.concatenate([own.gaps for own in kinks]),
        np.vstack([own.normals for own in kinks]) @ basis,
        np.concatenate([own.jumps for own in kinks]) / n_splits,
    )
