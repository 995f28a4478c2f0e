"""The loss is Cox's negative log partial likelihood, less its least possible value."""

from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached_property
from .._design.base import CACHE_SIZE, DenseDesign, Design
from .._design.views import Root
from .._typing import Array, Indices
from .base import BaseFamily, Coupling, Expansion, Loss, Observations, Validation
from .risk_sets import Cohort, Prefixes, Timeline


@dataclass(frozen=True)
class Cox(BaseFamily):
    """This family makes that loss from targets of the type ``OUTCOME``."""

    is_efron: bool
    validation_factor = 1.0
    link = "log"

    def loss(self, observations: Observations) -> Loss:
        return CoxLoss(observations, self.is_efron)


class CoxLoss(Loss):
    """A fold's loss is what it adds to the training rows' (Verweij and van Houwelingen 1993).

    Its own likelihood would be noisy, for its risk sets are small.
    """

    coupling = Coupling.ROWS

    def __init__(self, observations: Observations, is_efron: bool) -> None:
        targets, self._offsets, training, validation, totals = observations
        assert totals is not None
        self._timeline = timeline = Timeline(targets[0])
        self._weights = training
        counts = validation.sum(axis=1)
        # The validation rows get the unit of the training rows, and lose it again by ``_factors``.
        self._factors = counts * totals[0] / np.where(counts, totals[1], 1.0)
        added = validation / np.where(counts, self._factors, 1.0)[:, None]
        self._training = Cohort(timeline, training, is_efron)
        self._both = Cohort(timeline, training + added, is_efron)
        saturated = self._factors * (self._both.saturated - self._training.saturated)
        events = validation @ targets[0]["event"]
        self.validation_shift = float(np.mean(saturated + events * np.log(totals[0])))

    def _sorted(self, predictor: Array) -> Array:
        return (predictor + self._offsets).take(self._timeline.order, 1)

    def expand(self, predictor: Array) -> tuple[Expansion, Validation]:
        predictor = self._sorted(predictor)
        training = PartialLikelihood(self._training, predictor)
        return training, _Added(PartialLikelihood(self._both, predictor), training, self._factors)

    def training_rows(self, k: int) -> Indices:
        """Return the training rows in the order of the sweep."""
        order = self._timeline.order[1:]
        return order[self._weights[k, order] > 0]

    def row_losses(self, predictor: Array) -> Array:
        return PartialLikelihood(self._both, self._sorted(predictor)).row_losses


