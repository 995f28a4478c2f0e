"""These functions check the arguments that have one entry per row. Each error names its own."""

import contextlib
import functools
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import check_array, column_or_1d

from .._columns.sources import floats_or_days
from .._data.chunks import each_chunk, is_dask, map_chunks
from .._parameters import finite_floats


def check_targets(y: Any, cells: Any, names: tuple[str, str], are_numbers: bool) -> Any:
    """Return a label, a number or a row of numbers for each row of a table's ``cells``."""
    x_name, y_name = names
    if is_dask(y) and np.isnan(y.shape).any():
        raise ValueError(f"{y_name} has chunks of unknown size; call compute_chunk_sizes() first.")
    try:
        targets = _as_targets(in_days(y) if are_numbers else y, is_dask(cells), are_numbers)
    except ValueError as error:
        raise ValueError(f"{y_name} cannot be used: {error}") from error
    if len(targets) != cells.shape[0]:
        raise ValueError(
            f"{x_name} and {y_name} have inconsistent numbers of samples: {cells.shape[0]} and "
            f"{len(targets)}. Their rows cannot be paired."
        )
    return targets


def _as_targets(y: Any, stays_lazy: bool, takes_columns: bool) -> Any:
    if stays_lazy and is_dask(y):
        if y.ndim != 1 and not (takes_columns and y.ndim == 2 and y.shape[1] > 1):
            raise ValueError(f"y should be a 1d array; got shape {y.shape}.")
        return y
    # scikit-learn's checks take as long as a tenth of a small fit's search.
    if type(y) is np.ndarray and y.ndim == 1 and y.dtype == float and np.isfinite(y).all():
        return y
    if _has_gaps(y):
        raise ValueError("It has missing values (NaN). Drop those rows.")
    y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
    return y if takes_columns and y.ndim == 2 and y.shape[1] > 1 else column_or_1d(y, warn=True)


def _has_gaps(y: Any) -> bool:
    # NumPy would give a null in an Arrow dictionary one of the labels.
    if nw.dependencies.is_into_series(y) and nw.from_native(y, series_only=True).null_count():
        return True
    array = np.asarray(y)
    return array.dtype.kind in "fmM" and bool((array != array).any())


def in_days(values: Any) -> Any:
    """Return dates and durations as days, with NaN for a missing one, and all else as it is."""
    if is_dask(values):
        return map_chunks(floats_or_days, values, float) if values.dtype.kind in "mMO" else values
    # Whatever is no number at all gets its error from the caller.
    with contextlib.suppress(TypeError, ValueError):
        if np.asarray(values).dtype.kind in "mMO":
            return floats_or_days(values)
    return values


def floats_of(column: Any, name: str) -> Any:
    """Return finite floats, with times in days. A lazy column is checked when computed."""
    column = in_days(column)
    if not is_dask(column):
        return finite_floats(column, name)
    return map_chunks(functools.partial(finite_floats, name=name), column, float)


def check_per_row(values: Any, n_rows: float, name: str, stays_lazy: bool = False) -> Any:
    """Return one finite number per row; a single number stands for all of them."""
    is_lazy = stays_lazy and is_dask(values) and values.shape == (n_rows,)
    checked = floats_of(values, name) if is_lazy else finite_floats(in_days(values), name)
    if checked.ndim == 0:
        return checked if np.isnan(n_rows) else np.broadcast_to(checked, int(n_rows))
    if checked.shape != (n_rows,):
        raise ValueError(f"{name} has shape {checked.shape}, but there are {n_rows} rows.")
    return checked


def check_weights(weights: Any, n_rows: int, name: str, stays_lazy: bool = False) -> Any:
    """Return one non-negative weight per row, the largest being 1."""
    if weights is None:
        return np.broadcast_to(1.0, n_rows)
    checked = check_per_row(weights, n_rows, name, stays_lazy)
    ranges = np.array(each_chunk(lambda chunk: (chunk.min(), chunk.max()), checked))
    if ranges.min() < 0:
        raise ValueError(f"{name} contains negative weights.")
    if not ranges.any():
        raise ValueError(f"{name} is zero for every row; at least one weight must be positive.")
    return checked / ranges.max()
