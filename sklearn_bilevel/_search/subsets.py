"""For each size, each split's best support, from its training rows alone.

Where zeros are final, any support can carry a local minimiser. It is found by forward selection
with swaps (Miller 2002, sequential replacement), and then by going back down from a larger size.
"""

from typing import NamedTuple

import numpy as np

from .._lower.objective import ROUGH
from .._lower.training import Training
from .._splits.base import Point
from .._typing import Array

# Going this many sizes past the largest, and back, finds features that help only together.
_LOOK_AHEAD = 4
# A column of which the support leaves less than this share of its curvature adds nothing.
_DEPENDENT = 1e-10
# A swap must gain this share of what the support does, so that ties cannot cycle.
_LEAST_GAIN = 1e-9
# Of a loss that is not quadratic: how often the search is repeated on a model at its own result.
_ROUNDS = 3


class _Fit(NamedTuple):
    """The model's minimiser on a support, and what each single change would gain."""

    support: list[int]
    gain: float
    entering: Array
    leaving: Array
    swapping: Array


class _QuadraticModel:
    """One split's training loss near a point, with the unpenalised coefficients eliminated."""

    def __init__(self, training: Training, point: Point, lam: Array, k: int) -> None:
        penalty = training.penalty
        self._hessian = point.hessian(lam)
        self._index = k * point.coefs.shape[1] + np.arange(point.coefs.shape[1], dtype=np.intp)
        self._rows: dict[int, Array] = {}
        # The only side of zero that a coefficient may take, if any.
        self._sides = np.sign(penalty.limits[:, k]).sum(axis=0)
        self._scale = self._hessian.diagonal(self._index)
        self._is_allowed = penalty.penalised[k]
        free = np.flatnonzero(~self._is_allowed & (self._scale > 0))
        rows = self._hessian.block(self._index[free], self._index)
        spreads = np.sqrt(self._scale[free])
        values, vectors = np.linalg.eigh(rows[:, free] / np.outer(spreads, spreads))
        is_kept = values > _DEPENDENT
        basis = (vectors[:, is_kept] / np.sqrt(values[is_kept])).T / spreads
        self._explained = basis @ rows
        self._diagonal = self._scale - (self._explained**2).sum(axis=0)
        # Minus the model's gradient at zero.
        slopes = (point.hessian_product(lam, point.coefs) - point.gradient(lam))[k]
        self._slopes = slopes - (basis @ slopes[free]) @ self._explained

    def _row(self, j: int) -> Array:
        if j not in self._rows:
            row = self._hessian.block(self._index[[j]], self._index)[0]
            self._rows[j] = row - self._explained[:, j] @ self._explained
        return self._rows[j]

    def _gains(self, slopes: Array, curvatures: Array, support: list[int]) -> Array:
        is_useful = self._is_allowed & (curvatures > _DEPENDENT * self._scale)
        is_useful &= self._sides * slopes >= 0
        is_useful[..., support] = False
        return slopes**2 / np.where(is_useful, 2 * curvatures, np.inf)

    def fit(self, support: list[int]) -> _Fit:
        rows = np.reshape([self._row(j) for j in support], (len(support), len(self._slopes)))
        inverse = np.linalg.inv(rows[:, support])
        w = inverse @ self._slopes[support]
        loadings = inverse @ rows
        slopes = self._slopes - w @ rows
        curvatures = self._diagonal - np.einsum("ij,ij->j", loadings, rows)
        pivots = inverse.diagonal()[:, None]
        leaving = w**2 / (2 * inverse.diagonal())
        without = slopes + loadings * (w[:, None] / pivots), curvatures + loadings**2 / pivots
        swapping = self._gains(*without, support) - leaving[:, None]
        # A bound that is broken makes the support worth nothing.
        gain = float(w @ self._slopes[support]) / 2 * (w * self._sides[support] >= 0).all()
        return _Fit(support, gain, self._gains(slopes, curvatures, support), leaving, swapping)

    def improved(self, support: list[int]) -> _Fit:
        """Swap one feature at a time for as long as that helps."""
        fit = self.fit(support)
        while support and fit.swapping.max() > _LEAST_GAIN * fit.gain:
            out, new = divmod(int(fit.swapping.argmax()), len(self._slopes))
            trial = self.fit([*fit.support[:out], *fit.support[out + 1 :], new])
            if not trial.gain > fit.gain:
                break
            fit = trial
        return fit

    def best_supports(self, largest: int) -> list[list[int]]:
        """Return one for each size from 0. They stop growing once no feature helps."""
        fits = [self.fit([])]
        while len(fits) <= largest + _LOOK_AHEAD:
            last = fits[-1]
            if not last.entering.max() > _LEAST_GAIN**2 * last.gain:
                break
            fits.append(self.improved([*last.support, int(last.entering.argmax())]))
        for size in range(len(fits) - 2, 1, -1):
            support = list(fits[size + 1].support)
            del support[fits[size + 1].leaving.argmin()]
            if set(support) != set(fits[size].support):
                fits[size] = max(fits[size], self.improved(support), key=lambda fit: fit.gain)
        return [fits[min(size, len(fits) - 1)].support for size in range(largest + 1)]


class Subsets:
    """``points[size]`` has every split's fit on its support, at the tiny weights ``lam``."""

    def __init__(self, training: Training, lam: Array, largest: int) -> None:
        self._training = training
        self._lam = lam
        empty = training.empty_model(lam)
        supports = self._supports_near(empty, largest)
        self.points = [empty]
        for size in range(1, largest + 1):
            self.points.append(self._fitted([own[size] for own in supports], self.points[-1]))
            for _ in range(0 if training.splits.is_quadratic else _ROUNDS):
                supports = self._supports_near(self.points[-1], min(size + 1, largest))
                if not self._try([own[size] for own in supports]):
                    break

    def _supports_near(self, point: Point, largest: int) -> list[list[list[int]]]:
        splits = range(len(point.coefs))
        models = (_QuadraticModel(self._training, point, self._lam, k) for k in splits)
        return [model.best_supports(largest) for model in models]

    def _fitted(self, supports: list[list[int]], start: Point) -> Point:
        """A light ℓ1 penalty, the least in the box, keeps separable classes finite."""
        penalty = self._training.penalty
        is_allowed = ~penalty.penalised
        for own, support in zip(is_allowed, supports, strict=True):
            own[support] = True
        thresholds = np.where(is_allowed, penalty.relaxation().thresholds, np.inf)
        within = self._training.with_thresholds(thresholds)
        return within.solve(self._lam, start.coefs * is_allowed, ROUGH)

    def _try(self, supports: list[list[int]]) -> bool:
        """Let each split of the last point take its new support if that fits better."""
        last = self.points[-1]
        trial = self._fitted(supports, last)
        is_better = trial.values(self._lam) < (1 - ROUGH**2) * last.values(self._lam)
        self.points[-1] = self._training.at(np.where(is_better[:, None], trial.coefs, last.coefs))
        return bool(is_better.any())
