"""The columns of a table that has been read, without making a sparse one dense."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._data.chunks import map_rows
from .._typing import Array, Indices


def column_of(cells: Any, j: int) -> Any:
    """Return one column of a dense, sparse or Dask array, as floats."""
    return map_rows(lambda chunk: block_of(chunk, [j])[:, 0], cells, ())


def block_of(cells: Any, columns: Sequence[int]) -> Array:
    """Return some columns of a table in memory, as a dense array of floats."""
    block = cells[:, columns]
    return np.asarray(block.toarray() if sparse.issparse(block) else block, dtype=float)


def columns_where(holds: Callable[[Array], Array], cells: Any) -> Indices:
    """Return the columns of a dense or sparse array that have a cell for which a test holds."""
    if not sparse.issparse(cells):
        return np.flatnonzero(holds(cells).any(axis=0))
    cells = cells.tocsr()
    return np.unique(cells.indices[holds(cells.data)])


def filled_with(numbers: Array, cells: Any) -> Any:
    """Return a copy of a dense or sparse array, with each column's number in place of NaN."""
    if not sparse.issparse(cells):
        return np.where(np.isnan(cells), numbers, cells)
    filled = sparse.csr_array(cells, dtype=float, copy=True)
    is_missing = np.isnan(filled.data)
    filled.data[is_missing] = numbers[filled.indices[is_missing]]
    return filled


def by_columns(cells: Any) -> Any:
    """Return a sparse table of floats, compressed by columns, with one entry for each cell."""
    cells = sparse.csc_array(cells, dtype=float, copy=True)
    cells.sum_duplicates()
    return cells


def stored_column(cells: Any, j: int) -> tuple[Indices, Array]:
    """Return the rows and the numbers that a table from ``by_columns`` stores in one column."""
    span = slice(cells.indptr[j], cells.indptr[j + 1])
    return cells.indices[span], cells.data[span]


def weighted_columns(
    cells: Any, weights: Array, columns: Iterable[int]
) -> Iterator[tuple[Array, Array]]:
    """Yield each column's numbers and their weights. One entry stands for a sparse one's zeros."""
    if not sparse.issparse(cells):
        yield from ((column_of(cells, j), weights) for j in columns)
        return
    cells = by_columns(cells)
    total, n_weighted = weights.sum(), np.count_nonzero(weights)
    for j in columns:
        rows, numbers = stored_column(cells, j)
        stored = weights[rows]
        if np.count_nonzero(stored) == n_weighted:
            yield numbers, stored
        else:
            yield np.append(numbers, 0.0), np.append(stored, max(total - stored.sum(), 0.0))
