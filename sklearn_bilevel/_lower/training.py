"""The single entry point for solving all splits' training problems."""

import numpy as np

from .._cached import cached_property
from .._methods import LOGGER
from .._penalty.base import SparsePenalty
from .._splits.base import Point, Splits
from .._typing import Array, Indices
from .._weights import SPARSE
from .active_set import ActiveSet
from .coordinate_descent import compiled_solver
from .group_norms import GroupNorms
from .objective import EXACT, ROUGH, Objective
from .proximal_newton import Subproblem, minimise

# Newton's method follows a path safely in steps of this ratio.
_PATH_STEP = 10.0


class _Workspace:
    """Training problems whose penalties differ only in their profiles share this."""

    def __init__(self, splits: Splits, penalty: SparsePenalty) -> None:
        self.splits = splits
        self._penalty = penalty
        # Most solves start where the last one ended, and its gradient may be known.
        self.last = splits.at(splits.origin)

    @cached_property
    def solvers(self) -> list[Subproblem]:
        """The solver of a weighted sum of norms that goes before the active set, if any."""
        penalty = self._penalty
        compiled = compiled_solver(self.splits, penalty)
        has_norms = self.splits.is_convex and not (penalty.is_separable or len(penalty.box.limited))
        # Where the block kernel can take the groups, it is quicker from a start that is close.
        solver = compiled or (GroupNorms() if has_norms else None)
        LOGGER.info(
            "Splits of shape %s are solved by: %s.", self.splits.shape, solver or "ActiveSet"
        )
        return [solver] if solver else []


class Training:
    def __init__(
        self, splits: Splits, penalty: SparsePenalty, shared: _Workspace | None = None
    ) -> None:
        self.splits = splits
        self.penalty = penalty
        self._shared = shared or _Workspace(splits, penalty)

    def with_penalty(self, penalty: SparsePenalty) -> "Training":
        return Training(self.splits, penalty, self._shared)

    def with_thresholds(self, thresholds: Array) -> "Training":
        return self.with_penalty(self.penalty.weighted(thresholds))

    def relaxation(self) -> "Training":
        return self.with_penalty(self.penalty.relaxation())

    def take(self, kept: Indices) -> "Training":
        """Keep only the coefficients that each split's row of ``kept`` lists."""
        return Training(self.splits.take(kept), self.penalty.take(kept))

    def at(self, coefs: Array) -> Point:
        last = self._shared.last
        is_same = coefs is last.coefs or not np.count_nonzero(coefs != last.coefs)
        return last if is_same else self.splits.at(np.ascontiguousarray(coefs))

    def objective(self, lam: Array, mu: float = 0.0) -> Objective:
        return Objective(self.splits, self.penalty, lam, mu)

    def solve(self, lam: Array, starts: Array, tolerance: float = EXACT) -> Point:
        return self.minimise(self.objective(lam), starts, tolerance)

    def minimise(self, objective: Objective, starts: Array, tolerance: float) -> Point:
        """Descend from ``starts`` to a local minimiser of each split's objective."""
        tolerance = max(tolerance, self.splits.finest_tolerance)
        active_set = ActiveSet(objective)
        solvers = [*(self._shared.solvers if objective.is_lasso else []), active_set]
        point = minimise(objective, solvers, self.at(self.penalty.box.clipped(starts)), tolerance)
        # A smoothed point is only a guide, and may rest on a saddle.
        for _ in range(0 if objective.mu or self.penalty.is_convex else self.splits.shape[1]):
            coefs = active_set.leave_saddles(objective, point)
            if coefs is None:
                break
            point = minimise(objective, solvers, self.splits.at(coefs), tolerance)
        self._shared.last = point
        return point

    def empty_model(self, lam: Array) -> Point:
        """Return the solution with only the unpenalised coefficients."""
        forbidden = np.where(self.penalty.thresholds > 0, np.inf, 0.0)
        lam = np.where(np.arange(len(lam)) == SPARSE, 1.0, lam)
        return self.with_thresholds(forbidden).solve(lam, self.splits.origin)

    def solve_from_zero(self, lam: Array) -> Array:
        """Return the relaxation's solution, reached along a path on which all weights fall.

        At small weights, Newton's first steps from zero could land anywhere.
        """
        convex = self.relaxation()
        splits = self.splits
        coefs = splits.origin
        entries = convex.penalty.entry_weights(self.at(coefs).gradient(lam), splits.curvatures)
        # The path begins where either penalty would all but empty the model.
        with np.errstate(divide="ignore", invalid="ignore"):
            halving = (splits.curvatures / splits.ridge(lam))[self.penalty.penalised]
            factor = min(entries.max() / lam[SPARSE], np.nanmax(halving, initial=0.0))
        while _PATH_STEP < factor < np.inf:
            factor /= _PATH_STEP
            coefs = convex.solve(factor * lam, coefs, ROUGH).coefs
        return convex.solve(lam, coefs).coefs
