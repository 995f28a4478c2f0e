"""An iterate is a feasible point of the bilevel problem: weights, and the solutions at them."""

import numpy as np

from .._cached import cached_property
from .._lower.objective import EXACT, Objective
from .._splits.base import Point
from .._typing import Array
from .piece import Piece
from .problem import Problem


class Iterate:
    """An iterate computes its derivatives when asked, so a rejected trial never pays for them.

    ``tolerance`` is the residual in λ that is good enough at this μ.
    """

    def __init__(
        self, problem: Problem, objective: Objective, point: Point, tolerance: float = EXACT
    ) -> None:
        self.problem = problem
        self.objective = objective
        self.lam = objective.lam
        self.mu = objective.mu
        self.tolerance = tolerance
        self.point = point
        # One row per split.
        self.coefs = point.coefs
        self.penalty = problem.training.penalty
        self.has_kinks = not self.mu and self.penalty.has_kinks

    @classmethod
    def solve(
        cls, problem: Problem, lam: Array, mu: float, starts: Array, tolerance: float = EXACT
    ) -> "Iterate":
        objective = problem.training.objective(lam, mu)
        # A step in λ gains about the square of its residual, which the solutions must resolve.
        # Within a convex basin, the prediction of ``moved_to`` does that already.
        is_predicted = objective.penalty.is_convex and not problem.starts_afar
        accuracy = tolerance if is_predicted else max(tolerance**2, EXACT)
        point = problem.training.minimise(objective, starts, accuracy)
        return cls(problem, objective, point, tolerance)

    @classmethod
    def at(cls, problem: Problem, lam: Array, coefs: Array) -> "Iterate":
        """Take unsmoothed solutions on trust."""
        return cls(problem, problem.training.objective(lam), problem.training.splits.at(coefs))

    @cached_property
    def loss(self) -> float:
        return self.point.loss

    @cached_property
    def excess(self) -> float:
        """What is left to gain of the validation loss."""
        return self.objective.splits.excess(self.loss)

    @cached_property
    def piece(self) -> Piece:
        on = np.flatnonzero(self.objective.is_smooth(self.coefs))
        directions = self.penalty.groups.directions(self.coefs.take(on), on)
        return Piece(self.objective, self.point, on, directions)

    @cached_property
    def hypergradient(self) -> Array:
        return self.piece.hypergradients.sum(axis=0) / len(self.coefs)

    @cached_property
    def hyperhessian(self) -> Array:
        piece = self.piece
        total = piece.gauss_newton.sum(axis=0) + piece.path_curvature(piece.adjoint)
        return total / len(self.coefs)

    @cached_property
    def speed(self) -> Array:
        """The Gauss-Newton curvature of the validation loss in each weight."""
        return np.abs(self.piece.gauss_newton.diagonal(0, 1, 2).sum(axis=0)) / len(self.coefs)

    @property
    def n_nonzero(self) -> float:
        """The number of coefficients outside the smoothing zone, averaged over the splits."""
        return np.count_nonzero(self.penalty.groups.sizes(self.coefs) > self.mu) / len(self.coefs)

    @property
    def n_groups(self) -> float:
        """The number of groups outside the smoothing zone, averaged over the splits."""
        groups = self.penalty.groups
        return groups.count(groups.sizes(self.coefs) > self.mu) / len(self.coefs)

    def moved_to(self, lam: Array) -> "Iterate":
        """Solve at new weights, from a first-order prediction where that cannot change branch."""
        starts = self.coefs
        if self.penalty.is_convex:
            starts = self.coefs + self.piece.predicted_change(lam - self.lam)
            starts = self.penalty.confined(starts, self.coefs)
        return Iterate.solve(self.problem, lam, self.mu, starts, self.tolerance)
