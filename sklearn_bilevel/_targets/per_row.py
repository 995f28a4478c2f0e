"""Checks of the arguments that have one entry per row. Each error names its own."""

import contextlib
import functools
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.utils.validation import check_array, column_or_1d

from .._columns.sources import floats_or_days
from .._data.chunks import each_chunk, is_dask, map_rows
from .._parameters import finite_floats


def check_targets(y: Any, name: str, are_numbers: bool) -> Any:
    """Return a label for each row, or if they ``are_numbers``, one or several of those."""
    try:
        return _lazy_targets(y, are_numbers) if is_dask(y) else _targets(y, are_numbers)
    except ValueError as error:
        raise ValueError(f"{name} cannot be used: {error}") from error


def _lazy_targets(y: Any, are_numbers: bool) -> Any:
    if np.isnan(y.shape).any():
        raise ValueError("It has chunks of unknown size; call compute_chunk_sizes() first.")
    if y.ndim != 1 and not (are_numbers and y.ndim == 2 and y.shape[1] > 1):
        raise ValueError(f"y should be a 1d array; got shape {y.shape}.")
    return y


def _targets(y: Any, are_numbers: bool) -> Any:
    # scikit-learn's checks take as long as a tenth of a small fit's search.
    if type(y) is np.ndarray and y.ndim == 1 and y.dtype == float and np.isfinite(y).all():
        return y
    y = in_days(y) if are_numbers else y
    if _has_gaps(y):
        raise ValueError("It has missing values (NaN). Drop those rows.")
    y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
    return y if are_numbers and y.ndim == 2 and y.shape[1] > 1 else column_or_1d(y, warn=True)


def _has_gaps(y: Any) -> bool:
    # NumPy would give a null in an Arrow dictionary one of the labels.
    if nw.dependencies.is_into_series(y) and nw.from_native(y, series_only=True).null_count():
        return True
    array = np.asarray(y)
    return array.dtype.kind in "fmM" and bool((array != array).any())


def in_days(values: Any) -> Any:
    """Return dates and durations as days, with NaN for a missing one, and all else as it is."""
    # Whatever is no number at all gets its error from the caller.
    with contextlib.suppress(TypeError, ValueError):
        if np.asarray(values).dtype.kind in "mMO":
            return floats_or_days(values)
    return values


def floats_of(column: Any, name: str) -> Any:
    """Return finite floats, with times in days. A lazy column is checked when computed."""
    convert = functools.partial(_finite_days, name)
    return map_rows(convert, column) if hasattr(column, "shape") else convert(column)


def _finite_days(name: str, values: Any) -> Any:
    return finite_floats(in_days(values), name)


def check_per_row(values: Any, n_rows: float, name: str) -> Any:
    """Return one finite number per row; a single number stands for all of them."""
    checked = floats_of(values, name)
    if checked.shape != (n_rows,):
        checked = np.asarray(checked)
    if checked.ndim == 0:
        return checked if np.isnan(n_rows) else np.broadcast_to(checked, int(n_rows))
    if checked.shape != (n_rows,):
        raise ValueError(f"{name} has shape {checked.shape}, but there are {n_rows} rows.")
    return checked


def range_of(column: Any) -> tuple[float, float]:
    """Return the least and the largest number of a column, in one pass if it is lazy."""
    extremes = np.array(each_chunk(lambda chunk: (chunk.min(), chunk.max()), column))
    return extremes.min(), extremes.max()


def check_weights(weights: Any, n_rows: int, name: str, keeps_unit: bool = False) -> Any:
    """Return one non-negative weight per row. Unless it ``keeps_unit``, the largest is 1."""
    return weights_and_unit(weights, n_rows, name, keeps_unit)[0]


def weights_and_unit(weights: Any, n_rows: int, name: str, keeps_unit: bool) -> tuple[Any, float]:
    """Return what ``check_weights`` does, and what it has divided the weights by."""
    if weights is None:
        return np.broadcast_to(1.0, n_rows), 1.0
    checked = check_per_row(weights, n_rows, name)
    least, largest = range_of(checked)
    if least < 0:
        raise ValueError(f"{name} contains negative weights.")
    if not largest:
        raise ValueError(f"{name} is zero for every row; at least one weight must be positive.")
    return (checked, 1.0) if keeps_unit else (checked / largest, float(largest))
