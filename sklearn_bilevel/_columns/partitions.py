"""Dask tables are read where they lie, and their rows are paired with those of y and the rest.

A Dask frame's rows can come in another order each time that it is computed. So it is computed
once, in one graph with its targets, and its partitions then stay where they land.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._data.chunks import each_chunk, is_compressed, is_dask_frame
from .._typing import Array
from .reader import Read, Reader
from .sources import Source, source_of
from .spills import Spills
from .suspicions import odd_values, tally
from .tables import Input

T = TypeVar("T")


def lazy_input(X: Any) -> Input:
    if X.ndim != 2 or (not is_dask_frame(X) and 0 in X.shape):
        raise ValueError(f"Expected a 2D table with rows and columns; got shape {X.shape}.")
    return _FrameInput(X) if is_dask_frame(X) else _ArrayInput(X)


class _ArrayInput(Input):
    """A Dask array. Its ``source`` has its type, but no rows."""

    def __init__(self, X: Any) -> None:
        super().__init__(X.rechunk({1: -1}), Source(np.empty((0, X.shape[1]), X.dtype)))

    def each_part(self, look: Callable[[Source], T]) -> list[T]:
        return each_chunk(lambda chunk: look(_chunk_source(chunk)), self.X)

    def read(self, reader: Reader, warns: bool = True) -> Read:
        def read(chunk: Any, block_id: tuple[int, ...] = (0,)) -> Any:
            source = _chunk_source(chunk)
            cells = reader.read(source) if reader.must_convert(source) else source.table
            return _warned(reader, cells, block_id) if warns else cells

        meta = sparse.csr_array((0, 0)) if is_compressed(self.X) else _EMPTY
        return Read(self.X.map_blocks(read, meta=meta))

    def _read_paired(
        self, reader: Reader, others: dict[str, Any], spills: Spills
    ) -> tuple[Read, dict[str, Any]]:
        if np.isnan(self.X.shape).any():
            raise ValueError("It has chunks of unknown size; call compute_chunk_sizes() first.")
        cells, others = self.read(reader, warns=False).cells, self._by_position(others)
        if not reader.levels and reader.means is None:
            return Read(cells), others
        tallies = each_chunk(functools.partial(tally, reader), cells)
        return Read(cells, odd_values(reader, tallies)), others


class _FrameInput(Input):
    """A Dask frame. Its ``source`` has its columns and types, but no rows."""

    def __init__(self, X: Any) -> None:
        import pandas as pd

        # Dask calls a Parquet file's flags NumPy's, although they may have gaps.
        dtypes = ["boolean" if dtype == np.dtype(bool) else dtype for dtype in X.dtypes]
        columns = [pd.Series(dtype=dtype) for dtype in dtypes]
        super().__init__(X, source_of(pd.concat(columns, axis=1).set_axis(X.columns, axis=1)))

    @property
    def _with_names(self) -> Any:
        return self.source.table

    def each_part(self, look: Callable[[Source], T]) -> list[T]:
        import dask

        task = dask.delayed(lambda part: look(source_of(part)))
        return list(dask.compute(*map(task, self.X.to_delayed())))

    def read(self, reader: Reader) -> Read:
        def read(box: Any, block_id: tuple[int, ...] = (0,)) -> Any:
            return _warned(reader, reader.read(source_of(box[0].frame)), block_id)

        parts = _boxed(_Unread, self.X)
        chunks = parts.chunks[0], self.X.shape[1:]
        return Read(parts.map_blocks(read, new_axis=1, chunks=chunks, meta=_EMPTY))

    def _read_paired(
        self, reader: Reader, others: dict[str, Any], spills: Spills
    ) -> tuple[Read, dict[str, Any]]:
        return _read_once(reader, self.X, others, spills)


def _chunk_source(chunk: Any) -> Source:
    return Source(sparse.csr_array(chunk.tocsr()) if is_compressed(chunk) else np.asarray(chunk))


def _warned(reader: Reader, cells: Any, block_id: tuple[int, ...]) -> Any:
    """Warn of odd values as the cells are computed. The first part speaks for all."""
    notes = [] if block_id[0] else odd_values(reader, [tally(reader, cells)])
    if notes:
        warnings.warn(" ".join(notes), stacklevel=1)
    return cells


_EMPTY = np.empty((0, 0))


class _Unread:
    def __init__(self, frame: Any) -> None:
        self.frame = frame


def _boxed(make: Callable[..., Any], *frames: Any) -> Any:
    """Return a Dask array whose chunks each hold one object, made of the frames' partitions."""
    import dask
    import pandas as pd

    def box(*parts: Any) -> Any:
        return pd.Series([make(*parts)], dtype=object)

    meta = pd.Series(dtype=object)
    options = {"meta": meta, "enforce_metadata": False, "align_dataframes": False}
    # Dask would merge small partitions of a file for one frame, and not for another.
    with dask.config.set({"optimization.tune.active": False}):
        return frames[0].map_partitions(box, *frames[1:], **options).to_dask_array()


