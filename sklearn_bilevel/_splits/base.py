"""The interface through which the solver sees the splits' smooth objectives."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._cached import cached_property
from .._linalg.hessian import Hessian
from .._typing import Array, Indices

# What rounding leaves of a gradient or an objective, in its own unit.
ROUNDING = 4e-15


class Point(ABC):
    """A point evaluates the smooth lower level G = g + Σ λi Ri and the upper level f at ``coefs``.

    Here g is the training loss, R2, R3, ... are the smooth regularisers, and f is the validation
    loss. ``coefs`` has the shape (n_splits, width), as every gradient does, and must not change.
    Everything else is computed when it is first asked for. Several vectors, or several weights,
    lie along a first axis: ``motion`` has the shape (n_weights, n_splits, width).
    """

    coefs: Array

    @abstractmethod
    def values(self, lam: Array) -> Array:
        """Return G for each split."""

    @abstractmethod
    def gradient(self, lam: Array) -> Array:
        """Return ∇G = ∇g + Σ λi ∇Ri."""

    @abstractmethod
    def hessian(self, lam: Array) -> Hessian: ...

    @abstractmethod
    def hessian_product(self, lam: Array, vectors: Array) -> Array: ...

    @abstractmethod
    def third_order(self, lam: Array, adjoint: Array, motion: Array) -> Array:
        """Return ∇³G[adjoint, motion[r], motion[s]] for all r and s, summed over the splits."""

    @abstractmethod
    def loss_curvatures(self) -> Array:
        """Return the diagonal of ∇²g."""

    @abstractmethod
    def regulariser_gradients(self) -> Array:
        """Return ∇R2, ∇R3, ..., of shape (n_weights - 1, n_splits, width)."""

    @abstractmethod
    def regulariser_products(self, vector: Array) -> Array:
        """Return the Hessians of R2, R3, ... times ``vector``."""

    @property
    @abstractmethod
    def validation_losses(self) -> Array: ...

    @property
    @abstractmethod
    def validation_gradient(self) -> Array: ...

    @abstractmethod
    def validation_curvature(self, motion: Array) -> Array:
        """Return ∇²f[motion[r], motion[s]], of shape (n_splits, n_weights, n_weights)."""

    def distances(self, other: "Point") -> Array:
        """Return the largest change in each split's predictor, if there is such a thing."""
        return np.zeros(len(self.coefs))

    @property
    def loss(self) -> float:
        """The mean validation loss."""
        return float(np.add.reduce(self.validation_losses)) / len(self.coefs)

    def fit(self, lam: Array) -> float:
        """Return the mean of G."""
        return float(np.add.reduce(self.values(lam))) / len(self.coefs)


class Splits(ABC):
    """The problems of all splits, side by side. Their coefficients have the given ``shape``."""

    shape: tuple[int, int]
    # With λ1.
    n_weights: int
    is_quadratic = False
    # Whether G is known to be convex, and its regularisers to be least at zero.
    is_convex = False
    # Rounding keeps the training problem from being solved to any finer tolerance.
    finest_tolerance = 0.0
    # Whether each further digit costs as much as the first, so that nothing is polished.
    has_dear_digits = False
    # How many coefficients fit any training targets exactly: the rows, times the outputs.
    n_rows: float = np.inf
    # Lower bounds on the training loss and on the validation loss.
    least_loss = -np.inf
    least_validation_loss = -np.inf
    # What reports add to the validation loss.
    validation_shift = 0.0

    @abstractmethod
    def at(self, coefs: Array) -> Point: ...

    @abstractmethod
    def take(self, kept: Indices) -> "Splits":
        """Hold at zero all coefficients but those that each split's row of ``kept`` lists."""

    @property
    @abstractmethod
    def regulariser_diagonals(self) -> Array:
        """The diagonals of the Hessians of R2, R3, ... at zero."""

    @abstractmethod
    def ridge(self, lam: Array) -> Array:
        """Return the sum of ``regulariser_diagonals``, weighted."""

    def training_losses(self, candidates: Array) -> Array:
        """Return g for each split, at each of several sets of coefficients."""
        return np.array([self.at(coefs).values(np.zeros(self.n_weights)) for coefs in candidates])

    def excess(self, loss: float) -> float:
        """Return what is left to gain of a validation loss. Tolerances are shares of this.

        Without a least value, as for a user's own functions, the size of the loss stands in.
        """
        if self.least_validation_loss == -np.inf:
            return abs(loss)
        return max(loss - self.least_validation_loss, 0.0)

    def kernel_models(self) -> Any:
        """Return new ``KernelModels`` of the training losses, or None if the kernels take none."""
        return None

    @property
    def is_wide(self) -> bool:
        return self.n_rows < self.shape[1]

    @cached_property
    def gauge(self) -> Array | float:
        """The curvature that ``hessian`` adds to its diagonal, where no loss has any."""
        return 0.0

    @cached_property
    def n_targets(self) -> float:
        """The training rows times the outputs, also where a summary has fewer rows."""
        return self.n_rows

    @cached_property
    def origin(self) -> Array:
        return np.zeros(self.shape)

    @cached_property
    def curvatures(self) -> Array:
        """The absolute diagonal of ∇²g at zero: for least squares, the columns' variances."""
        return np.abs(self.at(self.origin).loss_curvatures())

    def ridged_curvatures(self, lam: Array) -> Array:
        return self.curvatures + self.ridge(lam)

    @cached_property
    def spreads(self) -> Array:
        """Each split's sqrt(2 g(0)): for least squares, the spread of y."""
        values = self.at(self.origin).values(np.zeros(self.n_weights))
        return np.sqrt(2 * np.abs(values)) + (values == 0)

    @cached_property
    def gradient_scale(self) -> Array:
        """The unit of each entry of ∇G: for least squares, its column's spread times that of y."""
        roots = np.sqrt(self.curvatures)
        largest = roots.max(axis=1, keepdims=True)
        return np.where(roots > 0, roots, largest + (largest == 0)) * self.spreads[:, None]
