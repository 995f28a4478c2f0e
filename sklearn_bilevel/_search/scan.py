"""The scan finds starts for a convex problem, by rough solutions along three lines of weights.

The good weights form a valley, which runs from the best lasso to the best ridge regression. So
two lines find those ends, and the third joins them.
"""

import math

import numpy as np

from .._design.base import CHEAP_SIDE
from .._lower.exact_path import ExactPath, has_cheap_path
from .._lower.objective import ROUGH
from .._newton.problem import Problem
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights
from .line import Line
from .samples import Sample, is_far, least, raised, sample_near
from .settings import (
    FAR,
    FINE_GAIN,
    FINEST_CUT,
    MIXES,
    NEGLIGIBLE,
    RIDGE_STEP,
    SCAN_TOLERANCE,
    SPARSE_FLOOR,
    SPARSE_STEP,
)

# The narrowest intervals, as shares of a line's step. The ridge end is placed roughly at first,
# since it only anchors the mixes.
_END_CUT = 1 / 2
_RIDGE_CUT = 1 / 8
_MIX_CUT = 1 / 4
# The ratio between the places of a single walk, and the share of a typical column's curvature
# that its ridge weights begin with.
_WALK_STEP = 4.0
_RIDGE_BESIDE = 0.1


class Scan:
    """The lines of one problem. The lasso needs no samples if its exact ``path`` is known."""

    def __init__(self, problem: Problem, path: ExactPath | None = None) -> None:
        self._problem = problem
        self._least_loss = math.inf
        self._tolerance = SCAN_TOLERANCE
        self._is_exact = path is not None
        self.lasso = self._along_sparse(problem.low[RIDGE])
        # The place is the multiple of ``problem.proportions``, at the least λ1.
        self.ridge = Line(
            lambda level, near: self._at(0.0, level * problem.proportions, near), RIDGE_STEP
        )
        # The place is the ridge end's share of the weights over the lasso end's.
        self.mixes = Line(self._mixed, MIXES[1] / MIXES[0])
        self._slices: list[Line] = []
        self._lowered: list[Sample] = []

        is_free = problem.low < problem.high
        if path:
            self._take_from(path)
        else:
            _walk(problem, self.lasso, _first_weight(problem), problem.low[SPARSE])
        if is_free[RIDGE].any():
            self._find_ridge_end()
        if is_free[RIDGE].any() and is_free[SPARSE]:
            self._ends = self.lasso.best, self.ridge.best
            self._join_ends()

    @property
    def best(self) -> Sample:
        """The sample of least loss. A tie goes to the one with the least ridge."""
        lines = self.lasso, *self._slices, self.mixes, self.ridge
        return least([*(line.best for line in lines if line.samples), *self._lowered])

    @property
    def first_choice(self) -> Sample:
        """The sample to run from. The exact path's minimum stays a rival, and needs no run."""
        best = self.best
        if not (self._is_exact and best is self.lasso.best and self.mixes.samples):
            return best
        return best if is_far(self._problem, self.mixes.best.loss, best.loss) else self.mixes.best

    @property
    def second_valley(self) -> Sample | None:
        """The second lowest dip of the loss on the way from the lasso to ridge regression."""
        if not self.mixes.samples:
            return None
        mixes = map(self.mixes.samples.__getitem__, reversed(self.mixes.places))
        way = [self._ends[0], *mixes, self._ends[1]]
        dips = [s for i, s in enumerate(way) if s is least(way[max(i - 1, 0) : i + 2])]
        return sorted(dips, key=lambda sample: sample.loss)[1] if len(dips) > 1 else None

    def refine(self, loss: float) -> None:
        """Add samples wherever a line curves enough to hide a point below a loss."""
        self._least_loss = min(self._least_loss, loss)
        self._tolerance = FINE_GAIN
        if not self._is_exact:
            loss = self.lasso.refine(loss, FINEST_CUT)
        loss = self.ridge.refine(loss, _RIDGE_CUT)
        for line in self.mixes, *self._slices:
            loss = line.refine(loss, _MIX_CUT)

    def _find_ridge_end(self) -> None:
        problem, line = self._problem, self.ridge
        level, floor = _ridge_levels(problem)
        corner = self.lasso.samples.get(problem.low[SPARSE])
        _walk(problem, line, level, floor, corner, self._least_loss)
        # A weak signal needs more ridge than halves any direction.
        ceiling = (problem.high[RIDGE] / problem.proportions).max()
        while line.best is line.samples.get(level) and level < ceiling:
            if math.isclose(line.best.loss, problem.empty.loss, rel_tol=FINE_GAIN):
                break
            level *= RIDGE_STEP
            line.add(level, line.best)
        line.refine(math.inf, _END_CUT)

    def _join_ends(self) -> None:
        problem = self._problem
        near = self._ends[0]
        for mix in MIXES if near is not self._ends[1] else ():
            near = self.mixes.add(mix, near)
        # Where columns differ in their units, even the least mix can drown the weak ones.
        mix, lasso = MIXES[0], self._ends[0]
        while mix in self.mixes.samples and is_far(
            problem, self.mixes.samples[mix].loss, lasso.loss
        ):
            mix /= self.mixes.step**2
            if mix > SPARSE_FLOOR:
                self.mixes.add(mix, lasso)
        if problem.training.splits.is_wide:
            self._lower_together(self.best)
        # A wild row calls for far more ridge than the other rows do, and so hides their valley.
        is_useless = self._ends[1].loss > raised(problem.empty.loss, -FAR)
        if is_useless and any(sample.is_wild for sample in self.ridge.samples.values()):
            for level in _slice_levels(self.ridge.places[0]):
                self._slices.append(self._along_sparse(level * problem.proportions))
                _walk(problem, self._slices[-1], _first_weight(problem), problem.low[SPARSE])

    def _lower_together(self, last: Sample) -> None:
        """Lower all weights while the loss falls. Near an exact fit, only their ratio matters."""
        while last.size > self._problem.training.splits.n_rows / 2:
            before = last
            last = self._at(last.weight / RIDGE_STEP, last.ridge / RIDGE_STEP, last)
            self._lowered.append(last)
            if not last.loss < raised(before.loss, -FINE_GAIN):
                return

    def _along_sparse(self, ridge: Array) -> Line:
        """Return a line whose place is λ1."""
        return Line(lambda weight, near: self._at(weight, ridge, near), SPARSE_STEP)

    def _at(self, weight: float, ridge: Array, near: Sample) -> Sample:
        lam = self._problem.clipped(weight, ridge)
        sample = sample_near(self._problem, lam, near, self._least_loss, self._tolerance)
        self._least_loss = min(self._least_loss, sample.loss)
        return sample

    def _mixed(self, mix: float, near: Sample) -> Sample:
        lam = (self._ends[0].lam + mix * self._ends[1].lam) / (1 + mix)
        return self._at(lam[SPARSE], lam[RIDGE], near)

    def _take_from(self, path: ExactPath) -> None:
        """Take the path's own solutions, for repeated columns allow others with other losses."""
        problem = self._problem
        weight = path.minimum(problem.high[SPARSE])[0]
        for place in {problem.low[SPARSE], weight}:
            lam = weights(place, problem.low[RIDGE])
            self.lasso.samples[place] = Sample(lam, problem.training.at(path.solution(place)))
        self._least_loss = self.lasso.best.loss


