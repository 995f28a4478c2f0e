"""The search with a concave penalty, whose local minimisers are reached from convex anchors."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._newton.problem import Problem
from .._newton.run import Settings
from .anchored import AnchoredGrid
from .outcome import Outcome, Start, better, run_from
from .ranges import build_problem, unbounded_sparse
from .refinement import FINE, refine_row, ridge_below
from .samples import Sample, least, raised
from .scan import Row, scan

# Below p = 1 the loss jumps by about this share wherever a feature enters one split, and Newton's
# method gains as much again on the ridge weights. Starts that differ by less cannot be ranked.
_JUMP = 0.04
# Half the features are worth a jump, but never more than this share of what the model gains.
_PRICE_OF_HALF = 0.03
# How many further starts, spread along the grids, are tried until one keeps its promise.
_MAX_STARTS = 5
# No halving ever closes in on a jump, so a step is cut only to this share.
_JUMPING_CUT = 1 / 8


class _Candidate(NamedTuple):
    sample: Sample
    grid: AnchoredGrid

    @property
    def start(self) -> Start:
        return Start(self.grid.anchor.lam, self.sample.lam, self.sample.coefs)


def convex_rows(problem: Problem, settings: Settings) -> tuple[Problem, list[Row]]:
    """Scan the ℓ1 problem."""
    convex = build_problem(problem.training.relaxation(), unbounded_sparse(problem))
    return convex, scan(convex, settings.report_scan)


def anchored_grids(problem: Problem, rows: list[Row]) -> list[AnchoredGrid]:
    """Return the grid of the best convex solution without ridge, and that of the best of all."""
    base = rows[-1].best
    best = least(row.best for row in reversed(rows))
    grids = [AnchoredGrid(problem, base, rows[-1].samples[-1].fit)]
    if best is not base:
        row = next(row for row in rows if best in row.samples)
        grids.append(AnchoredGrid(problem, best, row.samples[-1].fit))
    return grids


def search_concave(problem: Problem, settings: Settings) -> Outcome:
    convex, rows = convex_rows(problem, settings)
    grids = [_candidates(grid) for grid in anchored_grids(problem, rows)]
    leaders = [min(own, key=lambda candidate: candidate.sample.loss) for own in grids]
    limit = raised(min(leader.sample.loss for leader in leaders), _JUMP)
    ends: list[Outcome] = []

    def is_needless(start: Sample) -> bool:
        return any(end.converged and _replaces(problem, end, start) for end in ends)

    for leader in leaders:
        if leader.sample.loss <= limit and not is_needless(leader.sample):
            ends.append(_run(leader, settings))
    # The best point can lie at the edge of a jump: a run then fails, or ends beyond the jump.
    others = [c for own in grids for c in own if c not in leaders]
    for other in sorted(others, key=lambda c: c.sample.loss)[: 4 * _MAX_STARTS : 4]:
        limit = raised(other.sample.loss, _JUMP / 2)
        if not any((end.converged and end.loss <= limit) or end.run.exhausted for end in ends):
            ends.append(_run(other, settings))
    # Ridge regression is the limit of every p, and the answer if the truth is dense.
    ridge = ridge_below(convex, rows, min(end.loss for end in ends))
    if ridge and not is_needless(ridge):
        grid = AnchoredGrid(problem, ridge, ridge.fit)
        ends.append(_run(_Candidate(grid.at(0.0), grid), settings))
    best = functools.reduce(better, ends)
    small = [c for own in grids for c in own if _replaces(problem, c.sample, best)]
    chosen = min(small, key=lambda c: c.sample.loss, default=None)
    if chosen and chosen not in leaders:
        ends.append(_run(chosen, settings))
    smaller = [end for end in ends if end.converged and _replaces(problem, end, best)]
    end = min(smaller, key=lambda end: end.size, default=best)
    return replace(end, sparse_start=leaders[0].start)


def _replaces(problem: Problem, small: Sample | Outcome, best: Sample | Outcome) -> bool:
    """Whoever asks for p < 1 wants few features, so half of them win if they are almost as good."""
    gain = problem.empty.loss - best.loss
    limit = min(raised(best.loss, _JUMP), best.loss + _PRICE_OF_HALF * gain)
    is_half = problem.training.penalty.zeros_are_final and 2 * small.size <= best.size
    return is_half and small.loss <= limit


def _candidates(grid: AnchoredGrid) -> list[_Candidate]:
    samples = grid.samples()
    resolution = FINE._replace(cut=_JUMPING_CUT)
    if grid.problem.training.penalty.zeros_are_final:
        resolution = resolution._replace(gain=_JUMP / 4)
    refine_row(samples, grid.at, np.inf, resolution, jumps=True)
    return [_Candidate(sample, grid) for sample in samples]


def _run(candidate: _Candidate, settings: Settings) -> Outcome:
    return run_from(candidate.grid.problem, candidate.start, settings)
