"""What the solver needs to know of one pair of training and validation losses."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._linalg.hessian import Hessian
from .._typing import Array, Indices


class Split(ABC):
    """The smooth lower level G(w, λ) = g(w) + Σ λi Ri(w), i >= 2, and the upper level f(w).

    ``lam`` always holds every weight, λ1 first. ``factors`` multiplies each coefficient's
    sparse penalty.
    """

    factors: Array
    n_weights: int
    is_quadratic: bool
    # The coefficients fall into this many equal stretches that do not interact.
    n_parts = 1
    # How many coefficients fit any training targets exactly, if there are that many.
    saturation = np.inf

    @abstractmethod
    def value(self, w: Array, lam: Array) -> float: ...

    @abstractmethod
    def gradient(self, w: Array, lam: Array) -> Array: ...

    @abstractmethod
    def hessian(self, w: Array, lam: Array) -> Hessian: ...

    @abstractmethod
    def regulariser_gradients(self, w: Array) -> Array:
        """Return the gradients of R2, R3, ... as columns."""

    @abstractmethod
    def regulariser_hessians_dot(self, w: Array, vector: Array) -> Array:
        """Return the Hessians of R2, R3, ... times ``vector``, as columns."""

    @abstractmethod
    def regulariser_diagonals(self) -> Array:
        """Return the diagonals of the Hessians of R2, R3, ... at zero, as columns."""

    @abstractmethod
    def third_order(self, w: Array, lam: Array, adjoint: Array, motion: Array) -> Array:
        """Return the third derivative of G along ``adjoint`` and two columns of ``motion``."""

    @abstractmethod
    def validation_loss(self, w: Array) -> float: ...

    @abstractmethod
    def validation_gradient(self, w: Array) -> Array: ...

    @abstractmethod
    def validation_curvature(self, w: Array, motion: Array) -> Array:
        """Return ``motionᵀ ∇²f motion``."""

    @abstractmethod
    def restrict(self, keep: Indices) -> "Split":
        """Return this split with all other coefficients held at zero."""

    def part_values(self, w: Array, lam: Array, penalties: Array) -> Array:
        """Return G plus the sum of ``penalties``, one per coefficient, for each part."""
        return np.array([self.value(w, lam) + penalties.sum()])

    @cached_property
    def unpenalised(self) -> Array:
        return self.factors == 0

    @cached_property
    def origin(self) -> Array:
        return np.zeros(len(self.factors))

    @cached_property
    def gradient_at_origin(self) -> Array:
        return self.gradient(self.origin, np.zeros(self.n_weights))

    @cached_property
    def curvature_scale(self) -> Array:
        """The diagonal of ∇²g at zero: for least squares, each column's variance."""
        return self.hessian(self.origin, np.zeros(self.n_weights)).diagonal

    @cached_property
    def gradient_scale(self) -> Array:
        """The unit of each entry of ∇G: for least squares, spread of column times spread of y."""
        null_loss = abs(self.value(self.origin, np.zeros(self.n_weights))) or 0.5
        scale = np.sqrt(2 * null_loss * np.abs(self.curvature_scale))
        return np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
