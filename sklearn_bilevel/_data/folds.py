"""The folds are held as one small number per row, however many splits there are."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._cached import cached_property
from .._typing import Array, Indices
from .chunks import aligned, computed, each_chunk, map_chunks, reduce_chunks
from .rows import Rows

# Asking the machine for its memory costs about as much as this many folds.
_CHECK_EVERY = 16
# Validation sets of up to this many rows are no folds, but rows that are left out.
_TINY = 2
# Weights whose variance is below this share of their mean square are equal but for rounding.
_EVEN = 1e-11


@dataclass(frozen=True)
class Folds:
    """The rows on which each split trains and validates.

    A *pattern* is a set of rows that no split tells apart. ``tables`` are X, and X_val if any.

    ``training`` and ``validation`` say how often each split takes each pattern.
    """

    tables: Sequence[Rows]
    training: Array
    validation: Array
    # Of each pattern: how many weights are positive, their sum, and the sum of their squares.
    sums: Array

    @classmethod
    def of(cls, tables: Sequence[Rows], training: Array, validation: Array) -> "Folds":
        tally = functools.partial(_weight_sums, training.shape[1])
        sums: list[Array] = [reduce_chunks(tally, np.add, (t.weights, t.patterns)) for t in tables]
        return cls(tables, training, validation, np.sum(sums, axis=0))

    def __len__(self) -> int:
        return len(self.training)

    def for_refit(self) -> "Folds":
        """Return the one split that trains on all rows, and is never validated."""
        everything = np.ones_like(self.training[:1])
        return replace(self, training=everything, validation=0 * everything)

    def in_memory(self) -> "Folds":
        return replace(self, tables=[rows.in_memory() for rows in self.tables])

    @cached_property
    def training_sizes(self) -> Array:
        """Each split trains on this many distinct rows of positive weight."""
        return (self.training > 0) @ self.sums[0]

    @property
    def total_weights(self) -> Array:
        """The total weights of each split's training rows, and of its validation rows."""
        return np.array([part @ self.sums[1] for part in (self.training, self.validation)])

    @cached_property
    def shares(self) -> tuple[Array, Array]:
        """A row's weight times its pattern's entry is its share of a training or validation set."""
        training, validation = (
            np.where(totals, totals, 1.0)[:, None] for totals in self.total_weights
        )
        return self.training / training, self.validation / validation

    @cached_property
    def split_weights(self) -> Array:
        """Each split counts this much, with a mean of 1.

        Folds count equally. But a loss is a weighted mean, from which the weights would cancel if
        rows are left out singly, or in groups of one weight. Those splits count as their rows do.
        """
        sizes, totals, squares = self.sums @ self.validation.T
        is_uneven = sizes * squares > (1 + _EVEN) * totals**2
        if (is_uneven & (sizes > _TINY)).any() or not sizes.all():
            return np.ones(len(self))
        means = totals / sizes
        return means / means.mean()

    @property
    def repeats(self) -> float:
        """A row that is validated at all is validated in this many splits."""
        is_validated = self.validation > 0
        return (is_validated @ self.sums[0]).sum() / (is_validated.any(axis=0) @ self.sums[0])

    def totals(self, stratum: Callable[[Any], Array], n_strata: int) -> list[Array]:
        """Return each table's weight by pattern and by the ``stratum`` of y."""
        tally = functools.partial(_stratum_totals, stratum, (self.training.shape[1], n_strata))
        return [
            reduce_chunks(tally, np.add, (table.y, table.weights, table.patterns))
            for table in self.tables
        ]


def _weight_sums(n_patterns: int, weights: Array, patterns: Indices) -> Array:
    return np.array(
        [
            np.bincount(patterns, amounts, n_patterns)
            for amounts in (weights > 0, weights, weights**2)
        ]
    )


