"""Derivatives in λ of one split's solution, on a piece where its support is fixed."""

import numpy as np

from .._cached import cached_property
from .._linalg.hessian import SEMIDEFINITE, Hessian
from .._linalg.solvers import PRECISE, Refined
from .._lower.level import LowerLevel
from .._typing import Array, Indices

_GUIDE_ACCURACY = 1e-2
# The motion gives the model its curvature and the certificate its unit. Neither needs all digits.
_MOTION_ACCURACY = 1e-5


class Piece:
    """One factorisation of H gives the sensitivities, the adjoint and the Hessian in λ."""

    def __init__(self, lower: LowerLevel, w: Array, on: Indices, sign: Array) -> None:
        self.lower, self.w, self.on, self.sign = lower, w, on, sign
        split, lam = lower.split, lower.lam
        derivatives = lower.sparsity.derivatives(lower.mu, w[on], sign, order=3)
        self.slope, self.bend, self.twist = (split.factors[on] * d for d in derivatives)
        self.hessian: Hessian = split.hessian(w, lam)
        base, ridge = self.hessian.base, self.hessian.ridge[on]
        # Below p = 1 an error in the guide could change the branch that the fit ends on.
        accuracy = _GUIDE_ACCURACY if lower.mu and lower.sparsity.is_l1 else PRECISE
        self._accuracy = accuracy
        if lower.mu and (solve := base.factor(on, ridge + lam[0] * self.bend, accuracy)):
            self._solve, self.shift = solve, 0.0
            return
        if lower.mu:
            # A smoothed point need not be a minimiser; the convex part of the model is the guide.
            self.bend = np.maximum(self.bend, 0.0)
        self._solve, _, self.shift = base.factor_shifted(on, ridge + lam[0] * self.bend, accuracy)

    @classmethod
    def at(cls, lower: LowerLevel, w: Array) -> "Piece":
        on = lower.free(w)
        return cls(lower, w, on, np.sign(w[on]))

    @property
    def is_minimiser(self) -> bool:
        """Whether H is positive semidefinite on the support."""
        return self.shift <= SEMIDEFINITE

    @cached_property
    def _is_iterative(self) -> bool:
        return self.hessian.base.is_iterative(len(self.on))

    def solve_roughly(self, rhs: Array, accuracy: float = _GUIDE_ACCURACY) -> Array:
        """Solve for a right-hand side on the support alone, and less exactly if that is cheaper."""
        if not rhs.size:
            return rhs
        if accuracy <= self._accuracy:
            return self._solve(rhs)
        if not self._is_iterative:
            return (self._solve.rough if isinstance(self._solve, Refined) else self._solve)(rhs)
        diagonal = self.hessian.ridge[self.on] + self.lower.lam[0] * self.bend
        return self.hessian.base.factor_shifted(self.on, diagonal, accuracy).solve(rhs)

    @cached_property
    def active(self) -> Indices:
        return np.flatnonzero(self.w != 0)

    @cached_property
    def curvatures(self) -> Array:
        """The diagonal of H at the nonzero coefficients."""
        return self.hessian.diagonal_at(self.active)

    @cached_property
    def penalty_gradients(self) -> Array:
        """The gradient of each weight's penalty, one column per weight."""
        # Column-major, because NumPy is slow along a short axis.
        gradients = np.zeros((len(self.w), len(self.lower.lam)), order="F")
        gradients[self.on, 0] = self.slope
        gradients[:, 1:] = self.lower.split.regulariser_gradients(self.w)
        return gradients

    @cached_property
    def motion(self) -> Array:
        """The derivative of w, one column per weight."""
        motion = np.zeros(self.penalty_gradients.shape, order="F")
        # Only where proving H definite is free does a second solver cost nothing.
        accuracy = _MOTION_ACCURACY if self.bend.min(initial=0.0) >= 0 else PRECISE
        motion[self.on] = -self.solve_roughly(self.penalty_gradients[self.on], accuracy)
        return motion

    @cached_property
    def validation_gradient(self) -> Array:
        return self.lower.split.validation_gradient(self.w)

    @cached_property
    def hypergradient(self) -> Array:
        return self.adjoint @ self.penalty_gradients

    @cached_property
    def adjoint(self) -> Array:
        adjoint = np.zeros(len(self.w))
        if len(self.on):
            adjoint[self.on] = -self._solve(self.validation_gradient[self.on])
        return adjoint

    @cached_property
    def gauss_newton(self) -> Array:
        return self.lower.split.validation_curvature(self.w, self.motion)

    @cached_property
    def hyperhessian(self) -> Array:
        return self.gauss_newton + self.path_curvature(self.adjoint)

    def path_curvature(self, adjoint: Array) -> Array:
        """Return the Hessian in λ of cᵀw, where ``adjoint`` solves H adjoint = -c."""
        split, lam, on, motion = self.lower.split, self.lower.lam, self.on, self.motion
        moving = motion[on]
        sparse = (self.bend * adjoint[on]) @ moving
        mixed = np.vstack([sparse, split.regulariser_hessians_dot(self.w, adjoint).T @ motion])
        third = (moving.T * (lam[0] * self.twist * adjoint[on])) @ moving
        return mixed + mixed.T + third + split.third_order(self.w, lam, adjoint, motion)
