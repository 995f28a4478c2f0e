"""One pass over the rows, in memory or on Dask, that summarises every split at once."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array, Indices
from .rows import Rows
from .summary import Summary

# How many partial results one Dask task merges.
_FAN_IN = 8


def is_dask(array: Any) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, module.Array)


def is_dask_frame(table: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(table, module.DataFrame | module.Series)


def summarise(parts: Sequence[Rows]) -> list[Summary]:
    """Return the summary of each set of rows; sets from the same table share one pass."""
    by_table = defaultdict(list)
    for position, part in enumerate(parts):
        # Each table has its own array of weights, even if the caller passed one X twice.
        by_table[id(part.weights)].append(position)
    summaries: dict[int, Summary] = {}
    for positions in by_table.values():
        summaries.update(
            zip(positions, _summarise_table([parts[i] for i in positions]), strict=True)
        )
    return [summaries[position] for position in range(len(parts))]


def _summarise_table(parts: Sequence[Rows]) -> list[Summary]:
    X = parts[0].X
    y = parts[0].y
    weights = parts[0].weights
    n_rows, n_columns = X.shape
    if not is_dask(X) and 2 * n_rows < max(n_columns, len(parts)) * len(parts):
        # Cells would hardly shrink, or be very many, so merging would cost more than it saves.
        return [Summary.of(X, y, weights, part.index) for part in parts]
    cells = _cells(parts, n_rows)
    reduced = (_reduce_lazily if is_dask(X) else _reduce)(X, y, weights, cells)
    sizes = np.bincount(cells)
    summaries = []
    for part in parts:
        repeats = np.bincount(cells[part.index], minlength=len(sizes)) // np.maximum(sizes, 1)
        members = np.repeat(np.arange(len(sizes)), repeats)
        summaries.append(Summary.merge([reduced[cell] for cell in members.tolist()]))
    return summaries


def _cells(parts: Sequence[Rows], n_rows: int) -> Indices:
    """Number the rows so that those with one number occur equally often in every part."""
    cells = np.zeros(n_rows, dtype=np.intp)
    for part in parts:
        counts = np.bincount(part.index, minlength=n_rows)
        cells = cells * (counts.max() + 1) + counts
        cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
    return cells.astype(np.min_scalar_type(cells.max()))


def _reduce(X: Array, y: Array, weights: Array, cells: Indices) -> dict[int, Summary]:
    order = np.flatnonzero(weights)
    order = order[np.argsort(cells[order], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
    return {int(cells[rows[0]]): Summary.of(X, y, weights, rows) for rows in groups if len(rows)}


def _reduce_chunk(X: Any, y: Any, weights: Array | None, cells: Indices) -> dict[int, Summary]:
    X = np.asarray(X, dtype=float)
    y = np.asarray(y, dtype=float)
    for name, values in (("X", X), ("y", y)):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} or {name}_val contains NaN or infinity.")
    return _reduce(X, y, np.ones(len(y)) if weights is None else weights, cells)


def _merge_chunks(*chunks: dict[int, Summary]) -> dict[int, Summary]:
    cells = {cell for chunk in chunks for cell in chunk}
    return {cell: Summary.merge([c[cell] for c in chunks if cell in c]) for cell in cells}


def _reduce_lazily(X: Any, y: Any, weights: Array, cells: Indices) -> dict[int, Summary]:
    import dask
    import dask.array

    X = X.rechunk({1: -1})
    y = dask.array.asarray(y).rechunk((X.chunks[0],))
    ends = np.cumsum(X.chunks[0])
    is_weighted = (weights != 1).any()
    # Optimising X and y apart would hide that y may be computed from the same chunks.
    chunks = [array.to_delayed(optimize_graph=False).ravel() for array in (X, y)]
    tasks = [
        dask.delayed(_reduce_chunk)(
            rows, targets, weights[start:end] if is_weighted else None, cells[start:end]
        )
        for rows, targets, start, end in zip(*chunks, ends - X.chunks[0], ends, strict=True)
    ]
    while len(tasks) > 1:
        starts = range(0, len(tasks), _FAN_IN)
        tasks = [dask.delayed(_merge_chunks)(*tasks[i : i + _FAN_IN]) for i in starts]
    return tasks[0].compute()
