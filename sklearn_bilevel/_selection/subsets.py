"""For each size, this finds each fold's best features from its training rows alone.

The method is forward selection with swaps (Miller 2002, sequential replacement), which then goes
back down from a larger size. A feature may have several coefficients.
"""

from typing import NamedTuple

import numpy as np

from .._lower.objective import ROUGH
from .._lower.training import Training
from .._search.settings import TIE
from .._splits.base import Point
from .._typing import Array, Indices

# The search takes the fourth power of the number of features in time, and the cube of the
# number of coefficients in one. Past these, only the path along λ1 serves.
MAX_SUBSET = 50
_MAX_COEFFICIENTS = 300
# Going this many sizes past each one, and back, finds features that help only together.
_LOOK_AHEAD = 4
# A column of which the support leaves less than this share of its curvature adds nothing.
_DEPENDENT = 1e-10
# Of a loss that is not quadratic: how often the search is repeated on a model at its own result.
_ROUNDS = 3


def _is_searchable(features: Indices) -> Array:
    """Mark the coefficients whose feature is not too large for the search."""
    return (features < 0) | (np.bincount(features + 1)[features + 1] <= _MAX_COEFFICIENTS)


class _Fit(NamedTuple):
    """The worth of the ``chosen`` features, and an estimate of it after each single change."""

    chosen: list[int]
    worth: float
    entering: Array
    leaving: Array
    swapping: Array


