"""A table and its targets are read chunk by chunk, and never copied whole."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._threads import Mapper
from .chunks import chunks_of, each_chunk, evenly_spread, reduce_chunks

T = TypeVar("T")

# A sample of the targets alone has about this many at most.
TARGET_ROWS = 2**16


@dataclass(frozen=True)
class Rows:
    """A table with its targets. If X is a Dask array, so is every other field."""

    X: Any
    y: Any
    weights: Any
    # What is added to each row's linear predictor, for the losses other than least squares.
    offsets: Any = None
    # Rows with one number occur equally often in each part of every split; see ``Folds``.
    patterns: Any = None

    @property
    def columns(self) -> tuple[Any, ...]:
        return self.X, self.y, self.weights, self.offsets, self.patterns

    def __len__(self) -> int:
        return self.X.shape[0]

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(*(column if column is None else column[index] for column in self.columns))

    def reduce(
        self, function: Callable[["Rows"], T], merge: Callable[[T, T], T], mapper: Mapper
    ) -> T:
        """Make one pass. A chunk's table is an array, or is compressed by rows."""
        work = functools.partial(_on_chunk, function)
        if "sample" in vars(self):
            return reduce_chunks(work, merge, self.columns, mapper)
        total, sample = chunks_of(self.X).reduce_and_sample(work, merge, self.columns, mapper)
        if sample:
            vars(self)["sample"] = Rows(*sample)
        return total

    def blocks(self, height: int) -> Iterator["Rows"]:
        """Cut a chunk into equal parts of at most this many rows."""
        step = -(-len(self) // -(-len(self) // height))
        for first in range(0, len(self), step):
            yield self if step == len(self) else self[first : first + step]

    def in_memory(self) -> "Rows":
        is_stored = isinstance(self.X, np.ndarray) or sparse.issparse(self.X)
        return self if is_stored else stacked(each_chunk(Rows, *self.columns))

    @cached_property
    def sample(self) -> "Rows":
        """A few evenly spaced rows; on Dask, of the largest chunk."""
        return Rows(*chunks_of(self.X).sample(self.columns))

    def sampled_targets(self) -> "Rows":
        """Return many rows of positive weight, without X. No chunking changes which they are."""
        columns = self.y, self.weights, self.offsets, self.patterns
        for is_taken in (evenly_spread(self.weights, TARGET_ROWS), self.weights > 0):
            sample = stacked(each_chunk(_targets, *columns, is_taken))
            if len(sample):
                break
        return sample


def _on_chunk(function: Callable[[Rows], T], X: Any, *others: Any) -> T:
    return function(Rows(sparse.csr_array(X) if sparse.issparse(X) else X, *others))


def _targets(y: Any, weights: Any, offsets: Any, patterns: Any, is_taken: Any) -> Rows:
    offsets = np.zeros(len(y)) if offsets is None else offsets
    return Rows(np.empty((len(y), 0)), y, weights, offsets, patterns)[is_taken & (weights > 0)]


def stacked(parts: list[Rows]) -> Rows:
    tables, *others = zip(*(part.columns for part in parts), strict=True)
    is_sparse = any(map(sparse.issparse, tables))
    X = sparse.vstack(list(map(sparse.csr_array, tables))) if is_sparse else np.vstack(tables)
    return Rows(X, *(None if pieces[0] is None else np.concatenate(pieces) for pieces in others))
