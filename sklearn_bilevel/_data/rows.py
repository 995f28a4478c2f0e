"""Sets of rows, and the splits that are made of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Indices


@dataclass(frozen=True)
class Rows:
    """Some rows of a table, by index, so that no split copies it. None has weight zero."""

    X: Any
    y: Any
    weights: Array
    index: Indices

    @classmethod
    def whole(cls, X: Any, y: Any, weights: Array) -> "Rows":
        return cls(X, y, weights, np.flatnonzero(weights))

    def subset(self, index: ArrayLike) -> "Rows":
        index = np.asarray(index)
        index = np.flatnonzero(index) if index.dtype == bool else index.astype(np.intp, copy=False)
        if len(index) and not 0 <= index.min() <= index.max() < len(self.weights):
            raise ValueError(f"cv gave row numbers outside 0 to {len(self.weights) - 1}.")
        if len(self.index) < len(self.weights):
            index = index[self.weights[index] > 0]
        return Rows(self.X, self.y, self.weights, index)

    def distinct(self) -> tuple[Indices, Array]:
        """Return each row once, and its share of the total weight."""
        index, counts = np.unique(self.index, return_counts=True)
        weights = counts * self.weights[index]
        return index, weights / weights.sum()


Pair: TypeAlias = tuple[Rows, Rows]


def split_rows(rows: Rows, folds: Iterable[tuple[ArrayLike, ArrayLike]]) -> list[Pair]:
    """Return the training and validation rows of each fold."""
    pairs = [(rows.subset(train), rows.subset(validation)) for train, validation in folds]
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
