"""A risk set is the rows at risk at an event. One sweep gives the means over all of them.

Rows are sorted by falling time, behind one empty row. Every risk set is then a *prefix*.
"""

from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices

OUTCOME = np.dtype([("time", float), ("event", bool)])
# Risk sets whose logarithms differ by less than this can share one unit.
_RANGE = 250.0
# Times that differ by this share of their size are equal but for rounding, as in R's coxph.
_TIED_TIMES = np.finfo(float).eps ** 0.5


def rounding_of(times: Array) -> Array:
    """Return how far each of some distinct times may be from one that is meant to be the same.

    A time near zero is often a difference of larger ones, so it counts as the median does.
    """
    sizes = np.abs(times)
    return _TIED_TIMES * np.maximum(sizes, np.median(sizes))


def tied(times: Array) -> Array:
    """Give times that differ only by rounding the least of their values."""
    distinct, places = np.unique(times, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > rounding_of(distinct)
    return distinct[is_new][is_new.cumsum() - 1][places]


class Timeline:
    """This sorts the rows by time, and finds the events and their ties.

    A *tie* is all events at one time. Rows that are censored then come before it.
    """

    def __init__(self, outcomes: Array) -> None:
        times = tied(outcomes["time"])
        order = np.lexsort((outcomes["event"], -times))
        self.order = np.append(0, order)
        self.places = order.argsort() + 1
        self.events = np.flatnonzero(outcomes["event"][order]) + 1
        times = times[self.order[self.events]]
        is_first = np.diff(times, prepend=np.nan) != 0
        # Of each tie, where it starts among the events; of each event, its tie.
        self.firsts = np.flatnonzero(is_first)
        self.ties = is_first.cumsum() - 1
        self.times = times[is_first]
        # The prefixes that end just before each tie, and with it.
        self.befores = self.events[self.firsts] - 1
        self.ends = self.befores + np.bincount(self.ties)
        self.event_ends = self.ends[self.ties]
        self.event_befores = self.befores[self.ties]

    def by_tie(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts, -1) if len(self.firsts) else values


class Cohort:
    """These are each split's weighted rows. The loss has a term for each event, with its weight.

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
        self.fractions = is_efron * is_counted * earlier / counts
        self.has_fractions = bool(self.fractions.any())
        # The least that the loss can be, with every tie far riskier than the rows that outlive it.
        left = np.where(is_counted, totals * (1 - self.fractions), 1.0)
        self.saturated = np.einsum("ke,ke->k", self.weights, np.log(left))


@dataclass(frozen=True)
class Prefixes:
    """This gives means over every prefix, with each row weighted by its risk.

    The ``risks``, and their running ``totals``, are in units of exp(``shifts``). On wide data one
    shift for all rows could underflow, and then the shift ``runs`` with the largest risk so far.
    """

    shifts: Array
    risks: Array
    runs: bool

    @classmethod
    def of(cls, cohort: Cohort, predictor: Array) -> "Prefixes":
        top = predictor.max(axis=1, keepdims=True)
        lowered = predictor - top
        if cohort.log_range - lowered.min() < _RANGE:
            risks = np.exp(lowered, out=lowered)
            risks *= cohort.rows
            return cls(np.broadcast_to(top, risks.shape), risks, runs=False)
        with np.errstate(divide="ignore"):
            log_risks = np.log(cohort.rows) + predictor
        peaks = np.maximum.accumulate(log_risks, axis=1)
        shifts = np.maximum(peaks, np.where(peaks > -np.inf, peaks, np.inf).min(1, keepdims=True))
        return cls(shifts, np.exp(log_risks - shifts), runs=True)

    def split(self, k: int) -> "Prefixes":
        return Prefixes(self.shifts[k], self.risks[k], self.runs)

    def conversion(self, early: Indices | slice, late: Indices | slice) -> Array | float:
        """Return the factor from the unit of some rows to that of later ones."""
        return np.exp(self.shifts[..., early] - self.shifts[..., late]) if self.runs else 1.0

    @cached_property
    def _leaps(self) -> list[tuple[slice, slice, Array | float]]:
        """Sums over 1, 2, 4, ... rows make a running sum whose unit changes on the way."""
        lengths = 2 ** np.arange(self.risks.shape[-1].bit_length())
        spans = [(slice(-length), slice(length, None)) for length in lengths]
        return [(*span, self.conversion(*span)) for span in spans]

    def _running_sums(self, values: Array) -> Array:
        if not self.runs:
            return np.cumsum(values, axis=-1, out=values)
        for early, late, factors in self._leaps:
            values[..., late] += factors * values[..., early]
        return values

    @cached_property
    def totals(self) -> Array:
        return self._running_sums(self.risks.copy())

    @cached_property
    def _inverses(self) -> Array:
        return 1 / np.where(self.totals > 0, self.totals, np.inf)

    @property
    def shares(self) -> tuple[Array, Array]:
        """These are each row's share of the prefix that it ends, and that of the rows before it."""
        earlier = np.zeros(self.risks.shape)
        earlier[..., 1:] = self.totals[..., :-1] * self.conversion(slice(-1), slice(1, None))
        return self.risks * self._inverses, earlier * self._inverses

    def means(self, values: Array) -> Array:
        sums = self._running_sums(self.risks * values)
        sums *= self._inverses
        return sums

    def spread(self, weights: Array) -> Array:
        """Apply the transpose of ``means``."""
        sums = weights * self._inverses
        if self.runs:
            for early, late, factors in self._leaps:
                sums[..., early] += factors * sums[..., late]
        else:
            np.cumsum(sums[..., ::-1], axis=-1, out=sums[..., ::-1])
        sums *= self.risks
        return sums
