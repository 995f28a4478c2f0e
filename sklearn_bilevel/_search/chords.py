"""Dips that the samples' losses do not show, but the straight line between two solutions does.

A wild validation row moves far further than any training row, and the loss has a narrow dip where
that row is predicted well. It can hide where the loss leaps past that of the empty model, or in a
promising stretch that the scan has skipped.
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
    for upper, lower in list(itertools.pairwise(samples)):
        low, high = sorted((upper.loss, lower.loss))
        leaps = high > max(raised(low, 1.0), problem.empty.loss)
        is_skipped = upper.weight > 2 * SPARSE_STEP * lower.weight and low < raised(goal, FAR)
        if not (leaps or is_skipped):
            continue
        halves = [(upper, lower)]
        for _ in range(_MAX_CUTS):
            if not (pair := next((own for own in halves if _dips(problem, own, goal)), None)):
                break
            middle = between((pair[0].weight + pair[1].weight) / 2, pair[0])
            samples.insert(samples.index(pair[1]), middle)
            goal, halves = min(goal, middle.loss), [(pair[0], middle), (middle, pair[1])]


def _dips(problem: Problem, pair: tuple[Sample, Sample], goal: float) -> bool:
    """Close in on the lower end, until the losses' convexity rules out a mean below ``goal``.

    Each split dips at a place of its own, and counts with its least loss.
    """
    start, end = (sample.coefs for sample in sorted(pair, key=lambda sample: sample.loss))
    losses_at, step, total = problem.training.validation_losses, end - start, goal * len(start)
    least, outer = losses_at(start), losses_at(end)
    for _ in range(_MAX_CUTS):
        losses = losses_at(start + (step := step / 3))
        least = np.minimum(least, losses)
        if least.sum() < total or np.minimum(least, losses - (outer - losses) / 2).sum() >= total:
            break
        outer = losses
    return bool(least.sum() < total)