def walk_down(problem: Problem) -> Sample:
    """Lower all weights together until the loss rises. Newton's method then finds their ratios."""
    lam = weights(problem.unit[SPARSE], _RIDGE_BESIDE * problem.proportions)
    best = last = empty = Sample(problem.clipped(lam[SPARSE], lam[RIDGE]), problem.empty)
    # Until something beats the empty model, a rise shows no valley.
    while last.weight > problem.low[SPARSE] and (last is best or best is empty):
        lam = lam / _WALK_STEP
        clipped = problem.clipped(lam[SPARSE], lam[RIDGE])
        last = sample_near(problem, clipped, last, best.loss, ROUGH)
        if last.loss < raised(best.loss, -FINE_GAIN):
            best = last
        elif _is_out_of_reach(last, last.fit - problem.training.splits.least_loss, best.loss):
            break
    return best


def exact_path(problem: Problem) -> ExactPath | None:
    """Return the lasso's whole path, if it is accurate and costs no more than it is worth."""
    is_free = problem.low < problem.high
    # A proof is worth a longer path than a start is.
    is_worthwhile = not is_free[RIDGE].any() or problem.training.splits.shape[1] <= CHEAP_SIDE
    if not (is_free[SPARSE] and is_worthwhile and has_cheap_path(problem.training)):
        return None
    path = ExactPath(problem.training, problem.low, problem.empty)
    return path if path.is_accurate else None


