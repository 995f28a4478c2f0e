"""Local minimisers of a concave penalty on a grid of λ1, each reached from one convex solution."""

import numpy as np

from .._lower.objective import ROUGH
from .._lower.reweighting import reweight
from .._newton.problem import Problem
from .._weights import SPARSE
from .samples import Sample
from .scan import SPARSE_STEP, negligible_gain


class AnchoredGrid:
    """``least_fit`` is the fit at the end of the convex row that the ``anchor`` lies on."""

    def __init__(self, problem: Problem, anchor: Sample, least_fit: float) -> None:
        self.problem = problem
        self.anchor = anchor
        self._least_fit = least_fit
        self._anchor_coefs = anchor.coefs

    def at(self, weight: float, neighbour: Sample | None = None) -> Sample:
        """Start from the anchor, never from a neighbour, so that a refit can do the same.

        Where zeros are final, the loss is the one that is reached if λ1 falls while they stay.
        """
        training = self.problem.training
        lam = self.problem.clipped(weight, self.anchor.ridge)
        point = reweight(training, lam, self._anchor_coefs)
        sample = Sample(lam, point)
        relaxed = self.problem.clipped(sample.weight / SPARSE_STEP**2, sample.ridge)
        if training.penalty.zeros_are_final and relaxed[SPARSE] < sample.weight and sample.size:
            tangent = training.with_thresholds(training.penalty.tangent(point.coefs))
            sample.loss = min(sample.loss, tangent.solve(relaxed, point.coefs, ROUGH).loss)
        return sample

    def samples(self) -> list[Sample]:
        """Go from the empty model down for as long as the solutions can still change."""
        problem = self.problem
        empty_size = Sample(problem.low, problem.empty).size
        row = [self.at(problem.unit[SPARSE])]
        while row[0].size > empty_size and row[0].weight < problem.high[SPARSE]:
            row.insert(0, self.at(row[0].weight * SPARSE_STEP))
        # Beyond half as many features as rows, the rows no longer single out a sparse solution.
        splits = problem.training.splits
        largest = max(self.anchor.size, splits.n_rows / 2 if splits.is_wide else np.inf)
        while row[-1].weight > problem.low[SPARSE] and row[-1].size < largest:
            if row[-1].fit - self._least_fit <= negligible_gain(problem, row[-1]):
                break
            row.append(self.at(row[-1].weight / SPARSE_STEP))
        return row
