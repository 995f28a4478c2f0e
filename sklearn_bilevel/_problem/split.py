"""What the solver needs to know of one pair of training and validation losses."""

from abc import ABC, abstractmethod

import numpy as np

from .._cached import cached_property
from .._linalg.hessian import Hessian
from .._typing import Array, Indices


class Split(ABC):
    """The smooth lower level G(w, λ) = g(w) + Σ λi Ri(w), i >= 2, and the upper level f(w).

    ``lam`` always holds every weight, λ1 first. ``factors`` multiplies each coefficient's
    sparse penalty, and those that are ``bounded`` may not be negative.
    """

    factors: Array
    bounded: Array
    n_weights: int
    is_quadratic: bool
    # The coefficients fall into this many equal stretches that do not interact.
    n_parts = 1
    # How many coefficients fit any training targets exactly, if there are that many.
    saturation = np.inf
    # A lower bound on the training loss.
    least_loss = -np.inf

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

    def part_losses(self, w: Array) -> Array:
        """Return the validation loss of each part."""
        return np.array([self.validation_loss(w)])

    def pulls(self, gradient: Array) -> Array:
        """Return how hard the gradient pulls each zero in a direction that it may take."""
        pulls = np.abs(gradient)
        return np.where(self.bounded, -gradient, pulls) if self.has_bounds else pulls

    @cached_property
    def has_bounds(self) -> bool:
        return bool(self.bounded.any())

    @cached_property
    def is_free(self) -> Array:
        """Whether nothing happens to a coefficient at zero."""
        return (self.factors == 0) & ~self.bounded

    @cached_property
    def origin(self) -> Array:
        return np.zeros(len(self.factors))

    @cached_property
    def curvature_scale(self) -> Array:
        """The diagonal of ∇²g at zero: for least squares, each column's variance."""
        return self.hessian(self.origin, np.zeros(self.n_weights)).diagonal

    @cached_property
    def spreads(self) -> Array:
        """For least squares, the spread of each part's y."""
        values = self.part_values(self.origin, np.zeros(self.n_weights), self.origin)
        return np.sqrt(2 * np.abs(values)) + (values == 0)

    @cached_property
    def gradient_scale(self) -> Array:
        """The unit of each entry of ∇G: for least squares, spread of column times spread of y."""
        roots = np.sqrt(np.abs(self.curvature_scale)).reshape(self.n_parts, -1)
        largest = roots.max(axis=1, keepdims=True)
        return (
            np.where(roots > 0, roots, largest + (largest == 0)) * self.spreads[:, None]
        ).ravel()
