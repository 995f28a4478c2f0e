"""One Newton step in λ, inside a trust region."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .._weights import SPARSE
from .fischer_burmeister import solve_box
from .hinges import minimise_hinged
from .iterate import Iterate
from .kinks import nearby_kinks
from .run import Kind

# Steps are relative to λ plus a shift, so that a weight can reach its floor and leave again.
# The shift moves the predictions by about this share of the validation residual.
_SHIFT = 0.05
# Bounds the condition number of the model's Hessian.
_LEAST_CURVATURE = 1e-10
# The share of its ridge that a step keeps while there are more features than rows. The solution
# then follows the ratio of λ1 to the ridge, which a step towards zero would throw far off. A
# smoothed step from afar keeps as much of every weight, or it could leap over a whole valley.
_KEPT = 0.1
# Within this share, rounding explains a difference between two models.
_SAME = 1e-3


@dataclass(frozen=True)
class Step:
    """A step in λ, with its ``length`` in the trust radius's unit and its predicted ``gain``."""

    lam: Array
    length: float
    gain: float
    kind: Kind = Kind.SAFEGUARD


def step_unit(point: Iterate) -> Array:
    """Return the change in each weight that counts as a step of length one."""
    unit = point.problem.unit
    speed = np.maximum(point.speed * unit**2, point.excess)
    share = np.divide(point.excess, speed, out=np.ones(len(unit)), where=speed > 0)
    return point.lam + _SHIFT * unit * np.sqrt(share)


def _convexified(hessian: Array, gradient: Array, held: Array) -> Array:
    """Return a positive definite model Hessian, exact if it can be along the face of ``held``."""
    # Where H is singular, one weight's curvature is huge, and must not set the others' floor.
    sizes = np.sqrt(np.maximum(abs(hessian.diagonal()), abs(gradient).max() or 1.0))
    hessian = hessian / sizes / sizes[:, None]
    held = held / sizes
    values, vectors = np.linalg.eigh(hessian)
    if values[0] < _LEAST_CURVATURE and 0 < len(held) < len(hessian):
        across = np.linalg.pinv(held) @ held
        along = np.eye(len(hessian)) - across
        values, vectors = np.linalg.eigh(across @ hessian @ across + along @ hessian @ along)
    vectors *= sizes[:, None]
    return (vectors * np.maximum(abs(values), _LEAST_CURVATURE)) @ vectors.T


def newton_step(point: Iterate, radius: float) -> Step:
    """Minimise the local model of the loss; a weight may grow or shrink by e^radius."""
    problem = point.problem
    lam = point.lam
    free = (problem.low < problem.high).nonzero()[0]
    if not len(free):
        return Step(lam, 0.0, 0.0)
    unit = step_unit(point)[free]
    floor = (problem.low - lam)[free] / unit
    ceiling = (problem.high - lam)[free] / unit
    box = np.maximum(floor, np.expm1(-radius)), np.minimum(ceiling, np.expm1(radius))
    may_leap = point.mu > 0 and problem.starts_afar
    if may_leap or point.n_nonzero > problem.training.splits.n_rows:
        is_kept = may_leap or free != SPARSE
        np.maximum(box[0], (_KEPT - 1) * lam[free] / unit, out=box[0], where=is_kept)
    # The columns map a scaled step in the free weights to a change in all of them.
    basis = np.eye(len(lam))[:, free] * unit
    gradient = point.hypergradient @ basis
    curvature = point.hyperhessian
    if not (np.isfinite(gradient).all() and np.isfinite(curvature).all()):
        return Step(lam, 0.0, 0.0)
    blocked = np.where(gradient > 0, floor, ceiling) == 0
    hessian = _convexified(basis.T @ curvature @ basis, gradient, np.eye(len(free))[blocked])

    if not point.has_kinks:
        step = solve_box(gradient, hessian, *box)
        gain = -float((gradient + hessian @ step / 2) @ step)
    else:
        step, gain = _step_among_kinks(point, basis, curvature, hessian, box)
    target = lam + basis @ step
    target[free[step <= floor]] = problem.low[free[step <= floor]]
    length = float(np.abs(np.log1p(step)).max())
    # Newton's own step meets no trust region, and making the model convex has not changed it.
    is_cut = (step >= np.expm1(radius)) | ((step <= box[0]) & (box[0] > floor))
    exact = (target - lam) @ point.hyperhessian @ (target - lam)
    is_exact = point.has_kinks or abs(step @ hessian @ step - exact) <= _SAME * exact
    kind = Kind.NEWTON if is_exact and not is_cut.any() else Kind.SAFEGUARD
    return Step(np.clip(target, problem.low, problem.high), length, float(gain), kind)


def _step_among_kinks(
    point: Iterate, basis: Array, curvature: Array, hessian: Array, box: tuple[Array, Array]
) -> tuple[Array, float]:
    """Return a step and its gain, with a hinge for each nearby kink.

    ``hessian`` is ``curvature`` in the ``basis``, made convex.
    """
    gradient = point.hypergradient @ basis
    reach = basis @ np.maximum(-box[0], box[1])
    kinks = nearby_kinks(point.piece, reach)
    normals = kinks.normals @ basis
    hinges = kinks.gaps, normals, kinks.jumps
    step, multipliers, held = minimise_hinged(gradient, hessian, box, *hinges)
    if multipliers.any() and len(held) < len(step):
        # Kinks are curved; following one fast takes the Hessian of the Lagrangian. A step to a
        # vertex follows none, and that Hessian would only hold it back.
        adjoint = np.zeros(point.coefs.shape)
        adjoint.put(kinks.on, multipliers @ kinks.adjoints)
        lagrangian = curvature - point.piece.path_curvature(adjoint)
        hessian = _convexified(basis.T @ lagrangian @ basis, gradient, held)
        step = minimise_hinged(gradient, hessian, box, *hinges)[0]
    hinge_cost = kinks.jumps @ np.maximum(-(kinks.gaps + normals @ step), 0.0)
    gain = -float((gradient + hessian @ step / 2) @ step + hinge_cost)
    return step, gain
