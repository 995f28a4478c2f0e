"""Minima that the samples' losses do not show, but the straight line between two solutions does.

A wild validation row moves far further than any training row, and the loss has a narrow valley
where that row is predicted well. It can hide where the loss leaps, past that of the empty model or
beside its least sample, or in a promising stretch that the scan has skipped.
"""

import itertools
from collections.abc import Callable

import numpy as np

from .._newton.problem import Problem
from .samples import FAR, Sample, raised
from .scan import SPARSE_STEP

# Of an interval, and of the way along a chord.
_MAX_CUTS = 12


def follow_chords(
    problem: Problem,
    samples: list[Sample],
    between: Callable[[float, Sample], Sample],
    goal: float,
) -> None:
    """Halve such intervals for as long as a chord promises a loss below ``goal``."""
    least = min(samples, key=lambda sample: sample.loss)
    for upper, lower in list(itertools.pairwise(samples)):
        low, high = sorted((upper.loss, lower.loss))
        leaps = high > raised(low, 1.0) and (high > problem.empty.loss or least in (upper, lower))
        is_skipped = upper.weight > 2 * SPARSE_STEP * lower.weight and low < raised(goal, FAR)
        if not (leaps or is_skipped):
            continue
        halves = [(upper, lower)]
        for _ in range(_MAX_CUTS):
            pair = next((own for own in halves if _has_valley(problem, own, goal)), None)
            if not pair:
                break
            middle = between((pair[0].weight + pair[1].weight) / 2, pair[0])
            samples.insert(samples.index(pair[1]), middle)
            goal = min(goal, middle.loss)
            halves = [(pair[0], middle), (middle, pair[1])]


def _has_valley(problem: Problem, pair: tuple[Sample, Sample], goal: float) -> bool:
    """Close in on the lower end, until the losses' convexity rules out a mean below ``goal``.

    Each split is best at a place of its own, and counts with its least loss.
    """
    start, end = (sample.coefs for sample in sorted(pair, key=lambda sample: sample.loss))
    splits = problem.training.splits
    total = goal * len(start)
    least = splits.at(start).validation_losses
    outer = splits.at(end).validation_losses
    for count in range(1, _MAX_CUTS + 1):
        losses = splits.at(start + (end - start) / 3**count).validation_losses
        least = np.minimum(least, losses)
        if least.sum() < total or np.minimum(least, losses - (outer - losses) / 2).sum() >= total:
            break
        outer = losses
    return bool(least.sum() < total)
