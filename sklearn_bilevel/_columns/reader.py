"""The reader applies what ``fit`` learned of each column to any table that comes in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._data.chunks import MIN_CHUNK, Deferred, is_compressed, is_dask
from .._design.base import BLOCK_SIZE, CACHE_SIZE, CHEAP_SIDE
from .._typing import Array, Indices
from .cells import by_columns, columns_where, filled_with, stored_column
from .levels import Level
from .sources import Content, Source
from .terms import (
    Category,
    Entries,
    Number,
    Ordered,
    Part,
    Stratum,
    Term,
    codes_of,
    describe,
    restore,
)

# A message lists at most this many columns.
_MAX_LISTED = 10
# A dense table is the quicker while at least one entry in this many is not zero.
_DENSE_RATIO = 5


class Read(NamedTuple):
    """This is a table that has been read: a dense, sparse or Dask array of one number per cell."""

    cells: Any
    # What the caller should be warned of.
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Reader:
    """This describes every column of X. Plain numbers need no entry in ``terms``."""

    width: int
    # None if the columns had no names.
    names: Sequence[str] | None
    terms: dict[int, Term]
    # What stands in for a missing number in each column; None if those are refused.
    means: Array | None = None
    # Models of formats 1 to 4 read a date or a duration as a count of its type's own ticks.
    reads_days: bool = True
    # What to advise if a column of numbers holds text. Only ``fit`` has other advice.
    text_remedy: str = "They held numbers in fit, so convert them."

    def description(self) -> dict[str, Any]:
        """Return what an estimator stores of its reader, as plain data."""
        terms = {j: describe(term) for j, term in self.terms.items()}
        return {"terms": terms, "means": self.means, "reads_days": self.reads_days}

    @classmethod
    def restored(cls, width: int, names: Any, description: dict[str, Any]) -> "Reader":
        terms = {j: restore(term) for j, term in description["terms"].items()}
        return cls(width, names, terms, description["means"], description["reads_days"])

    def term(self, j: int) -> Term:
        return self.terms.get(j) or Number()

    def name(self, j: int) -> str:
        return f"x{j}" if self.names is None else self.names[j]

    def listed(self, columns: Any) -> str:
        """Return the names of some columns, for a message."""
        rest = len(columns) - _MAX_LISTED
        return f"{[self.name(j) for j in columns[:_MAX_LISTED]]}" + f" and {rest} more" * (rest > 0)

    @cached_property
    def categories(self) -> list[int]:
        """These columns are read as levels."""
        return sorted(j for j, term in self.terms.items() if isinstance(term, Category | Ordered))

    @property
    def strata(self) -> list[int]:
        """This lists the column of a Cox model's strata, if it has one."""
        return [j for j, term in self.terms.items() if isinstance(term, Stratum)]

    @property
    def n_curves(self) -> int:
        return sum(Part.CURVE in term.parts for term in self.terms.values())

    def levels(self, j: int) -> list[Level]:
        term = self.terms[j]
        assert isinstance(term, Category | Ordered)
        return term.levels

    @cached_property
    def expanded(self) -> list[int]:
        """The solver does not see these columns as they were read."""
        terms = self.terms.items()
        return sorted(j for j, term in terms if type(term) is not Number or len(term.parts) > 1)

    @cached_property
    def _entry_counts(self) -> Indices:
        """Each column of X gives this many entries in a row. All dummies but one are zero."""
        counts = np.diff(self.starts)
        counts[[j for j, term in self.terms.items() if isinstance(term, Category)]] = 1
        return counts

    @property
    def makes_sparse(self) -> bool:
        """Say whether the dummies are so many that they must be stored sparse."""
        return len(self.owners) > _DENSE_RATIO * self._entry_counts.sum()

    @cached_property
    def owners(self) -> Indices:
        """Each coefficient comes from this column of X."""
        counts = np.ones(self.width, dtype=np.intp)
        counts[list(self.terms)] = [len(term.parts) for term in self.terms.values()]
        return np.arange(self.width, dtype=np.intp).repeat(counts)

    @cached_property
    def starts(self) -> Indices:
        """Each column's coefficients start at this place. The last entry is their count."""
        return self.owners.searchsorted(np.arange(self.width + 1))

    def span(self, j: int) -> slice:
        return slice(self.starts[j], self.starts[j + 1])

    @property
    def parts(self) -> Indices:
        """Each coefficient belongs to this part of its term."""
        parts = np.full(len(self.owners), Part.MAIN, np.intp)
        for j, term in self.terms.items():
            parts[self.span(j)] = term.parts
        return parts

    def coef_names(self) -> list[str]:
        return [self.name(j) + end for j in range(self.width) for end in self.term(j).suffixes]

    def read(self, source: Source) -> Any:
        """Return one float per cell, with NaN for a missing number."""
        converted = [j for j, term in self.terms.items() if not _reads_plain_numbers(term)]
        special = sorted({*converted, *source.irregular})
        columns = {j: self._read_column(source, j) for j in special}
        texts = [j for j, column in columns.items() if column is None]
        if texts:
            raise ValueError(
                f"The columns {self.listed(texts)} are not numeric: they hold strings or other "
                f"objects. {self.text_remedy}"
            )
        if sparse.issparse(source.table):
            block = np.array(list(columns.values())).reshape(len(special), source.shape[0]).T
            return _with_columns(source.table, special, block)
        cells = np.empty(source.shape, order="F")
        source.copy_numbers([j for j in range(self.width) if j not in columns], cells)
        for j, column in columns.items():
            cells[:, j] = column
        return cells

    def _read_column(self, source: Source, j: int) -> Array | None:
        """Return a column's floats, or None if it holds text in place of numbers."""
        term = self.term(j)
        column = source.column(j)
        if isinstance(term, Category | Ordered):
            return codes_of(column, term.levels)
        if isinstance(term, Stratum):
            return term.codes(column)
        numbers, content = column.numbers()
        if content is Content.TEXT:
            return None
        content = Content.NUMBERS if content is Content.FLAGS else content
        if content.value == term.content or np.isnan(numbers).all():
            return numbers
        if not self.reads_days:
            return np.asarray(column.values, dtype=float)
        raise ValueError(
            f"The column {self.name(j)!r} holds {content.value}, but the model reads it as "
            f"{term.content}. Convert it to those."
        )

    def expand(self, cells: Any) -> Any:
        """Return one finite column per coefficient, in a dense or a sparse table."""
        if is_dask(cells):
            is_sparse = is_compressed(cells) or self.makes_sparse
            meta = sparse.csr_array((0, 0)) if is_sparse else np.empty((0, 0))
            chunks = cells.chunks[0], (len(self.owners),)
            return cells.map_blocks(self.expand, chunks=chunks, meta=meta)
        filled = self._filled(cells)
        if not self.expanded:
            return filled
        expand = self._expand_sparse if sparse.issparse(cells) else self._expand_dense
        return expand(filled, cells)

    def _filled(self, cells: Any) -> Any:
        """Put each column's mean in place of a missing number, or refuse the table."""
        if cells.dtype.kind != "f":
            return cells
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite((cells.data if sparse.issparse(cells) else cells).sum()):
                return cells
        infinite = columns_where(np.isinf, cells)
        if len(infinite):
            raise ValueError(f"The columns {self.listed(infinite)} of X contain infinity.")
        incomplete = columns_where(np.isnan, cells)
        if not len(incomplete):
            return cells
        if self.means is None:
            raise ValueError(
                f"The columns {self.listed(incomplete)} of X have missing values (NaN). Fit with "
                "missing='indicator', or fill them in."
            )
        for j in incomplete[np.isnan(self.means[incomplete])]:
            raise ValueError(f"The offset_feature {self.name(j)!r} contains NaN.")
        return filled_with(self.means, cells)

    def _expand_dense(self, filled: Array, cells: Array) -> Any:
        """Lay the terms' entries side by side, and then put them in their columns."""
        counts = self._entry_counts
        firsts = counts.cumsum() - counts
        shape = len(cells), len(self.owners)
        values = np.empty((len(cells), counts.sum()))
        has_dummies = values.shape != shape
        index_type = np.intc if values.size < 2**31 else np.intp
        places = np.empty(values.shape if has_dummies else 0, index_type)
        # A block stays in the processor's cache while its columns are written.
        step = max(CACHE_SIZE // values.shape[1], CHEAP_SIDE)
        for first in range(0, len(cells), step):
            rows = slice(first, first + step)
            values[rows] = filled[rows].repeat(counts, 1) if counts.max() > 1 else filled[rows]
            places[rows] = self.starts[:-1].repeat(counts) if has_dummies else 0
            for j, term in self.terms.items():
                entries = term.expand(filled[rows, j], np.isnan(cells[rows, j]))
                span = slice(firsts[j], firsts[j] + counts[j])
                values[rows, span] = entries.values
                if has_dummies:
                    places[rows, span] = self.starts[j] + entries.places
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
        is_plain = ~np.isin(plain.col, self.expanded)
        parts = [(plain.data[is_plain], plain.row[is_plain], self.starts[plain.col[is_plain]])]
        cells = by_columns(cells)
        for j in self.expanded:
            rows, numbers = stored_column(cells, j)
            if not self.terms[j].keeps_zeros:
                numbers = np.bincount(rows, numbers, height).astype(float)
                rows = np.arange(height, dtype=np.intp)
            places, values = self._entries(j, numbers)
            columns = np.broadcast_to(self.starts[j] + places, values.shape)
            parts.append((values.ravel(), rows.repeat(values.shape[1]), columns.ravel()))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        table = sparse.csr_array((values, (rows, columns)), (height, len(self.owners)))
        table.eliminate_zeros()
        return table

    def _entries(self, j: int, cells: Array) -> Entries:
        is_missing = np.isnan(cells)
        filled = np.where(is_missing, 0.0 if self.means is None else self.means[j], cells)
        return self.term(j).expand(filled, is_missing)

    def term_values(self, j: int, cells: Array, coefs: Array) -> Array:
        """Return what one column's cells add to the response, for each row of ``coefs``."""
        places, values = self._entries(j, cells)
        multiplied = coefs[:, self.span(j)].T[np.broadcast_to(places, values.shape)]
        return np.einsum("ie,iek->ik", values, multiplied)

    def expand_when_read(self, cells: Any) -> Any:
        """Do what ``expand`` does, but leave a large table with curves to be expanded by chunks."""
        is_large = cells.shape[0] > 2 * MIN_CHUNK and cells.shape[0] * len(self.owners) > BLOCK_SIZE
        stays_sparse = sparse.issparse(cells) and all(t.keeps_zeros for t in self.terms.values())
        if is_dask(cells) or stays_sparse or not (is_large and self.n_curves):
            return self.expand(cells)
        # What is not finite is refused at once.
        self._filled(cells)
        cells = sparse.csr_array(cells) if sparse.issparse(cells) else cells
        return Deferred(lambda rows: self.expand(cells[rows]), (cells.shape[0], len(self.owners)))


def _reads_plain_numbers(term: Term) -> bool:
    return type(term) is Number and term.content == Content.NUMBERS.value


def _with_columns(table: Any, replaced: list[int], block: Any) -> Any:
    """Return a sparse table that has the columns of ``block`` in place of the ``replaced``."""
    others = np.setdiff1d(np.arange(table.shape[1], dtype=np.intp), replaced)
    whole = sparse.hstack([sparse.csr_array(block), table[:, others]], format="csr")
    return sparse.csr_array(whole[:, np.append(replaced, others).argsort(kind="stable")])
