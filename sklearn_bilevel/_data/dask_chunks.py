"""The chunks of a Dask array, on which the work runs where they lie."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy import sparse

from .._design.base import BLOCK_SIZE
from .._threads import Mapper
from .chunks import SAMPLE_ROWS, Chunks, T

# How many partial results one task merges.
_FAN_IN = 8


class DaskChunks(Chunks):
    is_remote = True

    @property
    def example(self) -> Any:
        return da.utils.meta_from_array(self.table)

    def row_numbers(self) -> Any:
        return da.arange(self.table.shape[0], chunks=self.table.chunks[:1])

    def aligned(self, column: Any) -> Any:
        chunks = (self.table.chunks[0], *column.shape[1:])
        if isinstance(column, da.Array):
            return column.rechunk(chunks)
        if column.strides == (0,):
            return da.full(len(column), column[0], chunks=chunks)
        # It is sent once. The scheduler keeps what a lost worker held.
        return da.from_array(column, chunks, name=False).persist()

    def persisted(self, columns: Sequence[Any]) -> Sequence[Any]:
        return dask.persist(*columns)

    def each(
        self, function: Callable[..., T], columns: Sequence[Any], mapper: Mapper
    ) -> Iterable[T]:
        return dask.compute(*_tasks(function, columns))

    def reduce(
        self,
        function: Callable[..., T],
        merge: Callable[[T, T], T],
        columns: Sequence[Any],
        mapper: Mapper,
    ) -> T:
        return _merged(_tasks(function, columns), merge).compute()

    def sample(self, columns: Sequence[Any]) -> list[Any]:
        """Return a few evenly spaced rows of the largest chunk."""
        return self._sampling(columns).compute()

    def reduce_and_sample(
        self,
        function: Callable[..., T],
        merge: Callable[[T, T], T],
        columns: Sequence[Any],
        mapper: Mapper,
    ) -> tuple[T, list[Any]]:
        total, sample = dask.compute(
            _merged(_tasks(function, columns), merge), self._sampling(columns)
        )
        return total, sample

    def _sampling(self, columns: Sequence[Any]) -> Any:
        largest = int(np.argmax(self.table.chunks[0]))
        return _tasks(_thinned, [c if c is None else c.blocks[largest] for c in columns])[0]

    def map_numbered(self, function: Callable[[Any, int], Any], dtype: Any) -> Any:
        numbers = np.cumsum(np.array(self.table.chunks[0]) > 0) - 1

        def transform(chunk: Any, block_id: tuple[int, ...] = (0,)) -> Any:
            if not len(chunk):
                return np.empty(chunk.shape, dtype)
            return function(chunk, numbers[block_id[0]])

        return self.table.map_blocks(transform, meta=np.empty((0,) * self.table.ndim, dtype))

    def map_rows(
        self, function: Callable[[Any], Any], shape: tuple[int, ...], is_sparse: bool
    ) -> Any:
        table, n_axes = self.table, 1 + len(shape)
        return table.map_blocks(
            function,
            chunks=(table.chunks[0], *((side,) for side in shape)),
            drop_axis=list(range(n_axes, table.ndim)),
            new_axis=list(range(table.ndim, n_axes)) or None,
            meta=sparse.csr_array((0, 0)) if is_sparse else np.empty((0,) * n_axes),
        )


def _tasks(function: Callable[..., Any], columns: Sequence[Any]) -> list[Any]:
    """Return a task for each chunk that has rows."""
    sizes = columns[0].chunks[0]
    # Optimising the columns apart would hide that they may be computed from the same chunks.
    chunks = [
        [None] * len(sizes) if column is None else column.to_delayed(optimize_graph=False).ravel()
        for column in columns
    ]
    task = dask.delayed(function, pure=False)
    return [task(*chunk) for size, *chunk in zip(sizes, *chunks, strict=True) if size]


def _merged(tasks: list[Any], merge: Callable[[T, T], T]) -> Any:
    """Return the task that merges the results of some tasks, in a fixed order."""
    task = dask.delayed(functools.partial(functools.reduce, merge), pure=False)
    while len(tasks) > 1:
        tasks = [task(tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
    return tasks[0]


def _thinned(X: Any, *others: Any) -> list[Any]:
    X = sparse.csr_array(X) if sparse.issparse(X) else X
    step = max(X.shape[0] // SAMPLE_ROWS, X.size // BLOCK_SIZE) + 1
    return [column if column is None else column[::step] for column in (X, *others)]
