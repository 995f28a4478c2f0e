"""Sample more finely wherever the loss curves enough to hide a better point."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._newton.problem import Problem
from .._weights import SPARSE
from .chords import follow_chords
from .samples import Sample, convex_sample, least, raised, sample_beside
from .scan import RIDGE_STEP, SPARSE_STEP, Row


class Resolution(NamedTuple):
    """The least gain that is looked for, as a share of the loss, and the finest cut of a step."""

    gain: float
    cut: float


# Enough to pick a basin, within which Newton's method does the rest.
COARSE = Resolution(2e-3, 1 / 2)
# For a last look for any other basin that is deeper than where that has ended.
FINE = Resolution(3e-4, 1 / 64)
# Rows of the ridge are never cut below this share of a step.
_RIDGE_CUT = 1 / 4
# A whole new row has to promise this gain, since Newton's method has tuned the ridge already.
_ROW_GAIN = 1e-3


def _hiding_place(
    places: Sequence[float],
    losses: Sequence[float],
    step: float,
    cut: float,
    goal: float,
    jumps: bool = False,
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
        if bound < goal and width > 1.5 * cut * full:
            found = i
            goal = bound
    return found


def refine_row(
    samples: list[Sample],
    between: Callable[[float, Sample], Sample],
    best_loss: float,
    resolution: Resolution,
    jumps: bool = False,
) -> float:
    """Insert samples by ``between(weight, neighbour)``, and return the least loss so far."""
    while True:
        weights = [sample.weight for sample in samples]
        losses = [sample.loss for sample in samples]
        best_loss = min(best_loss, *losses)
        goal = raised(best_loss, -resolution.gain)
        i = _hiding_place(weights, losses, SPARSE_STEP, resolution.cut, goal, jumps)
        if i is None:
            return best_loss
        middle = max(math.sqrt(weights[i] * weights[i + 1]), weights[i] / SPARSE_STEP)
        samples.insert(i + 1, between(middle, samples[i]))


def refine(
    problem: Problem, rows: list[Row], resolution: Resolution, best_loss: float = math.inf
) -> Sample:
    """Add samples wherever they could beat the best loss, and return the best of all."""

    def between(weight: float, neighbour: Sample) -> Sample:
        return sample_beside(
            problem, weight, neighbour.ridge, [neighbour], best_loss, resolution.gain
        )

    rows_by_loss = sorted(rows, key=lambda row: row.best.loss)
    best_loss = min(best_loss, rows_by_loss[0].best.loss)
    for row in rows_by_loss:
        if resolution is COARSE:
            follow_chords(problem, row.samples, between, raised(best_loss, -FINE.gain))
        if resolution is COARSE or not row.has_path:
            best_loss = refine_row(row.samples, between, best_loss, resolution)
    while resolution is FINE and len(rows) > 1:
        levels = [row.level for row in rows]
        losses = [row.best.loss for row in rows]
        i = _hiding_place(levels, losses, RIDGE_STEP, _RIDGE_CUT, raised(best_loss, -_ROW_GAIN))
        if i is None:
            break
        rows.insert(i + 1, _row_between(problem, rows[i], rows[i + 1]))
        best_loss = refine_row(rows[i + 1].samples, between, best_loss, resolution)
    return least(row.best for row in reversed(rows))


def _row_between(problem: Problem, upper: Row, lower: Row) -> Row:
    """Sample the stretch of λ1 that holds both neighbours' best points."""
    level = math.sqrt(upper.level * lower.level)
    near = {row.best.weight: row.best for row in (upper, lower)}
    inner = [weight for weight in near if weight > problem.low[SPARSE]]
    for weight in (max(inner) * SPARSE_STEP**0.25, min(inner) / SPARSE_STEP**0.25) if inner else ():
        weight = min(max(weight, problem.low[SPARSE]), problem.high[SPARSE])
        near.setdefault(weight, near[min(near, key=lambda own: abs(own - weight))])
    samples: list[Sample] = []
    for weight in sorted(near, reverse=True):
        is_close = samples and samples[-1].weight < 2 * weight
        starts = (samples[-1] if is_close else near[weight]).coefs
        samples.append(convex_sample(problem, weight, level * problem.proportions, starts))
    return Row(level, samples)


def ridge_below(problem: Problem, rows: list[Row], loss: float) -> Sample | None:
    """Return the best of the rows' ends and the points between them, if it is below ``loss``."""
    rows = [row for row in rows[:-1] if row.samples[-1].weight <= problem.low[SPARSE]]
    levels = [row.level for row in rows]
    ends = [row.samples[-1] for row in rows]
    while ends:
        losses = [end.loss for end in ends]
        goal = raised(min(loss, *losses), -FINE.gain)
        i = _hiding_place(levels, losses, RIDGE_STEP, _RIDGE_CUT, goal)
        if i is None:
            return least(ends) if min(losses) < loss else None
        level = math.sqrt(levels[i] * levels[i + 1])
        levels.insert(i + 1, level)
        ends.insert(i + 1, convex_sample(problem, 0.0, level * problem.proportions, ends[i].coefs))
    return None