class _QuadraticModel:
    """One fold's training loss near a point, with the free coefficients eliminated."""

    def __init__(
        self, training: Training, point: Point, lam: Array, features: Indices, fold: int
    ) -> None:
        self._hessian = point.hessian(lam)
        index = self._index = fold * len(features) + np.arange(len(features), dtype=np.intp)
        self._limits = training.penalty.limits.reshape(2, -1)[:, index]
        self._scale = self._hessian.diagonal(index)
        self._rows: dict[int, Array] = {}
        is_usable = (features >= 0) & _is_searchable(features) & (self._scale > 0)
        # The coefficients that are never chosen form one last feature.
        self._features = np.where(is_usable, features, features.max() + 1)
        self._is_usable = is_usable
        self._extra_counts = np.bincount(self._features, minlength=features.max() + 2) - 1
        self._n_rows = training.splits.n_targets * len(features) / point.coefs.shape[1]
        free = np.flatnonzero(~training.penalty.penalised.take(index) & (self._scale > 0))
        rows = self._hessian.block(index[free], index)
        spreads = np.sqrt(self._scale[free])
        values, vectors = np.linalg.eigh(rows[:, free] / np.outer(spreads, spreads))
        is_kept = values > _DEPENDENT
        basis = (vectors[:, is_kept] / np.sqrt(values[is_kept])).T / spreads
        self._explained = basis @ rows
        self._diagonal = self._scale - (self._explained**2).sum(axis=0)
        # Minus the model's gradient at zero, and the model's value there.
        product, gradient = point.hessian_product(lam, point.coefs), point.gradient(lam)
        slopes = (product - gradient).take(index)
        self._slopes = slopes - (basis @ slopes[free]) @ self._explained
        values = point.values(lam) + ((product / 2 - gradient) * point.coefs).sum(axis=1)
        self._loss = values[np.unique(index // point.coefs.shape[1])].sum()
        self._loss -= np.sum((basis @ slopes[free]) ** 2) / 2

    def _row(self, j: int) -> Array:
        if j not in self._rows:
            row = self._hessian.block(self._index[[j]], self._index)[0]
            self._rows[j] = row - self._explained[:, j] @ self._explained
        return self._rows[j]

    def _worth(self, gain: Array | float, n_extra: Array | int) -> Array:
        """Charge for each coefficient beyond a feature's first, as Akaike's criterion does.

        Otherwise an idle category with many levels would win by fitting noise.
        """
        return gain - np.maximum(self._loss - gain, 0.0) * np.expm1(2 * n_extra / self._n_rows)

    def _gains(self, slopes: Array, curvatures: Array, support: Indices) -> Array:
        """Return what each feature would gain by entering, for each row of ``slopes``."""
        is_useful = self._is_usable & (curvatures > _DEPENDENT * self._scale)
        is_useful[:, support] = False
        steps = np.clip(slopes / np.where(is_useful, curvatures, np.inf), *self._limits[::-1])
        gains = steps * (slopes - curvatures * steps / 2)
        gains = np.array(
            [np.bincount(self._features, row, len(self._extra_counts)) for row in gains]
        )
        return np.where(gains > 0, gains, -np.inf)

    def fit(self, chosen: list[int]) -> _Fit:
        members = [np.flatnonzero(self._features == feature) for feature in chosen]
        support = np.concatenate([np.zeros(0, np.intp), *members])
        is_member = np.equal.outer(chosen, self._features[support])
        rows = np.reshape([self._row(j) for j in support], (len(support), len(self._slopes)))
        # A full set of dummies is singular.
        inverse = np.linalg.inv(rows[:, support] + _DEPENDENT * np.diag(self._scale[support]))
        w = np.clip(inverse @ self._slopes[support], *self._limits[::-1, support])
        loadings = inverse @ rows
        slopes = self._slopes - w @ rows
        curvatures = self._diagonal - np.einsum("ij,ij->j", loadings, rows)
        gain = w @ (self._slopes + slopes)[support] / 2
        # In these coordinates, a feature leaves by independent changes, one for each coefficient.
        root = np.linalg.cholesky((inverse + inverse.T) / 2 * (is_member.T @ is_member))
        shifts, loadings = np.linalg.solve(root, w), np.linalg.solve(root, loadings)
        left = gain - is_member @ shifts**2 / 2
        without = slopes + (is_member * shifts) @ loadings, curvatures + is_member @ loadings**2
        gains = self._gains(
            np.vstack([slopes, without[0]]), np.vstack([curvatures, without[1]]), support
        )
        n_extra = self._extra_counts[chosen].sum()
        n_left = n_extra - self._extra_counts[chosen]
        with np.errstate(over="ignore", invalid="ignore"):
            entering = self._worth(gain + gains[0], n_extra + self._extra_counts)
            swapping = self._worth(left[:, None] + gains[1:], n_left[:, None] + self._extra_counts)
        entering, swapping = (np.fmax(worth, -np.inf) for worth in (entering, swapping))
        worth = float(self._worth(gain, n_extra))
        return _Fit(chosen, worth, entering, self._worth(left, n_left), swapping)

    def improved(self, chosen: list[int]) -> _Fit:
        """Swap one feature at a time for as long as that helps."""
        fit = self.fit(chosen)
        while chosen and fit.swapping.max() > (1 + TIE) * fit.worth:
            out, new = divmod(int(fit.swapping.argmax()), len(fit.entering))
            trial = self.fit([*fit.chosen[:out], *fit.chosen[out + 1 :], new])
            if not trial.worth > fit.worth:
                break
            fit = trial
        return fit

    def best_supports(self, largest: int) -> Array:
        """Mark the coefficients for each size from 0. They stop growing once no feature helps.

        The result for one size does not depend on ``largest``.
        """
        fits = [self.fit([])]
        while len(fits) <= largest + _LOOK_AHEAD and fits[-1].entering.max() > fits[-1].worth:
            fits.append(self.improved([*fits[-1].chosen, int(fits[-1].entering.argmax())]))
            for size in range(len(fits) - 2, max(len(fits) - 2 - _LOOK_AHEAD, 1), -1):
                chosen = list(fits[size + 1].chosen)
                del chosen[fits[size + 1].leaving.argmax()]
                if set(chosen) == set(fits[size].chosen):
                    break
                smaller = self.improved(chosen)
                # The way down from an unchanged set has been tried before.
                if not smaller.worth > fits[size].worth:
                    break
                fits[size] = smaller
        fits += fits[-1:] * largest
        return np.array([np.isin(self._features, fit.chosen) for fit in fits[: largest + 1]])


def best_subsets(training: Training, features: Indices, lam: Array, largest: int) -> list[Array]:
    """Return the splits' solutions for each number of features, at the tiny weights ``lam``."""
    penalty = training.penalty
    n_folds = penalty.factors.size // len(features)
    largest = int(min(largest, len(set(features[features >= 0])), training.splits.n_rows - 1))

    def supports_near(point: Point, largest: int) -> Array:
        models = (_QuadraticModel(training, point, lam, features, k) for k in range(n_folds))
        by_size = np.hstack([model.best_supports(largest) for model in models])
        return by_size.reshape(-1, *point.coefs.shape) | ~penalty.penalised

    def fitted(support: Array, start: Point) -> Point:
        # A light ℓ1 penalty, the least in the box, keeps separable classes finite.
        thresholds = np.where(support, penalty.relaxation().thresholds, np.inf)
        return training.with_thresholds(thresholds).solve(lam, start.coefs * support, ROUGH)

    def by_fold(point: Point) -> Array:
        return point.values(lam).reshape(n_folds, -1).sum(axis=1)

    points = [training.empty_model(lam)]
    supports = supports_near(points[0], largest if training.splits.is_quadratic else 1)
    for size in range(1, largest + 1):
        point = fitted(supports[size], points[-1])
        for _ in range(0 if training.splits.is_quadratic else _ROUNDS):
            supports = supports_near(point, size + 1)
            trial = fitted(supports[size], point)
            is_better = by_fold(trial) < (1 - ROUGH**2) * by_fold(point)
            if not is_better.any():
                break
            is_better = is_better.repeat(len(point.coefs) // n_folds)
            point = training.at(np.where(is_better[:, None], trial.coefs, point.coefs))
        points.append(point)
    return [point.coefs for point in points]
