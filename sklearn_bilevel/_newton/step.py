"""One Newton step in λ, inside a trust region."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices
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
# A ridge weight is far too low if Newton's step in it alone would be this long.
_LONG = 0.25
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


class _Chart(NamedTuple):
    """The model's coordinates t, in which the free weights change by ``basis @ (t / (1 - κ t))``.

    Under a ridge λ a coefficient is proportional to 1 / (h + λ), and so is linear in t for the
    right κ. In λ itself, each Newton step would raise a useless effect's ridge by only a half.
    """

    basis: Array
    # The κ of each free weight, from 0 to 1.
    poles: Array

    def coordinates(self, steps: Array) -> Array:
        return steps / (1 + self.poles * steps)

    def steps(self, coordinates: Array) -> Array:
        return coordinates / (1 - self.poles * coordinates)

    def hessian(self, curvature: Array, gradient: Array) -> Array:
        """Turn a Hessian in λ into one in t. The ``gradient`` is in t already."""
        return self.basis.T @ curvature @ self.basis + np.diag(2 * self.poles * gradient)


def _chart(point: Iterate, free: Indices, unit: Array) -> _Chart:
    """Take κ from the solutions' path, along which ∇fᵀw has the second derivative -2 κ ∇fᵀw'."""
    basis = np.eye(len(point.lam))[:, free] * unit
    slopes = point.hypergradient[free]
    turns = (point.hyperhessian.diagonal() - point.speed)[free] * unit
    # A valley along which several weights move together is straight in λ, and must stay so.
    is_rising = -slopes > _LONG * np.abs(point.hyperhessian.diagonal()[free]) * unit
    is_rising &= free != SPARSE
    poles = np.divide(turns, -2 * slopes, out=np.zeros(len(free)), where=is_rising)
    return _Chart(basis, poles.clip(0.0, 1.0))


def newton_step(point: Iterate, radius: float) -> Step:
    """Minimise the local model of the loss; a weight may grow or shrink by e^radius."""
    problem = point.problem
    lam = point.lam
    free = (problem.low < problem.high).nonzero()[0]
    if not len(free):
        return Step(lam, 0.0, 0.0)
    curvature = point.hyperhessian
    if not (np.isfinite(point.hypergradient[free]).all() and np.isfinite(curvature).all()):
        return Step(lam, 0.0, 0.0)
    unit = step_unit(point)[free]
    floor = (problem.low - lam)[free] / unit
    ceiling = (problem.high - lam)[free] / unit
    least, most = np.maximum(floor, np.expm1(-radius)), np.minimum(ceiling, np.expm1(radius))
    may_leap = point.mu > 0 and problem.starts_afar
    if may_leap or point.n_groups > problem.training.splits.n_rows:
        is_kept = may_leap or free != SPARSE
        np.maximum(least, (_KEPT - 1) * lam[free] / unit, out=least, where=is_kept)

    chart = _chart(point, free, unit)
    box = chart.coordinates(least), chart.coordinates(most)
    gradient = point.hypergradient @ chart.basis
    blocked = np.where(gradient > 0, floor, ceiling) == 0
    exact = chart.hessian(curvature, gradient)
    hessian = _convexified(exact, gradient, np.eye(len(free))[blocked])
    if not point.has_kinks:
        move = solve_box(gradient, hessian, *box)
        gain = -float((gradient + hessian @ move / 2) @ move)
    else:
        move, gain = _move_among_kinks(point, chart, hessian, box)

    step = np.where(move <= box[0], least, np.where(move >= box[1], most, chart.steps(move)))
    target = lam + chart.basis @ step
    target[free[step <= floor]] = problem.low[free[step <= floor]]
    target[free[step >= ceiling]] = problem.high[free[step >= ceiling]]
    length = float(np.abs(np.log1p(step)).max())
    # Newton's own step meets no trust region, and making the model convex has not changed it.
    is_cut = (step >= np.expm1(radius)) | ((step <= least) & (least > floor))
    is_exact = (
        point.has_kinks or abs(move @ (hessian - exact) @ move) <= _SAME * move @ exact @ move
    )
    kind = Kind.NEWTON if is_exact and not is_cut.any() else Kind.SAFEGUARD
    return Step(np.clip(target, problem.low, problem.high), length, float(gain), kind)


def _move_among_kinks(
    point: Iterate, chart: _Chart, hessian: Array, box: tuple[Array, Array]
) -> tuple[Array, float]:
    """Return a move in the chart and its gain, with a hinge for each nearby kink."""
    gradient = point.hypergradient @ chart.basis
    kinks = nearby_kinks(point.piece, chart.basis @ np.maximum(-box[0], box[1]))
    normals = kinks.normals @ chart.basis
    hinges = kinks.gaps, normals, kinks.jumps
    move, multipliers, held = minimise_hinged(gradient, hessian, box, *hinges)
    if multipliers.any() and len(held) < len(move):
        # Kinks are curved; following one fast takes the Hessian of the Lagrangian. A step to a
        # vertex follows none, and that Hessian would only hold it back.
        adjoint = np.zeros(point.coefs.shape)
        adjoint.put(kinks.on, multipliers @ kinks.adjoints)
        curvature = point.hyperhessian - point.piece.path_curvature(adjoint)
        lagrangian = chart.hessian(curvature, gradient - multipliers @ normals)
        hessian = _convexified(lagrangian, gradient, held)
        move = minimise_hinged(gradient, hessian, box, *hinges)[0]
    hinge_cost = kinks.jumps @ np.maximum(-(kinks.gaps + normals @ move), 0.0)
    gain = -float((gradient + hessian @ move / 2) @ move + hinge_cost)
    return move, gain
