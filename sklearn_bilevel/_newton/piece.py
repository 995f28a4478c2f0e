"""A piece is a region of λ in which the supports are fixed, so that the solutions are smooth."""

import numpy as np

from .._cached import cached_property
from .._linalg.solvers import INEXACT, PRECISE
from .._linalg.symmetric import SEMIDEFINITE
from .._lower.objective import Objective
from .._splits.base import Point
from .._typing import Array, Indices
from .._weights import RIDGE, SPARSE

# The motion gives the model its curvature and the certificate its unit. Neither needs all digits.
_MOTION_ACCURACY = 1e-4
# The adjoint may be that of an H whose entry (i, j) is off by this share of √(H_ii H_jj). That
# covers rounding, and the shift with which a singular H is factored.
_HESSIAN_SLACK = 1e-10
# Where digits are dear, the adjoint is refined until it has this error, at most so often.
_ADJOINT_ERROR = 1e-8
_MAX_REFINEMENTS = 3


class Piece:
    """One factorisation of H gives the sensitivities, the adjoint and the Hessian in λ.

    H is the Hessian of the training objective in the coefficients that move, and f is the
    validation loss. ``on`` has the flat indices of those coefficients, and ``directions`` has
    their signs or, in a group, their entries of its direction.
    """

    def __init__(self, objective: Objective, point: Point, on: Indices, directions: Array) -> None:
        self.objective = objective
        self.point = point
        self.on = on
        mu = objective.mu
        w = point.coefs.take(on)
        face = self._face = objective.penalty.face(mu, w, directions, on)
        # Below p = 1 an error in a smoothed guide could change the branch that the fit ends on.
        precise = max(PRECISE, objective.splits.finest_tolerance)
        self._accuracy = INEXACT if mu and objective.penalty.is_convex else precise
        self.hessian = point.hessian(objective.lam)
        extra = objective.weight * face.curvatures
        # A smoothed point need not be a minimiser; the convex part of the model is the guide.
        fallback = np.maximum(extra, 0.0) if mu else None
        hessian = objective.with_groups(self.hessian, w, directions, on)
        self.factors = hessian.factor(on, extra, self._accuracy, fallback)
        if self.factors.failed.any():
            is_convexified = self.factors.failed[on // point.coefs.shape[1]]
            face.curvatures = np.where(is_convexified & (extra < 0), 0.0, face.curvatures)

    @property
    def is_minimiser(self) -> bool:
        """Say whether H is positive semidefinite on the supports."""
        return bool(self.factors.shifts.max() <= SEMIDEFINITE)

    def _solve(self, rhs: Array, accuracy: float) -> Array:
        """Return -H⁻¹ rhs on the supports, and 0 elsewhere."""
        flat = rhs.reshape(*rhs.shape[:-2], -1)
        result = np.zeros(flat.shape)
        result[..., self.on] = -self.factors.solve(flat.take(self.on, -1), accuracy)
        return result.reshape(rhs.shape)

    @cached_property
    def penalty_gradients(self) -> Array:
        """∇R for the penalty R that each weight multiplies: (n_weights, n_splits, width)."""
        gradients = np.zeros((len(self.objective.lam), *self.point.coefs.shape))
        gradients[SPARSE].put(self.on, self._face.slopes)
        gradients[RIDGE] = self.point.regulariser_gradients()
        return gradients

    @cached_property
    def _together(self) -> Array:
        """The motion and a rough adjoint from one solve, in which they share each product."""
        rhs = np.concatenate([self.penalty_gradients, self.point.validation_gradient[None]])
        return self._solve(rhs, max(_MOTION_ACCURACY, self._accuracy))

    @cached_property
    def motion(self) -> Array:
        """∂w/∂λ = -H⁻¹ ∇R, of shape (n_weights, n_splits, width)."""
        if self.objective.splits.has_dear_digits:
            return self._together[:-1]
        return self._solve(self.penalty_gradients, max(_MOTION_ACCURACY, self._accuracy))

    def predicted_change(self, step: Array) -> Array:
        return (step @ self.motion.reshape(len(step), -1)).reshape(self.point.coefs.shape)

    @cached_property
    def adjoint(self) -> Array:
        """The paper's ζ = -H⁻¹ ∇f, of shape (n_splits, width)."""
        if not self.objective.splits.has_dear_digits:
            return self._solve(self.point.validation_gradient, self._accuracy)
        adjoint = self._together[-1]
        for _ in range(0 if self.objective.mu else _MAX_REFINEMENTS):
            residual, errors = self._checked(adjoint)
            if errors.max() <= _ADJOINT_ERROR:
                self.adjoint_errors = errors
                break
            accuracy = max(_ADJOINT_ERROR / errors.max() / 10, self._accuracy)
            adjoint = adjoint + self._solve(residual * (errors > _ADJOINT_ERROR)[:, None], accuracy)
        return adjoint

    @cached_property
    def adjoint_errors(self) -> Array:
        """Each split's largest entry of ∇f + H adjoint on its support, without units."""
        return self._checked(self.adjoint)[1]

    def _checked(self, whole: Array) -> tuple[Array, Array]:
        """Return ∇f + H times an adjoint, and its errors.

        The product with H uses no factor, so this shows what a solve has failed to do.
        """
        objective, on, face = self.objective, self.on, self._face
        image = self.point.hessian_product(objective.lam, whole)
        image = (image + objective.splits.gauge * whole).take(on)
        image += objective.weight * face.curvature_product(whole.take(on))
        residual = np.zeros(whole.shape)
        residual.put(on, self.point.validation_gradient.take(on) + image)

        diagonal = face.pooled(self.hessian.diagonal(on)) + objective.weight * face.stiffness
        roots = np.zeros(whole.shape)
        roots.put(on, np.sqrt(np.abs(diagonal)))
        largest = np.abs(roots * whole).max(axis=1, keepdims=True)
        # A coefficient without curvature, as for a class that a split lacks, never moves.
        residual[roots == 0] = 0.0
        errors = np.abs(residual) - _HESSIAN_SLACK * roots * largest
        return residual, np.max(errors / objective.splits.gradient_scale, axis=1, initial=0.0)

    @cached_property
    def hypergradients(self) -> Array:
        """∂f/∂λ = ∇Rᵀ adjoint, of shape (n_splits, n_weights)."""
        return np.einsum("rkj,kj->kr", self.penalty_gradients, self.adjoint)

    @cached_property
    def gauss_newton(self) -> Array:
        """motionᵀ ∇²f motion, the Gauss-Newton Hessian in λ: (n_splits, n_weights, n_weights)."""
        return self.point.validation_curvature(self.motion)

    def path_curvature(self, adjoint: Array) -> Array:
        """Return the Hessian in λ of cᵀw, where ``adjoint`` solves H adjoint = -c."""
        lam = self.objective.lam
        motion = self.motion.reshape(len(lam), -1)
        moving = motion.take(self.on, 1)
        on_support = adjoint.take(self.on)
        mixed = np.empty((len(lam), len(lam)))
        mixed[SPARSE] = moving @ self._face.curvature_product(on_support)
        mixed[RIDGE] = self.point.regulariser_products(adjoint).reshape(-1, adjoint.size) @ motion.T
        third = self.objective.weight * self._face.third_order(on_support, moving)
        return mixed + mixed.T + third + self.point.third_order(lam, adjoint, self.motion)