class PartialLikelihood(Expansion):
    """This is the loss at a sorted predictor. Each event's risk set mixes two prefixes."""

    def __init__(self, cohort: Cohort, predictor: Array) -> None:
        self._cohort = cohort
        self._timeline = cohort.timeline
        self._predictor = predictor

    @cached_property
    def _prefixes(self) -> Prefixes:
        return Prefixes.of(self._cohort, self._predictor)

    @cached_property
    def _risk_sets(self) -> tuple[Array, Array]:
        """These are the log of each event's total risk, and the earlier prefix's share of that."""
        timeline = self._timeline
        prefixes = self._prefixes
        fractions = self._cohort.fractions
        ends = timeline.event_ends
        totals = prefixes.totals.take(ends, 1)
        totals += totals == 0
        if self._cohort.has_fractions:
            befores = timeline.event_befores
            earlier = prefixes.totals.take(befores, 1) * prefixes.conversion(befores, ends)
            totals = (1 - fractions) * totals + fractions * earlier
            fractions = fractions * earlier / totals
        return np.log(totals) + prefixes.shifts[:, ends if prefixes.runs else [0]], fractions

    def _means(self, values: Array) -> Array:
        """Return the mean over each event's risk set."""
        timeline = self._timeline
        means = self._prefixes.means(values)
        late = means.take(timeline.event_ends, -1)
        if not self._cohort.has_fractions:
            return late
        return late + self._risk_sets[1] * (means.take(timeline.event_befores, -1) - late)

    def _spread(self, factors: Array | float) -> Array:
        """Deal each event's weight, times a factor, out to its risk set."""
        timeline = self._timeline
        weights = self._cohort.weights * factors
        sums = np.zeros((*weights.shape[:-1], len(timeline.order)))
        sums[..., timeline.ends] = timeline.by_tie(weights)
        if self._cohort.has_fractions:
            earlier = timeline.by_tie(weights * self._risk_sets[1])
            sums[..., timeline.ends] -= earlier
            sums[..., timeline.befores] += earlier
        return self._prefixes.spread(sums)

    @cached_property
    def _expected(self) -> Array:
        """Each row has this expected weight of events."""
        return self._spread(1.0)

    @cached_property
    def values(self) -> Array:
        cohort = self._cohort
        observed = cohort.event_weights * self._predictor.take(self._timeline.events, 1)
        return (cohort.weights * self._risk_sets[0] - observed).sum(axis=1) - cohort.saturated

    @cached_property
    def gradient(self) -> Array:
        slopes = self._expected.copy()
        slopes[:, self._timeline.events] -= self._cohort.event_weights
        return slopes.take(self._timeline.places, 1)

    @cached_property
    def diagonal(self) -> Array:
        """This diagonal matrix is no smaller than the Hessian."""
        return self._expected.take(self._timeline.places, 1)

    @cached_property
    def _sweep(self) -> tuple[Array, Array]:
        """These are each row's share of its prefix, and the root of its deviation's weight."""
        shares, earlier = self._prefixes.shares
        return shares, np.sqrt(self._expected * earlier)

    @property
    def model(self) -> tuple[Array, ...]:
        return self.diagonal, *(array.take(self._timeline.places, 1) for array in self._sweep)

    def hessian_product(self, directions: Array) -> Array:
        in_order = directions.take(self._timeline.order, -1)
        product = self._expected * in_order - self._spread(self._means(in_order))
        return product.take(self._timeline.places, -1)

    def third_order(self, along: Array, directions: Array) -> Array:
        """The third derivative is the sum of the risk sets' third cumulants."""
        u, v = (vector.take(self._timeline.order, -1) for vector in (along, directions))
        mean_u = self._means(u)
        mean_v = self._means(v)
        third = (self._expected * u - self._spread(mean_u)) * v - u * self._spread(mean_v)
        third += self._spread(2 * mean_u * mean_v - self._means(u * v))
        return third.take(self._timeline.places, -1)

    def root(self, k: int, design: Design) -> Design:
        shares = self._risk_sets[1][k]
        mixing = self._timeline.by_tie(self._cohort.weights[k] * shares * (1 - shares))
        roots = self._sweep[1][k]
        # The first row at risk has no deviation, but keeps the design from being empty.
        rows = np.flatnonzero(self._cohort.rows[k])
        ties = np.flatnonzero(mixing)
        roots = np.append(roots[rows], np.sqrt(mixing[ties]))
        return CoxRoot(
            design, self._timeline, self._prefixes.split(k), rows, ties, roots, self.diagonal[k]
        )

    @property
    def log_hazards(self) -> Array:
        """This is the log of the baseline hazard that has built up by each tie, earliest first."""
        with np.errstate(divide="ignore"):
            steps = np.log(self._cohort.weights) - self._risk_sets[0]
        total = np.logaddexp.accumulate(steps[:, ::-1], axis=1)[:, ::-1]
        return total.take(self._timeline.firsts[::-1], 1)

    @property
    def row_losses(self) -> Array:
        """This is each row's loss for each unit of its weight, as a Poisson model sees it."""
        cohort = self._cohort
        timeline = self._timeline
        losses = self._expected / np.where(cohort.rows, cohort.rows, np.inf)
        ties = timeline.by_tie(cohort.weights).take(timeline.ties, 1)
        rates = np.log(np.where(ties, ties, 1.0)) - self._risk_sets[0]
        losses[:, timeline.events] -= 1 + rates + self._predictor.take(timeline.events, 1)
        return losses.take(timeline.places, 1)


@dataclass
class _Added(Validation):
    """This is what the loss on ``both`` sets of rows has beyond that on one ``part``, scaled."""

    both: Expansion
    part: Expansion
    factors: Array

    @cached_property
    def values(self) -> Array:
        return self.factors * (self.both.values - self.part.values)

    @property
    def gradient(self) -> Array:
        return self.factors[:, None] * (self.both.gradient - self.part.gradient)

    def hessian_product(self, directions: Array) -> Array:
        change = self.both.hessian_product(directions) - self.part.hessian_product(directions)
        return self.factors[:, None] * change


@dataclass(frozen=True)
class CoxRoot(Root):
    """This is a root of one split's Hessian, which is a sum of variances over nested sets.

    As in Welford's update, they are made of each row's deviation from the mean of those before it.
    Efron's mixtures add one row for each of the ``ties``: the difference of two prefixes' means.
    """

    timeline: Timeline
    prefixes: Prefixes
    rows: Indices
    ties: Indices
    roots: Array
    diagonal: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.roots), self.design.shape[1]

    def image(self, predictors: Array) -> Array:
        timeline = self.timeline
        in_order = predictors.take(timeline.order, -1)
        means = self.prefixes.means(in_order)
        result = in_order.take(self.rows, -1)
        result -= means.take(self.rows - 1, -1)
        if len(self.ties):
            steps = means[..., timeline.ends[self.ties]] - means[..., timeline.befores[self.ties]]
            result = np.concatenate([result, steps], axis=-1)
        result *= self.roots
        return result

    def transposed_dot(self, slopes: Array) -> Array:
        timeline = self.timeline
        deviations, steps = np.split(slopes * self.roots, [len(self.rows)], axis=-1)
        weights = np.zeros((*slopes.shape[:-1], len(timeline.order)))
        weights[..., self.rows - 1] = -deviations
        weights[..., timeline.ends[self.ties]] += steps
        weights[..., timeline.befores[self.ties]] -= steps
        whole = self.prefixes.spread(weights)
        whole[..., self.rows] += deviations
        return self.design.transposed_dot(whole.take(timeline.places, -1))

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

    def take(self, on: Indices) -> Design:
        if self.design.is_dense and self.block_fits(len(on), len(self.roots)):
            return DenseDesign(self.columns(on))
        return replace(self, design=self.design.take(on))
