"""A feasible point of the bilevel problem: weights, and every split's solution at them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._problem.bilevel import Problem
from .._problem.split import Split
from .._typing import Array
from .lower import EXACT, ROUGH, LowerLevel
from .piece import Piece
from .shortlist import minimise_on_shortlists


@dataclass(frozen=True)
class Iterate:
    """Derivatives are computed when first asked for, so a rejected trial never pays for them."""

    problem: Problem
    lam: Array
    mu: float
    # One row per split.
    coefs: Array

    @classmethod
    def solve(
        cls, problem: Problem, lam: Array, mu: float, starts: Array, rough: bool = False
    ) -> "Iterate":
        # A smoothed point is only a guide.
        tolerance = ROUGH if rough or mu else EXACT

        def minimise(batch: Split, w: Array) -> Array:
            lower = LowerLevel(batch, problem.sparsity, lam, mu)
            return minimise_on_shortlists(lower, w, tolerance)

        solutions = problem.map(minimise, problem.batches, problem.by_batch(starts))
        return cls(problem, lam, mu, np.concatenate(solutions).reshape(starts.shape))

    @cached_property
    def loss(self) -> float:
        pairs = zip(self.problem.batches, self.problem.by_batch(self.coefs), strict=True)
        return sum(batch.validation_loss(w) for batch, w in pairs) / len(self.coefs)

    @cached_property
    def pieces(self) -> list[Piece]:
        """One per batch, or one per split where there are kinks, which each has its own of."""
        problem = self.problem
        units = problem.splits if problem.sparsity.p == 1 and not self.mu else problem.batches
        lowers = [LowerLevel(unit, problem.sparsity, self.lam, self.mu) for unit in units]
        return problem.map(Piece.at, lowers, self.coefs.reshape(len(units), -1))

    @cached_property
    def hypergradient(self) -> Array:
        return np.add.reduce([piece.hypergradient for piece in self.pieces]) / len(self.coefs)

    @cached_property
    def hyperhessian(self) -> Array:
        return np.add.reduce([piece.hyperhessian for piece in self.pieces]) / len(self.coefs)

    @cached_property
    def speed(self) -> Array:
        """The Gauss-Newton curvature of the loss in each weight."""
        return np.abs(sum(piece.gauss_newton.diagonal() for piece in self.pieces)) / len(self.coefs)

    @property
    def n_nonzero(self) -> float:
        """The mean count, over the splits, of coefficients outside the smoothing zone."""
        return np.count_nonzero(np.abs(self.coefs) > self.mu) / len(self.coefs)

    def moved_to(self, lam: Array) -> "Iterate":
        """Solve at new weights, from a first-order prediction where that cannot change branch."""
        starts = self.coefs
        if self.problem.sparsity.is_l1 and self.mu:
            motion = np.concatenate([piece.motion for piece in self.pieces])
            starts = self.coefs + (motion @ (lam - self.lam)).reshape(self.coefs.shape)
            starts[(starts * self.coefs < 0) & self.problem.penalised] = 0.0
        return Iterate.solve(self.problem, lam, self.mu, starts)
