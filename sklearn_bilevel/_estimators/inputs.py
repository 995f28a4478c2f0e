"""Checks of the arrays that ``fit`` and ``predict`` get. Every error names its argument."""

import functools
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from .._data.categories import (
    Levels,
    dummies,
    expanded,
    is_frame,
    not_numeric,
    origins,
    text_columns,
)
from .._data.chunks import each_chunk, is_compressed, is_dask, is_dask_frame, map_chunks
from .._data.frames import Coded, lazy_floats
from .._parameters import finite_floats

# Tables of these types are not copied. Any other becomes the first.
_NUMBERS = [np.float64, np.float32, np.int64, np.int32, np.int16, np.int8, np.uint8, np.bool_]


def as_indexable(X: Any) -> Any:
    """Return a table whose columns can be read one by one, whatever they hold."""
    if not (is_frame(X) or is_dask(X)):
        X = csr_array(X) if issparse(X) else np.asarray(X, None if hasattr(X, "dtype") else object)
    if getattr(X, "ndim", 2) != 2:
        raise ValueError(f"Expected a 2D array; got shape {X.shape}. Reshape your data.")
    return X


def check_features(estimator: Any, X: Any, reset: bool, is_fit: bool = False) -> Any:
    """Return a finite table, with dummies for its categories.

    A Dask table stays lazy, and is checked when computed. A fit converts its numbers to 64-bit
    floats block by block.
    """
    levels = estimator._levels
    uncoded = {} if isinstance(X, Coded) else levels
    X = X.frame if isinstance(X, Coded) else X
    if is_dask_frame(X):
        import pandas as pd

        if X.ndim == 2:
            validate_data(
                estimator, pd.DataFrame(columns=X.columns), reset=reset, skip_check_array=True
            )
        X = lazy_floats(X, uncoded, needs_lengths=is_fit or X.ndim != 2)
        uncoded = {}
    elif not is_dask(X):
        return _in_memory(estimator, X, reset, _NUMBERS if is_fit else np.float64)
    elif X.ndim == 2:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    if X.ndim != 2 or (X.dtype.kind not in "biuf" and not uncoded) or 0 in X.shape:
        raise ValueError(f"Expected a numeric 2D array; got {X.dtype} of shape {X.shape}.")
    meta = csr_array((0, 0)) if is_compressed(X) or levels else np.empty((0, 0))
    check = functools.partial(_checked_chunk, "X or X_val" if is_fit else "X", not uncoded, levels)
    chunks = X.chunks[0], (len(origins(levels, X.shape[1])),)
    return X.rechunk({1: -1}).map_blocks(check, chunks=chunks, meta=meta)


def _in_memory(estimator: Any, X: Any, reset: bool, dtype: Any) -> Any:
    levels = estimator._levels
    try:
        if not levels:
            return validate_data(
                estimator, X, reset=reset, accept_sparse=("csr", "csc"), dtype=dtype
            )
        X = as_indexable(X)
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        return check_array(expanded(X, levels), accept_sparse="csr", input_name="X")
    except (TypeError, ValueError) as error:
        others = [X.columns[j] for j in text_columns(X) if j not in levels]
        if others and "feature names" not in str(error):
            raise ValueError(not_numeric(others)) from error
        raise


def _checked_chunk(name: str, is_coded: bool, levels: Levels, chunk: Any) -> Any:
    chunk = csr_array(chunk.tocsr()) if is_compressed(chunk) else np.asarray(chunk)
    if levels:
        chunk = dummies(chunk, levels) if is_coded else expanded(chunk, levels)
    if not np.isfinite(chunk.data if issparse(chunk) else chunk).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    return chunk


def _check_targets(y: Any, stays_lazy: bool, takes_columns: bool) -> Any:
    if is_dask_frame(y):
        y = lazy_floats(y, {}, needs_lengths=True) if stays_lazy else y.compute()
    if stays_lazy and is_dask(y):
        if y.ndim != 1 and not (takes_columns and y.ndim == 2 and y.shape[1] > 1):
            raise ValueError(f"y should be a 1d array; got shape {y.shape}.")
        return y
    # scikit-learn's checks take as long as a tenth of a small fit's search.
    if type(y) is np.ndarray and y.ndim == 1 and y.dtype == float and np.isfinite(y).all():
        return y
    y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
    return y if takes_columns and y.ndim == 2 and y.shape[1] > 1 else column_or_1d(y, warn=True)


def floats_of(column: Any, name: str) -> Any:
    """Return finite floats. A lazy column is checked when computed."""
    if not is_dask(column):
        return finite_floats(column, name)
    return map_chunks(functools.partial(finite_floats, name=name), column, float)


def check_table(
    estimator: BaseEstimator, X: Any, y: Any, names: tuple[str, str]
) -> tuple[Any, Any]:
    """Return a table and one target, or a row of them, for each of its rows."""
    x_name, y_name = names
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    if any(is_dask(array) and np.isnan(array.shape).any() for array in (X, y)):
        raise ValueError(
            f"{x_name} or {y_name} has chunks of unknown size; call compute_chunk_sizes() first."
        )
    try:
        table = check_features(estimator, X, reset=x_name == "X", is_fit=True)
    except ValueError as error:
        raise ValueError(f"{x_name} cannot be used: {error}") from error
    try:
        targets = _check_targets(y, is_dask(table), not is_classifier(estimator))
    except ValueError as error:
        raise ValueError(f"{y_name} cannot be used: {error}") from error
    if len(targets) != table.shape[0]:
        raise ValueError(
            f"{x_name} and {y_name} have inconsistent numbers of samples: "
            f"{table.shape[0]} and {len(targets)}."
        )
    return table, targets


def check_per_row(values: Any, n_rows: float, name: str, stays_lazy: bool = False) -> Any:
    """Return one finite number per row; a single number stands for all of them."""
    if stays_lazy and is_dask_frame(values):
        values = lazy_floats(values, {}, needs_lengths=True)
    is_lazy = stays_lazy and is_dask(values) and values.shape == (n_rows,)
    checked = floats_of(values, name) if is_lazy else finite_floats(values, name)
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
    ranges = np.array(each_chunk(lambda own: (own.min(), own.max()), checked))
    if ranges.min() < 0:
        raise ValueError(f"{name} contains negative weights.")
    if not ranges.any():
        raise ValueError(f"{name} is zero for every row; at least one weight must be positive.")
    return checked / ranges.max()


def check_offset_feature(estimator: Any) -> int | None:
    """Return the place in ``coef_`` of the column that ``offset_feature`` names."""
    given = estimator.offset_feature
    width = estimator.n_features_in_
    names = list(getattr(estimator, "feature_names_in_", ()))
    if given is None:
        return None
    if isinstance(given, Integral) and not isinstance(given, bool) and -width <= int(given) < width:
        index = int(given) % width
    elif isinstance(given, str) and given in names:
        index = names.index(given)
    else:
        raise ValueError(
            f"offset_feature must be the index of one of X's {width} columns, or its name in a "
            f"data frame; got {given!r}."
        )
    if index in estimator._levels:
        raise ValueError(f"offset_feature={given!r} is one of the categorical_features.")
    return int(origins(estimator._levels, width).searchsorted(index))


def column_of(X: Any, index: int) -> Any:
    if is_dask(X):
        return X.map_blocks(column_of, index, drop_axis=1, meta=np.empty(0))
    return np.asarray(X[:, [index]].toarray().ravel() if issparse(X) else X[:, index], dtype=float)
