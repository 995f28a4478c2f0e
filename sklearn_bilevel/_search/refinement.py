"""Sample more finely wherever the loss curves enough to hide a better point."""

import math
from collections.abc import Callable, Sequence

from .._newton.problem import Problem
from .._weights import SPARSE
from .chords import follow_chords
from .samples import Sample, convex_sample, least, raised, sample_beside
from .scan import RIDGE_STEP, SPARSE_STEP, Row

# Gains below this share of the loss are left to Newton's method.
RESOLUTION = 1e-3
# Newton's method does the rest, so a step is never cut below this share of the scan's.
_FINEST = 1 / 4


def _hiding_place(
    places: Sequence[float], losses: Sequence[float], step: float, goal: float, jumps: bool = False
) -> int | None:
    """Return the interval between falling ``places`` that could fall furthest below ``goal``.

    A parabola sags below a chord by an eighth of its width times the change of slope at its
    ends. The loss has kinks, so it is taken to sag twice as far. If it ``jumps``, it may also
    fall by a good part of what it changes over the interval.
    """
    full = math.log(step)
    widths = [math.log(a / b) for a, b in zip(places, places[1:], strict=False)]
    slopes = [(b - a) / w for a, b, w in zip(losses, losses[1:], widths, strict=False)]
    # One interval alone shows no turn, so it is taken to be flat beyond its ends.
    padded = [slopes[0], *slopes, slopes[-1]] if len(slopes) > 1 else [0.0, *slopes, 0.0]
    turns = [abs(b - a) for a, b in zip(padded, padded[1:], strict=False)]
    found = None
    for i, width in enumerate(widths):
        # An interval wider than a step was jumped, because all but its first step is smooth.
        depth = min(width, full) * max(turns[i : i + 2])
        rise = abs(losses[i + 1] - losses[i])
        sag = depth * (1 - rise / depth) ** 2 / 4 if depth > rise else 0.0
        bound = min(losses[i : i + 2]) - max(sag, jumps * rise / 4)
        if bound < goal and width > 1.5 * _FINEST * full:
            found = i
            goal = bound
    return found


def refine_row(
    samples: list[Sample],
    between: Callable[[float, Sample], Sample],
    best_loss: float,
    resolution: float = RESOLUTION,
    jumps: bool = False,
) -> float:
    """Insert samples by ``between(weight, neighbour)``, and return the least loss so far."""
    while True:
        weights = [sample.weight for sample in samples]
        losses = [sample.loss for sample in samples]
        best_loss = min(best_loss, *losses)
        i = _hiding_place(weights, losses, SPARSE_STEP, raised(best_loss, -resolution), jumps)
        if i is None:
            return best_loss
        middle = max(math.sqrt(weights[i] * weights[i + 1]), weights[i] / SPARSE_STEP)
        samples.insert(i + 1, between(middle, samples[i]))


def refine(problem: Problem, rows: list[Row]) -> None:
    """Refine each row in place. Newton's method finds what lies between the rows."""

    def between(weight: float, neighbour: Sample) -> Sample:
        return sample_beside(problem, weight, neighbour.ridge, [neighbour], best_loss)

    best_loss = min(row.best.loss for row in rows)
    for row in sorted(rows, key=lambda row: row.best.loss):
        follow_chords(problem, row.samples, between, raised(best_loss, -RESOLUTION))
        best_loss = refine_row(row.samples, between, best_loss)


def ridge_below(problem: Problem, rows: list[Row], loss: float) -> Sample | None:
    """Return the best of the rows' ends and the points between them, if it is below ``loss``."""
    rows = [row for row in rows[:-1] if row.samples[-1].weight <= problem.low[SPARSE]]
    levels = [row.level for row in rows]
    ends = [row.samples[-1] for row in rows]
    while ends:
        losses = [end.loss for end in ends]
        goal = raised(min(loss, *losses), -RESOLUTION)
        i = _hiding_place(levels, losses, RIDGE_STEP, goal)
        if i is None:
            return least(ends) if min(losses) < loss else None
        level = math.sqrt(levels[i] * levels[i + 1])
        levels.insert(i + 1, level)
        ends.insert(i + 1, convex_sample(problem, 0.0, level * problem.proportions, ends[i].coefs))
    return None
