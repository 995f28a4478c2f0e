"""A feasible point of the bilevel problem: weights, and every split's solution at them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._cached import cached_property
from .._lower.level import EXACT, ROUGH, LowerLevel
from .._typing import Array
from .piece import Piece
from .problem import Problem

T = TypeVar("T")


@dataclass(frozen=True)
class Iterate:
    """Derivatives are computed when first asked for, so a rejected trial never pays for them."""

    problem: Problem
    lam: Array
    mu: float
    # One row per split.
    coefs: Array

    @classmethod
    def solve(cls, problem: Problem, lam: Array, mu: float, starts: Array) -> "Iterate":
        # A smoothed point is only a guide.
        coefs = problem.training.minimise(problem.sparsity, lam, mu, starts, ROUGH if mu else EXACT)
        return cls(problem, lam, mu, coefs)

    @cached_property
    def loss(self) -> float:
        return self.problem.training.validation_loss(self.coefs)

    @cached_property
    def pieces(self) -> list[Piece]:
        """One per batch of splits."""
        sparsity, training = self.problem.sparsity, self.problem.training
        return training.map(
            lambda batch, w: Piece.at(LowerLevel(batch, sparsity, self.lam, self.mu), w),
            training.by_batch(self.coefs),
        )

    @cached_property
    def has_kinks(self) -> bool:
        """Whether coefficients can enter. Below p = 1, only unpenalised ones with a bound can."""
        return not self.mu and (
            self.problem.sparsity.p == 1
            or any((b.bounded & (b.factors == 0)).any() for b in self.problem.training.batches)
        )

    @cached_property
    def hypergradient(self) -> Array:
        return self._mean(lambda piece: piece.hypergradient)

    @cached_property
    def hyperhessian(self) -> Array:
        return self._mean(lambda piece: piece.hyperhessian)

    @cached_property
    def speed(self) -> Array:
        """The Gauss-Newton curvature of the loss in each weight."""
        return np.abs(self._mean(lambda piece: piece.gauss_newton.diagonal()))

    def map(self, work: Callable[[Piece], T]) -> list[T]:
        """Run ``work`` on each piece, on threads if there are any."""
        return self.problem.training.map(lambda _, piece: work(piece), self.pieces)

    def _mean(self, work: Callable[[Piece], Array]) -> Array:
        return np.add.reduce(self.map(work)) / len(self.coefs)

    @property
    def n_nonzero(self) -> float:
        """The mean count, over the splits, of coefficients outside the smoothing zone."""
        return np.count_nonzero(np.abs(self.coefs) > self.mu) / len(self.coefs)

    def moved_to(self, lam: Array) -> "Iterate":
        """Solve at new weights, from a first-order prediction where that cannot change branch."""
        starts, training = self.coefs, self.problem.training
        if self.problem.sparsity.is_l1:
            motion = np.concatenate([piece.motion for piece in self.pieces])
            starts = self.coefs + (motion @ (lam - self.lam)).reshape(self.coefs.shape)
            free = training.by_split([batch.is_free for batch in training.batches])
            starts[(starts * self.coefs < 0) & ~free] = 0.0
        return Iterate.solve(self.problem, lam, self.mu, starts)
