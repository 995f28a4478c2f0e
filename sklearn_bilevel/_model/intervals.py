"""Intervals for a new y, from the errors that the splits made on their validation rows.

Each error is divided by the typical error at its prediction. The quantiles of those ratios are
kept for a few bands of predictions, since the errors' shape changes too, as that of counts does.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._loss.links import LINKS
from .._typing import Array

# A typical error is the mean over at least so many rows, and a band has at least so many.
_ROWS_PER_SIZE = 50
_ROWS_PER_BAND = 300
_MAX_PARTS = 10
# A band's own quantile serves if this many of its rows lie beyond it.
_ROWS_IN_TAIL = 6
_N_LEVELS = 61


class ErrorTable(NamedTuple):
    """What a model stores of its validation errors, in place of the rows themselves."""

    n_rows: int
    # Some rising predictions, and the typical error at each.
    predictions: Array
    sizes: Array
    # The middle prediction of each band.
    bands: Array
    # The quantiles of each band at ``levels``, and in a last row those of all the rows.
    levels: Array
    quantiles: Array
    # Under the log link, no y was below this share of its prediction.
    least_share: float

    @classmethod
    def of(cls, y: Array, means: Array, weights: Array, n_rows: int, link: str) -> "ErrorTable":
        """Learn from validated predictions, of ``n_rows`` different rows."""
        order = np.argsort(means, kind="stable")
        y, means, weights = y[order], means[order], weights[order]
        errors = y - means

        def parts(size: int) -> list[Any]:
            # Equal predictions stay together.
            count = np.clip(n_rows // size, 1, _MAX_PARTS)
            cuts = np.unique(means.searchsorted(means[len(means) * np.arange(count) // count]))
            return np.split(np.arange(len(means)), cuts[1:])

        def average(values: Array, size: int) -> Array:
            return np.array([np.average(values[on], weights=weights[on]) for on in parts(size)])

        sizes = average(np.abs(errors), _ROWS_PER_SIZE)
        sizes = np.maximum(sizes, 1e-9 * sizes.max() or 1.0)
        levels = expit(np.linspace(-1, 1, _N_LEVELS) * np.log(max(n_rows, 2)))
        least_share = float(np.min(y / means.clip(1e-300))) if link == "log" else 0.0
        predictions, bands = average(means, _ROWS_PER_SIZE), average(means, _ROWS_PER_BAND)
        table = cls(n_rows, predictions, sizes, bands, levels, np.zeros(0), least_share)
        ratios = errors / table._size_at(means, link)
        quantiles = [
            _quantiles(ratios[on], weights[on], levels, n_rows / len(means))
            for on in (*parts(_ROWS_PER_BAND), np.arange(len(means)))
        ]
        calibrated = []
        for band, on in enumerate(parts(_ROWS_PER_BAND) if len(bands) > 1 else ()):
            at_rows = np.array(
                [np.interp(means[on], bands, own) for own in np.transpose(quantiles[:-1])]
            )
            is_missed = (ratios[on] < at_rows) | (ratios[on] > at_rows[::-1])
            missed = is_missed @ weights[on] / weights[on].sum()
            calibrated.append(_calibrated(quantiles[band], missed, levels, len(on)))
        return table._replace(quantiles=np.array([*(calibrated or quantiles[:-1]), quantiles[-1]]))

    def _size_at(self, means: Array, link: str) -> Array:
        sizes = np.interp(means, self.predictions, self.sizes)
        if link != "log":
            return sizes
        # Beyond the known predictions, take the wider law: errors grow as the mean, and fall as its
        # root.
        low, high = self.predictions[[0, -1]].clip(1e-300)
        return sizes * np.maximum(means / high, 1.0) * np.sqrt(np.minimum(means / low, 1.0))

    def rows_needed(self, coverage: float) -> int:
        """Return the fewest rows whose least and largest error enclose so large a share."""
        return int(np.ceil(2 / (1 - coverage) - 1 - 1e-9))

    def ends(self, coverage: float, link: str, means: Array) -> Array:
        """Return the lower and the upper end for each prediction, as rows × 2."""
        tail = (1 - coverage) / 2
        has_bands = tail * self.n_rows >= _ROWS_IN_TAIL * len(self.bands)
        ends = np.empty((len(means), 2))
        for end, level in zip(ends.T, (tail, 1 - tail), strict=True):
            *by_band, overall = (
                np.interp(logit(level), logit(self.levels), row) for row in self.quantiles
            )
            ratios = np.interp(means, self.bands, by_band) if has_bands else overall
            end[:] = means + ratios * self._size_at(means, link)
        if link == "log":
            ends = np.maximum(ends, self.least_share * means[:, None])
        return ends.clip(*LINKS[link].limits)


def _quantiles(values: Array, weights: Array, levels: Array, distinct_share: float) -> Array:
    """A new value lies below the i-th of n with the chance i / (n + 1)."""
    order = np.argsort(values)
    shares, n = weights[order] / weights.sum(), distinct_share * len(values)
    places = (n * (shares.cumsum() - shares / 2) + 0.5) / (n + 1)
    return np.interp(levels, places, values[order])


def _calibrated(quantiles: Array, missed: Array, levels: Array, n: int) -> Array:
    """Move each pair of ends together until they miss the share of a band that they should.

    Between the bands, the quantiles are interpolated. Where many y are 0, that takes the lower end
    below them all, and the interval would cover too much.
    """
    places = np.arange(len(levels) // 2 + 1.0)
    shares = (n * missed[: len(places)] + 1) / (n + 1) + 1e-12 * places
    moved = np.interp(2 * levels[: len(places)], shares, places)
    moved = np.concatenate([moved, len(levels) - 1 - moved[-2::-1]])
    return np.interp(moved, np.arange(len(levels)), quantiles)