def _stratum_totals(
    stratum: Callable[[Any], Array],
    shape: tuple[int, int],
    y: Any,
    weights: Array,
    patterns: Indices,
) -> Array:
    places = patterns.astype(np.intp) * shape[1] + stratum(y)
    return np.bincount(places, weights, shape[0] * shape[1]).reshape(shape)


def with_held_out(rows: Rows, validation: Rows) -> Folds:
    tables = [
        replace(table, patterns=aligned(np.broadcast_to(np.uint8(number), len(table)), table.X))
        for number, table in enumerate((rows, validation))
    ]
    return Folds.of(tables, *np.eye(2, dtype=np.uint8)[:, None])


def consecutive_folds(rows: Rows, strata: Any, n_splits: int, least: int) -> Folds | None:
    """Return the folds of an unshuffled ``StratifiedKFold``, found where the rows are.

    With one stratum they are those of ``KFold``. None means too few rows, or a stratum with fewer
    than ``least``.
    """
    tallies = each_chunk(_in_order_of_appearance, strata)
    order = np.array(
        list(dict.fromkeys(np.concatenate([labels for labels, _ in tallies]).tolist()))
    )
    counts = np.zeros((len(tallies) + 1, order.max() + 1), dtype=np.intp)
    for chunk_counts, (labels, sizes) in zip(counts[1:], tallies, strict=True):
        chunk_counts[labels] = sizes
    counts = counts.cumsum(axis=0)
    sizes = counts[-1, order]
    if sizes.min() < least or len(rows) <= _TINY * n_splits:
        return None
    # Dealing the rows out, stratum after stratum, gives how many of each a fold takes.
    edges = np.append(0, sizes.cumsum())
    dealt = (edges[:, None] + np.arange(n_splits, dtype=np.intp)[::-1]) // n_splits
    counts[:, order] += edges[:-1]
    number = functools.partial(_fold_numbers, np.diff(dealt, axis=0).cumsum(), n_splits)
    patterns = map_chunks(number, strata, np.min_scalar_type(n_splits), list(counts))
    validation = np.eye(n_splits, dtype=np.uint8)
    return _checked(Folds.of([replace(rows, patterns=patterns)], 1 - validation, validation))


def _in_order_of_appearance(strata: Indices) -> tuple[Indices, Indices]:
    labels, first, sizes = np.unique(strata, return_index=True, return_counts=True)
    return labels[first.argsort()], sizes[first.argsort()]


def _fold_numbers(ends: Indices, n_splits: int, strata: Indices, firsts: Indices) -> Indices:
    """Return each row's fold. ``firsts`` places each stratum's first row in this chunk."""
    sizes = np.bincount(strata, minlength=len(firsts))
    places = np.empty(len(strata), dtype=np.intp)
    shifts = np.repeat(firsts - sizes.cumsum() + sizes, sizes)
    places[np.argsort(strata, kind="stable")] = np.arange(len(strata), dtype=np.intp) + shifts
    return ends.searchsorted(places, "right") % n_splits


class Shuffled(NamedTuple):
    """Folds that deal the rows out in a random order, which no chunking of the table changes."""

    n_splits: int
    seed: int

    def folds(self, rows: Rows, kinds: Any, groups: Any) -> Folds:
        """Give each fold an equal share of each of the ``kinds``. A group counts as its rarest."""
        kinds = computed(kinds).astype(np.intp)
        # The rows of weight zero are dealt last, and so take no turn from the others.
        rarities = (np.bincount(kinds).argsort(kind="stable").argsort() - kinds.max() - 1)[kinds]
        turns = rarities * computed(rows.weights > 0)
        members: Any = slice(None)
        if groups is not None:
            members = np.unique(np.asarray(groups), return_inverse=True)[1].ravel()
            turns, by_row = np.zeros(members.max() + 1, np.intp), turns
            np.minimum.at(turns, members, by_row)
        if np.count_nonzero(turns) < self.n_splits:
            found = (
                f"n_samples={np.count_nonzero(turns)}"
                if groups is None
                else f"{np.count_nonzero(turns)} groups"
            )
            raise ValueError(
                f"cv={self.n_splits} needs as many rows and groups of positive weight; got {found}."
            )
        # RandomState gives the same numbers in all versions of NumPy.
        order = np.random.RandomState(self.seed).permutation(len(turns))
        numbers = np.empty(len(turns), np.min_scalar_type(self.n_splits))
        numbers[order[turns[order].argsort(kind="stable")]] = np.arange(len(turns)) % self.n_splits
        validation = np.eye(self.n_splits, dtype=np.uint8)
        rows = replace(rows, patterns=aligned(numbers[members], rows.X))
        return Folds.of([rows], 1 - validation, validation)


