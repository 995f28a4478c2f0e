"""Dask data frames, whose rows can come in another order each time that they are computed."""

import contextlib
import tempfile
from typing import Any

import numpy as np

from .._typing import Array
from .chunks import is_dask_frame

# A partition of this many bytes waits on disk, so that a frame need not fit in memory.
_SPILLED_BYTES = 2**25


def joined(X: Any, columns: dict[str, Any]) -> tuple[Any, dict[str, str]]:
    """Append those ``columns`` that are Dask series to a frame, and return their new labels."""
    lazy = {name: own for name, own in columns.items() if is_dask_frame(own)}
    for name, own in lazy.items():
        if own.ndim > 1 and len(own.columns) != 1:
            raise ValueError(f"{name} should be a 1d array; got the columns {list(own.columns)}.")
    labels = {name: f"<{name}>" for name in lazy}
    series = {labels[name]: own if own.ndim == 1 else own.iloc[:, 0] for name, own in lazy.items()}
    return (X.assign(**series) if lazy else X), labels


def read_once(X: Any, columns: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Compute a frame and its rows' ``columns`` in one graph, and keep them where they land."""
    if not (is_dask_frame(X) and X.ndim == 2):
        return X, columns
    import dask.dataframe

    frame, labels = joined(X, columns)
    width = len(X.columns)
    block = lazy_floats(frame).map_blocks(_spilled, meta=np.empty((0, 0))).persist()
    block.compute_chunk_sizes()
    rest = {name: block[:, place] for place, name in enumerate(labels, width)}
    return dask.dataframe.from_dask_array(block[:, :width], columns=X.columns), columns | rest


def lazy_floats(frame: Any, needs_lengths: bool = False) -> Any:
    """Turn a Dask data frame or series into a Dask array. Its lengths cost a pass."""
    from pandas.api.types import is_numeric_dtype

    kinds = dict(frame.dtypes) if frame.ndim == 2 else {frame.name: frame.dtype}
    others = [name for name, kind in kinds.items() if not is_numeric_dtype(kind)]
    if others:
        raise ValueError(f"The columns {others} are not numeric.")
    return frame.astype(float).to_dask_array(lengths=needs_lengths or None)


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
