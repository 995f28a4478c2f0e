"""Local minimisers of a concave penalty along λ1, each reached from one convex solution."""

from dataclasses import dataclass

from .._cached import cached_property
from .._lower.level import ROUGH
from .._lower.reweighting import reweight, tangent
from .._lower.solution import Solution
from .._newton.problem import Problem
from .._typing import Array
from .samples import Sample, weights_at
from .scan import NEGLIGIBLE, SPARSE_STEP


@dataclass
class Ladder:
    """``least_fit`` is the fit at the end of the convex row that the ``anchor`` lies on."""

    problem: Problem
    anchor: Sample
    least_fit: float

    @cached_property
    def _anchor_coefs(self) -> Array:
        return self.anchor.coefs

    def solve(self, weight: float) -> tuple[Array, Solution]:
        """Start from the anchor, never from a neighbour, so that a refit can do the same."""
        problem = self.problem
        lam = weights_at(problem, weight, self.anchor.lam[1:])
        return lam, reweight(problem.training, problem.sparsity, lam, self._anchor_coefs)

    def at(self, weight: float, neighbour: Sample | None = None) -> Sample:
        """Below p = 1, the loss is the one that is reached if λ1 falls while the zeros stay."""
        problem, (lam, solution) = self.problem, self.solve(weight)
        relaxed = weights_at(problem, lam[0] / SPARSE_STEP**2, lam[1:])
        if problem.sparsity.p < 1 and relaxed[0] < lam[0] and solution.coefs.any():
            holds = tangent(problem.training, problem.sparsity, relaxed, solution.coefs)
            loss = problem.training.solve_convex(holds, relaxed, solution.coefs, ROUGH).loss
            solution = solution._replace(loss=min(solution.loss, loss))
        return Sample(lam, solution)

    def samples(self) -> list[Sample]:
        """Go from the empty model down for as long as the solutions can still change."""
        problem = self.problem
        row, empty = [self.at(problem.unit[0])], Sample(problem.low, problem.empty)
        while row[0].size > empty.size and row[0].weight < problem.high[0]:
            row.insert(0, self.at(row[0].weight * SPARSE_STEP))
        # Beyond half as many features as rows, the rows no longer single out a sparse solution.
        largest = max(self.anchor.size, problem.training.splits[0].saturation / 2)
        while (last := row[-1]).weight > problem.low[0] and last.size < largest:
            if last.fit - self.least_fit <= NEGLIGIBLE * abs(last.loss):
                break
            row.append(self.at(last.weight / SPARSE_STEP))
        return row
