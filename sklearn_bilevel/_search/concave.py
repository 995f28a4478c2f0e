"""A concave penalty has many local minimisers, which are reached from convex solutions."""

import functools
import math
from dataclasses import replace

from .._lower.objective import ROUGH
from .._lower.reweighting import reweight
from .._newton.problem import Problem
from .._newton.run import Settings
from .._weights import SPARSE
from .line import Line
from .outcome import Outcome, better, run_from
from .ranges import relaxed_problem
from .samples import Sample, raised
from .scan import Scan, negligible_gain
from .settings import (
    COARSEST_CUT,
    FINE_GAIN,
    JUMP,
    MAX_STARTS,
    PRICE_OF_HALF,
    REWEIGHTED_MIXES,
    SPARSE_STEP,
)


def search_concave(problem: Problem, settings: Settings) -> Outcome:
    """Scan the ℓ1 problem, reweight some of its solutions, and tune from the best of those."""
    scan = Scan(relaxed_problem(problem))
    lines = _reweighted_lines(problem, scan)
    starts = [sample for line in lines for sample in line.samples.values()]
    if scan.ridge.samples:
        # Ridge regression is the limit of every p, and the answer if the truth is dense.
        starts.append(_reweighted(problem, scan.ridge.best, 0.0))
    # Starts of one size mostly have the same features, and so the same end.
    by_size: dict[float, Outcome] = {}
    for start in sorted(starts, key=lambda sample: sample.loss):
        is_met = any(_has_met(problem, end, start) for end in by_size.values())
        if not (is_met or start.size in by_size) and len(by_size) < MAX_STARTS:
            by_size[start.size] = run_from(problem, start.start, settings)
    best = functools.reduce(better, by_size.values())
    smaller = [end for end in by_size.values() if end.converged and _replaces(problem, end, best)]
    end = min(smaller, key=lambda end: end.size, default=best)
    return replace(end, sparse_start=lines[0].best.start)


def _has_met(problem: Problem, end: Outcome, start: Sample) -> bool:
    """Say whether a run has given all that another start promises.

    It may not have, since the best start can lie at the edge of a jump, and its run end beyond.
    """
    if end.run.exhausted or not end.converged:
        return end.run.exhausted
    is_as_low = end.loss <= raised(start.loss, JUMP / 2)
    return _replaces(problem, end, start) or (is_as_low and not _replaces(problem, start, end))


def _replaces(problem: Problem, small: Sample | Outcome, best: Sample | Outcome) -> bool:
    """Say whether half the features do almost as well. Whoever asks for p < 1 wants few."""
    gain = problem.empty.loss - best.loss
    limit = min(raised(best.loss, JUMP), best.loss + PRICE_OF_HALF * gain)
    is_half = problem.training.penalty.zeros_are_final and 2 * small.size <= best.size
    return is_half and small.size < best.size and small.loss <= limit


def _reweighted_lines(problem: Problem, scan: Scan) -> list[Line]:
    """Return a line in λ1 for each of a few convex solutions, from the best lasso on.

    The lasso leads to small models. More ridge keeps correlated features together, from which
    the reweighting then picks others.
    """
    mixes = [sample for mix, sample in scan.mixes.samples.items() if mix in REWEIGHTED_MIXES]
    ends = [scan.mixes.best, scan.best] if scan.mixes.samples else [scan.best]
    rough = dict.fromkeys([scan.lasso.best, *mixes, *ends])
    # The error of a rough solution could decide which minimiser it leads to.
    relaxation = problem.training.relaxation()
    lasso, *others = (Sample(s.lam, relaxation.solve(s.lam, s.coefs)) for s in rough)
    lines = [_reweighted_line(problem, lasso, problem.unit[SPARSE], math.inf)]
    for convex in others:
        lines.append(_reweighted_line(problem, convex, lines[-1].best.weight, JUMP))
    gain = JUMP / 4 if problem.training.penalty.power < 1 else FINE_GAIN
    lines[0].refine(math.inf, COARSEST_CUT, gain, has_jumps=True)
    loss = min(line.best.loss for line in lines)
    for line in lines[1:]:
        loss = line.refine(loss, COARSEST_CUT, gain, has_jumps=True)
    return lines


def _reweighted_line(problem: Problem, convex: Sample, weight: float, margin: float) -> Line:
    """Go from a λ1 up to the empty model and down to the closest fit.

    Each way ends sooner if the loss exceeds the line's least by the share ``margin``.
    """
    line = Line(lambda place, _: _reweighted(problem, convex, place), SPARSE_STEP)
    splits = problem.training.splits
    low, high = problem.low[SPARSE], problem.high[SPARSE]

    def is_good(sample: Sample) -> bool:
        return not sample.loss > raised(line.best.loss, margin)

    empty_size = Sample(problem.low, problem.empty).size
    top = last = line.add(min(max(weight, low), high), convex)
    while top.weight < high and top.size > empty_size and is_good(top):
        top = line.add(min(top.weight * SPARSE_STEP, high), top)
    # Beyond half as many features as rows, the rows no longer single out a sparse solution.
    largest = max(convex.size, splits.n_rows / 2) if splits.is_wide else math.inf
    least_fit = splits.least_loss if splits.is_wide else _reweighted(problem, convex, 0.0).fit
    while last.weight > low and last.size < largest and is_good(last):
        if last.fit - least_fit <= negligible_gain(problem, last):
            break
        last = line.add(max(last.weight / SPARSE_STEP, low), last)
    return line


def _reweighted(problem: Problem, convex: Sample, weight: float) -> Sample:
    """Reweight from ``convex`` and never from a neighbour, so that a refit can do the same.

    Where zeros are final, the loss is the one that is reached if λ1 falls while they stay.
    """
    training = problem.training
    lam = problem.clipped(weight, convex.ridge)
    point = reweight(training, lam, convex.coefs)
    sample = Sample(lam, point, convex.lam)
    problem.report(sample.loss)
    relaxed = problem.clipped(sample.weight / SPARSE_STEP**2, sample.ridge)
    if training.penalty.zeros_are_final and relaxed[SPARSE] < sample.weight and sample.size:
        tangent = training.with_thresholds(training.penalty.tangent(point.coefs))
        sample.loss = min(sample.loss, tangent.solve(relaxed, point.coefs, ROUGH).loss)
    return sample
