"""The rows at risk at each event, and means over them that cost one sweep.

Rows are sorted by falling time, behind one empty row. Every risk set is then a *prefix*.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices

OUTCOME = np.dtype([("time", float), ("event", bool)])
# Within one stretch of a sweep, the logarithm of the largest risk so far grows by at most this.
_STRETCH = 250.0


class Timeline:
    """A *tie* is all events at one time. Rows that are censored then come before it."""

    def __init__(self, outcomes: Array) -> None:
        order = np.lexsort((outcomes["event"], -outcomes["time"]))
        self.order = np.append(0, order)
        self.places = order.argsort() + 1
        self.events = np.flatnonzero(outcomes["event"][order]) + 1
        times = outcomes["time"][self.order[self.events]]
        is_first = np.diff(times, prepend=np.nan) != 0
        # Of each tie, where it starts among the events; of each event, its tie.
        self.firsts = np.flatnonzero(is_first)
        self.ties = is_first.cumsum() - 1
        self.times = times[is_first]
        # The prefixes that end just before each tie, and with it.
        self.befores = self.events[self.firsts] - 1
        self.ends = self.befores + np.bincount(self.ties)

    def by_tie(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts, -1) if len(self.firsts) else values


class Cohort:
    """Each split's weighted rows. The loss has a term for each event, with one of ``weights``.

    Under Efron's rule, its risk set has lost a fraction of the whole tie.
    """

    def __init__(self, timeline: Timeline, weights: Array, is_efron: bool) -> None:
        self.timeline = timeline
        rows = weights.take(timeline.order, 1)
        rows[:, 0] = 0.0
        self.log_weights = np.log(rows, out=np.full(rows.shape, -np.inf), where=rows > 0)
        self.event_weights = rows.take(timeline.events, 1)
        is_counted = self.event_weights > 0
        totals, counts = (
            timeline.by_tie(1.0 * own).take(timeline.ties, 1)
            for own in (self.event_weights, is_counted)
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
    """Means over every prefix, with each row weighted by its risk.

    One shift of the logarithms would overflow on wide data, so each stretch of rows has its own.
    The ``risks``, and their running ``totals``, are in units of exp(``shifts``).
    """

    shifts: Array
    risks: Array
    edges: Indices

    @classmethod
    def of(cls, log_risks: Array) -> "Prefixes":
        peaks = np.maximum.accumulate(log_risks, axis=1)
        least = np.where(np.isfinite(peaks), peaks, np.inf).min(axis=1, keepdims=True)
        shifts = peaks[:, -1:] + np.zeros(peaks.shape)
        edges = np.array([0, peaks.shape[1]])
        if (peaks[:, -1:] - least > _STRETCH).any():
            peaks = np.maximum(peaks, least)
            is_new = np.diff(np.floor(peaks / _STRETCH)).any(axis=0)
            edges = np.flatnonzero(np.concatenate([[True], is_new, [True]]))
            shifts = peaks.take(edges[1:] - 1, 1).repeat(np.diff(edges), axis=1)
        return cls(shifts, np.exp(log_risks - shifts), edges)

    def split(self, k: int) -> "Prefixes":
        return Prefixes(self.shifts[k], self.risks[k], self.edges)

    def conversion(self, early: Indices | int, late: Indices | int) -> Array | float:
        """Return the factor from the unit of some rows to that of later ones."""
        if len(self.edges) == 2:
            return 1.0
        return np.exp(self.shifts[..., early] - self.shifts[..., late])

    def _running_sums(self, values: Array) -> Array:
        for first, last in itertools.pairwise(self.edges):
            if first:
                values[..., first] += values[..., first - 1] * self.conversion(first - 1, first)
            np.cumsum(values[..., first:last], axis=-1, out=values[..., first:last])
        return values

    @cached_property
    def totals(self) -> Array:
        return self._running_sums(self.risks.copy())

    @cached_property
    def _inverses(self) -> Array:
        return 1 / np.where(self.totals > 0, self.totals, np.inf)

    @property
    def shares(self) -> tuple[Array, Array]:
        """Each row's share of the prefix that it ends, and that of the rows before it."""
        rows = np.arange(self.risks.shape[-1])
        before = np.maximum(rows - 1, 0)
        earlier = self.totals.take(before, -1) * self.conversion(before, rows)
        return self.risks * self._inverses, earlier * self._inverses

    def means(self, values: Array) -> Array:
        sums = self._running_sums(self.risks * values)
        sums *= self._inverses
        return sums

    def spread(self, weights: Array) -> Array:
        """Apply the transpose of ``means``."""
        sums = weights * self._inverses
        for last, first in itertools.pairwise(self.edges[::-1]):
            own = sums[..., first:last][..., ::-1]
            np.cumsum(own, axis=-1, out=own)
            if first:
                sums[..., first - 1] += sums[..., first] * self.conversion(first - 1, first)
        sums *= self.risks
        return sums
