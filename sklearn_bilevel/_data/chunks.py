"""Work on the rows chunk by chunk, where they are: in memory, in a memory map, or on Dask.

The ``columns`` of a call have one entry per row, or are None. If the first is lazy, all are.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._threads import Mapper

T = TypeVar("T")

# A chunk in memory has this share of the rows, so that its temporaries stay small beside them. A
# table that is compressed by columns is read whole for each chunk, so there are no more.
_CHUNKS = 16
MIN_CHUNK = 2**14
# How many partial results one Dask task merges.
_FAN_IN = 8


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


def is_compressed(table: Any) -> bool:
    """Say whether a table is sparse, or its chunks are."""
    if is_dask(table):
        table = sys.modules["dask.array"].utils.meta_from_array(table)
    return hasattr(table.sample if isinstance(table, Deferred) else table, "tocsr")


def aligned(column: Any, like: Any) -> Any:
    """Return a column that is lazy just if ``like`` is, and then has its chunks of rows."""
    if column is None or not is_dask(like):
        return computed(column)
    import dask.array

    chunks = (like.chunks[0], *column.shape[1:])
    if is_dask(column):
        return column.rechunk(chunks)
    if column.strides == (0,):
        return dask.array.full(len(column), column[0], chunks=chunks)
    # It is sent once. The scheduler keeps what a lost worker held.
    return dask.array.from_array(column, chunks, name=False).persist()


def _slices(n_rows: int) -> list[slice]:
    step = max(-(-n_rows // _CHUNKS), MIN_CHUNK)
    return [slice(first, first + step) for first in range(0, n_rows, step)]


def chunk_results(function: Callable[..., T], columns: Sequence[Any], mapper: Mapper) -> Any:
    """Return each chunk's result, or the task that computes it."""
    if not is_dask(columns[0]):
        slices = _slices(columns[0].shape[0])
        if len(slices) == 1:
            return [function(*columns)]
        return mapper(
            lambda rows: function(*(c if c is None else c[rows] for c in columns)), slices
        )
    import dask

    sizes = columns[0].chunks[0]
    # Optimising the columns apart would hide that they may be computed from the same chunks.
    chunks = [
        [None] * len(sizes) if column is None else column.to_delayed(optimize_graph=False).ravel()
        for column in columns
    ]
    task = dask.delayed(function, pure=False)
    return [task(*chunk) for size, *chunk in zip(sizes, *chunks, strict=True) if size]


def each_chunk(function: Callable[..., T], *columns: Any) -> list[T]:
    """Return a small result for each chunk that has rows, in order."""
    results = chunk_results(function, columns, map)
    return list(sys.modules["dask"].compute(*results) if is_dask(columns[0]) else results)


def reduce_chunks(
    function: Callable[..., T],
    merge: Callable[[T, T], T],
    columns: Sequence[Any],
    mapper: Mapper = map,
) -> T:
    """Merge the chunks' results. The order is fixed, so that rounding is too."""
    results = chunk_results(function, columns, mapper)
    if not is_dask(columns[0]):
        return functools.reduce(merge, results)
    return merged_lazily(results, merge).compute()


def merged_lazily(tasks: list[Any], merge: Callable[[T, T], T]) -> Any:
    """Return the Dask task that merges the results of some tasks, in a fixed order."""
    task = sys.modules["dask"].delayed(functools.partial(functools.reduce, merge), pure=False)
    while len(tasks) > 1:
        tasks = [task(tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
    return tasks[0]


def map_chunks(
    function: Callable[..., Any], column: Any, dtype: Any, extras: Sequence[Any] | None = None
) -> Any:
    """Transform a column. The function also gets its chunk's entry of ``extras``, if given."""

    def transform(chunk: Any, number: int) -> Any:
        result = function(chunk) if extras is None else function(chunk, extras[number])
        return np.asarray(result, dtype=dtype)

    if not is_dask(column):
        parts = [transform(column[rows], i) for i, rows in enumerate(_slices(len(column)))]
        return np.concatenate(parts)
    numbers = np.cumsum(np.array(column.chunks[0]) > 0) - 1

    def transform_block(chunk: Any, block_id: tuple[int, ...] = (0,)) -> Any:
        return (
            transform(chunk, numbers[block_id[0]]) if len(chunk) else np.empty(chunk.shape, dtype)
        )

    return column.map_blocks(transform_block, meta=np.empty((0,) * column.ndim, dtype))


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
    if isinstance(table, Deferred):
        return Deferred(lambda rows: function(table[rows]), (table.shape[0], row_shape[0]))
    if not is_dask(table):
        return function(table)
    n_axes = 1 + len(row_shape)
    return table.map_blocks(
        function,
        chunks=(table.chunks[0], *((side,) for side in row_shape)),
        drop_axis=list(range(n_axes, table.ndim)),
        new_axis=list(range(table.ndim, n_axes)) or None,
        meta=sparse.csr_array((0, 0)) if is_sparse else np.empty((0,) * n_axes),
    )


def computed(column: Any) -> Any:
    """Return a Dask array's values, and anything else as it is."""
    return np.asarray(column) if is_dask(column) else column


def evenly_spread(table: Any, count: int) -> Any:
    """Mark about ``count`` rows of a table, whatever its chunks. No period in the rows aliases."""
    height = table.shape[0]
    if not is_dask(table):
        numbers = np.arange(height, dtype=np.intp)
    else:
        numbers = sys.modules["dask.array"].arange(height, chunks=table.chunks[:1])
    golden_ratio = (1 + 5**0.5) / 2
    return numbers * golden_ratio % 1 < count / height
