"""For least squares, the validation loss along the exact path in λ1 is piecewise quadratic."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _kernels
from .._cached import cached_property
from .._design.base import CHEAP_SIDE
from .._kernels.status import Status
from .._splits.linear import LinearPoint, LinearSplits
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights
from .training import Training

# A path's factor, where it cannot move to the side of the rows, grows to at most this side (32 MB).
_MAX_FACTOR = 2000
# A path has at most a few kinks per row and column; with this many it is cycling in rounding.
_MAX_KINKS = 20
# One call of the core does about this many flops, so that Ctrl-C works.
_FLOPS_PER_CALL = 5e8
# A path proves something only if it ends this close to optimal, in the certificate's unit.
_ACCURACY = 1e-9
# How many splits' losses are added in one go.
_FAN_IN = 6


def has_cheap_path(training: Training) -> bool:
    """Say whether the homotopy can follow the path, and costs no more than a scan along it."""
    splits = training.splits
    if not (_kernels.AVAILABLE and isinstance(splits, LinearSplits) and splits.is_quadratic):
        return False
    is_small = min(splits.n_rows, splits.shape[1]) <= CHEAP_SIDE
    return training.penalty.is_plain and splits.design.is_dense and is_small


class ExactPath:
    """Every split's lasso path at the ridge weights of ``lam``, from ``empty`` down to its λ1."""

    def __init__(self, training: Training, lam: Array, empty: Any) -> None:
        self._training = training
        self._lam = lam
        self._empty: LinearPoint = empty
        self._correlations = -empty.gradient(lam)
        paths = list(empty.splits.map_splits(self._follow, range(len(empty.coefs))))
        self._pieces = [pieces for _, pieces, _ in paths]
        self.is_unique = not any(is_ambiguous for _, _, is_ambiguous in paths)
        self.coefs = np.array([coefs for coefs, _, _ in paths])

    def _follow(self, k: int) -> tuple[Array, Array, bool]:
        """Return a split's last solution, its loss's pieces by rising λ1, and any ambiguity."""
        # Least squares has a whole ``Expansion`` of its validation loss too.
        empty: Any = self._empty
        design, validation = (
            expansion.root(k, empty.splits.designs[k])
            .columns(np.arange(empty.coefs.shape[1], dtype=np.intp))
            .T
            for expansion in (empty.training, empty.validation)
        )
        height, width = design.shape
        rows = empty.validation.diagonal[k] > 0
        errors = empty.validation.gradient[k, rows] / np.sqrt(empty.validation.diagonal[k, rows])
        ridge = empty.splits.ridge(self._lam)[k]
        thresholds = self._training.penalty.thresholds[:, k]
        # Within the number of rows, or twice that with a ridge, a support's factor is the smaller.
        capacity = min(2 * height if ridge.all() else _MAX_FACTOR if ridge.any() else height, width)
        start = empty.coefs[k], self._correlations[k], errors
        path = _kernels.homotopy.Homotopy(design, validation, *start, thresholds, ridge, capacity)
        limit = _MAX_KINKS * (height + width)
        length = min(int(_FLOPS_PER_CALL / (height * width)) + 1, limit)
        parts = []
        for _ in range(0, limit, length):
            pieces = np.empty((length, 4))
            parts.append(pieces[: path.advance(self._lam[SPARSE], pieces)].copy())
            if path.status != Status.IMPROVED:
                break
        return path.coefs, np.concatenate(parts)[::-1], path.is_ambiguous

    @property
    def is_accurate(self) -> bool:
        """Say whether the path's end is exact. Errors add up along it, so the end bounds them."""
        if any(pieces[0, 0] > self._lam[SPARSE] for pieces in self._pieces):
            return False
        end = self._training.at(self.coefs)
        return self._training.objective(self._lam).violation(end) <= _ACCURACY

    def solution(self, weight: float) -> Array:
        """Return the solutions at a λ1, by following the paths again as far as that."""
        if weight == self._lam[SPARSE]:
            return self.coefs
        return ExactPath(self._training, weights(weight, self._lam[RIDGE]), self._empty).coefs

    @cached_property
    def _curve(self) -> Array:
        return _total(self._pieces)

    def minimum(self, high: float) -> tuple[float, float]:
        """Return the λ1 of least mean validation loss up to ``high``, and that loss."""
        starts, values, slopes, squares = self._curve.T
        ends = np.minimum(np.append(starts[1:], starts[-1]), high)
        steps = np.divide(-slopes, 2 * squares, out=np.zeros(len(squares)), where=squares > 0)
        steps = np.clip(steps, 0, np.maximum(ends - starts, 0))
        losses = np.where(starts <= high, values + steps * (slopes + steps * squares), np.inf)
        # Of equal losses, the largest weight has the fewest features.
        best = len(losses) - 1 - losses[::-1].argmin()
        return min(starts[best] + steps[best], high), losses[best] / len(self._pieces)


def _total(curves: Sequence[Array]) -> Array:
    """Add piecewise quadratics a few at a time: running sums of their changes would lose digits."""
    if len(curves) > _FAN_IN:
        return _total([_total(curves[i : i + _FAN_IN]) for i in range(0, len(curves), _FAN_IN)])
    starts = np.unique(np.concatenate([curve[:, 0] for curve in curves]))
    starts = starts[starts >= max(curve[0, 0] for curve in curves)]
    pieces = [curve.take(curve[:, 0].searchsorted(starts, "right") - 1, 0) for curve in curves]
    begins, values, slopes, squares = np.transpose(pieces, (2, 0, 1))
    steps = starts - begins
    terms = values + steps * (slopes + steps * squares), slopes + 2 * steps * squares, squares
    return np.column_stack([starts, *np.sum(terms, axis=1)])
