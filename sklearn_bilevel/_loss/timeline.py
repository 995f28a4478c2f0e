"""A risk set is the rows at risk at an event. This lays the rows out so that sweeps can sum them.

A *tie* is all events of one stratum at one time. The rows are listed in *chains*, such that the
rows of a chain that are at risk at any one tie are its first ones: a *prefix*. Without start times
a stratum is one chain, sorted by falling time, and a risk set is one prefix.

With start times, a row's span of ties is cut in two at the roundest binary number in it. All
second halves that begin at one number form a chain, and so do all first halves that end there. A
risk set is then a union of logarithmically many prefixes. It could also be had as the difference
of two running sums, but that loses every digit once a row that has yet to enter is far riskier.
"""

import math

import numpy as np

from .._typing import Array, Indices

# A row that is at risk from the beginning starts at minus infinity.
OUTCOME = np.dtype([("start", float), ("time", float), ("event", bool), ("stratum", np.intp)])
# Times that differ by this share of their spread are equal but for rounding, much as in R's coxph.
_TIED_TIMES = np.finfo(float).eps ** 0.5
# However far away its origin is, a time is exact to this share of its size.
_LAST_DIGITS = 4 * np.finfo(float).eps


def rounding_of(times: Array) -> Array:
    """Return how far each of some distinct times may be from one that is meant to be the same.

    A time is often a difference of larger ones, and has lost digits. But it says nothing that the
    origin is far away, as it is for dates. So the unit is the median distance from the median.
    """
    spread = np.median(np.abs(times - np.median(times))) if len(times) else 0.0
    return _TIED_TIMES * spread + _LAST_DIGITS * np.abs(times)


def _starts_a_tie(distinct: Array) -> Array:
    """Mark the sorted times that begin a tie. No tie spans more than rounding does."""
    widths = rounding_of(distinct)
    is_apart = np.diff(distinct, prepend=-np.inf) > widths
    firsts = np.flatnonzero(is_apart)[is_apart.cumsum() - 1]
    steps = (distinct - distinct[firsts]) // np.maximum(widths[firsts], np.finfo(float).tiny)
    return is_apart | (np.diff(steps, prepend=0.0) > 0)


def time_ranks(outcomes: Array) -> tuple[Indices, Indices, Array]:
    """Rank the starts and stops by stratum and time, and return also the time of each stop.

    Times that differ only by rounding get one rank, and the least of their values.
    """
    is_late = outcomes["start"] > -np.inf
    times = np.append(outcomes["time"], outcomes["start"][is_late])
    distinct, places = np.unique(times, return_inverse=True)
    is_new = _starts_a_tie(distinct)
    stops, late_starts = np.split(is_new.cumsum()[places], [len(outcomes)])
    starts = np.zeros(len(stops), dtype=np.intp)
    starts[is_late] = np.minimum(late_starts, stops[is_late] - 1)
    shifts = np.unique(outcomes["stratum"], return_inverse=True)[1] * (len(distinct) + 1)
    return starts + shifts, stops + shifts, distinct[is_new][stops - 1]


def sum_by(labels: Indices, values: Array, count: int) -> Array:
    """Sum the last axis of ``values`` by its labels, which are below ``count``."""
    shape = values.shape[:-1]
    shifts = count * np.arange(math.prod(shape))
    sums = np.bincount((labels + shifts[:, None]).ravel(), values.ravel(), count * len(shifts))
    return sums.reshape(*shape, count).astype(float, copy=False)


class Timeline:
    """The chains, end to end behind one empty entry, and the risk sets that they make up.

    There is a set for each tie. Efron's rule needs one more for each tie of several events: the
    same rows without those events.
    """

    def __init__(self, outcomes: Array) -> None:
        starts, stops, times = time_ranks(outcomes)
        is_event = outcomes["event"]
        events = np.flatnonzero(is_event)
        events = events[stops[events].argsort(kind="stable")]
        # Of each tie, where it starts among the events; of each event, its tie.
        ranks, self.firsts, self.ties = np.unique(stops[events], True, True)
        self.times = times[events[self.firsts]]
        self.strata = outcomes["stratum"][events[self.firsts]]
        # A row is at risk at the ties from ``entered`` up to, but not including, ``left``.
        entered, left = (ranks.searchsorted(ends, "right") for ends in (starts, stops))
        origins = self.strata.searchsorted(outcomes["stratum"])
        cuts = origins + _roundest(entered - origins, left - origins)
        self.has_late_entry = bool((entered > origins).any())
        late = np.flatnonzero(entered < cuts)
        # A first half reaches back from its cut, and a second half forward.
        rows = np.append(np.arange(len(stops), dtype=np.intp), late)
        # A row that is never at risk can stand at the end of any chain.
        chains = np.append(2 * cuts * (entered < left), 2 * cuts[late] - 1)
        reaches = np.append(left - cuts, (cuts - entered)[late]) * (entered < left)[rows]
        is_last = np.append(is_event, np.zeros(len(late), dtype=bool))
        order = np.lexsort((is_last, -reaches, chains))
        self.order = np.append(0, rows[order])
        # The entry of each row, and the further one of each row that was cut.
        self.places, self._late_places = np.split(order.argsort() + 1, [len(stops)])
        self._late = late
        self.events = self.places[events]
        self.is_restart = np.append(True, np.diff(chains[order], prepend=-1) != 0)
        self.has_restarts = bool(self.is_restart[2:].any())
        self._find_sets(chains[order], reaches[order], is_last[order])

    def _find_sets(self, chains: Indices, reaches: Indices, is_last: Array) -> None:
        """List each set's prefixes, set by set: the entry that ends each, and its set."""
        heads = np.flatnonzero(self.is_restart[1:])
        counts = reaches[heads]
        owners = chains[heads].repeat(counts)
        steps = np.arange(counts.sum(), dtype=np.intp) - (counts.cumsum() - counts).repeat(counts)
        ties = np.where(owners % 2, owners // 2 - steps, owners // 2 + steps)
        # These keys rise along the entries. A row that has its event ends its tie's prefix.
        width = 2 * (len(self.times) + 1)
        keys = chains * width - 2 * reaches + is_last
        bounds = owners * width - 2 * (steps + 1)
        ends, befores = keys.searchsorted(bounds + 1, "right"), keys.searchsorted(bounds, "right")
        befores[befores == heads.repeat(counts)] = 0
        is_shared = np.bincount(self.ties, minlength=len(self.times)) > 1
        # The set of each tie's rows without its events; for a single event, any will do.
        self.befores = np.where(is_shared, len(self.times) + is_shared.cumsum() - 1, 0)
        self.befores[~is_shared] = np.flatnonzero(~is_shared)
        self.event_befores = self.befores[self.ties]
        self.n_sets = len(self.times) + int(is_shared.sum())
        sets = np.append(ties, self.befores[ties][is_shared[ties]])
        order = sets.argsort(kind="stable")
        self.prefix_sets = sets[order]
        self.prefix_ends = np.append(ends, befores[is_shared[ties]])[order]

    def by_tie(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts, -1) if len(self.firsts) else values

    def by_row(self, values: Array) -> Array:
        """Sum the values of each row's entries."""
        sums = values.take(self.places, -1)
        if len(self._late):
            sums[..., self._late] += values.take(self._late_places, -1)
        return sums


def _roundest(low: Indices, high: Indices) -> Indices:
    """Return the number from ``low`` to just below ``high`` that ends in the most binary zeros."""
    n_bits = np.maximum(np.frexp((low - 1) ^ (high - 1))[1] - 1, 0)
    return np.where((low > 0) & (low < high), (high - 1) >> n_bits << n_bits, low)