def _first_weight(problem: Problem) -> float:
    return min(problem.unit[SPARSE], problem.high[SPARSE])


def _slice_levels(top: float) -> Array:
    """Return the levels from one that is negligible beside a typical column, up to ``top``."""
    return NEGLIGIBLE * RIDGE_STEP ** np.arange(math.log(top / NEGLIGIBLE, RIDGE_STEP) + 0.5)


def _walk(
    problem: Problem,
    line: Line,
    top: float,
    floor: float,
    end: Sample | None = None,
    best: float = math.inf,
) -> None:
    """Sample a line from ``top`` towards ``floor``, for as long as that can matter.

    ``end`` is the solution at the floor, if it is known, and ``best`` the least loss elsewhere.
    """
    least_fit = problem.training.splits.least_loss
    place = max(top, floor)
    before = last = line.add(place, Sample(problem.low, problem.empty))
    while place > floor:
        best = min(best, last.loss)
        slack = negligible_gain(problem, last)
        is_at_rest = before is not last and before.fit - last.fit <= slack
        if is_at_rest and end is None and last.fit > least_fit + slack:
            end = line.add(floor, last)
        # The fit only falls along a line, and what is left of its fall bounds the squared
        # distance that the training predictions have yet to move.
        left = last.fit - (end.fit if end else least_fit)
        if left <= slack or (last.loss > before.loss and _is_saturated(problem, last, best)):
            break
        if last.loss > before.loss and _is_out_of_reach(last, left, best):
            break
        place = max(place / line.step, floor)
        before, last = last, line.add(place, last)
    if end:
        line.samples.setdefault(floor, end)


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
    """Say whether further features can only take a rising loss smoothly on to the line's end.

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


def _is_out_of_reach(sample: Sample, left: float, best: float) -> bool:
    """Say whether a line has overfitted by more than all that is ``left`` to fit could undo.

    A squared validation loss is twice a fit. The splits that validate a wild row do not count.
    """
    return 0 < best < min(sample.typical_loss, sample.loss) - 2 * left


def _ridge_levels(problem: Problem) -> tuple[float, float]:
    """Return the level of ridge that halves even the best fitted effect, and the least of use."""
    splits = problem.training.splits
    diagonals = splits.ridge(weights(0.0, problem.proportions))
    inverse = np.divide(1.0, diagonals, out=np.zeros(diagonals.shape), where=diagonals > 0)
    halving = splits.curvatures * inverse
    top = halving.max() or 1.0
    weakest = halving[halving > 0].min(initial=top)
    # Correlated columns move together, and resist the ridge with their joint curvature.
    no_ridge = np.zeros(splits.n_weights)
    gradient = problem.empty.gradient(no_ridge)
    direction = gradient * inverse
    if direction.any():
        image = splits.at(splits.origin).hessian_product(no_ridge, direction)
        top = max(top, np.vdot(direction, image) / np.vdot(direction, gradient))
    top = RIDGE_STEP ** round(math.log(top, RIDGE_STEP))
    low, high = problem.low[RIDGE] / problem.proportions, problem.high[RIDGE] / problem.proportions
    return min(top, high.max()), min(max(SPARSE_FLOOR * weakest, low.min()), high.max())
