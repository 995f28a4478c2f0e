"""Under a penalty on groups, each member pays what one coefficient of the group's size would.

A group's *size* is its root mean square, and its *signs* are its members over that.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._cached import cached_property
from .._linalg.grouped import GroupedHessian
from .._linalg.hessian import Hessian
from .._typing import Array, Indices
from .base import EVERYWHERE, Slack, SparsePenalty
from .face import GroupFace


class Groups:
    """These are the groups. ``labels`` count them from 0, and flat indices run over all splits."""

    def __init__(self, labels: Indices, n_splits: int) -> None:
        self.labels = labels
        _, self.firsts, self.counts = np.unique(labels, return_index=True, return_counts=True)
        self.flat = (
            labels + len(self.counts) * np.arange(n_splits, dtype=np.intp)[:, None]
        ).ravel()
        self.flat_counts = np.tile(self.counts, n_splits)

    def means(self, values: Array, on: Indices | slice = EVERYWHERE) -> Array:
        return np.bincount(self.flat[on], values.ravel(), len(self.flat_counts)) / self.flat_counts

    def sizes(self, values: Array, on: Indices | slice = EVERYWHERE) -> Array:
        return np.sqrt(self.means(values * values, on))


def on_groups(
    make: Callable[[Array, Array | None], SparsePenalty],
    factors: Array,
    limits: Array | None,
    labels: Indices,
) -> SparsePenalty:
    """Return the penalty that ``make`` gives, on the groups that any integer ``labels`` form."""
    # Without a penalty there is nothing to share.
    labels = np.where(factors[0] > 0, labels, -1 - np.arange(len(labels), dtype=np.intp))
    distinct, labels = np.unique(labels, return_inverse=True)
    if len(distinct) == len(labels):
        return make(factors, limits)
    groups = Groups(labels, len(factors))
    if limits is not None and np.isfinite(limits[..., groups.counts[labels] > 1]).any():
        raise ValueError(
            "positive and coef_bounds cannot be used with groups of coefficients, which come from "
            "feature_groups, categorical_features, several outputs or multi_class='grouped'. Give "
            "coef_bounds one entry per feature, with None for those in groups."
        )
    return Grouped(make(factors.take(groups.firsts, 1), None), groups, limits)


class Grouped(SparsePenalty):
    """This applies ``each``, which has one coefficient per group. Only lone ones have limits."""

    is_separable = False

    def __init__(self, each: SparsePenalty, groups: Groups, limits: Array | None) -> None:
        super().__init__(each.factors.take(groups.labels, 1), limits, each.phi)
        self.each = each
        self.groups = groups
        self.labels = groups.labels
        self.is_convex = each.is_convex
        self.zeros_are_final = each.zeros_are_final
        self.power = each.power

    def _by_group(self, flat: Array) -> Array:
        return flat.reshape(self.each.factors.shape)

    def _means(self, values: Array) -> Array:
        return self._by_group(self.groups.means(values))

    def _by_member(self, thresholds: Array) -> Array:
        return np.where(self.limits == 0, np.inf, thresholds.take(self.labels, 2))

    @cached_property
    def _limited(self) -> Indices:
        """These coefficients have a limit, so that their two sides differ as single ones' do."""
        return np.flatnonzero(np.isfinite(self.limits).any(axis=0))

    def _or_single(self, grouped: Array, single: Callable[[], Array]) -> Array:
        if len(self._limited):
            flat = grouped.reshape(-1, self.factors.size)
            flat[:, self._limited] = single().reshape(flat.shape)[:, self._limited]
            return flat.reshape(grouped.shape)
        return grouped

    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        return self.each.profile(mu, w, signs, order)

    def pooled(self, values: Array) -> Array:
        batches = values.reshape(-1, self.factors.size)
        means = [self.groups.means(batch)[self.groups.flat] for batch in batches]
        return np.reshape(means, values.shape)

    def sizes(self, w: Array) -> Array:
        return self.groups.sizes(w)[self.groups.flat].reshape(w.shape)

    def support(self, w: Array) -> Array:
        return (self.groups.means(w != 0) > 0)[self.groups.flat].reshape(w.shape)

    def signs(self, w: Array, on: Indices | slice = EVERYWHERE) -> Array:
        sizes = self.groups.sizes(w, on)
        return w / (sizes + (sizes == 0))[self.groups.flat[on]].reshape(w.shape)

    def count(self, is_marked: Array) -> int:
        return int(np.count_nonzero(is_marked.take(self.groups.firsts, 1)))

    def first_members(self, on: Indices) -> Indices:
        places = on % len(self.labels)
        return np.unique(on - places + self.groups.firsts[self.labels[places]])

    def members(self, first_members: Indices) -> tuple[Indices, Indices]:
        owners = np.full(self.each.factors.size, -1, np.intp)
        owners[self.groups.flat[first_members]] = np.arange(len(first_members), dtype=np.intp)
        owners = owners[self.groups.flat]
        on = np.flatnonzero(owners >= 0)
        return on, owners[on]

    def closure(self, kept: Indices) -> Indices:
        return np.tile(np.flatnonzero(np.isin(self.labels, self.labels[kept])), (len(kept), 1))

    def terms(
        self, mu: float, w: Array, signs: Array, on: Indices | slice = EVERYWHERE, order: int = 2
    ) -> Array:
        """Return the value and the derivatives, of which the higher are those in the size."""
        labels = self.groups.flat[on]
        used = np.flatnonzero(np.bincount(labels))
        terms = np.empty((order + 1, self.each.factors.size))
        sizes = self.groups.sizes(w, on)[used]
        terms[:, used] = self.each.terms(mu, sizes, np.ones(len(used)), used, order)
        terms = terms.take(labels, 1)
        terms[1] *= signs
        return terms

    def face(self, mu: float, w: Array, signs: Array, on: Indices) -> GroupFace:
        labels = self.groups.flat[on]
        sizes = self.groups.sizes(w, on)[labels]
        return GroupFace(self.terms(mu, w, signs, on, order=3), labels, signs, sizes)

    def with_groups(
        self, hessian: Hessian, weight: float, mu: float, w: Array, signs: Array, on: Indices
    ) -> Hessian | GroupedHessian:
        return self.face(mu, w, signs, on).with_groups(hessian, on, weight) if len(on) else hessian

    def take(self, kept: Indices) -> "Grouped":
        used, labels = np.unique(self.labels[kept[0]], return_inverse=True)
        each = self.each.take(np.tile(used, (len(kept), 1)))
        return Grouped(each, Groups(labels, len(kept)), self.limits.take(kept[0], 2))

    def repeated(self, weights: Sequence[float]) -> "Grouped":
        each = self.each.repeated(weights)
        limits = np.tile(self.limits, (1, len(weights), 1))
        return Grouped(each, Groups(self.labels, len(each.factors)), limits)

    def relaxation(self) -> "Grouped":
        return self if self.is_convex else Grouped(self.each.relaxation(), self.groups, self.limits)

    def weighted(self, thresholds: Array) -> "Grouped":
        # A limit makes one side's threshold infinite, and the other is the group's.
        least = thresholds.take(self.groups.firsts, 2).min(axis=0)
        return Grouped(self.each.weighted(np.array([least, least])), self.groups, self.limits)

    @cached_property
    def thresholds(self) -> Array:
        return self._by_member(self.each.thresholds)

    def unbalanced(self, gradient: Array, w: Array, resting: tuple[Array, Array]) -> Array:
        sizes = self.sizes(gradient)
        shares = np.maximum(sizes - resting[1], 0.0) / (sizes + (sizes == 0))
        left = gradient * np.where(self.support(w), 1.0, shares)
        return self._or_single(left, lambda: SparsePenalty.unbalanced(self, gradient, w, resting))

    def slack(self, w: Array, gradient: Array, weight: float) -> Slack:
        is_inside = self.support(w)
        gaps, _, thresholds = (
            array[self.groups.flat]
            for array in self.each.slack(
                self._by_group(self.groups.sizes(w)),
                -self._by_group(self.groups.sizes(gradient)),
                weight,
            )
        )
        slack = np.array([gaps, self.signs(np.where(is_inside, w, -gradient)).ravel(), thresholds])
        return Slack(
            *self._or_single(
                slack, lambda: np.array(SparsePenalty.slack(self, w, gradient, weight))
            )
        )

    def feasible_slopes(self, gradient: Array) -> Array:
        slopes = self.sizes(gradient)
        return self._or_single(slopes, lambda: SparsePenalty.feasible_slopes(self, gradient))

    def entry_weights(self, gradient: Array, curvatures: Array) -> Array:
        slopes = np.maximum(self.feasible_slopes(gradient), 0.0).take(self.groups.firsts, 1)
        return self.each.entry_weights(slopes, self._means(curvatures)).take(self.labels, 1)

    def entry_thresholds(self, weight: float, curvatures: Array) -> Array:
        return self._by_member(self.each.entry_thresholds(weight, self._means(curvatures)))

    def entry_sizes(self, weight: float, curvatures: Array) -> Array:
        return self.each.entry_sizes(weight, self._means(curvatures)).take(self.labels, 1)

    def tangent(self, w: Array) -> Array:
        return self._by_member(self.each.tangent(self._by_group(self.groups.sizes(w))))
