"""The interface of a penalty, and the lasso."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._cached import cached_property
from .._differences import RELATIVE_STEP, central_difference
from .._linalg.grouped import GroupedHessian
from .._linalg.hessian import Hessian
from .._smoothing.base import DensitySmoothing
from .._typing import Array, Indices
from ..smoothing import Smoothing
from .box import Box
from .face import Face
from .grouping import EVERYWHERE, Groups, Singletons

# The sides of zero, in the order in which thresholds list them.
SIDES = np.array([1.0, -1.0])


class Slack(NamedTuple):
    """Each coefficient's gap to its nearest kink, in flat arrays; infinite if it has none.

    That is a slope if it rests, and a distance if it moves. It moves away along
    ``directions``, where the penalty has the slope ``thresholds`` at the kink.
    """

    gaps: Array
    directions: Array
    thresholds: Array


class SparsePenalty(ABC):
    """A penalty is ``Σ factors * profile(w)``, within the upper and then the lower ``limits``.

    Arrays have a row per split, and everything is for λ1 = 1 unless a ``weight`` is given. A
    subclass needs only a ``profile`` that rises from zero, and is concave on each side of it.
    """

    # Whether the profile is linear on each side, so that the kernels can minimise it.
    is_convex = False
    # Whether its slope at zero is infinite, so that no gradient can move a zero.
    zeros_are_final = False
    # Near zero it grows as this power of the coefficient.
    power = 1.0
    # Whether each coefficient is its own group.
    is_separable = True

    def __init__(self, factors: Array, limits: Array | None, phi: Smoothing) -> None:
        self.factors = factors
        self.limits = np.multiply.outer(np.inf * SIDES, factors + 1) if limits is None else limits
        self.box = Box(self.limits)
        self.groups: Singletons | Groups = Singletons(factors.shape[1])
        self.phi = phi

    @abstractmethod
    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        """Return the value and two or three derivatives: smoothed, or on the side ``signs``."""

    def magnitude(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        """Return the profile of φ(μ, w), which is the absolute value at μ = 0."""
        if not mu:
            return [signs * w, signs] + [np.zeros(w.shape)] * (order - 1)
        phi: Any = self.phi
        if isinstance(phi, DensitySmoothing):
            return phi._jet(float(mu), w, order)
        terms = [phi.value(mu, w), phi.derivative(mu, w), phi.second_derivative(mu, w)]
        if order == 2:
            return terms
        if hasattr(phi, "third_derivative"):
            return [*terms, phi.third_derivative(mu, w)]
        step = RELATIVE_STEP * mu
        return [*terms, central_difference(lambda x: phi.second_derivative(mu, x), w, step)]

    def terms(
        self,
        mu: float,
        w: Array,
        directions: Array,
        on: Indices | slice = EVERYWHERE,
        order: int = 2,
    ) -> Array:
        """Return the value and derivatives in the coefficients ``w`` at the flat indices ``on``."""
        return self._factors_at(on, directions) * np.array(self.profile(mu, w, directions, order))

    def _factors_at(self, on: Indices | slice, signs: Array) -> Array:
        return self.factors.ravel()[on]

    def face(self, mu: float, w: Array, directions: Array, on: Indices) -> Face:
        return Face(self.terms(mu, w, directions, on, order=3))

    def with_groups(
        self, hessian: Hessian, weight: float, mu: float, w: Array, directions: Array, on: Indices
    ) -> Hessian | GroupedHessian:
        """Return the matrix to which the curvatures of ``terms`` are added as a diagonal."""
        return hessian

    def take(self, kept: Indices) -> "SparsePenalty":
        """Keep the coefficients that each split's row of ``kept`` lists."""
        index = np.arange(len(kept), dtype=np.intp)[:, None], kept
        return self._with(self.factors[index], self.limits[(slice(None), *index)])

    def repeated(self, weights: Sequence[float]) -> "SparsePenalty":
        """Return the splits once for each λ1 in ``weights``, which they have at λ1 = 1."""
        factors = np.concatenate([weight * self.factors for weight in weights])
        return self._with(factors, np.tile(self.limits, (1, len(weights), 1)))

    def _with(self, factors: Array, limits: Array) -> "SparsePenalty":
        other = copy.copy(self)
        for name in list(vars(other)):
            if isinstance(getattr(SparsePenalty, name, None), cached_property):
                del vars(other)[name]
        SparsePenalty.__init__(other, factors, np.ascontiguousarray(limits), self.phi)
        return other

    def relaxation(self) -> "SparsePenalty":
        """Return the convex penalty from whose solutions a search begins."""
        return self if self.is_convex else Lasso(self.factors, self.limits, self.phi)

    def weighted(self, thresholds: Array) -> "SparsePenalty":
        """Return the convex penalty that has these thresholds."""
        return WeightedLasso(self, thresholds)

    @property
    def is_plain(self) -> bool:
        """Say whether all kinks are those of single coefficients at zero."""
        return self.is_separable and not self.box.has_caps

    def confined(self, guess: Array, w: Array) -> Array:
        """Keep a guess within the limits, and on the side of zero that w is on."""
        has_crossed = (self.groups.pooled(guess * w) < 0) & ~self.is_free
        return self.box.clipped(np.where(has_crossed, 0.0, guess))

    @cached_property
    def penalised(self) -> Array:
        return self.factors > 0

    @cached_property
    def is_free(self) -> Array:
        """A mask of the coefficients that have neither a penalty nor a bound at zero."""
        return ~(self.penalised | self.box.bounded)

    def side_slopes(self) -> Array:
        """Return how steeply the profile rises from zero on each side."""
        return SIDES * self.profile(0.0, np.zeros(2), SIDES, 2)[1]

    @cached_property
    def thresholds(self) -> Array:
        """A zero withstands these slopes, upwards and downwards. A bound's is infinite."""
        thresholds = np.where(self.penalised, self.side_slopes()[:, None, None], 0.0) * self.factors
        thresholds[self.limits == 0] = np.inf
        return thresholds

    @cached_property
    def has_kinks(self) -> bool:
        """Say whether a coefficient can start to move at a finite gradient."""
        return self.box.has_caps or bool((np.isfinite(self.thresholds) & ~self.is_free).any())

    def resting_range(self, weight: float, mu: float = 0.0) -> tuple[Array, Array]:
        """Return the least and the largest gradient under which a zero is stationary."""
        above, below = np.where(self.limits == 0, np.inf, 0.0) if mu else self.thresholds
        return -weight * above, weight * below

    def unbalanced(self, gradient: Array, w: Array, resting: tuple[Array, Array]) -> Array:
        """Return what the kinks leave of a gradient that includes the penalty's slopes."""
        left = gradient - np.minimum(np.maximum(gradient, resting[0]), resting[1]) * (w == 0)
        if self.box.has_caps:
            return np.where(self.box.is_capped(w) & (left * w < 0), 0.0, left)
        return left

    def slack(self, w: Array, gradient: Array, weight: float) -> Slack:
        upwards, downwards = weight * self.thresholds
        above = upwards + gradient
        below = downwards - gradient
        is_up = np.where(w != 0, w > 0, above <= below)
        directions = 2.0 * is_up - 1
        thresholds = np.where(is_up, upwards, downwards)
        gaps = np.where(w != 0, np.abs(w), np.minimum(above, below))
        gaps[self.is_free | np.isinf(thresholds)] = np.inf
        if self.box.has_caps:
            stops_at_zero = np.isfinite(gaps) | ((w == 0) & ~self.is_free)
            breakpoints = self.box.nearest_breakpoints(w, stops_at_zero)[0]
            on = np.flatnonzero(breakpoints)
            caps = breakpoints.take(on)
            inward = -np.sign(caps)
            slopes = inward * weight * self.terms(0.0, caps, -inward, on)[1]
            room = np.abs(caps - w.take(on))
            gaps.put(on, np.where(room > 0, room, inward * gradient.take(on) + slopes))
            directions.put(on, inward)
            thresholds.put(on, slopes)
        return Slack(gaps.ravel(), directions.ravel(), thresholds.ravel())

    def feasible_slopes(self, gradient: Array) -> Array:
        """Return how steeply the loss falls from each zero in a direction that it may take."""
        upwards, downwards = self.limits != 0
        return np.where(
            upwards & downwards, np.abs(gradient), np.where(upwards, -gradient, gradient)
        )

    def entry_weights(self, gradient: Array, curvatures: Array) -> Array:
        """Return the λ1 below which each zero would enter if the others stayed; 0 if none."""
        thresholds = np.where(self.thresholds > 0, self.thresholds, np.inf)
        return np.maximum(np.maximum(-gradient / thresholds[0], gradient / thresholds[1]), 0.0)

    def entry_thresholds(self, weight: float, curvatures: Array) -> Array:
        """Return the thresholds from which a coefficient gains by leaving zero on its own."""
        return self.thresholds

    def entry_sizes(self, weight: float, curvatures: Array) -> Array:
        """Return about how large each coefficient is when it enters; here, its shrinkage."""
        return weight * self.thresholds.min(axis=0) / curvatures

    def tangent(self, w: Array) -> Array:
        """Return the thresholds of the weighted ℓ1 penalty that touches this one at w."""
        on = (w != 0).ravel().nonzero()[0]
        values = w.take(on)
        signs = np.sign(values)
        slopes = self.factors.take(on) * signs * self.profile(0.0, values, signs, 2)[1]
        thresholds = self.thresholds.copy()
        for side, limits in zip(thresholds, self.limits, strict=True):
            side.put(on, np.where(limits.take(on) == 0, np.inf, slopes))
        return thresholds


class Lasso(SparsePenalty):
    is_convex = True

    def profile(self, mu: float, w: Array, signs: Array, order: int) -> list[Array]:
        return self.magnitude(mu, w, signs, order)


class WeightedLasso(Lasso):
    """An unsmoothed ℓ1 penalty with the given thresholds in place of those of ``like``."""

    def __init__(self, like: SparsePenalty, thresholds: Array) -> None:
        super().__init__(like.factors, like.limits, like.phi)
        self.thresholds = thresholds
        self.box = like.box

    def _factors_at(self, on: Indices | slice, signs: Array) -> Array:
        above, below = self.thresholds.reshape(2, -1)[:, on]
        return np.where(signs > 0, above, np.where(signs < 0, below, 0.0))
