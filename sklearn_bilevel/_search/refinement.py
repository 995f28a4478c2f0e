"""Sample more finely wherever the loss curves enough to hide a better point."""

import math
from collections.abc import Callable, Sequence

from .._newton.problem import Problem
from .._weights import SPARSE
from .samples import Sample, least, raised, sample_near
from .scan import Slice
from .settings import COARSEST_CUT, FINE_GAIN, FINEST_CUT, NEGLIGIBLE, RIDGE_STEP, SPARSE_STEP


def _hiding_place(
    places: Sequence[float],
    losses: Sequence[float],
    step: float,
    cut: float,
    goal: float,
    jumps: bool = False,
) -> int | None:
    """Return the interval between falling ``places`` that could fall furthest below ``goal``.

    A parabola sags below a secant by an eighth of its width times the change of slope at its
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


def could_fall_below(by_level: dict[float, Sample], loss: float) -> bool:
    """Say whether some samples along the ridge, or any point between them, could beat a loss."""
    goal = raised(loss, -FINE_GAIN)
    losses = [sample.loss for sample in by_level.values()]
    if len(losses) < 2 or min(losses) < goal:
        return min(losses, default=math.inf) < goal
    return _hiding_place(list(by_level), losses, RIDGE_STEP, 0.0, goal) is not None


def refine_along(
    samples: list[Sample],
    between: Callable[[float, Sample], Sample],
    best_loss: float,
    gain: float = FINE_GAIN,
    jumps: bool = False,
) -> float:
    """Insert samples along λ1 by ``between(weight, neighbour)``, and return the least loss."""
    cut = COARSEST_CUT if jumps else FINEST_CUT
    while True:
        weights = [sample.weight for sample in samples]
        losses = [sample.loss for sample in samples]
        best_loss = min(best_loss, *losses)
        i = _hiding_place(weights, losses, SPARSE_STEP, cut, raised(best_loss, -gain), jumps)
        if i is None:
            return best_loss
        middle = max(math.sqrt(weights[i] * weights[i + 1]), weights[i] / SPARSE_STEP)
        samples.insert(i + 1, between(middle, samples[i]))


def refine(problem: Problem, slices: list[Slice], best_loss: float, skips_last: bool) -> Sample:
    """Add samples and slices wherever they could beat the best loss, and return the best of all."""

    def between(weight: float, neighbour: Sample) -> Sample:
        return sample_near(problem, weight, neighbour.ridge, neighbour, best_loss, FINE_GAIN)

    for section in sorted(slices[: len(slices) - skips_last], key=lambda s: s.best.loss):
        best_loss = refine_along(section.samples, between, best_loss)
    while len(slices) > 1:
        levels = [section.level for section in slices]
        losses = [section.best.loss for section in slices]
        # A whole new slice must promise more, since Newton's method has tuned the ridge already.
        goal = raised(best_loss, -NEGLIGIBLE)
        i = _hiding_place(levels, losses, RIDGE_STEP, 2 * COARSEST_CUT, goal)
        if i is None:
            break
        slices.insert(i + 1, _slice_between(problem, slices[i], slices[i + 1]))
        best_loss = refine_along(slices[i + 1].samples, between, best_loss)
    return least(section.best for section in reversed(slices))


def _slice_between(problem: Problem, upper: Slice, lower: Slice) -> Slice:
    """Sample the stretch of λ1 that holds both neighbours' best points."""
    level = math.sqrt(upper.level * lower.level)
    near = {section.best.weight: section.best for section in (upper, lower)}
    inner = [weight for weight in near if weight > problem.low[SPARSE]]
    for weight in (max(inner) * SPARSE_STEP**0.25, min(inner) / SPARSE_STEP**0.25) if inner else ():
        weight = min(max(weight, problem.low[SPARSE]), problem.high[SPARSE])
        near.setdefault(weight, near[min(near, key=lambda known: abs(known - weight))])
    samples: list[Sample] = []
    for weight in sorted(near, reverse=True):
        start = samples[-1] if samples and samples[-1].weight < 2 * weight else near[weight]
        samples.append(sample_near(problem, weight, level * problem.proportions, start, math.inf))
    return Slice(level, samples)
