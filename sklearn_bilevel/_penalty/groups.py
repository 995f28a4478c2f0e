"""Under a penalty on groups, each member pays what one coefficient of the group's size would."""

from collections.abc import Callable, Sequence

import numpy as np

from .._cached import cached_property
from .._linalg.grouped import GroupedHessian
from .._linalg.hessian import Hessian
from .._typing import Array, Indices
from .base import Slack, SparsePenalty
from .face import GroupFace
from .grouping import EVERYWHERE, Groups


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
    """The penalty ``each``, applied to every group's size. Only groups of one can have limits."""

    groups: Groups
    is_separable = False

    def __init__(self, each: SparsePenalty, groups: Groups, limits: Array | None) -> None:
        super().__init__(each.factors.take(groups.labels, 1), limits, each.phi)
        self.each = each
        self.groups = groups
        self.is_convex = each.is_convex
        self.zeros_are_final = each.zeros_are_final
        self.power = each.power

    def _sizes(self, values: Array) -> Array:
        return self.groups.root_mean_squares(values).reshape(self.each.factors.shape)

    def _means(self, values: Array) -> Array:
        return self.groups.means(values).reshape(self.each.factors.shape)

    def _by_member(self, thresholds: Array) -> Array:
        return np.where(self.limits == 0, np.inf, thresholds.take(self.groups.labels, 2))

    def _or_single(self, grouped: Array, single: Callable[[], Array]) -> Array:
        """Return ``grouped``, but ``single`` where a limit makes the two sides differ."""
        limited = self.box.limited
        if len(limited):
            flat = grouped.reshape(-1, self.factors.size)
            flat[:, limited] = single().reshape(flat.shape)[:, limited]
            return flat.reshape(grouped.shape)
        return grouped

    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        return self.each.profile(mu, w, signs, order)

    def terms(
        self,
        mu: float,
        w: Array,
        directions: Array,
        on: Indices | slice = EVERYWHERE,
        order: int = 2,
    ) -> Array:
        """Return the value and the derivatives, of which the higher are those in the size."""
        labels = self.groups.flat[on]
        used = np.flatnonzero(np.bincount(labels))
        terms = np.empty((order + 1, self.each.factors.size))
        sizes = self.groups.root_mean_squares(w, on)[used]
        terms[:, used] = self.each.terms(mu, sizes, np.ones(len(used)), used, order)
        terms = terms.take(labels, 1)
        terms[1] *= directions
        return terms

    def face(self, mu: float, w: Array, directions: Array, on: Indices) -> GroupFace:
        labels = self.groups.flat[on]
        sizes = self.groups.root_mean_squares(w, on)[labels]
        return GroupFace(self.terms(mu, w, directions, on, order=3), labels, directions, sizes)

    def with_groups(
        self, hessian: Hessian, weight: float, mu: float, w: Array, directions: Array, on: Indices
    ) -> Hessian | GroupedHessian:
        if not len(on):
            return hessian
        return self.face(mu, w, directions, on).with_groups(hessian, on, weight)

    def take(self, kept: Indices) -> "Grouped":
        used, labels = np.unique(self.groups.labels[kept[0]], return_inverse=True)
        each = self.each.take(np.tile(used, (len(kept), 1)))
        return Grouped(each, Groups(labels, len(kept)), self.limits.take(kept[0], 2))

    def repeated(self, weights: Sequence[float]) -> "Grouped":
        each = self.each.repeated(weights)
        limits = np.tile(self.limits, (1, len(weights), 1))
        return Grouped(each, Groups(self.groups.labels, len(each.factors)), limits)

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
        sizes = self.groups.sizes(gradient)
        shares = np.maximum(sizes - resting[1], 0.0) / (sizes + (sizes == 0))
        left = gradient * np.where(self.groups.support(w), 1.0, shares)
        return self._or_single(left, lambda: SparsePenalty.unbalanced(self, gradient, w, resting))

    def slack(self, w: Array, gradient: Array, weight: float) -> Slack:
        by_group = self.each.slack(self._sizes(w), -self._sizes(gradient), weight)
        directions = self.groups.directions(np.where(self.groups.support(w), w, -gradient))
        flat = self.groups.flat
        slack = np.array([by_group.gaps[flat], directions.ravel(), by_group.thresholds[flat]])
        single = super().slack
        return Slack(*self._or_single(slack, lambda: np.array(single(w, gradient, weight))))

    def feasible_slopes(self, gradient: Array) -> Array:
        slopes = self.groups.sizes(gradient)
        return self._or_single(slopes, lambda: SparsePenalty.feasible_slopes(self, gradient))

    def entry_weights(self, gradient: Array, curvatures: Array) -> Array:
        slopes = np.maximum(self.feasible_slopes(gradient), 0.0).take(self.groups.firsts, 1)
        return self.each.entry_weights(slopes, self._means(curvatures)).take(self.groups.labels, 1)

    def entry_thresholds(self, weight: float, curvatures: Array) -> Array:
        return self._by_member(self.each.entry_thresholds(weight, self._means(curvatures)))

    def entry_sizes(self, weight: float, curvatures: Array) -> Array:
        return self.each.entry_sizes(weight, self._means(curvatures)).take(self.groups.labels, 1)

    def tangent(self, w: Array) -> Array:
        return self._by_member(self.each.tangent(self._sizes(w)))
