"""A look at the whole range of the convex problem: rows of falling λ1, by falling ridge."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._lower.method import CHEAP_SIDE
from .._newton.problem import Problem
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights
from .samples import Sample, convex_sample, is_far, least, sample_beside

# The ratios between samples. Refinement fills in wherever the loss curves.
SPARSE_STEP = 3.0
RIDGE_STEP = 10.0
# A change in the training objective below this share of the validation loss is negligible.
NEGLIGIBLE = 1e-3
# Where the fit can fall to zero, a loss counts as swollen only at this many times a typical one.
_SWOLLEN = 100


@dataclass
class Row:
    """The ridge weights are ``level`` times their units, as far as the box allows.

    Above its first sample the ridge is too weak to matter, and those of ``base`` stand in.
    """

    level: float
    samples: list[Sample]
    base: Sequence[Sample] = ()
    # Whether the exact path will search this row, so that it needs no finer samples.
    has_path: bool = False

    @property
    def best(self) -> Sample:
        above = [sample for sample in self.base if sample.weight > self.samples[0].weight]
        return least(above + self.samples)


def scan(problem: Problem, report: Callable[[float], None]) -> list[Row]:
    """Return the rows by falling ridge. The last has the least that the box allows."""
    low = problem.low[RIDGE]
    has_ridge = (low < problem.high[RIDGE]).any()
    first = convex_sample(problem, problem.unit[SPARSE], low, problem.empty.coefs)
    base = _walk(problem, first, None, np.inf)
    slack = negligible_gain(problem, least(base))
    tolerated = [_tolerated_level(problem, own, slack) for own in base] if has_ridge else []
    ends = _ends(problem, _levels(problem, tolerated), base)
    rows: list[Row] = []
    best = least([*base, *ends.values()]).loss
    training = problem.training
    # Strong ridges come last, when most is known about the loss that they have to beat.
    for level, end in reversed(ends.items()):
        report(best)
        entry = max((i for i, own in enumerate(tolerated) if own >= level), default=0)
        first = base[entry]
        # A linear model's ridge leaves the empty model as it is.
        if first.coefs[training.penalty.penalised].any() or not training.splits.is_convex:
            first = sample_beside(problem, first.weight, end.ridge, [first], best)
        else:
            first = first.moved(problem.clipped(first.weight, end.ridge), first.fit)
        rows.insert(0, Row(level, _walk(problem, first, end, best), base))
        best = min(best, rows[0].best.loss)
    return [*rows, Row(rows[-1].level / RIDGE_STEP if rows else 0.0, base)]


def _ends(problem: Problem, levels: Iterable[float], base: list[Sample]) -> dict[float, Sample]:
    """Return the point of least λ1 at each level that gives new ridge weights in the box."""
    ends: dict[float, Sample] = {}
    end = base[0]
    best = least(base).loss
    splits = problem.training.splits
    is_wide = splits.is_quadratic and splits.is_wide
    for level in levels:
        lam = problem.clipped(0.0, level * problem.proportions)
        if (lam[RIDGE] == problem.low[RIDGE]).all():
            break
        if ends and (lam[RIDGE] == end.ridge).all():
            ends.popitem()
        elif (
            ends
            and is_wide
            and is_far(problem, end.loss, best)
            and end.fit < NEGLIGIBLE**0.5 * end.loss
        ):
            # The training residual is as small again as the ridge penalty, so ridge regression
            # interpolates already, and less ridge changes only that penalty.
            end = end.moved(lam, end.fit / RIDGE_STEP)
        else:
            end = sample_beside(problem, 0.0, lam[RIDGE], [*ends.values()] or [end], best)
        ends[level] = end
        best = min(best, end.loss)
    return ends


def _walk(problem: Problem, first: Sample, end: Sample | None, best: float) -> list[Sample]:
    """Lower λ1 from ``first`` while that can matter. ``end`` is the row's last point, if known."""
    row = [first]
    least_loss = problem.training.splits.least_loss
    has_ridge = end is not None
    while row[-1].weight > problem.low[SPARSE]:
        last = row[-1]
        before = row[max(len(row) - 2, 0)]
        best = min(best, last.loss)
        slack = negligible_gain(problem, last)
        is_at_rest = before is not last and before.fit - last.fit <= slack
        if is_at_rest and end is None and last.fit > least_loss + slack:
            end = convex_sample(problem, 0.0, last.ridge, last.coefs)
        # The fit only falls along a path, and what is left of its fall bounds the squared
        # distance that the training predictions have yet to move.
        left = last.fit - (end.fit if end else least_loss)
        if left <= slack:
            break
        if end and has_ridge and _is_out_of_reach(min(last.loss, end.loss), left, best):
            break
        if last.loss > before.loss and _is_saturated(problem, last, best):
            break
        weight = last.weight / SPARSE_STEP
        # Where the support has come to rest, nothing happens until the next feature enters.
        if is_at_rest and before.size == last.size:
            weight = min(weight, next_entry(problem, last.coefs, last.lam))
        row.append(sample_beside(problem, weight, last.ridge, row, best))
    return row + [end] if end and end.weight < row[-1].weight else row


def negligible_gain(problem: Problem, sample: Sample) -> float:
    """Return a fall in the training fit that can change no validation loss by much.

    One huge count can swell the loss far beyond what the rows would leave at a smaller λ1. So the
    measure is a typical split's loss, or the fit itself, unless that can fall to zero.
    """
    splits = problem.training.splits
    if splits.least_loss != 0:
        return NEGLIGIBLE * abs(sample.loss)
    if splits.is_wide:
        typical = min(sample.typical_loss, 2 * problem.empty.fit(sample.lam))
        return NEGLIGIBLE * min(sample.loss, _SWOLLEN * typical)
    return NEGLIGIBLE * min(sample.typical_loss, 2 * sample.fit)


def _is_saturated(problem: Problem, sample: Sample, best: float) -> bool:
    """Say whether further features can only take a rising loss smoothly on to the row's end.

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
    two ends are both that far off, and never of the row without ridge.
    """
    return 0 < best < loss and loss**0.5 - (2 * left) ** 0.5 > best**0.5


def next_entry(problem: Problem, coefs: Array, lam: Array) -> float:
    """Return the λ1 at which the next feature would enter if the others stayed as they are."""
    training = problem.training
    gradient = training.at(coefs).gradient(lam)
    entries = training.penalty.entry_weights(gradient, training.splits.ridged_curvatures(lam))
    return entries[~training.penalty.support(coefs)].max(initial=0.0)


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


def _levels(problem: Problem, tolerated: list[float]) -> Iterator[float]:
    """Yield levels from one that shrinks every direction tenfold to the last that matters."""
    if not tolerated:
        return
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
    while level > tolerated[-1]:
        yield level
        level /= RIDGE_STEP
