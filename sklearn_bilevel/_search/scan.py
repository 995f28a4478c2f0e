"""A look at the whole range of the convex problem: rows of falling λ1, by falling ridge."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._lower.exact_path import MAX_SIDE, ExactPath
from .._newton.problem import Problem
from .._problem.linear_split import LinearSplit
from .._typing import Array
from .samples import Sample, convex_sample, is_far, least, sample_beside, weights_at

# The ratios between samples. Refinement fills in wherever the loss bends.
SPARSE_STEP, RIDGE_STEP = 3.0, 10.0
# A change in the training objective below this share of the validation loss is negligible.
NEGLIGIBLE = 1e-3
# An exact path keeps this many solutions, which span seven powers of ten.
_MAX_STOPS = 15


@dataclass
class Row:
    """The ridge weights are ``level`` times their units, as far as the box allows.

    Above its first sample the ridge is too weak to matter, and those of ``base`` stand in.
    """

    level: float
    samples: list[Sample]
    base: Sequence[Sample] = ()
    # Whether the best sample is known to be the best point of the row.
    is_exact: bool = False
    _best: tuple[list[Sample], Sample] | None = None

    @property
    def best(self) -> Sample:
        known = [*self.base, *self.samples]
        if not self._best or self._best[0] != known:
            above = (sample for sample in self.base if sample.weight > self.samples[0].weight)
            self._best = known, least([*above, *self.samples])
        return self._best[1]


def scan(
    problem: Problem, report: Callable[[float], None], path: ExactPath | None = None
) -> list[Row]:
    """Return the rows by falling ridge. The last has the least that the box allows.

    An exact ``path`` along that row spares its solves.
    """
    low, high = problem.low[1:], problem.high[1:]
    first = convex_sample(problem, problem.unit[0], low, problem.empty.coefs)
    base = _walk(problem, first, None, np.inf, path)
    best = least(base).loss
    tolerated = [_tolerated_level(problem, own, best) for own in base] if (low < high).any() else []
    ends = _ends(problem, _levels(problem, tolerated), base)
    rows: list[Row] = []
    best = least([*base, *ends.values()]).loss
    # A linear model's ridge leaves the empty model as it is.
    is_linear = isinstance(problem.training.splits[0], LinearSplit)
    # Strong ridges come last, when most is known about the loss that they have to beat.
    for level, end in reversed(ends.items()):
        report(best)
        entry = max((i for i, own in enumerate(tolerated) if own >= level), default=0)
        if (first := base[entry]).coefs[problem.training.penalised].any() or not is_linear:
            first = sample_beside(problem, first.weight, end.lam[1:], first, best)
        else:
            first = first.moved(weights_at(problem, first.weight, end.lam[1:]), first.fit)
        rows.insert(0, Row(level, _walk(problem, first, end, best), base))
        best = min(best, rows[0].best.loss)
    return [*rows, Row(rows[-1].level / RIDGE_STEP if rows else 0.0, base)]


def sparse_grid(problem: Problem) -> list[float]:
    """Return the values of λ1 that a row takes unless it jumps."""
    top = float(np.clip(problem.unit[0], problem.low[0], problem.high[0]))
    count = math.ceil(math.log(top / problem.low[0], SPARSE_STEP))
    return [top / SPARSE_STEP**step for step in range(min(count, _MAX_STOPS))]


def _ends(problem: Problem, levels: Iterable[float], base: list[Sample]) -> dict[float, Sample]:
    """Return the point of least λ1 at each level that gives new ridge weights in the box."""
    ends: dict[float, Sample] = {}
    end, best, split = base[0], least(base).loss, problem.training.splits[0]
    is_wide = split.is_quadratic and split.saturation < np.inf
    for level in levels:
        lam = weights_at(problem, 0.0, level * problem.heading)
        if (lam[1:] == problem.low[1:]).all():
            break
        if ends and (lam[1:] == end.lam[1:]).all():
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
            end = sample_beside(problem, 0.0, lam[1:], end, best)
        ends[level], best = end, min(best, end.loss)
    return ends


def _walk(
    problem: Problem, first: Sample, end: Sample | None, best: float, path: ExactPath | None = None
) -> list[Sample]:
    """Lower λ1 from ``first`` while that can matter. ``end`` is the row's last point, if known."""
    row, split, has_ridge = [first], problem.training.splits[0], end is not None
    while (last := row[-1]).weight > problem.low[0]:
        before, best = row[max(len(row) - 2, 0)], min(best, last.loss)
        slack, coefs = NEGLIGIBLE * abs(last.loss), last.coefs
        is_at_rest = before is not last and before.fit - last.fit <= slack
        if is_at_rest and end is None and last.fit > split.least_loss + slack:
            end = convex_sample(problem, 0.0, last.lam[1:], path.coefs if path else coefs)
        # The fit only falls along a path, and what is left of its fall bounds the squared
        # distance that the training predictions have yet to move.
        if (left := last.fit - (end.fit if end else split.least_loss)) <= slack:
            break
        if end and has_ridge and _is_out_of_reach(min(last.loss, end.loss), left, best):
            break
        if last.loss > before.loss and _is_saturated(problem, last, best):
            break
        weight = last.weight / SPARSE_STEP
        # Where the support has come to rest, nothing happens until the next feature enters.
        if is_at_rest and before.size == last.size:
            weight = min(weight, next_entry(problem, coefs, last.lam))
        row.append(
            convex_sample(problem, weight, last.lam[1:], path.at(weight, coefs))
            if path
            else sample_beside(problem, weight, last.lam[1:], last, best)
        )
    return row + [end] if end and end.weight < row[-1].weight else row


