"""The search with a concave penalty, whose local minimisers are reached from convex anchors."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from .._lower.reweighting import reweight, tangent
from .._newton.problem import Problem
from .._newton.run import Settings
from .._problem.sparsity import L1
from .outcome import Outcome, Start, better, run_from
from .ranges import build_problem
from .refinement import RESOLUTION, refine, refine_row
from .samples import Sample, least, raised, weights_at
from .scan import SPARSE_STEP, scan

import os
RES=float(os.environ.get("RES",1e-2));NS=int(os.environ.get("NS",1));RELAX=int(os.environ.get("RELAX",1));DENSE=0
# Below p = 1, half the features are worth this share of the loss, but never more than the
# second share of what the model gains over the empty one.
_PRICE_OF_HALF = (0.04, 0.03)


@dataclass
class Ladder:
    """The local minimisers that one convex solution, the anchor, leads to, by falling λ1."""

    problem: Problem
    anchor: Sample

    @functools.cached_property
    def _anchor_coefs(self):
        return self.anchor.coefs

    def at(self, weight: float, _: Sample | None = None) -> Sample:
        problem = self.problem
        lam = weights_at(problem, weight, self.anchor.lam[1:])
        return Sample(lam, reweight(problem.training, problem.sparsity, lam, self._anchor_coefs))

    def promise(self, sample: Sample) -> float:
        """Return the loss that the sample's features reach if λ1 then falls, as it mostly will."""
        problem, coefs = self.problem, sample.coefs
        if not RELAX: return sample.loss
        lam = weights_at(problem, sample.weight / 10, sample.lam[1:])
        holds = tangent(problem.training, problem.sparsity, lam, coefs)
        return min(sample.loss, problem.training.solve_convex(holds, lam, coefs, 1e-2).loss)

    def samples(self) -> list[Sample]:
        """Go from the empty model down to one as large as the anchor."""
        problem = self.problem
        row, empty_size = [self.at(problem.unit[0])], Sample(problem.low, problem.empty).size
        while row[0].size > empty_size and row[0].weight < problem.high[0]:
            row.insert(0, self.at(row[0].weight * SPARSE_STEP))
        while row[-1].size < self.anchor.size and row[-1].weight > problem.low[0]:
            row.append(self.at(row[-1].weight / SPARSE_STEP))
        return row


def convex_relative(problem: Problem) -> Problem:
    """Return the problem with the ℓ1 penalty, whose λ1 has other units and so no bounds."""
    bounds = np.column_stack([problem.low, problem.high])
    bounds[0] = np.nan
    return build_problem(problem.training, L1, bounds)


def search_concave(problem: Problem, settings: Settings) -> Outcome:
    convex = convex_relative(problem)
    rows = scan(convex, settings.report_scan)
    sparsest, best = rows[-1].best, least(row.best for row in reversed(rows))
    candidates = []
    for anchor in [sparsest] + [best] * (best is not sparsest):
        ladder = Ladder(problem, anchor)
        samples = ladder.samples()
        refine_row(samples, ladder.at, np.inf, RES)
        scores = [ladder.promise(sample) for sample in samples]
        for i in np.argsort(scores, kind="stable")[:NS]:
            candidates.append((scores[i], samples[i], anchor))
    ends = [run_from(problem, Start(a.lam, s.lam, s.coefs), settings) for _, s, a in candidates]
    # Ridge regression is the limit of every p, and the answer if the truth is dense.
    if len(rows) > 1:
        ridge, loss = least(row.samples[-1] for row in rows[:-1]), min(end.loss for end in ends)
        if ridge.loss <= raised(loss, 0.02 if not DENSE else 0.05):
            start = Ladder(problem, ridge).at(0.0)
            ends.append(run_from(problem, Start(ridge.lam, start.lam, start.coefs), settings))
    return _parsimonious(problem, ends)


def _parsimonious(problem: Problem, ends: list[Outcome]) -> Outcome:
    """Return the best end, unless one with at most half its features is almost as good."""
    best = functools.reduce(better, ends)
    if problem.sparsity.p == 1:
        return best
    gain = problem.empty.loss - best.loss
    limit = min(raised(best.loss, _PRICE_OF_HALF[0]), best.loss + _PRICE_OF_HALF[1] * gain)
    smaller = [e for e in ends if e.converged and 2 * e.size <= best.size and e.loss <= limit]
    return min(smaller, key=lambda end: end.size, default=best)
