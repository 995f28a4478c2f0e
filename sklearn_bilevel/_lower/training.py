"""The training problems of all splits, and the quickest route to their convex solutions."""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import Any, TypeVar, cast

import numpy as np

from .. import _kernels
from .._cached import cached_property
from .._problem.linear_split import LinearSplit
from .._problem.sparsity import L1, Sparsity
from .._problem.split import Split
from .._problem.stack import Stack, batched
from .._threads import Mapper
from .._typing import Array, Indices
from .level import EXACT, ROUGH, LowerLevel
from .solution import FORBIDDEN, Solution
from .squares_route import SquaresRoute, has_small_squares
from .stack_route import StackRoute
from .table_route import TableRoute
from .tall_route import TallRoute, is_tall

T = TypeVar("T")
# Newton's method follows a path safely in steps of this ratio.
_PATH_STEP = 10.0


class Training:
    """Arrays of coefficients have one row per split. ``batches`` are solved in one call each."""

    def __init__(self, splits: Sequence[Split], map_splits: Mapper = map) -> None:
        self.splits, self.map_splits = splits, map_splits
        self.batches = batched(splits)
        ends = list(accumulate(batch.n_parts for batch in self.batches))
        self._spans = [slice(*span) for span in zip([0, *ends], ends, strict=False)]
        self.factors = self.by_split([batch.factors for batch in self.batches])
        self.penalised = self.factors > 0
        self.origin = np.zeros(self.factors.shape)

    def map(self, work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """Run ``work`` on each batch, on threads if there are any."""
        mapper = self.map_splits if len(self.batches) > 1 else map
        return list(mapper(work, self.batches, *arguments))

    def by_batch(self, rows: Array) -> list[Array]:
        return [rows[span].ravel() for span in self._spans]

    def by_split(self, vectors: Sequence[Array]) -> Array:
        return np.concatenate(vectors).reshape(len(self.splits), -1)

    def restrict(self, kept: Indices) -> "Training":
        """Keep only the coefficients that each row of ``kept`` lists."""
        return Training(list(self.map_splits(_restricted, self.splits, kept)), self.map_splits)

    def validation_loss(self, coefs: Array) -> float:
        pairs = zip(self.batches, self.by_batch(coefs), strict=True)
        return sum(batch.validation_loss(w) for batch, w in pairs) / len(coefs)

    def validation_losses(self, coefs: Array) -> Array:
        pairs = zip(self.batches, self.by_batch(coefs), strict=True)
        return np.concatenate([batch.part_losses(w) for batch, w in pairs])

    def gradients(self, coefs: Array, lam: Array) -> Array:
        return self.by_split(
            self.map(lambda batch, w: batch.gradient(w, lam), self.by_batch(coefs))
        )

    def pulls(self, gradients: Array) -> Array:
        """Return how hard each gradient pulls a zero in a direction that it may take."""
        return self.by_split(self.map(Split.pulls, self.by_batch(gradients)))

    @cached_property
    def curvatures(self) -> Array:
        return np.abs(self.by_split(self.map(lambda batch: batch.curvature_scale)))

    @cached_property
    def ridge_diagonals(self) -> Array:
        """The diagonals of the regularisers' Hessians, of shape (splits, coefficients, weights)."""
        diagonals = np.concatenate([batch.regulariser_diagonals() for batch in self.batches])
        return diagonals.reshape(*self.origin.shape, self.splits[0].n_weights - 1)

    def ridged_curvatures(self, lam: Array) -> Array:
        return self.curvatures + self.ridge_diagonals @ lam[1:]

    def empty_model(self, lam: Array) -> Solution:
        """Return the solution with only the unpenalised coefficients."""
        return self.solve_convex(FORBIDDEN * self.penalised, lam, self.origin, EXACT)

    def solve_from_zero(self, lam: Array) -> Array:
        """Return the ℓ1 problem's solution, reached along a path on which all weights fall.

        At small weights, Newton's first steps from zero could land anywhere.
        """
        pulls = self.pulls(self.gradients(self.origin, lam))[self.penalised]
        ridge = (self.ridge_diagonals @ lam[1:])[self.penalised]
        # The path begins where either penalty would all but empty the model.
        with np.errstate(divide="ignore", invalid="ignore"):
            by_ridge = np.nanmax(self.curvatures[self.penalised] / ridge, initial=0.0)
            factor = min((pulls / self.factors[self.penalised]).max() / lam[0], by_ridge)
        coefs = self.origin
        while 1 < (factor := factor / _PATH_STEP) < np.inf:
            coefs = self.minimise(L1, factor * lam, 0.0, coefs, ROUGH)
        return self.minimise(L1, lam, 0.0, coefs, EXACT)

    def minimise(
        self, sparsity: Sparsity, lam: Array, mu: float, starts: Array, tolerance: float
    ) -> Array:
        """Descend from ``starts`` to a local minimiser of each split's objective."""
        if sparsity.is_l1 and not mu and self._route:
            return self.solve_convex(lam[0] * self.factors, lam, starts, tolerance).coefs
        return self._minimise(sparsity, lam[0] * self.factors, lam, mu, starts, tolerance)

    def solve_convex(self, holds: Array, lam: Array, starts: Array, tolerance: float) -> Solution:
        """Minimise each split's smooth objective at ``lam`` plus ``Σ holds * |w|``.

        The compiled core does that where it can. The general route finishes whatever it leaves.
        """
        if self._route:
            if (solution := self._route.solve(holds, lam, starts, tolerance)).is_solved:
                return solution
            starts = solution.coefs
        coefs = self._minimise(L1, holds, lam, 0.0, starts, tolerance)
        pairs = zip(self.batches, self.by_batch(coefs), strict=True)
        fit = sum(batch.value(w, lam) for batch, w in pairs) / len(coefs)
        return Solution(coefs, float(fit), float(self.validation_loss(coefs)), True)

    @cached_property
    def _route(self) -> StackRoute | SquaresRoute | TableRoute | None:
        first, splits = self.batches[0], cast(Sequence[LinearSplit], self.splits)
        if isinstance(first, Stack):
            return StackRoute(cast(Sequence[Stack], self.batches), self._spans, self.map_splits)
        if not (_kernels.AVAILABLE and isinstance(first, LinearSplit) and first.rows is not None):
            return None
        if has_small_squares(first):
            return SquaresRoute(splits, self.map_splits)
        return (TallRoute if is_tall(first) else TableRoute)(splits, self.map_splits)

    def _minimise(
        self,
        sparsity: Sparsity,
        holds: Array,
        lam: Array,
        mu: float,
        starts: Array,
        tolerance: float,
    ) -> Array:
        def minimise(batch: Split, own: Array, w: Array) -> Array:
            return LowerLevel(batch, sparsity, lam, mu, own).minimise(w, tolerance)

        return self.by_split(self.map(minimise, self.by_batch(holds), self.by_batch(starts)))


def _restricted(split: Split, keep: Indices) -> Split:
    return split.restrict(keep)
