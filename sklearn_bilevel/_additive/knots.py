"""Where a curve has its corners, and how far apart its knots count as being."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

# More knots still help where the noise is tiny, but a pair's table grows as their square.
MAX_KNOTS = 40
# In the scale of the knots, values count only up to these quantiles.
_CLIPPED = 0.01, 0.99
# Values lie apart if a gap of this many times the others' range separates them from those.
_APART = 3.0
# With fewer distinct values than this, a range says too little.
_MIN_BULK = 10
# On each side, they may be so many codes, or else outliers with up to this share of the rows.
_MAX_CODES = 4
_OUTLIERS = 0.02
_RESOLUTION = 1e-14


class Knots(NamedTuple):
    """The ``values`` of the knots, and their ``places`` on a scale from 0 to 1.

    A code such as -999, or a wild outlier, has a knot ``apart`` from the others. That knot has
    the place of its neighbour.
    """

    values: Array
    places: Array
    apart: Array


def choose_knots(numbers: Array, weights: Array) -> Knots:
    """Space the knots evenly in the mean of the numbers' ranks and their clipped values.

    Ranks alone would spend no knot on a long tail, and values alone would spend all on it.
    """
    values = distinct_values(numbers)
    masses = np.bincount(values.searchsorted(numbers, "right") - 1, weights, len(values))
    first, stop = _bulk(values, masses)
    # Each code gets a knot. Outliers share the nearest, beyond which a curve is flat.
    below = values[:first] if first <= _MAX_CODES else values[first - 1 : first]
    above = values[stop:] if len(values) - stop <= _MAX_CODES else values[stop : stop + 1]
    values, masses = values[first:stop], masses[first:stop]

    totals = masses.cumsum()
    # The margin keeps rounding in the weights from moving a quantile.
    low, high = values[totals.searchsorted(np.multiply(_CLIPPED, totals[-1] * (1 - 1e-9)))]
    clipped = values.clip(low, high) if low < high else values
    places = (_unit(totals - masses / 2) + _unit(clipped)) / 2
    chosen = np.arange(len(values), dtype=np.intp)
    if len(values) > MAX_KNOTS:
        nearest = np.interp(np.linspace(0, 1, MAX_KNOTS), places, chosen) + 1e-6
        chosen = np.unique(np.r_[0, nearest[1:-1].round().astype(np.intp), len(values) - 1])
    padding = len(below), len(above)
    return Knots(
        np.concatenate([below, values[chosen], above]),
        np.pad(places[chosen], padding, "edge"),
        np.pad(np.zeros(len(chosen), dtype=bool), padding, constant_values=True),
    )


def distinct_values(numbers: Array) -> Array:
    """Return the sorted numbers, without those that only rounding tells from the one before."""
    numbers = np.sort(numbers)
    is_new = np.ones(len(numbers), dtype=bool)
    is_new[1:] = numbers[1:] - numbers[:-1] > _RESOLUTION * np.abs(numbers[1:])
    return numbers[is_new]


def _unit(rising: Array) -> Array:
    return (rising - rising[0]) / (rising[-1] - rising[0] or 1.0)


def _bulk(values: Array, masses: Array) -> tuple[int, int]:
    """Return the run of the sorted values that is left without those which lie apart."""
    middle = int(masses.cumsum().searchsorted(masses.sum() / 2))
    first, stop = 0, len(values)
    low, high = 0, len(values)
    # Cut at the widest gap in turn. A cut holds if all cuts so far are wide beside what is left.
    for cut in np.argsort(-np.diff(values), kind="stable")[:_MIN_BULK] + 1:
        if low < cut < high:
            low, high = (cut, high) if cut <= middle else (low, cut)
            is_apart = values[cut] - values[cut - 1] > _APART * (values[high - 1] - values[low])
            is_most = 2 * masses[low:high].sum() > masses.sum()
            # Many values that are no outliers are a second cluster, and need their own curve.
            sides = masses[:low], masses[high:]
            are_few = all(
                len(s) <= _MAX_CODES or s.sum() <= _OUTLIERS * masses.sum() for s in sides
            )
            if is_apart and is_most and are_few and high - low >= _MIN_BULK:
                first, stop = low, high
    return first, stop
