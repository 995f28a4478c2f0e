"""Categorical columns: their levels, then their codes, and at last their dummies."""

import functools
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._typing import Array, Indices
from .chunks import each_chunk, is_dask, is_dask_frame

# The levels of each categorical column, by its index. None stands for a missing value.
Levels: TypeAlias = dict[int, list[Any]]

_TEXT_TYPES = ("categor", "enum", "str", "object", "large_string", "dictionary")


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and hasattr(X, "dtypes")


def _column(X: Any, j: int) -> Any:
    if is_frame(X):
        return X.iloc[:, j] if hasattr(X, "iloc") else X.to_series(j)
    return X[:, [j]].toarray().ravel() if sparse.issparse(X) else X[:, j]


def text_columns(X: Any) -> list[int]:
    """Return the columns of a data frame that hold strings or categories."""
    if not is_frame(X):
        return []
    kinds = (X.infer_objects() if hasattr(X, "infer_objects") else X).dtypes
    return [j for j, kind in enumerate(kinds) if str(kind).lower().startswith(_TEXT_TYPES)]


def not_numeric(names: list[Any]) -> str:
    return (
        f"The columns {names} are not numeric. If they are categories of X, name them in "
        "categorical_features, or set that to 'from_dtype'."
    )


def chosen_columns(X: Any, choice: Any) -> list[int]:
    """Return the columns that ``categorical_features`` names."""
    if isinstance(choice, str) and choice == "from_dtype":
        return text_columns(X)
    names = list(X.columns) if is_frame(X) else []
    width = len(names) or X.shape[1]
    entries: list[Any] = list(choice) if np.ndim(choice) == 1 else [None]
    if entries and all(isinstance(own, bool | np.bool_) for own in entries):
        if len(entries) == width:
            return np.flatnonzero(entries).tolist()
    elif all(isinstance(own, Integral) and -width <= int(own) < width for own in entries):
        return sorted({int(own) % width for own in entries})
    elif all(isinstance(own, str) and own in names for own in entries):
        return sorted({names.index(own) for own in entries})
    raise ValueError(
        f"categorical_features must be None, 'from_dtype', or a list of the names, the indices or "
        f"a mask of X's {width} columns; got {choice!r}."
    )


def _level(value: Any) -> Any:
    """Return a string, a number or None, which any later version can unpickle."""
    try:
        if value is None or value != value:
            return None
    except TypeError:
        # pandas' NA is not even unequal to itself.
        return None
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if type(value) in (bool, int, float) else str(value)


def _factorised(column: Any) -> tuple[Indices, list[Any]]:
    """Return each row's place in a list of levels."""
    if hasattr(column, "factorize"):
        places, values = column.factorize(use_na_sentinel=False)
    elif isinstance(column, np.ndarray) and column.dtype != object:
        values, places = np.unique(column, return_inverse=True)
    else:
        seen: dict[Any, int] = {}
        places = np.array([seen.setdefault(own, len(seen)) for own in column], dtype=np.intp)
        values = seen
    return places, [_level(own) for own in values]


def _levels_in(columns: list[int], X: Any) -> list[set[Any]]:
    return [set(_factorised(_column(X, j))[1]) for j in columns]


def find_levels(X: Any, columns: list[int]) -> Levels:
    """Numbers come first, then strings, each in sorted order, and a missing value last."""
    find = functools.partial(_levels_in, columns)
    if not columns:
        return {}
    if is_dask_frame(X):
        import dask

        parts = dask.compute(*map(dask.delayed(find), X.to_delayed()))
    else:
        parts = each_chunk(find, X.rechunk({1: -1})) if is_dask(X) else [find(X)]
    return {
        j: sorted(set().union(*found), key=lambda own: (own is None, isinstance(own, str), own))
        for j, *found in zip(columns, *parts, strict=True)
    }


def _codes(column: Any, levels: list[Any]) -> Array:
    places, found = _factorised(column)
    numbers = {level: number for number, level in enumerate(levels)}
    return np.array([numbers.get(own, -1) for own in found], dtype=float)[places]


def coded(X: Any, levels: Levels) -> Array:
    """Return floats, with each level's number in its place, or -1 if it is unknown."""
    table = np.empty(X.shape, order="F")
    for j in range(X.shape[1]):
        column = _column(X, j)
        table[:, j] = _codes(column, levels[j]) if j in levels else np.asarray(column, dtype=float)
    return table


def origins(levels: Levels, n_features: int) -> Indices:
    """Return the column that each coefficient comes from."""
    counts = np.ones(n_features, dtype=np.intp)
    counts[list(levels)] = list(map(len, levels.values()))
    return np.arange(n_features).repeat(counts)


def dummies(codes: Array, levels: Levels) -> Any:
    """Turn a ``coded`` table into a sparse one, in which each level has a column."""
    height, width = codes.shape
    owners = origins(levels, width)
    kind = np.intc if codes.size < 2**31 else np.intp
    columns = np.tile(owners.searchsorted(np.arange(width)).astype(kind), (height, 1))
    values = np.array(codes, dtype=float, order="C")
    for j in levels:
        columns[:, j] += np.maximum(codes[:, j], 0).astype(kind)
        values[:, j] = codes[:, j] >= 0
    starts = width * np.arange(height + 1, dtype=kind)
    table = sparse.csr_array((values.ravel(), columns.ravel(), starts), (height, len(owners)))
    table.eliminate_zeros()
    return table


def expanded(X: Any, levels: Levels) -> Any:
    """Return the ``dummies`` of a table that is not coded yet. No sparse column becomes dense."""
    if not sparse.issparse(X):
        return dummies(coded(X, levels), levels)
    own = dict(enumerate(levels.values()))
    others = np.setdiff1d(np.arange(X.shape[1]), list(levels))
    parts = [expanded(X[:, list(levels)].toarray(), own), X[:, others]]
    owners = np.append(np.take(list(levels), origins(own, len(own))), others)
    return sparse.csr_array(sparse.hstack(parts, format="csr")[:, owners.argsort(kind="stable")])


def coefficient_names(levels: Levels, names: list[str]) -> list[str]:
    return [
        own
        for j, name in enumerate(names)
        for own in (
            [f"{name}={'<missing>' if level is None else level}" for level in levels[j]]
            if j in levels
            else [name]
        )
    ]