def _is_saturated(problem: Problem, sample: Sample, best: float) -> bool:
    """Say whether further features can only take a rising loss smoothly on to the row's end.

    That is so past as many features as rows. From half as many, the rows single out no sparse
    solution any more, and the solves grow so costly that large problems stop there, unless a
    column that would help more than any in the model is held back by its units.
    """
    training = problem.training
    if sample.size > (rows := training.splits[0].saturation):
        return True
    if rows <= MAX_SIDE or sample.size <= rows / 2 or not is_far(problem, sample.loss, best):
        return False
    coefs, spreads = sample.coefs, np.sqrt(training.curvatures)
    pulls = training.pulls(training.gradients(coefs, sample.lam)) / np.where(spreads, spreads, 1)
    return pulls[coefs == 0].max(initial=0.0) <= SPARSE_STEP * np.abs(pulls[coefs != 0]).max()


def _is_out_of_reach(loss: float, left: float, best: float) -> bool:
    """Say whether moving the predictions as far as is ``left`` cannot bring a loss down to best.

    Validation rows can move further than training rows, so this is asked only of a stretch whose
    two ends are both that far off, and never of the row without ridge.
    """
    return 0 < best < loss and loss**0.5 - (2 * left) ** 0.5 > best**0.5


def next_entry(problem: Problem, coefs: Array, lam: Array) -> float:
    """Return the λ1 at which the next feature would enter if the others stayed as they are."""
    training = problem.training
    waiting = (coefs == 0) & training.penalised
    pulls = training.pulls(training.gradients(coefs, lam))
    if not problem.sparsity.is_l1:
        curvatures = training.ridged_curvatures(lam)
        waiting &= (pulls > 0) & (curvatures > 0)
        pulls[waiting] = problem.sparsity.entry_weight(pulls[waiting], curvatures[waiting])
    return (pulls[waiting] / training.factors[waiting]).max(initial=0.0)


def _tolerated_level(problem: Problem, sample: Sample, best: float) -> float:
    """Return the level of ridge up to which a solution without it stays as it is.

    That holds while the ridge pulls on every coefficient far less than one step in λ1 does, or
    adds next to nothing beside the ``best`` loss. Its own loss may be swollen by one wild row.
    """
    training, coefs = problem.training, sample.coefs
    pairs = zip(training.batches, training.by_batch(coefs), strict=True)
    slopes = training.by_split([b.regulariser_gradients(w) @ problem.heading for b, w in pairs])
    factors = np.where(training.penalised, training.factors, training.factors.max())
    if not (pull := (np.abs(slopes) / factors).max()):
        return np.inf
    penalty = np.abs(slopes * coefs).sum() / (2 * len(coefs))
    by_value = NEGLIGIBLE * abs(best) / penalty if penalty else 0.0
    return max(sample.weight / (SPARSE_STEP**2 * pull), by_value)


def _levels(problem: Problem, tolerated: list[float]) -> Iterator[float]:
    """Yield levels from one that shrinks every direction tenfold to the last that matters."""
    if not tolerated:
        return
    training = problem.training
    diagonals = training.ridge_diagonals @ problem.heading
    inverse = np.divide(1.0, diagonals, out=np.zeros(diagonals.shape), where=diagonals > 0)
    top = (training.curvatures * inverse).max()
    # Correlated columns move together, and resist the ridge with their joint curvature.
    batch, no_ridge = training.batches[0], np.zeros(len(problem.unit))
    empty, scale = (training.by_batch(own)[0] for own in (problem.empty.coefs, inverse))
    gradient = batch.gradient(empty, no_ridge)
    if resistance := gradient @ (heading := gradient * scale):
        top = max(top, heading @ batch.hessian(batch.origin, no_ridge).dot(heading) / resistance)
    # The box may end below that, or begin above it.
    top = min(RIDGE_STEP * (top or 1.0), (problem.high[1:] / problem.heading).max() * RIDGE_STEP)
    level = RIDGE_STEP ** round(math.log(top, RIDGE_STEP))
    while level > tolerated[-1]:
        yield level
        level /= RIDGE_STEP
