"""Dask data frames, whose rows can come in another order each time that they are computed."""

import contextlib
import functools
import tempfile
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .categories import Levels, coded, not_numeric
from .chunks import is_dask_frame

# A partition of this many bytes waits on disk, so that a frame need not fit in memory.
_SPILLED_BYTES = 2**25


class Coded(NamedTuple):
    """A frame whose categories have become their codes already."""

    frame: Any


def joined(X: Any, columns: dict[str, Any]) -> tuple[Any, dict[str, list[str]]]:
    """Append those ``columns`` that are lazy to a frame, and return their new labels."""
    labels: dict[str, list[str]] = {}
    series: dict[str, Any] = {}
    for name, own in columns.items():
        if is_dask_frame(own):
            parts = [own] if own.ndim == 1 else [own.iloc[:, j] for j in range(len(own.columns))]
            labels[name] = [f"<{name} {j}>" for j in range(len(parts))]
            series.update(zip(labels[name], parts, strict=True))
    return (X.assign(**series) if series else X), labels


def read_once(X: Any, columns: dict[str, Any], levels: Levels) -> tuple[Any, dict[str, Any]]:
    """Compute a frame and its rows' ``columns`` in one graph, and keep them where they land."""
    if not (is_dask_frame(X) and X.ndim == 2):
        return X, columns
    import dask.dataframe

    frame, labels = joined(X, columns)
    width = place = len(X.columns)
    block = lazy_floats(frame, levels).map_blocks(_spilled, meta=np.empty((0, 0))).persist()
    block.compute_chunk_sizes()
    rest = {}
    for name, own in labels.items():
        rest[name] = block[:, place] if len(own) == 1 else block[:, place : place + len(own)]
        place += len(own)
    X = dask.dataframe.from_dask_array(block[:, :width], columns=X.columns)
    return (Coded(X) if levels else X), columns | rest


def lazy_floats(frame: Any, levels: Levels, needs_lengths: bool = False) -> Any:
    """Turn a Dask data frame or series into a Dask array. Its lengths cost a pass."""
    from pandas.api.types import is_numeric_dtype

    kinds = list(frame.dtypes.items()) if frame.ndim == 2 else [(frame.name, frame.dtype)]
    others = [
        own[0] for j, own in enumerate(kinds) if not (j in levels or is_numeric_dtype(own[1]))
    ]
    if others:
        raise ValueError(not_numeric(others))
    if levels:
        meta = [(name, float) for name, _ in kinds]
        frame = frame.map_partitions(functools.partial(_coded_part, levels), meta=meta)
    return frame.astype(float).to_dask_array(lengths=needs_lengths or None)


def _coded_part(levels: Levels, part: Any) -> Any:
    return type(part)(coded(part, levels), part.index, part.columns)


def label_codes(y: Any) -> tuple[Any, Array]:
    """Turn a lazy series of class labels into their places in the sorted labels."""
    if y.ndim > 1 and len(y.columns) != 1:
        raise ValueError(f"y should be a 1d array; got the columns {list(y.columns)}.")
    y = y if y.ndim == 1 else y.iloc[:, 0]
    found = y.unique().compute()
    if found.isna().any():
        raise ValueError("y contains NaN.")
    labels = np.unique(found.tolist())

    def codes(part: Any) -> Any:
        return type(part)(labels.searchsorted(part.tolist()), index=part.index, name=part.name)

    return y.map_partitions(codes, meta=(y.name, np.intp)), labels


def group_codes(groups: Any) -> Any:
    """Turn a lazy series of any labels into numbers that can travel with the features."""
    from pandas.api.types import is_numeric_dtype
    from pandas.util import hash_pandas_object

    if is_numeric_dtype(groups.dtype):
        return groups
    # A float holds 53 bits of the hash exactly.
    return groups.map_partitions(
        lambda part: hash_pandas_object(part, index=False) // 2**11, meta=(groups.name, "uint64")
    )


def _spilled(block: Array) -> Array:
    if block.nbytes >= _SPILLED_BYTES:
        with contextlib.suppress(OSError), tempfile.TemporaryFile() as file:
            mapped = np.memmap(file, float, "w+", shape=block.shape)
            mapped[:] = block
            return mapped
    return block
