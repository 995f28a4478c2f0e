"""A concave penalty has many local minimisers, which are reached from convex solutions."""

import functools
from dataclasses import replace

from .._newton.problem import Problem
from .._newton.run import Settings
from .._weights import SPARSE
from .outcome import Outcome, better, run_from
from .ranges import relaxed_problem
from .refinement import could_fall_below
from .reweighted import reweighted_sample, reweighted_samples
from .samples import Sample, least, raised
from .scan import scan
from .settings import JUMP, MAX_STARTS, PRICE_OF_HALF


def search_concave(problem: Problem, settings: Settings) -> Outcome:
    """Scan the ℓ1 problem, reweight its best solutions, and tune from the best of those."""
    convex = relaxed_problem(problem)
    slices = scan(convex)
    # The best solution without ridge leads to small models, and the best of all to good ones.
    sources = {section.best: section for section in slices}
    grids = [
        reweighted_samples(problem, sample, sources[sample].samples[-1].fit)
        for sample in dict.fromkeys([slices[-1].best, least(reversed(sources))])
    ]
    ends: dict[Sample, Outcome] = {}

    def run(sample: Sample) -> None:
        is_beaten = any(end.converged and _replaces(problem, end, sample) for end in ends.values())
        if not (sample in ends or is_beaten):
            ends[sample] = run_from(problem, sample.start, settings)

    bests = list(map(least, grids))
    for sample in bests:
        if sample.loss <= raised(least(bests).loss, JUMP):
            run(sample)
    # The best point can lie at the edge of a jump: a run then fails, or ends beyond the jump.
    samples = sorted((sample for grid in grids for sample in grid), key=lambda sample: sample.loss)
    for sample in [sample for sample in samples if sample not in bests][::4][:MAX_STARTS]:
        limit = raised(sample.loss, JUMP / 2)
        if not any((e.converged and e.loss <= limit) or e.run.exhausted for e in ends.values()):
            run(sample)
    # Ridge regression is the limit of every p, and the answer if the truth is dense.
    ridges = {
        s.level: s.samples[-1] for s in slices[:-1] if s.samples[-1].weight <= convex.low[SPARSE]
    }
    if could_fall_below(ridges, min(end.loss for end in ends.values())):
        run(reweighted_sample(problem, least(ridges.values()), 0.0))
    best = functools.reduce(better, ends.values())
    for sample in [sample for sample in samples if _replaces(problem, sample, best)][:1]:
        run(sample)
    smaller = [end for end in ends.values() if end.converged and _replaces(problem, end, best)]
    end = min(smaller, key=lambda end: end.size, default=best)
    return replace(end, sparse_start=bests[0].start)


def _replaces(problem: Problem, small: Sample | Outcome, best: Sample | Outcome) -> bool:
    """Say whether half the features do almost as well. Whoever asks for p < 1 wants few."""
    gain = problem.empty.loss - best.loss
    limit = min(raised(best.loss, JUMP), best.loss + PRICE_OF_HALF * gain)
    is_half = problem.training.penalty.zeros_are_final and 2 * small.size <= best.size
    return is_half and small.loss <= limit
