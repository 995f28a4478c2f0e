"""A feasible point of the bilevel problem: weights, and every split's solution at them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._problem.bilevel import Problem
from .._problem.split import Split
from .._typing import Array
from .lower import EXACT, ROUGH, SMOOTHED, LowerLevel
from .piece import Piece


@dataclass(frozen=True)
class Iterate:
    """Derivatives are computed when first asked for, so a rejected trial never pays for them."""

    problem: Problem
    lam: Array
    mu: float
    coefs: Sequence[Array]

    @classmethod
    def solve(
        cls, problem: Problem, lam: Array, mu: float, starts: Sequence[Array], rough: bool = False
    ) -> "Iterate":
        tolerance = ROUGH if rough else SMOOTHED if mu else EXACT

        def minimise(split: Split, w: Array) -> Array:
            return LowerLevel(split, problem.sparsity, lam, mu).minimise(w, tolerance)

        return cls(problem, lam, mu, list(problem.map_splits(minimise, problem.splits, starts)))

    @cached_property
    def loss(self) -> float:
        pairs = zip(self.problem.splits, self.coefs, strict=True)
        return sum(split.validation_loss(w) for split, w in pairs) / len(self.coefs)

    @cached_property
    def pieces(self) -> list[Piece]:
        problem = self.problem
        lowers = [
            LowerLevel(split, problem.sparsity, self.lam, self.mu) for split in problem.splits
        ]
        return list(problem.map_splits(Piece.at, lowers, self.coefs))

    @cached_property
    def hypergradient(self) -> Array:
        return np.add.reduce([piece.hypergradient for piece in self.pieces]) / len(self.coefs)

    @cached_property
    def hyperhessian(self) -> Array:
        return np.add.reduce([piece.hyperhessian for piece in self.pieces]) / len(self.coefs)

    @cached_property
    def speed(self) -> Array:
        """The Gauss-Newton curvature of the loss in each weight."""
        return np.abs(np.mean([piece.gauss_newton.diagonal() for piece in self.pieces], axis=0))

    @property
    def n_nonzero(self) -> float:
        """The mean count, over the splits, of coefficients outside the smoothing zone."""
        return sum(np.count_nonzero(np.abs(w) > self.mu) for w in self.coefs) / len(self.coefs)

    def moved_to(self, lam: Array) -> "Iterate":
        """Solve at new weights, from a first-order prediction where that cannot change branch."""
        starts = self.coefs
        if self.problem.sparsity.is_l1 and self.mu:
            starts = [self._predict(piece, lam - self.lam) for piece in self.pieces]
        return Iterate.solve(self.problem, lam, self.mu, starts)

    def _predict(self, piece: Piece, step: Array) -> Array:
        w = piece.w + piece.motion @ step
        return np.where((w * piece.w < 0) & (piece.lower.split.factors > 0), 0.0, w)
