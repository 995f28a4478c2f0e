"""The scan solves the convex problem roughly over the whole range of both weights."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._design.base import CHEAP_SIDE
from .._newton.problem import Problem
from .._weights import RIDGE, SPARSE, weights
from .samples import Sample, is_far, least, sample_near
from .settings import FAR, NEGLIGIBLE, RIDGE_STEP, SPARSE_STEP


@dataclass
class Slice:
    """A *slice* of the scan is its samples at one strength of ridge, by falling λ1.

    The ridge weights are ``level`` times their units, as far as the box allows. Above its first
    sample the ridge is too weak to matter, and the samples of the ``lasso`` stand in.
    """

    level: float
    samples: list[Sample]
    lasso: Sequence[Sample] = ()

    @property
    def best(self) -> Sample:
        above = [sample for sample in self.lasso if sample.weight > self.samples[0].weight]
        return least(above + self.samples)


def scan(problem: Problem) -> list[Slice]:
    """Return the slices by falling ridge. The last has the least that the box allows."""
    low = problem.low[RIDGE]
    empty = Sample(problem.low, problem.empty)
    first = sample_near(problem, problem.unit[SPARSE], low, empty, np.inf)
    lasso = _walk(problem, first, None, np.inf)
    if not (low < problem.high[RIDGE]).any():
        return [Slice(0.0, lasso)]
    slack = negligible_gain(problem, least(lasso))
    tolerated = [_tolerated_level(problem, sample, slack) for sample in lasso]
    best = least(lasso).loss
    ends = _ridge_regressions(problem, list(_levels(problem, tolerated[-1])), first, best)
    best = min([best, *(end.loss for end in ends.values() if end)])
    slices: list[Slice] = []
    weaker = None
    # Strong ridges come last, when most is known about the loss that they have to beat.
    for level, end in reversed(ends.items()):
        if end and weaker and weaker.loss < end.loss and is_far(problem, end.loss, best):
            # This ridge shrinks far too much already, and λ1 could only add to that.
            slices.insert(0, Slice(level, [end]))
        else:
            entry = lasso[max((i for i, most in enumerate(tolerated) if most >= level), default=0)]
            first = sample_near(problem, entry.weight, level * problem.proportions, entry, best)
            slices.insert(0, Slice(level, _walk(problem, first, end, best), lasso))
        best = min(best, slices[0].best.loss)
        weaker = end
    return [*slices, Slice(slices[-1].level / RIDGE_STEP if slices else 0.0, lasso)]


def _ridge_regressions(
    problem: Problem, levels: list[float], start: Sample, best: float
) -> dict[float, Sample | None]:
    """Return each slice's last sample, which bounds what its others can fit.

    With more columns than rows these cost the most, and stop once they overfit by far.
    """
    ends: dict[float, Sample | None] = dict.fromkeys(levels)
    for level in levels:
        end = ends[level] = sample_near(problem, 0.0, level * problem.proportions, start, best)
        best = min(best, end.loss)
        overfits = level < levels[0] and end.loss > start.loss and is_far(problem, end.loss, best)
        if overfits and problem.training.splits.is_wide:
            break
        start = end
    return ends


def _walk(problem: Problem, first: Sample, end: Sample | None, best: float) -> list[Sample]:
    """Lower λ1 from ``first`` while that can matter. ``end`` is the last sample, if known."""
    samples = [first]
    end_is_given = end is not None
    least_fit = problem.training.splits.least_loss
    while samples[-1].weight > problem.low[SPARSE]:
        before, last = samples[max(len(samples) - 2, 0)], samples[-1]
        best = min(best, last.loss)
        slack = negligible_gain(problem, last)
        is_at_rest = before is not last and before.fit - last.fit <= slack
        if is_at_rest and end is None and last.fit > least_fit + slack:
            end = sample_near(problem, 0.0, last.ridge, last, np.inf)
        # The fit only falls along a path, and what is left of its fall bounds the squared
        # distance that the training predictions have yet to move.
        left = last.fit - (end.fit if end else least_fit)
        if left <= slack or (last.loss > before.loss and _is_saturated(problem, last, best)):
            break
        if end and end_is_given and _is_out_of_reach(min(last.loss, end.loss), left, best):
            break
        samples.append(sample_near(problem, last.weight / SPARSE_STEP, last.ridge, last, best))
    return [*samples, end] if end and end.weight < samples[-1].weight else samples


def negligible_gain(problem: Problem, sample: Sample) -> float:
    """Return a fall in the training fit that can change no validation loss by much.

    One huge count can swell the loss far beyond what the rows would leave at a smaller λ1. So the
    measure is a typical split's loss, or the fit itself, unless that can fall to zero.
    """
    splits = problem.training.splits
    if splits.least_loss != 0:
        return NEGLIGIBLE * splits.excess(sample.loss)
    if splits.is_wide:
        typical = min(sample.typical_loss, 2 * problem.empty.fit(sample.lam))
        return NEGLIGIBLE * splits.excess(min(sample.loss, typical / FAR**2))
    return NEGLIGIBLE * splits.excess(min(sample.typical_loss, 2 * sample.fit))


def _is_saturated(problem: Problem, sample: Sample, best: float) -> bool:
    """Say whether further features can only take a rising loss smoothly on to the slice's end.

    That is so past as many features as rows. From half as many, the rows single out no sparse
    solution any more, and the solves grow so costly that large problems stop there, unless a
    column that would help more than any in the model is held back by its units.
    """
    training = problem.training
    rows = training.splits.n_rows
    if sample.size > rows:
        return True
    if rows <= CHEAP_SIDE or sample.size <= rows / 2 or not is_far(problem, sample.loss, best):
        return False
    coefs = sample.coefs
    spreads = np.sqrt(training.splits.curvatures)
    slopes = training.penalty.feasible_slopes(training.at(coefs).gradient(sample.lam))
    slopes /= np.where(spreads, spreads, 1)
    return slopes[coefs == 0].max(initial=0.0) <= SPARSE_STEP * np.abs(slopes[coefs != 0]).max()


def _is_out_of_reach(loss: float, left: float, best: float) -> bool:
    """Say whether moving the predictions as far as is ``left`` cannot bring a loss down to best.

    Validation rows can move further than training rows, so this is asked only of a stretch whose
    two ends are both that far off, and never of the slice without ridge.
    """
    return 0 < best < loss and loss**0.5 - (2 * left) ** 0.5 > best**0.5


def _tolerated_level(problem: Problem, sample: Sample, slack: float) -> float:
    """Return the level of ridge up to which a solution without it stays as it is.

    That holds while the ridge moves every gradient far less than one step in λ1 does, or it
    adds less than ``slack`` to the fit.
    """
    penalty = problem.training.penalty
    coefs = sample.coefs
    gradients = problem.training.splits.at(coefs).regulariser_gradients()
    slopes = np.abs(problem.proportions @ gradients.reshape(len(gradients), -1))
    steepest = (
        slopes / np.where(penalty.penalised, penalty.factors, penalty.factors.max()).ravel()
    ).max()
    if not steepest:
        return np.inf
    value = slopes @ np.abs(coefs).ravel() / (2 * len(coefs))
    by_value = slack / value if value else 0.0
    return max(sample.weight / (SPARSE_STEP**2 * steepest), by_value)


def _levels(problem: Problem, least_level: float) -> Iterator[float]:
    """Yield levels from one that shrinks every direction tenfold to the last that matters."""
    splits = problem.training.splits
    diagonals = splits.ridge(weights(0.0, problem.proportions))
    inverse = np.divide(1.0, diagonals, out=np.zeros(diagonals.shape), where=diagonals > 0)
    top = (splits.curvatures * inverse).max()
    # Correlated columns move together, and resist the ridge with their joint curvature.
    no_ridge = np.zeros(splits.n_weights)
    gradient = problem.empty.gradient(no_ridge)
    direction = gradient * inverse
    if direction.any():
        image = splits.at(splits.origin).hessian_product(no_ridge, direction)
        top = max(top, np.vdot(direction, image) / np.vdot(direction, gradient))
    # The box may end below that, or begin above it.
    top = min(
        RIDGE_STEP * (top or 1.0), (problem.high[RIDGE] / problem.proportions).max() * RIDGE_STEP
    )
    level = RIDGE_STEP ** round(math.log(top, RIDGE_STEP))
    while level > least_level and (level * problem.proportions > problem.low[RIDGE]).any():
        if (level / RIDGE_STEP * problem.proportions < problem.high[RIDGE]).any():
            yield level
        level /= RIDGE_STEP