class _Partition:
    """One partition of X that has been read, with those of the other lazy arguments."""

    def __init__(self, reader: Reader, spills: Spills, X: Any, *others: Any) -> None:
        cells = reader.read(source_of(X))
        self.cells = spills.kept(cells)
        self.tally = tally(reader, cells)
        self.indexes = [frame.index for frame in (X, *others)]
        self.others = [_as_array(frame) for frame in others]

    def __sizeof__(self) -> int:
        return sum(getattr(array, "nbytes", 0) for array in (self.cells, *self.others))

    def outline(self) -> tuple[int, Any, list[bool], list[Array]]:
        """Return the size, the odd values, which others share X's index, and their types."""
        index, *others = self.indexes
        samples = [array[:1] for array in self.others]
        return len(index), self.tally, list(map(index.equals, others)), samples


def _as_array(frame: Any) -> Array:
    """Return a series, or a frame of outputs, as an array in which integers keep all their bits."""
    if frame.ndim == 2 and frame.shape[1] == 1:
        frame = frame.iloc[:, 0]
    array = np.asarray(frame)
    if array.dtype != object:
        return array
    if np.any(frame.isna().to_numpy()):
        return np.where(frame.isna(), np.nan, array)
    return np.array(array.tolist()).reshape(array.shape)


def _read_once(
    reader: Reader, X: Any, others: dict[str, Any], spills: Spills
) -> tuple[Read, dict[str, Any]]:
    """Read a Dask frame, and return it with the ``others`` as arrays in the order of its rows."""
    lazy = {name: other for name, other in others.items() if is_dask_frame(other)}
    alike = [
        other
        if other.npartitions == X.npartitions
        else other.clear_divisions().repartition(npartitions=X.npartitions)
        for other in lazy.values()
    ]
    parts = spills.persisted(_boxed(functools.partial(_Partition, reader, spills), X, *alike))
    sizes, tallies, share_index, samples = zip(*_gather(_Partition.outline, parts), strict=True)

    @functools.cache
    def index_of(place: int) -> Any:
        first, *rest = _gather(lambda part: part.indexes[place], parts)
        return first.append(rest)

    paired = dict(others)
    for place, name in enumerate(lazy):
        if all(shared[place] for shared in share_index):
            paired[name] = _lazy_other(parts, place, sizes, [sample[place] for sample in samples])
        else:
            values = np.concatenate(_gather(functools.partial(_other, place), parts))
            paired[name] = values[_rows_by_label(index_of(0), index_of(place + 1), name)]
    for name, other in others.items():
        if _has_index(other):
            _check_same_order(index_of(0), other.index, name)
    chunks = sizes, (reader.width,)
    cells = parts.map_blocks(_cells, new_axis=1, chunks=chunks, meta=_EMPTY)
    return Read(cells, odd_values(reader, tallies)), paired


def _gather(function: Callable[[_Partition], T], parts: Any) -> list[T]:
    import dask

    task = dask.delayed(lambda box: function(box[0]))
    return list(dask.compute(*map(task, parts.to_delayed(optimize_graph=False))))


def _cells(box: Array) -> Array:
    return np.asarray(box[0].cells)


def _other(place: int, part: _Partition) -> Array:
    return part.others[place]


def _lazy_other(parts: Any, place: int, sizes: tuple[int, ...], samples: list[Array]) -> Any:
    dtype = np.result_type(*[sample for sample in samples if len(sample)] or samples)
    shape = samples[0].shape[1:]
    return parts.map_blocks(
        lambda box: _other(place, box[0]).astype(dtype, copy=False),
        new_axis=1 if shape else None,
        chunks=(sizes, *((side,) for side in shape)),
        meta=np.empty((0, *shape), dtype),
    )


def _rows_by_label(index: Any, other: Any, name: str) -> Any:
    """Return the rows of another lazy argument that belong to those of X."""
    if index.equals(other):
        return slice(None)
    if index.is_unique and other.is_unique:
        rows = other.get_indexer(index)
        if (rows >= 0).all():
            return rows
    raise ValueError(
        f"The rows of X and {name} cannot be paired: their indexes differ, and have labels that "
        f"repeat or that {name} lacks. Take both from one Dask frame, or give both the same "
        "unique index."
    )


def _has_index(table: Any) -> bool:
    checks = nw.dependencies.is_pandas_like_series, nw.dependencies.is_pandas_like_dataframe
    return any(check(table) for check in checks)


def _check_same_order(index: Any, other: Any, name: str) -> None:
    """Refuse rows that pair in one way by position, and in another by label."""
    has_same_labels = index.isin(other).all() and other.isin(index).all()
    if len(index) != len(other) or (has_same_labels and not index.equals(other)):
        cause = "the same labels in another order"
        cause = cause if len(index) == len(other) else f"{len(index)} and {len(other)} rows"
        raise ValueError(
            f"The rows of X and {name} cannot be paired: they have {cause}. Note that "
            "dask.dataframe.from_pandas sorts by the index. Take both from one Dask frame, or to "
            f"pair them by position, pass {name} as a NumPy array."
        )


def paired_by_position(X: Any, others: dict[str, Any]) -> dict[str, Any]:
    """Compute the Dask series beside an X that is no Dask frame."""
    paired = dict(others)
    for name, other in others.items():
        if is_dask_frame(other):
            computed = other.compute()
            if _has_index(X):
                _check_same_order(X.index, computed.index, name)
            paired[name] = _as_array(computed)
    return paired
