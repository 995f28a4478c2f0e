"""Checked rows, and the splits that are made of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from .._linalg.summary import weighted_mean
from .._typing import Array, Indices


@dataclass(frozen=True)
class Rows:
    """Some rows of a table, by index, so that no split copies it. None has weight zero."""

    X: Array
    y: Array
    weights: Array
    index: Indices

    @classmethod
    def whole(cls, X: Array, y: Array, weights: Array) -> "Rows":
        return cls(X, y, weights, np.flatnonzero(weights))

    def subset(self, index: ArrayLike) -> "Rows":
        index = np.asarray(index)
        index = np.flatnonzero(index) if index.dtype == bool else index.astype(np.intp, copy=False)
        return Rows(self.X, self.y, self.weights, index[self.weights[index] > 0])

    @property
    def shares(self) -> Array:
        """The weights of these rows, summing to one."""
        weights = self.weights[self.index]
        return weights / weights.sum()

    def centre(self, fit_intercept: bool) -> Array:
        """Return what to subtract from [X y]."""
        if not fit_intercept:
            return np.zeros(self.X.shape[1] + 1)
        return weighted_mean(self.X, self.y, self.weights, self.index)


def column_scale(weighted: Array, standardize: bool) -> Array:
    """Return what to divide the columns by, given rows whose squared weights sum to one."""
    if not standardize:
        return np.ones(weighted.shape[1])
    spread = np.linalg.norm(weighted, axis=0)
    return np.where(spread > 0, spread, 1.0)


def check_table(
    estimator: BaseEstimator, X: Any, y: Any, names: tuple[str, str]
) -> tuple[Array, Any]:
    """Return a finite float table and one target per row; an error names the argument."""
    x_name, y_name = names
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    try:
        table = validate_data(estimator, X, reset=x_name == "X", dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"{x_name} cannot be used: {error}") from error
    try:
        targets = column_or_1d(
            check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True
        )
    except ValueError as error:
        raise ValueError(f"{y_name} cannot be used: {error}") from error
    if len(targets) != len(table):
        raise ValueError(
            f"{x_name} and {y_name} have inconsistent numbers of samples: "
            f"{len(table)} and {len(targets)}."
        )
    return table, targets


def check_weights(weights: ArrayLike | None, n_rows: int, name: str) -> Array:
    """Return one non-negative weight per row, the largest being 1."""
    if weights is None:
        return np.ones(n_rows)
    try:
        checked = np.asarray(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric: {error}") from error
    if checked.ndim == 0:
        checked = np.full(n_rows, checked)
    if checked.shape != (n_rows,):
        raise ValueError(f"{name} has shape {checked.shape}, but there are {n_rows} rows.")
    if not np.isfinite(checked).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    if (checked < 0).any():
        raise ValueError(f"{name} contains negative weights.")
    if not checked.any():
        raise ValueError(f"{name} is zero for every row; at least one weight must be positive.")
    return checked / checked.max()


def split_rows(rows: Rows, folds: Iterable[tuple[ArrayLike, ArrayLike]]) -> list[tuple[Rows, Rows]]:
    """Return the training and validation rows of each fold."""
    pairs = [(rows.subset(train), rows.subset(validation)) for train, validation in folds]
    if not pairs:
        raise ValueError("cv gave no splits. A generator can be used only once; pass a list.")
    for number, pair in enumerate(pairs):
        for part, name in zip(pair, ("training", "validation"), strict=True):
            if not len(part.index):
                raise ValueError(
                    f"Split {number} of cv has no {name} rows, or their weights are all zero. "
                    "Drop the rows whose sample_weight is zero, or shuffle the folds."
                )
    return pairs
