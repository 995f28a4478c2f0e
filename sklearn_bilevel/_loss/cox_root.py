"""The Hessian of Cox's loss is the Gram matrix of this design, which takes one sweep to apply."""

from dataclasses import dataclass, replace

import numpy as np

from .._design.base import BLOCK_SIZE, CACHE_SIZE, DenseDesign, Design
from .._design.views import Root
from .._typing import Array, Indices
from .risk_sets import RiskSets
from .timeline import sum_by

# A Gram matrix is made from at most this many blocks' worth of columns at a time.
_BLOCKS = 8


@dataclass(frozen=True)
class CoxRoot(Root):
    """A square root of one split's Hessian, which is a sum of variances over risk sets.

    As in Welford's update, the variance of a prefix is made of the deviation of each of its
    ``entries`` from the mean of those before it. Efron's mixtures add the difference of two sets'
    means for each of the ``ties``. A set that is a union adds the deviations of its ``prefixes``.
    """

    sets: RiskSets
    entries: Indices
    ties: Indices
    prefixes: Indices
    roots: Array
    diagonal: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.roots), self.design.shape[1]

    @property
    def _compared(self) -> tuple[Indices, Indices, Indices]:
        """The ties' smaller sets, the last entry of each prefix, and the set of each prefix."""
        timeline = self.sets.timeline
        ends, owners = timeline.prefix_ends[self.prefixes], timeline.prefix_sets[self.prefixes]
        return timeline.befores[self.ties], ends, owners

    def image(self, predictors: Array) -> Array:
        in_order = predictors.take(self.sets.timeline.order, -1)
        means = self.sets.prefix_means(in_order)
        result = in_order.take(self.entries, -1)
        result -= means.take(self.entries - 1, -1)
        if len(self.roots) > len(self.entries):
            befores, ends, owners = self._compared
            wholes = self.sets.combined(means)
            steps = wholes.take(self.ties, -1) - wholes.take(befores, -1)
            parts = means.take(ends, -1) - wholes.take(owners, -1)
            result = np.concatenate([result, steps, parts], axis=-1)
        result *= self.roots
        return result

    def transposed_dot(self, slopes: Array) -> Array:
        timeline = self.sets.timeline
        places = [len(self.entries), len(self.entries) + len(self.ties)]
        deviations, steps, parts = np.split(slopes * self.roots, places, axis=-1)
        weights = np.zeros((*slopes.shape[:-1], len(timeline.order)))
        weights[..., self.entries - 1] = -deviations
        if len(self.roots) > len(self.entries):
            befores, ends, owners = self._compared
            sets = np.concatenate([self.ties, befores, owners])
            amounts = np.concatenate([steps, -steps, -parts], axis=-1)
            weights += self.sets.divided(sum_by(sets, amounts, timeline.n_sets))
            weights += sum_by(ends, parts, len(timeline.order))
        whole = self.sets.spread_prefixes(weights)
        whole[..., self.entries] += deviations
        return self.design.transposed_dot(timeline.by_row(whole))

    def squared_norms(self, weights: Array) -> Array:
        """Return a bound on the Hessian's diagonal. A Gram matrix asks with unit weights alone."""
        return self.design.squared_norms(self.diagonal)

    def block_fits(self, size: int, n_rows: int) -> bool:
        """Say whether a dense block pays. Risk sets fill in a sparse design, but products don't."""
        if self.design.is_dense:
            return super().block_fits(size, n_rows)
        return size * n_rows <= CACHE_SIZE

    def columns(self, on: Indices) -> Array:
        return self.image(self.design.columns(on))

    def gram(self, on: Indices, weights: Array | None = None) -> Array:
        """With late entry a root has several times the table's rows, so take a few columns each."""
        step = _BLOCKS * BLOCK_SIZE // len(self.roots) + 1
        if len(on) <= step or not self.sets.timeline.has_late_entry:
            return super().gram(on, weights)
        blocks = (self.columns(on[first : first + step]) for first in range(0, len(on), step))
        factors = 1.0 if weights is None else weights
        return np.vstack([self.transposed_dot(block * factors)[:, on] for block in blocks])

    def take(self, on: Indices) -> Design:
        if self.design.is_dense and self.block_fits(len(on), len(self.roots)):
            return DenseDesign(self.columns(on))
        return replace(self, design=self.design.take(on))
