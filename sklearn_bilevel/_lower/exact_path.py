"""The exact path in λ1 of least squares, on which the validation loss is piecewise quadratic."""

import functools
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from .. import _kernels
from .._cached import cached_property
from .._problem.linear_split import LinearSplit
from .._problem.losses import SquaredError
from .._typing import Array
from .training import Training

# The path is followed while the smaller side of X is at most this.
MAX_SIDE = 300
# Its factor, where it cannot move to the side of the rows, grows to at most this side (32 MB).
_MAX_FACTOR = 2000
# A path has at most a few kinks per row and column; with this many it is cycling in rounding.
_MAX_KINKS = 20
# One call of the core does about this many flops, so that Ctrl-C works.
_FLOPS_PER_CALL = 5e8
# A path proves something only if it ends this close to optimal, in the certificate's unit.
_ACCURACY = 1e-9
# How many splits' losses are added in one go.
_FAN_IN = 6


def has_exact_path(training: Training) -> bool:
    """Say whether the splits are least squares on tables that are dense and small on one side."""
    return _kernels.AVAILABLE and all(
        isinstance(split, LinearSplit)
        and isinstance(split.train, SquaredError)
        and split.train.design.is_dense
        and min(split.train.design.shape) <= MAX_SIDE
        for split in training.splits
    )


class ExactPath:
    """Every split's path at the ridge weights of ``lam``, from ``empty`` down to ``lam[0]``.

    It keeps the solutions at the falling ``stops`` too.
    """

    def __init__(
        self, training: Training, lam: Array, empty: Array, stops: Sequence[float] = ()
    ) -> None:
        splits = cast(Sequence[LinearSplit], training.splits)
        pulls = -training.gradients(empty, lam)
        self._stops = [*(stop for stop in stops if stop > lam[0]), lam[0]]
        follow = functools.partial(_follow, lam=lam, stops=self._stops)
        paths = list(training.map_splits(follow, splits, empty, pulls))
        self._solutions = np.array([solutions for solutions, _ in paths])
        self.coefs = self._solutions[:, -1]
        self._pieces = [pieces for _, pieces in paths]
        self._training, self._lam = training, lam

    def at(self, weight: float, default: Array) -> Array:
        """Return the solutions at a weight, if it is a stop."""
        places = [i for i, stop in enumerate(self._stops) if math.isclose(stop, weight)]
        return self._solutions[:, places[0]] if places else default

    @property
    def is_accurate(self) -> bool:
        """Errors add up along a path, so its end bounds them, and shows any feature left out."""
        training, lam, coefs = self._training, self._lam, self.coefs
        gradients, holds = training.gradients(coefs, lam), lam[0] * training.factors
        errors = np.where(
            coefs, np.abs(gradients + holds * np.sign(coefs)), training.pulls(gradients) - holds
        )
        scales = training.by_split([batch.gradient_scale for batch in training.batches])
        is_complete = all(pieces[0, 0] <= lam[0] for pieces in self._pieces)
        return is_complete and bool((errors <= _ACCURACY * scales).all())

    @cached_property
    def _curve(self) -> Array:
        return _total(self._pieces)

    def minimum(self, high: float) -> tuple[float, float]:
        """Return the λ1 of least mean validation loss up to ``high``, and that loss."""
        starts, values, slopes, bends = self._curve.T
        ends = np.minimum(np.append(starts[1:], starts[-1]), high)
        steps = np.divide(-slopes, 2 * bends, out=np.zeros(len(bends)), where=bends > 0)
        steps = np.clip(steps, 0, np.maximum(ends - starts, 0))
        losses = np.where(starts <= high, values + steps * (slopes + steps * bends), np.inf)
        # Of equal losses, the largest weight has the fewest features.
        best = len(losses) - 1 - losses[::-1].argmin()
        return min(starts[best] + steps[best], high), losses[best] / len(self._pieces)


def _follow(
    split: LinearSplit, empty: Array, pulls: Array, lam: Array, stops: Sequence[float]
) -> tuple[Array, Array]:
    """Return the solution at each stop, and the pieces of the loss by rising λ1."""
    train, validation = cast(SquaredError, split.train), cast(SquaredError, split.validation)
    (height, size), ridge = train.design.shape, split.ridge(lam)
    # A support within the number of rows, or twice that with a ridge, has the smaller factor.
    capacity = 2 * height if ridge.all() else _MAX_FACTOR if ridge.any() else height
    path = _kernels.homotopy.Homotopy(
        train.design.columns(np.arange(size)),
        validation.design.columns(np.arange(size)),
        empty,
        pulls,
        validation.design.dot(empty) - validation.target,
        split.factors,
        ridge,
        split.bounded,
        min(capacity, size),
    )
    limit = _MAX_KINKS * (height + size)
    length = min(int(_FLOPS_PER_CALL / (height * size)) + 1, limit)
    solutions, parts = np.empty((len(stops), size)), []
    for _ in range(0, limit, length):
        pieces = np.empty((length, 4))
        parts.append(pieces[: path.advance(np.array(stops), pieces, solutions)].copy())
        if path.weight <= lam[0] or path.is_stuck:
            break
    solutions[path.n_stops :] = path.coefs
    return solutions, np.concatenate(parts)[::-1]


def _total(curves: Sequence[Array]) -> Array:
    """Add piecewise quadratics a few at a time: running sums of their changes would lose digits."""
    if len(curves) > _FAN_IN:
        return _total([_total(curves[i : i + _FAN_IN]) for i in range(0, len(curves), _FAN_IN)])
    starts = np.unique(np.concatenate([curve[:, 0] for curve in curves]))
    starts = starts[starts >= max(curve[0, 0] for curve in curves)]
    pieces = [curve.take(curve[:, 0].searchsorted(starts, "right") - 1, 0) for curve in curves]
    begins, values, slopes, bends = np.transpose(pieces, (2, 0, 1))
    steps = starts - begins
    terms = values + steps * (slopes + steps * bends), slopes + 2 * steps * bends, bends
    return np.column_stack([starts, *np.sum(terms, axis=1)])