def given_folds(
    rows: Rows, pairs: Iterable[tuple[ArrayLike, ArrayLike]], check_count: Callable[[int], None]
) -> Folds:
    """Take each split's row numbers, and forget them. A generator is counted as it goes."""
    patterns = np.zeros(len(rows), dtype=np.uint8)
    # Each part cuts the patterns up. A new one's code holds its parent, and its count in that part.
    cuts = []
    are_tiny = True
    for count, (train, validation) in enumerate(pairs, 1):
        if count % _CHECK_EVERY == 0:
            check_count(count)
        for part in (train, validation):
            index = _row_numbers(part, len(rows))
            codes = np.bincount(index, minlength=len(rows))
            base = codes.max() + 1
            codes += base * patterns.astype(np.intp)
            is_used = np.bincount(codes) > 0
            numbers = is_used.cumsum() - 1
            patterns = numbers.clip(0).astype(np.min_scalar_type(numbers[-1]))[codes]
            cuts.append((np.flatnonzero(is_used), base))
        are_tiny &= 0 < len(index) <= _TINY
    check_count(len(cuts) // 2)
    if not cuts:
        raise ValueError("cv gave no splits. A generator can be used only once; pass a list.")

    parents = np.arange(len(cuts[-1][0]), dtype=np.intp)
    counts = np.empty((len(cuts), len(parents)), np.min_scalar_type(max(b for _, b in cuts)))
    for part_counts, (codes, base) in zip(counts[::-1], reversed(cuts), strict=True):
        parents, part_counts[:] = np.divmod(codes[parents], base)
    folds = Folds.of([replace(rows, patterns=aligned(patterns, rows.X))], counts[::2], counts[1::2])
    # To leave out a row of weight zero tells nothing.
    tells = folds.validation @ folds.sums[0] > 0
    if are_tiny and tells.any():
        folds = replace(folds, training=folds.training[tells], validation=folds.validation[tells])
    return _checked(folds)


def _row_numbers(part: ArrayLike, n_rows: int) -> Indices:
    index = np.asarray(part)
    if index.dtype == bool and index.shape != (n_rows,):
        raise ValueError(f"cv gave a mask of shape {index.shape}, but X has {n_rows} rows.")
    kind = index.dtype.kind
    if index.ndim != 1 or kind not in "biuf" or (kind == "f" and (index % 1).any()):
        raise ValueError(
            f"cv must give row numbers or masks; got {index.dtype} of shape {index.shape}."
        )
    index = np.flatnonzero(index) if kind == "b" else index.astype(np.intp, copy=False)
    if len(index) and not 0 <= index.min() <= index.max() < n_rows:
        raise ValueError(f"cv gave row numbers outside 0 to {n_rows - 1}.")
    return index


def _checked(folds: Folds) -> Folds:
    is_empty = (
        np.column_stack([part @ folds.sums[0] for part in (folds.training, folds.validation)]) == 0
    )
    for number, part in np.argwhere(is_empty):
        raise ValueError(
            f"Split {number} of cv has no {('training', 'validation')[part]} rows, or their "
            "weights are all zero. Drop the rows whose sample_weight is zero, or shuffle the folds."
        )
    return folds
