"""Converting solutions between the solver's coordinates and the caller's units."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._lower.training import Training
from .._typing import Array, Indices
from .coef_options import CoefOptions


@dataclass(frozen=True)
class ScaledTraining:
    """A training problem whose columns are ``(X - centres) * scales``, which go by split.

    ``intercepts`` has an entry per split and output, to which a coefficient beyond the features'
    adds. One against the rest, each class of each fold counts as a split.
    """

    training: Training
    centres: Array
    scales: Array
    intercepts: Array
    # Each column has this variance in the first split's training rows.
    variances: Array
    coefficients: CoefOptions

    @cached_property
    def _by_output(self) -> tuple[int, ...]:
        return *self.intercepts.shape, -1

    def in_caller_units(self, solutions: Array) -> tuple[Array, Array]:
        """Return one row of coefficients and one intercept per model."""
        width = self.scales.shape[1]
        solutions = solutions.reshape(self._by_output)
        penalty = self.training.penalty
        limits = penalty.limits.reshape(2, *solutions.shape)
        has_classes = self.intercepts.shape[1] > 1 and not self.training.splits.is_quadratic
        if has_classes:
            # What the classes share changes no probability, so unpenalised coefficients sum to
            # zero, or if they must be positive, the least of them is zero.
            shared = solutions.mean(axis=1)
            positive = np.flatnonzero(self.coefficients.penalties.limits[1] == 0)
            shared[:, positive] = solutions[..., positive].min(axis=1)
            is_loose = np.isinf(limits).all(axis=0) & penalty.is_free.reshape(self._by_output)
            solutions = solutions - is_loose * shared[:, None]
        # Adding zero turns -0.0 into 0.0.
        coefs = solutions[..., :width] * self.scales[:, None] + 0.0
        # A coefficient at its limit gets there exactly, whatever the scaling has rounded.
        for scaled, given in zip(limits, self.coefficients.penalties.limits, strict=True):
            coefs = np.where((solutions == scaled)[..., :width], given, coefs)
        coefs = coefs[..., self.coefficients.originals] / self.coefficients.n_copies
        intercepts = self.intercepts + solutions[..., width:].sum(axis=2)
        intercepts -= (self.centres[:, None] * coefs).sum(axis=2)
        if has_classes and solutions.shape[2] > width:
            intercepts -= intercepts.mean(axis=1, keepdims=True)
        return coefs.reshape(-1, width) + self.coefficients.pinned, intercepts.ravel()

    def in_solver_units(self, coefs: Array, intercepts: Array) -> Array:
        """Invert ``in_caller_units``."""
        coefs = (coefs - self.coefficients.pinned).reshape(self._by_output)
        ones = intercepts.reshape(self.intercepts.shape) - self.intercepts
        ones += (self.centres[:, None] * coefs).sum(axis=2)
        coefs = coefs * self.coefficients.n_copies * self.coefficients.is_kept
        whole = np.dstack([coefs / np.where(self.scales, self.scales, np.inf)[:, None], ones])
        shape = self.training.splits.shape
        return whole[..., : shape[1] // whole.shape[1]].reshape(shape)

    def carried_to(self, other: "ScaledTraining", solutions: Array) -> Array:
        """Return each fold's solutions in the coordinates of ``other``, which has one fold."""
        n_folds = len(self.intercepts) // len(other.intercepts)
        coefs, intercepts = (np.split(part, n_folds) for part in self.in_caller_units(solutions))
        carried = np.array(list(map(other.in_solver_units, coefs, intercepts)))
        # Rounding in the change of units must not take a coefficient past its limit.
        return other.training.penalty.box.clipped(carried)

    @cached_property
    def features(self) -> Indices:
        """Each of the solver's coefficients for one fold is in this feature, or in none if -1."""
        options = self.coefficients
        features = np.full((self.intercepts.size, self._width), -1, dtype=np.intp)
        is_counted = options.is_kept & (options.penalties.costs > 0)
        features[:, : len(is_counted)] = np.where(is_counted, options.features, -1)
        return features.ravel()

    @property
    def _width(self) -> int:
        return self.training.splits.shape[1] // self.intercepts.shape[1]

    def count_features(self, solutions: Array) -> int:
        """Count the penalised features that any model of the one fold uses."""
        used = set(self.features[solutions.ravel() != 0].tolist()) - {-1}
        return len(used.union(*(self.coefficients.brought.get(feature, ()) for feature in used)))
