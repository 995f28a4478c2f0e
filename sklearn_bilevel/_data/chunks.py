"""The one source of rows, which works on them chunk by chunk, where they are.

That is in memory or in a memory map, or else on Dask, for which ``dask_chunks`` has the subclass.
The ``columns`` of a call have one entry per row, or are None. If the first is lazy, all are.
"""

import functools
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._threads import Mapper

T = TypeVar("T")

# A chunk in memory has this share of the rows, so that its temporaries stay small beside them. A
# table that is compressed by columns is read whole for each chunk, so there are no more.
_CHUNKS = 16
MIN_CHUNK = 2**14
# A sample has up to this many rows.
SAMPLE_ROWS = 2**13


class Deferred:
    """A table that is never stored whole. Each slice of its rows is computed when read."""

    def __init__(self, compute: Callable[[Any], Any], shape: tuple[int, int]) -> None:
        self._compute = compute
        self.shape = shape
        self.sample = compute(slice(None, None, _CHUNKS**2))
        # The entries that it would store.
        self.size = self.sample.size * _CHUNKS**2

    def __getitem__(self, rows: Any) -> Any:
        return self._compute(rows)


def is_dask(array: Any) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, module.Array)


def is_dask_frame(table: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(table, module.DataFrame | module.Series)


def is_lazy(table: Any) -> bool:
    return is_dask(table) or is_dask_frame(table)


class Chunks:
    """The chunks of a ``table`` in memory. Other columns of its rows are cut in the same places."""

    # Whether the rows are elsewhere, so that each pass fetches or computes them anew.
    is_remote = False

    def __init__(self, table: Any) -> None:
        self.table = table

    @property
    def example(self) -> Any:
        """An array of the kind that each chunk is."""
        return self.table.sample if isinstance(self.table, Deferred) else self.table

    @property
    def _slices(self) -> list[slice]:
        height = self.table.shape[0]
        step = max(-(-height // _CHUNKS), MIN_CHUNK)
        return [slice(first, first + step) for first in range(0, height, step)]

    def row_numbers(self) -> Any:
        return np.arange(self.table.shape[0], dtype=np.intp)

    def aligned(self, column: Any) -> Any:
        return computed(column)

    def persisted(self, columns: Sequence[Any]) -> Sequence[Any]:
        """Return the columns, computed and kept wherever they lie."""
        return columns

    def each(
        self, function: Callable[..., T], columns: Sequence[Any], mapper: Mapper
    ) -> Iterable[T]:
        slices = self._slices
        if len(slices) == 1:
            return [function(*columns)]
        return mapper(
            lambda rows: function(*(c if c is None else c[rows] for c in columns)), slices
        )

    def reduce(
        self,
        function: Callable[..., T],
        merge: Callable[[T, T], T],
        columns: Sequence[Any],
        mapper: Mapper,
    ) -> T:
        return functools.reduce(merge, self.each(function, columns, mapper))

    def sample(self, columns: Sequence[Any]) -> list[Any]:
        """Return a few evenly spaced rows of each column."""
        step = -(-self.table.shape[0] // SAMPLE_ROWS)
        return [c if c is None or step == 1 else c[::step] for c in columns]

    def reduce_and_sample(
        self,
        function: Callable[..., T],
        merge: Callable[[T, T], T],
        columns: Sequence[Any],
        mapper: Mapper,
    ) -> tuple[T, list[Any] | None]:
        """Reduce, and return the ``sample`` too if it would cost more to draw it later."""
        return self.reduce(function, merge, columns, mapper), None

    def map_numbered(self, function: Callable[[Any, int], Any], dtype: Any) -> Any:
        return np.concatenate(
            [function(self.table[rows], i) for i, rows in enumerate(self._slices)]
        )

    def map_rows(
        self, function: Callable[[Any], Any], shape: tuple[int, ...], is_sparse: bool
    ) -> Any:
        table = self.table
        if isinstance(table, Deferred):
            return Deferred(lambda rows: function(table[rows]), (table.shape[0], shape[0]))
        return function(table)


def chunks_of(table: Any) -> Chunks:
    if not is_dask(table):
        return Chunks(table)
    from .dask_chunks import DaskChunks

    return DaskChunks(table)


def is_compressed(table: Any) -> bool:
    """Say whether a table is sparse, or its chunks are."""
    return hasattr(chunks_of(table).example, "tocsr")


def computed(column: Any) -> Any:
    """Return a Dask array's values, and anything else as it is."""
    return np.asarray(column) if is_dask(column) else column


def aligned(column: Any, like: Any) -> Any:
    """Return a column that is lazy just if ``like`` is, and then has its chunks of rows."""
    return column if column is None else chunks_of(like).aligned(column)


def each_chunk(function: Callable[..., T], *columns: Any) -> list[T]:
    """Return a small result for each chunk that has rows, in order."""
    return list(chunks_of(columns[0]).each(function, columns, map))


def reduce_chunks(
    function: Callable[..., T],
    merge: Callable[[T, T], T],
    columns: Sequence[Any],
    mapper: Mapper = map,
) -> T:
    """Merge the chunks' results. The order is fixed, so that rounding is too."""
    return chunks_of(columns[0]).reduce(function, merge, columns, mapper)


def add_sums(first: list[Any], second: list[Any]) -> list[Any]:
    """Merge two chunks' lists of sums, entry by entry."""
    return list(map(np.add, first, second))


def map_chunks(
    function: Callable[..., Any], column: Any, dtype: Any, extras: Sequence[Any] | None = None
) -> Any:
    """Transform a column. The function also gets its chunk's entry of ``extras``, if given."""

    def transform(chunk: Any, number: int) -> Any:
        result = function(chunk) if extras is None else function(chunk, extras[number])
        return np.asarray(result, dtype=dtype)

    return chunks_of(column).map_numbered(transform, dtype)


def map_rows(
    function: Callable[[Any], Any],
    table: Any,
    row_shape: tuple[int, ...] | None = None,
    is_sparse: bool = False,
) -> Any:
    """Apply a function that works row by row, and keep a lazy table lazy.

    It turns each row into floats of the ``row_shape``, which by default is the shape that it had.
    """
    row_shape = table.shape[1:] if row_shape is None else row_shape
    return chunks_of(table).map_rows(function, row_shape, is_sparse)


def evenly_spread(table: Any, count: Any) -> Any:
    """Mark about ``count`` rows of a table, whatever its chunks. No period in the rows aliases."""
    golden_ratio = (1 + 5**0.5) / 2
    return chunks_of(table).row_numbers() * golden_ratio % 1 < count / table.shape[0]
