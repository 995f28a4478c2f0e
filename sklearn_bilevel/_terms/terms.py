"""A model's list of terms, and the table of all their columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._columns.cells import block_of, by_columns, stored_column
from .._columns.reader import Reader
from .._data.chunks import MIN_CHUNK, Deferred, is_compressed, is_lazy, map_rows
from .._design.base import BLOCK_SIZE, CACHE_SIZE, CHEAP_SIDE
from .._typing import Array, Indices
from .base import ColumnOptions, Penalties, Term
from .kinds import Number
from .lookup import Lookup

# A dense table is the quicker while at least one entry in this many is not zero.
_DENSE_RATIO = 5


@dataclass(frozen=True)
class Terms:
    """The list of a model's terms: first one for each column of X, and then any others.

    Only the ``stored`` terms are objects, by their places. Any other is a straight line in its
    column, so that a million columns cost no more than an array of that length does.
    """

    reader: Reader
    stored: dict[int, Term]

    def __len__(self) -> int:
        return max(self.reader.width, max(self.stored, default=0) + 1)

    def __getitem__(self, i: int) -> Term:
        return self.stored.get(i) or Number([i])

    def __iter__(self) -> Iterator[Term]:
        return map(self.__getitem__, range(len(self)))

    def plus(self, term: Term) -> "Terms":
        return Terms(self.reader, self.stored | {len(self): term})

    @cached_property
    def owners(self) -> Indices:
        """The place of each coefficient's term."""
        counts = np.ones(len(self), dtype=np.intp)
        counts[list(self.stored)] = [len(term.suffixes) for term in self.stored.values()]
        return np.arange(len(counts), dtype=np.intp).repeat(counts)

    @cached_property
    def starts(self) -> Indices:
        """The place of each term's first coefficient, and at last the number of coefficients."""
        return self.owners.searchsorted(np.arange(len(self) + 1))

    @cached_property
    def lookup(self) -> Lookup:
        """The quick way to predict, which only an additive model's terms have."""
        return Lookup.of(self.reader, self.stored, self.starts)

    def span(self, i: int) -> slice:
        return slice(self.starts[i], self.starts[i + 1])

    @property
    def n_curves(self) -> int:
        return sum(getattr(term, "knots", None) is not None for term in self.stored.values())

    def name(self, term: Term) -> str:
        return ":".join(map(self.reader.name, term.inputs))

    def coef_names(self) -> list[str]:
        return [self.name(term) + suffix for term in self for suffix in term.suffixes]

    def means(self, term: Term) -> Array:
        """Return what fills the gaps in a term's inputs."""
        means = self.reader.means
        return np.zeros(len(term.inputs)) if means is None else means[term.inputs]

    def penalties(self, options: ColumnOptions) -> Penalties:
        """Return the penalties of all coefficients."""
        penalties = options.lines.take(np.minimum(self.owners, self.reader.width - 1))
        for i, term in self.stored.items():
            for array, own in zip(penalties, term.penalties(options), strict=True):
                array[..., self.span(i)] = own
        return penalties

    @property
    def is_lacking(self) -> Array:
        """A row for each of the first splits, which marks the coefficients that it lacks."""
        last = max((k for term in self.stored.values() for k in term.lacking_splits), default=-1)
        is_lacking = np.zeros((last + 1, len(self.owners)), dtype=bool)
        for i, term in self.stored.items():
            is_lacking[term.lacking_splits, self.span(i)] = True
        return is_lacking

    @cached_property
    def _entry_counts(self) -> Indices:
        counts = np.ones(len(self), dtype=np.intp)
        counts[list(self.stored)] = [term.n_entries for term in self.stored.values()]
        return counts

    @cached_property
    def makes_sparse(self) -> bool:
        """Whether the dummies are so many that they must be stored sparse."""
        return len(self.owners) > _DENSE_RATIO * self._entry_counts.sum()

    def expand(self, cells: Any) -> Any:
        """Return one finite column per coefficient, in a dense, sparse or lazy table."""
        is_sparse = is_compressed(cells) or self.makes_sparse
        return map_rows(self._expand_chunk, cells, self.owners.shape, is_sparse)

    def blocks(self, height: int) -> list[slice]:
        """Cut some rows into blocks whose expansions take little memory."""
        step = max(BLOCK_SIZE // int(self._entry_counts.sum()), CHEAP_SIDE)
        return [slice(first, first + step) for first in range(0, max(height, 1), step)]

    def by_term(self, table: Any, coefs: Array) -> Array:
        """Return each term's part of an expanded table times ``coefs``: rows, outputs and terms."""
        places = np.arange(coefs.shape[1], dtype=np.intp), self.owners
        values = [table @ sparse.csr_array((row, places)) for row in coefs]
        return np.stack([part.toarray() if sparse.issparse(part) else part for part in values], 1)

    def expand_or_defer(self, cells: Any) -> Any:
        """Do what ``expand`` does, but leave a large table with curves to be expanded by chunks."""
        is_large = cells.shape[0] > 2 * MIN_CHUNK and cells.shape[0] * len(self.owners) > BLOCK_SIZE
        stays_sparse = sparse.issparse(cells) and all(t.keeps_zeros for t in self.stored.values())
        if is_lazy(cells) or stays_sparse or not (is_large and self.n_curves):
            return self.expand(cells)
        # What is not finite is refused at once.
        self.reader.checked_and_filled(cells)
        cells = sparse.csr_array(cells) if sparse.issparse(cells) else cells
        return Deferred(lambda rows: self.expand(cells[rows]), (cells.shape[0], len(self.owners)))

    def _expand_chunk(self, cells: Any) -> Any:
        filled = self.reader.checked_and_filled(cells)
        if not self.stored:
            return filled
        expand = self._expand_sparse if sparse.issparse(cells) else self._expand_dense
        return expand(filled, cells)

    def _expand_dense(self, filled: Array, cells: Array) -> Any:
        """Lay the terms' entries side by side, and then put them in their columns."""
        counts = self._entry_counts
        firsts = (counts.cumsum() - counts).tolist()
        shape = len(cells), len(self.owners)
        values = np.empty((len(cells), counts.sum()))
        has_dummies = values.shape != shape
        index_type = np.intc if values.size < 2**31 else np.intp
        places: Array = np.empty(values.shape if has_dummies else 0, index_type)
        # A block stays in the processor's cache while its columns are written.
        step = max(CACHE_SIZE // values.shape[1], CHEAP_SIDE)
        for first in range(0, len(cells), step):
            rows = slice(first, first + step)
            block, is_missing = np.asarray(filled[rows], dtype=float), np.isnan(cells[rows])
            values[rows, firsts[: block.shape[1]]] = block
            if has_dummies:
                places[rows] = self.starts[:-1].repeat(counts)
            for i, term in self.stored.items():
                entries = term.expand(block.take(term.inputs, 1), is_missing.take(term.inputs, 1))
                span = slice(firsts[i], firsts[i] + entries.values.shape[1])
                values[rows, span] = entries.values
                if has_dummies:
                    places[rows, span] += entries.places
        if not has_dummies:
            return values
        row_starts = values.shape[1] * np.arange(len(cells) + 1, dtype=index_type)
        table = sparse.csr_array((values.ravel(), places.ravel(), row_starts), shape)
        if not self.makes_sparse:
            return table.toarray()
        table.eliminate_zeros()
        return table

    def _expand_sparse(self, filled: Any, cells: Any) -> Any:
        """Expand the stored numbers alone, wherever a term has no entry for a zero."""
        height = cells.shape[0]
        plain = sparse.coo_array(filled, dtype=float)
        is_plain = ~np.isin(plain.col, list(self.stored))
        parts = [(plain.data[is_plain], plain.row[is_plain], self.starts[plain.col[is_plain]])]
        cells = by_columns(cells)
        for i, term in self.stored.items():
            if term.keeps_zeros:
                rows, numbers = stored_column(cells, term.inputs[0])
                block = numbers[:, None]
            else:
                rows, block = np.arange(height, dtype=np.intp), block_of(cells, term.inputs)
            places, values = term.entries(block, self.means(term))
            columns = np.broadcast_to(self.starts[i] + places, values.shape)
            parts.append((values.ravel(), rows.repeat(values.shape[1]), columns.ravel()))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        table = sparse.csr_array((values, (rows, columns)), (height, len(self.owners)))
        table.eliminate_zeros()
        return table
