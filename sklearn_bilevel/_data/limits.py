"""Refuse a job that is too large, before the work starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._methods import DENSE_SIDE, Access, choose_access
from .chunks import chunks_of, is_compressed
from .machine import available_memory
from .rows import Rows

# Past these, a column is an identifier and no label, or a step in λ takes minutes.
MAX_CLASSES = 1000
MAX_RIDGE_WEIGHTS = 1000
# Vectors per model: of its rows, and of its coefficients for the scan's samples and for each
# weight's sensitivities. Squares: the summary, the Gram matrix, and two iterates' factors.
_ROW_VECTORS = 24
_SAMPLES = 80
_PER_WEIGHT = 20
_SQUARES = 6
# Vectors of options and of results, in which even an empty column has an entry.
_OPTION_VECTORS = 16
# The Python objects of one model, in numbers of eight bytes.
_OBJECTS = 2000
# Any machine has this many bytes, and to ask it costs more than a small fit's search.
_TRIVIAL = 5e7
# An entry of a sparse matrix takes the room of this many dense ones.
_SPARSE_COST = 1.5
# An additive model's dense blocks have about this side at most.
_STIFF_SIDE = 1200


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
    """The size of a fit. ``n_models`` counts the classes fitted against the rest."""

    shape: tuple[int, int]
    # The entries that a sparse table stores; None for a dense one.
    n_stored: float | None
    is_lazy: bool
    is_quadratic: bool
    is_row_sum: bool = True
    # Whether the loss is curved only near a kink, as the absolute error is.
    is_kinked: bool = False
    n_models: int = 1
    n_outputs: int = 1
    n_weights: int = 2
    # The rows of X_val, and those that a split trains on if that is known.
    n_held_out: int = 0
    n_trained: float = math.inf
    # The empty columns that ``shape`` leaves out, and the curves among those that it counts.
    n_empty: int = 0
    n_curves: int = 0
    # Whether the table is an additive model's positions, of which it stores ``n_stored``.
    is_on_knots: bool = False

    @classmethod
    def of(cls, tables: Sequence[Any], is_quadratic: bool, **counts: Any) -> "Job":
        """Measure the ``tables``, which are X, and X_val if there is one."""
        is_sparse = any(map(is_compressed, tables))
        return cls(
            tables[0].shape,
            sum(map(_stored, tables)) if is_sparse else None,
            any(chunks_of(X).is_remote for X in tables),
            is_quadratic,
            n_held_out=sum(X.shape[0] for X in tables[1:]),
            **counts,
        )

    @classmethod
    def of_rows(cls, tables: Sequence[Rows], is_quadratic: bool, **counts: Any) -> "Job":
        """Do what ``of`` does, but judge a lazy table's nonzeros by a sample."""
        job = cls.of([rows.X for rows in tables], is_quadratic, **counts)
        if not job.is_lazy or job.n_stored is None:
            return job
        n_stored = sum(len(rows) * rows.sample.X.size / len(rows.sample) for rows in tables)
        return replace(job, n_stored=n_stored)

    @classmethod
    def at_least(cls, tables: Sequence[Any], is_quadratic: bool) -> "Job":
        """Return the smallest job that the ``tables`` could be, without reading a value."""
        job = cls.of(tables, is_quadratic)
        if job.n_stored is None:
            return job
        height, width = job.shape
        return replace(job, shape=(height, 1), n_empty=width - 1)

    @property
    def shares_gram(self) -> bool:
        return self.is_quadratic and self.n_outputs > 1

    @property
    def side(self) -> int:
        return (1 if self.shares_gram else self.n_outputs) * (self.shape[1] + 1)

    @property
    def gram_size(self) -> float:
        """A Hessian has at most this many entries, if all rows have equally many."""
        height = self.shape[0] + self.n_held_out
        if self.n_stored is None or self.side <= DENSE_SIDE:
            return float(self.side) ** 2
        per_row = self.n_outputs * (self.n_stored / height + 1)
        return min(float(self.side) ** 2, _SPARSE_COST * height * per_row**2)

    @property
    def has_sparse_grams(self) -> bool:
        return self.gram_size < float(self.side) ** 2

    @property
    def access(self) -> Access:
        return choose_access(self)

    def bytes_needed(self, n_splits: int) -> float:
        access = self.access
        height, width = map(float, self.shape)
        n_classes = self.n_models * self.n_outputs
        side = min(height, width) if self.n_stored is None else 0
        height += self.n_held_out
        squares = n_classes * side**2
        if self.is_on_knots:
            squares = min(n_classes * width, _STIFF_SIDE) ** 2
        elif access is Access.STREAM:
            squares = 2 * self.n_models * self.gram_size
        elif self.shares_gram:
            squares = (
                min(height, width + n_classes) ** 2 if side or access is Access.SUMMARIES else 0
            )
        elif self.n_outputs > 1:
            # Past a size, the Hessian over all classes is never formed.
            squares = min(n_classes * squares, 2.0**21)
        per_class = _OBJECTS + (_SAMPLES + _PER_WEIGHT * self.n_weights) * width
        per_class += _SQUARES * self.n_weights**2 + (access is Access.TABLE) * _ROW_VECTORS * height
        # Each split counts its patterns, which can be as many as the rows. The refit is one more.
        patterns = min(height, 2.0 ** min(n_splits, 64))
        numbers = (n_splits + 1) * (patterns + n_classes * per_class + _SQUARES * squares)
        numbers += self.n_empty * (_OPTION_VECTORS + n_classes * (n_splits + 1))
        if access is Access.TABLE:
            # The working sets' columns can take as much again.
            numbers += 2 * height * width if self.n_stored is None else 5 * self.n_stored
        elif self.is_on_knots:
            numbers += 0 if self.is_lazy else self.n_stored or 0
        elif width > height:
            numbers += height * width * (n_splits + 1)
        return 8 * numbers

    def check(self, n_splits: int | None) -> None:
        """Refuse a job that cannot fit. Before the splits are known, pass None."""
        job, remedy = self._described(n_splits)
        if self.is_lazy and not self.is_on_knots:
            self._check_columns(n_splits or 1, job)
        _check_memory(self.bytes_needed(n_splits or 1), job, remedy)

    def _described(self, n_splits: int | None) -> tuple[str, str]:
        """Return what makes this job large, and the ways that are left to make it smaller."""
        n_classes = self.n_models * self.n_outputs
        parts = [f"a table of shape {(self.shape[0], self.shape[1] + self.n_empty)}"]
        remedies = []
        if self.n_curves:
            parts.append(f"{self.n_curves:,} curves")
            remedies.append("name fewer columns in smooth_features")
        if n_splits and n_splits > 1:
            parts.append(f"{n_splits:,} splits")
            remedies.append("use fewer splits or one X_val")
        if self.n_held_out:
            parts.append(f"{self.n_held_out:,} rows in X_val")
            remedies.append("validate on fewer rows")
        if n_classes > 1:
            kind = "outputs" if self.is_quadratic else "classes"
            parts.append(f"{n_classes:,} {kind}")
            remedies.append(f"keep fewer {kind}")
        if not self.is_on_knots and self.n_weights - bool(self.n_curves) > 2:
            parts.append(f"{self.n_weights - 1:,} ridge groups")
            remedies.append("merge some ridge_groups")
        remedies.append("keep fewer features or rows")
        if self.n_stored is None and not self.n_curves:
            remedies.append("pass X as a SciPy sparse matrix if it is mostly zeros")
        job = parts[0] if len(parts) == 1 else f"{parts[0]} with {' and '.join(parts[1:])}"
        return job, f"To need less, {', or '.join(remedies)}."

    def _check_columns(self, n_splits: int, job: str) -> None:
        """Refuse a Dask table whose splits' matrices would not fit on the client."""
        is_summarised = self.access is Access.SUMMARIES
        per_entry = 8.0 * _SQUARES * (n_splits + 1) * self.n_models * (1 if is_summarised else 2)
        size = min(self.shape) ** 2 if is_summarised else self.gram_size
        if per_entry * size > _TRIVIAL:
            limit = int((available_memory() / per_entry) ** 0.5 * (self.shape[1] + 1) / self.side)
            remedy = (
                f"On Dask the splits' matrices must fit in this process, so the limit is {limit:,} "
                "columns. Keep fewer, or pass X.compute() if that fits."
            )
            if self.n_curves:
                remedy += " Each curve of smooth_features counts as up to nine columns."
            _check_memory(per_entry * size, job, remedy)


def _stored(X: Any) -> float:
    if chunks_of(X).is_remote:
        # A lazy table is taken to have one entry in each row, until it has been sampled.
        return X.shape[0]
    return X.size if is_compressed(X) else math.prod(X.shape)
