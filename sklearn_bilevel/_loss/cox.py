"""The loss is Cox's negative log partial likelihood, less its least possible value."""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._design.base import Design
from .._typing import Array, Indices
from .base import BaseFamily, Coupling, Expansion, Loss, Observations, Validation
from .cox_root import CoxRoot
from .risk_sets import Cohort, RiskSets
from .timeline import Timeline, sum_by


@dataclass(frozen=True)
class Cox(BaseFamily):
    """The family of Cox's partial likelihood, for targets of the type ``OUTCOME``."""

    is_efron: bool
    validation_factor = 1.0
    link = "log"

    def loss(self, observations: Observations) -> Loss:
        return CoxLoss(observations, self.is_efron)


class CoxLoss(Loss):
    """A fold's loss is what it adds to the training rows' (Verweij and van Houwelingen 1993).

    Its own likelihood would be noisy, for its risk sets are small.
    """

    def __init__(self, observations: Observations, is_efron: bool) -> None:
        targets, self._offsets, training, validation, totals = observations
        assert totals is not None
        self._timeline = timeline = Timeline(targets[0])
        self.coupling = Coupling.ANY if timeline.has_late_entry else Coupling.ROWS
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
        order = self._timeline.places.argsort()
        return order[self._weights[k, order] > 0]

    def row_losses(self, predictor: Array) -> Array:
        return PartialLikelihood(self._both, self._sorted(predictor)).row_losses


class PartialLikelihood(Expansion):
    """The Cox loss at a sorted predictor. Under Efron's rule, a risk set mixes two sets."""

    def __init__(self, cohort: Cohort, predictor: Array) -> None:
        self._cohort = cohort
        self._timeline = cohort.timeline
        self._predictor = predictor

    @cached_property
    def _sets(self) -> RiskSets:
        return RiskSets.of(self._cohort, self._predictor)

    @cached_property
    def _risk_sets(self) -> tuple[Array, Array]:
        """The log of each event's total risk, and the smaller set's share of that risk."""
        timeline = self._timeline
        set_totals, set_shifts, _ = self._sets.unions
        fractions = self._cohort.fractions
        shifts = set_shifts.take(timeline.ties, 1) if self._sets.runs else set_shifts
        totals = set_totals.take(timeline.ties, 1)
        totals += totals == 0
        if self._cohort.has_fractions:
            earlier = set_totals.take(timeline.event_befores, 1)
            if self._sets.runs:
                earlier *= np.exp(set_shifts.take(timeline.event_befores, 1) - shifts)
            totals = (1 - fractions) * totals + fractions * earlier
            fractions = fractions * earlier / totals
        return np.log(totals) + shifts, fractions

    def _means(self, values: Array) -> Array:
        """Return the mean over each event's risk set."""
        timeline = self._timeline
        means = self._sets.combined(self._sets.prefix_means(values))
        late = means.take(timeline.ties, -1)
        if not self._cohort.has_fractions:
            return late
        return late + self._risk_sets[1] * (means.take(timeline.event_befores, -1) - late)

    def _by_set(self, factors: Array | float) -> Array:
        """Deal each event's weight, times a factor, out to the sets that its risk set mixes."""
        timeline = self._timeline
        weights = self._cohort.weights * factors
        if not self._cohort.has_fractions:
            return sum_by(timeline.ties, weights, timeline.n_sets)
        earlier = weights * self._risk_sets[1]
        sums = sum_by(timeline.ties, weights - earlier, timeline.n_sets)
        return sums + sum_by(timeline.event_befores, earlier, timeline.n_sets)

    def _spread(self, factors: Array | float) -> Array:
        """Deal each event's weight, times a factor, out to the rows of its risk set."""
        return self._sets.spread_prefixes(self._sets.divided(self._by_set(factors)))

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
        return self._timeline.by_row(slopes)

    @cached_property
    def diagonal(self) -> Array:
        """A diagonal matrix that is no smaller than the Hessian."""
        return self._timeline.by_row(self._expected)

    @cached_property
    def _sweep(self) -> tuple[Array, Array]:
        """Each entry's share of its prefix, and the square root of its deviation's weight."""
        shares, earlier = self._sets.shares
        return shares, np.sqrt(self._expected * earlier)

    @property
    def model(self) -> tuple[Array, ...]:
        return self.diagonal, *(array.take(self._timeline.places, 1) for array in self._sweep)

    def hessian_product(self, directions: Array) -> Array:
        in_order = directions.take(self._timeline.order, -1)
        product = self._expected * in_order - self._spread(self._means(in_order))
        return self._timeline.by_row(product)

    def third_order(self, along: Array, directions: Array) -> Array:
        """The third derivative is the sum of the risk sets' third cumulants."""
        u, v = (vector.take(self._timeline.order, -1) for vector in (along, directions))
        mean_u = self._means(u)
        mean_v = self._means(v)
        third = (self._expected * u - self._spread(mean_u)) * v - u * self._spread(mean_v)
        third += self._spread(2 * mean_u * mean_v - self._means(u * v))
        return self._timeline.by_row(third)

    def root(self, k: int, design: Design) -> Design:
        timeline = self._timeline
        sets = self._sets.split(k)
        shares = self._risk_sets[1][k]
        mixing = timeline.by_tie(self._cohort.weights[k] * shares * (1 - shares))
        # The first row at risk has no deviation, but keeps the design from being empty.
        entries = np.flatnonzero(self._cohort.rows[k])
        ties = np.flatnonzero(mixing)
        between: Array = np.zeros(0)
        if timeline.has_late_entry:
            parts = sets.unions[2]
            between = self._set_weights[k, timeline.prefix_sets] * parts * (parts < 1)
        prefixes = np.flatnonzero(between > 0)
        roots = self._sweep[1][k, entries], np.sqrt(mixing[ties]), np.sqrt(between[prefixes])
        parts_of_root = entries, ties, prefixes, np.concatenate(roots)
        return CoxRoot(design, sets, *parts_of_root, self.diagonal[k])

    @cached_property
    def _set_weights(self) -> Array:
        return self._by_set(1.0)

    @property
    def log_hazards(self) -> Array:
        """The log of the cumulative baseline hazard at each tie, within the tie's stratum."""
        timeline = self._timeline
        with np.errstate(divide="ignore"):
            steps = np.log(self._cohort.weights) - self._risk_sets[0]
        steps = np.logaddexp.reduceat(steps, timeline.firsts, axis=1)
        strata = np.split(steps, np.flatnonzero(np.diff(timeline.strata)) + 1, axis=1)
        return np.hstack([np.logaddexp.accumulate(stratum, axis=1) for stratum in strata])

    @property
    def row_losses(self) -> Array:
        """Each row's loss per unit of its weight, as a Poisson model sees it."""
        cohort = self._cohort
        timeline = self._timeline
        losses = self._expected / np.where(cohort.rows, cohort.rows, np.inf)
        ties = timeline.by_tie(cohort.weights).take(timeline.ties, 1)
        rates = np.log(np.where(ties, ties, 1.0)) - self._risk_sets[0]
        losses[:, timeline.events] -= 1 + rates + self._predictor.take(timeline.events, 1)
        return self._timeline.by_row(losses)


@dataclass
class _Added(Validation):
    """The loss on ``both`` sets of rows less the loss on one ``part``, times ``factors``."""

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
