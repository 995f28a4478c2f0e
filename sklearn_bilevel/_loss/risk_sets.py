"""One sweep along the chains of a timeline gives the means over all its risk sets."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._cached import cached_property
from .._typing import Array
from .timeline import Timeline, sum_by

# Risk sets whose logarithms differ by less than this can share one unit.
_RANGE = 250.0


class Cohort:
    """Each split's weighted rows. The loss has a term for each event, with the event's weight.

    Under Efron's rule, its risk set has lost a fraction of the whole tie.
    """

    def __init__(self, timeline: Timeline, weights: Array, is_efron: bool) -> None:
        self.timeline = timeline
        rows = self.rows = weights.take(timeline.order, 1)
        rows[:, 0] = 0.0
        self.log_range = np.abs(np.log(rows[rows > 0])).max()
        self.event_weights = rows.take(timeline.events, 1)
        is_counted = self.event_weights > 0
        totals, counts = (
            timeline.by_tie(1.0 * amounts).take(timeline.ties, 1)
            for amounts in (self.event_weights, is_counted)
        )
        counts += counts == 0
        earlier = is_counted.cumsum(axis=1) - is_counted
        earlier -= earlier.take(timeline.firsts[timeline.ties], 1)
        self.weights = is_counted * totals / counts
        self.fractions = is_counted * earlier / counts if is_efron else np.zeros(counts.shape)
        self.has_fractions = bool(self.fractions.any())
        # The least that the loss can be, with every tie far riskier than the rows that outlive it.
        left = np.where(is_counted, totals * (1 - self.fractions), 1.0)
        self.saturated = np.einsum("ke,ke->k", self.weights, np.log(left))


@dataclass(frozen=True)
class RiskSets:
    """The means over every prefix and every set, with each row weighted by its risk.

    The ``risks``, and their running ``totals``, are in units of exp(``shifts``). On wide data one
    shift for all rows could underflow, and then the shift ``runs`` with the largest risk so far.
    """

    timeline: Timeline
    shifts: Array
    risks: Array
    runs: bool

    @classmethod
    def of(cls, cohort: Cohort, predictor: Array) -> "RiskSets":
        timeline = cohort.timeline
        top = predictor.max(axis=1, keepdims=True)
        lowered = predictor - top
        if cohort.log_range - lowered.min() < _RANGE:
            risks = np.exp(lowered, out=lowered)
            risks *= cohort.rows
            return cls(timeline, top, risks, runs=False)
        with np.errstate(divide="ignore"):
            log_risks = np.log(cohort.rows) + predictor
        peaks = _running_peaks(log_risks, timeline.is_restart)
        shifts = np.maximum(peaks, np.where(peaks > -np.inf, peaks, np.inf).min(1, keepdims=True))
        return cls(timeline, shifts, np.exp(log_risks - shifts), runs=True)

    def split(self, k: int) -> "RiskSets":
        return RiskSets(self.timeline, self.shifts[k], self.risks[k], self.runs)

    @cached_property
    def _carried(self) -> Array:
        """Each entry takes over this multiple of the running sum before it."""
        carried = 1.0 - self.timeline.is_restart
        if not self.runs:
            return carried
        return carried * np.exp(-np.diff(self.shifts, prepend=self.shifts[..., :1]).clip(0))

    @cached_property
    def _band(self) -> Array:
        band = np.ones((self._carried.size, 2))
        band[:-1, 1] = -self._carried.ravel()[1:]
        return band.T

    def _running_sums(self, values: Array, backwards: bool = False) -> Array:
        """Sum along each chain, in place. With restarts or units, that is a bidiagonal system."""
        if not (values.size and (self.runs or self.timeline.has_restarts)):
            view = values[..., ::-1] if backwards else values
            np.cumsum(view, axis=-1, out=view)
            return values
        sides = values.reshape(-1, self._carried.size).T
        sums = dtbtrs(self._band, sides, "L", "T" if backwards else "N", "U", overwrite_b=True)[0]
        return sums.T.reshape(values.shape)

    @cached_property
    def totals(self) -> Array:
        return self._running_sums(self.risks.copy())

    @cached_property
    def _inverses(self) -> Array:
        return 1 / np.where(self.totals > 0, self.totals, np.inf)

    @property
    def shares(self) -> tuple[Array, Array]:
        """Each row's share of the prefix that it ends, and the share of the rows before it."""
        earlier = np.zeros(self.risks.shape)
        earlier[..., 1:] = self.totals[..., :-1] * self._carried[..., 1:]
        return self.risks * self._inverses, earlier * self._inverses

    def prefix_means(self, values: Array) -> Array:
        sums = self._running_sums(self.risks * values)
        sums *= self._inverses
        return sums

    def spread_prefixes(self, weights: Array) -> Array:
        """Apply the transpose of ``prefix_means``."""
        sums = self._running_sums(weights * self._inverses, backwards=True)
        sums *= self.risks
        return sums

    @cached_property
    def unions(self) -> tuple[Array, Array, Array]:
        """Each set's total risk, the shift of its unit, and each prefix's share of its set."""
        timeline = self.timeline
        sets = timeline.prefix_sets
        parts = self.totals.take(timeline.prefix_ends, -1)
        shifts = self.shifts
        if self.runs:
            end_shifts = shifts.take(timeline.prefix_ends, -1)
            firsts = sets.searchsorted(np.arange(timeline.n_sets))
            shifts = np.maximum.reduceat(end_shifts, firsts, -1)
            parts *= np.exp(end_shifts - shifts.take(sets, -1))
        if not timeline.has_late_entry:
            return parts, shifts, np.ones(1)
        totals = sum_by(sets, parts, timeline.n_sets)
        return totals, shifts, parts / (totals + (totals == 0)).take(sets, -1)

    def combined(self, prefix_means: Array) -> Array:
        """Return each set's mean from those of all prefixes."""
        timeline = self.timeline
        parts = prefix_means.take(timeline.prefix_ends, -1)
        if not timeline.has_late_entry:
            return parts
        parts *= self.unions[2]
        return sum_by(timeline.prefix_sets, parts, timeline.n_sets)

    def divided(self, weights: Array) -> Array:
        """Apply the transpose of ``combined``."""
        timeline = self.timeline
        if timeline.has_late_entry:
            weights = weights.take(timeline.prefix_sets, -1)
            weights *= self.unions[2]
        return sum_by(timeline.prefix_ends, weights, len(timeline.order))


def _running_peaks(values: Array, is_restart: Array) -> Array:
    """Return the largest value so far in each chain. Ranks can be raised chain by chain exactly."""
    order = values.argsort(axis=1)
    raises = is_restart.cumsum() * values.shape[1]
    ranks = np.maximum.accumulate(order.argsort(axis=1) + raises, axis=1) - raises
    return np.take_along_axis(values, np.take_along_axis(order, ranks, 1), 1)
