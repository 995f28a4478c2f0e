"""Refuse a job that is too large, before the work starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from .machine import available_memory
from .reduction import is_dask

# Past these, a column is an identifier and no label, or a step in λ takes minutes.
MAX_CLASSES = 1000
MAX_RIDGE_WEIGHTS = 1000
# Vectors per model: of its rows, and of its coefficients for the scan's samples and for each
# weight's sensitivities. Squares: the summary, the Gram matrix, and two iterates' factors.
_ROW_VECTORS = 24
_SAMPLES = 80
_PER_WEIGHT = 20
_SQUARES = 6
# The Python objects of one model, in numbers of eight bytes.
_OBJECTS = 2000
# Any machine has this many bytes, and to ask it costs more than a small fit's search.
_TRIVIAL = 5e7


def check_ridge_weights(count: int, name: str) -> None:
    if count > MAX_RIDGE_WEIGHTS:
        raise ValueError(
            f"{name} asks for {count:,} ridge weights, and the limit is {MAX_RIDGE_WEIGHTS:,}. "
            "Merge some of them, or weigh single features by penalty_factor."
        )


def check_classes(count: int) -> None:
    if count > MAX_CLASSES:
        raise ValueError(
            f"y has {count:,} classes, and the limit is {MAX_CLASSES:,}. If it is an identifier, "
            "choose another target; if it is a quantity, use BilevelLpRegressor; otherwise merge "
            "the rare classes."
        )


def check_square_hessians(side: int) -> None:
    _check_memory(
        8.0 * _SQUARES * side * side,
        f"n_features={side:,}",
        "Use fewer features, or an estimator, which needs no dense Hessian.",
    )


def _check_memory(needed: float, job: str, remedy: str) -> None:
    available = available_memory() if needed > _TRIVIAL else _TRIVIAL
    if needed > available:
        raise MemoryError(
            f"Fitting {job} needs about {needed / 1e9:,.1f} GB, and this process may use "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )


@dataclass(frozen=True)
class Job:
    """The size of a fit. ``n_classes`` is 1 where one model serves."""

    shape: tuple[int, int]
    # The entries that a sparse table stores; None for a dense one.
    n_stored: int | None
    is_summarised: bool
    n_classes: int = 1
    is_softmax: bool = False
    n_weights: int = 2
    # The bytes that converting the tables to 64-bit floats takes, and the rows of X_val.
    n_converted: float = 0
    n_held_out: int = 0

    @classmethod
    def of(cls, tables: Sequence[Any], is_summarised: bool, **counts: Any) -> "Job":
        """``tables`` are X, and X_val if there is one."""
        sizes = [X.nnz if sparse.issparse(X) else math.prod(X.shape) for X in tables]
        converted = [not (is_dask(X) or getattr(X, "dtype", None) == "float64") for X in tables]
        return cls(
            tables[0].shape,
            sum(sizes) if any(map(sparse.issparse, tables)) else None,
            is_summarised,
            n_converted=8.0 * sum(size for size, own in zip(sizes, converted, strict=True) if own),
            n_held_out=sum(X.shape[0] for X in tables[1:]),
            **counts,
        )

    def bytes_needed(self, n_splits: int) -> float:
        height, width = map(float, self.shape)
        n_classes = self.n_classes
        side = min(height, width) if self.n_stored is None else 0
        height += self.n_held_out
        squares = n_classes * side**2
        if self.is_softmax:
            # Past a size, the Hessian over all classes is never formed.
            squares = min(n_classes * squares, 2.0**21)
        per_class = _OBJECTS + (_SAMPLES + _PER_WEIGHT * self.n_weights) * width
        per_class += _SQUARES * self.n_weights**2 + (not self.is_summarised) * _ROW_VECTORS * height
        # Each split has its row numbers, and the refit is one more.
        numbers = (n_splits + 1) * (height + n_classes * per_class + _SQUARES * squares)
        if self.n_stored is not None:
            numbers += 5 * self.n_stored
        elif not self.is_summarised or width > height:
            numbers += height * width * (n_splits + 1 if self.is_summarised else 1)
        return 8 * numbers + self.n_converted

    def check(self, n_splits: int) -> None:
        job = f"X of shape {self.shape} with {n_splits:,} split{'s' * (n_splits > 1)}"
        job += f", {self.n_held_out:,} rows in X_val" * (self.n_held_out > 0)
        job += f", {self.n_classes:,} classes" * (self.n_classes > 1)
        job += f", {self.n_weights - 1:,} ridge groups" * (self.n_weights > 2)
        remedy = (
            "Use fewer splits or one X_val, keep fewer features, classes or groups, or pass X as a "
            "SciPy sparse matrix if it is mostly zeros."
        )
        _check_memory(self.bytes_needed(n_splits), job, remedy)
