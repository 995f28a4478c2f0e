"""Sets of rows, and the splits that are made of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Indices

# Asking the machine for its memory costs about as much as this many folds.
_CHECK_EVERY = 16
# Validation sets of up to this many rows are no folds, but rows that are left out.
_TINY = 2


@dataclass(frozen=True)
class Rows:
    """Some rows of a table, by index, so that no split copies it. None has weight zero."""

    X: Any
    y: Any
    weights: Array
    index: Indices
    # What is added to each row's linear response, for the losses with a log link.
    offsets: Array | None = None

    @classmethod
    def whole(cls, X: Any, y: Any, weights: Array, offsets: Array | None = None) -> "Rows":
        return cls(X, y, weights, np.flatnonzero(weights), offsets)

    def subset(self, index: ArrayLike) -> "Rows":
        index = np.asarray(index)
        n_rows = len(self.weights)
        if index.dtype == bool and index.shape != (n_rows,):
            raise ValueError(f"cv gave a mask of shape {index.shape}, but X has {n_rows} rows.")
        if (
            index.ndim != 1
            or index.dtype.kind not in "biuf"
            or (index.dtype.kind == "f" and (index % 1).any())
        ):
            raise ValueError(
                f"cv must give row numbers or masks; got {index.dtype} of shape {index.shape}."
            )
        index = np.flatnonzero(index) if index.dtype == bool else index.astype(np.intp, copy=False)
        if len(index) and not 0 <= index.min() <= index.max() < len(self.weights):
            raise ValueError(f"cv gave row numbers outside 0 to {len(self.weights) - 1}.")
        if len(self.index) < len(self.weights):
            index = index[self.weights[index] > 0]
        return replace(self, index=index)

    def distinct(self) -> tuple[Indices, Array]:
        """Return each row once, and its share of the total weight."""
        index, counts = np.unique(self.index, return_counts=True)
        weights = counts * self.weights[index]
        return index, weights / weights.sum()


Pair: TypeAlias = tuple[Rows, Rows]


def split_weights(pairs: Sequence[Pair]) -> Array:
    """Return how much each split counts, with a mean of 1.

    Folds count equally. But a loss is a weighted mean, from which the weights would cancel if rows
    are left out singly, or in groups of one weight. Those splits count as their rows do.
    """
    weights = [rows.weights[rows.index] for _, rows in pairs]
    if any(len(own) > _TINY and own.min() < own.max() for own in weights):
        return np.ones(len(pairs))
    means = np.array([own.mean() for own in weights])
    return means / means.mean()


def split_rows(
    rows: Rows, folds: Iterable[tuple[ArrayLike, ArrayLike]], check_count: Callable[[int], None]
) -> list[Pair]:
    """Return the training and validation rows of each fold. A generator is counted as it goes."""
    pairs = []
    are_tiny = True
    for count, (train, validation) in enumerate(folds, 1):
        if count % _CHECK_EVERY == 0:
            check_count(count)
        pairs.append((rows.subset(train), rows.subset(validation)))
        given = np.asarray(validation)
        are_tiny &= 0 < int(given.sum() if given.dtype == bool else given.size) <= _TINY
    check_count(len(pairs))
    if are_tiny and any(len(validation.index) for _, validation in pairs):
        # To leave out a row of weight zero tells nothing.
        pairs = [pair for pair in pairs if len(pair[1].index)]
    if not pairs:
        raise ValueError("cv gave no splits. A generator can be used only once; pass a list.")
    for number, pair in enumerate(pairs):
        for part, name in zip(pair, ("training", "validation"), strict=True):
            if not len(part.index):
                raise ValueError(
                    f"Split {number} of cv has no {name} rows, or their weights are all zero. "
                    "Drop the rows whose sample_weight is zero, or shuffle the folds."
                )
    return pairs
