"""How the coefficients form groups, which enter and leave a model as a whole.

A group's *size* is its root mean square, and its *direction* is its members over that size.
"""

import numpy as np

from .._typing import Array, Indices

EVERYWHERE = slice(None)


class Groups:
    """Groups whose ``labels`` count from 0. Flat indices, such as ``on``, run over all splits."""

    def __init__(self, labels: Indices, n_splits: int) -> None:
        self.labels = labels
        _, self.firsts, self.counts = np.unique(labels, return_index=True, return_counts=True)
        offsets = len(self.counts) * np.arange(n_splits, dtype=np.intp)
        self.flat = (labels + offsets[:, None]).ravel()
        self.flat_counts = np.tile(self.counts, n_splits)

    def means(self, values: Array, on: Indices | slice = EVERYWHERE) -> Array:
        """Return one mean for each group of each split, in a flat array."""
        return np.bincount(self.flat[on], values.ravel(), len(self.flat_counts)) / self.flat_counts

    def root_mean_squares(self, values: Array, on: Indices | slice = EVERYWHERE) -> Array:
        return np.sqrt(self.means(values * values, on))

    def pooled(self, values: Array) -> Array:
        """Return the mean over each coefficient's group."""
        means = [self.means(batch)[self.flat] for batch in values.reshape(-1, len(self.flat))]
        return np.reshape(means, values.shape)

    def sizes(self, w: Array) -> Array:
        """Return the size of each coefficient's group."""
        return self.root_mean_squares(w)[self.flat].reshape(w.shape)

    def support(self, w: Array) -> Array:
        return (self.means(w != 0) > 0)[self.flat].reshape(w.shape)

    def directions(self, w: Array, on: Indices | slice = EVERYWHERE) -> Array:
        sizes = self.root_mean_squares(w, on)
        return w / (sizes + (sizes == 0))[self.flat[on]].reshape(w.shape)

    def count(self, is_marked: Array) -> int:
        """Count the marked groups of all splits."""
        return int(np.count_nonzero(is_marked.take(self.firsts, 1)))

    def first_members(self, on: Indices) -> Indices:
        """Return the first member of each group that has one of the sorted ``on``."""
        places = on % len(self.labels)
        return np.unique(on - places + self.firsts[self.labels[places]])

    def members(self, first_members: Indices) -> tuple[Indices, Indices]:
        """Return the sorted members of some groups, and the place of each one's group."""
        owners = np.full(len(self.flat_counts), -1, np.intp)
        owners[self.flat[first_members]] = np.arange(len(first_members), dtype=np.intp)
        owners = owners[self.flat]
        on = np.flatnonzero(owners >= 0)
        return on, owners[on]

    def closure(self, kept: Indices) -> Indices:
        """Return the least superset of each split's coefficients that ``take`` accepts."""
        return np.tile(np.flatnonzero(np.isin(self.labels, self.labels[kept])), (len(kept), 1))


class Singletons:
    """Groups of one coefficient each, whose size is its absolute value and direction its sign."""

    def __init__(self, width: int) -> None:
        self.labels = np.arange(width, dtype=np.intp)

    def pooled(self, values: Array) -> Array:
        return values

    def sizes(self, w: Array) -> Array:
        return np.abs(w)

    def support(self, w: Array) -> Array:
        return w != 0

    def directions(self, w: Array, on: Indices | slice = EVERYWHERE) -> Array:
        return np.sign(w)

    def count(self, is_marked: Array) -> int:
        return int(np.count_nonzero(is_marked))

    def first_members(self, on: Indices) -> Indices:
        return on

    def members(self, first_members: Indices) -> tuple[Indices, Indices]:
        return first_members, np.arange(len(first_members), dtype=np.intp)

    def closure(self, kept: Indices) -> Indices:
        return kept
