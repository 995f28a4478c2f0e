"""The reader, which applies what ``fit`` learned of each column to any table that comes in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._typing import Array
from .cells import columns_where, filled_with
from .levels import Level, folded, places_of
from .sources import Column, Content, Source

# A message lists at most this many columns.
_MAX_LISTED = 10


class Read(NamedTuple):
    """A table that has been read: a dense, sparse or Dask array of one float per cell."""

    cells: Any
    # What the caller should be warned of.
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Reader:
    """How to read each column of X. A column that no field lists holds plain numbers."""

    width: int
    # None if the columns had no names.
    names: Any
    # The columns that are read as places among these levels: categories, and a Cox model's strata.
    levels: dict[int, list[Level]] = field(default_factory=dict)
    strata: dict[int, list[Level]] = field(default_factory=dict)
    # The columns that are read as days, each with "dates" or "durations".
    times: dict[int, str] = field(default_factory=dict)
    # What stands in for a missing number in each column; None if those are refused.
    means: Array | None = None
    # The columns that had a missing number in ``fit``.
    incomplete: list[int] = field(default_factory=list)
    # Models of formats 1 to 4 read a date or a duration as a count of its type's own ticks.
    reads_days: bool = True
    # What to advise if a column of numbers holds text. Only ``fit`` has other advice.
    text_remedy: str = "They held numbers in fit, so convert them."

    @property
    def converted(self) -> set[int]:
        """The columns that are no plain numbers."""
        return {*self.levels, *self.strata, *self.times}

    @property
    def n_strata(self) -> int:
        """The number of a Cox model's strata, which is 1 without a column of them."""
        return max(map(len, self.strata.values()), default=1)

    @cached_property
    def codes(self) -> dict[int, dict[Level, int]]:
        """The place of each level in each category. Only a finished reader may be asked."""
        return {j: {level: i for i, level in enumerate(own)} for j, own in self.levels.items()}

    def must_convert(self, source: Source) -> bool:
        """Say whether a table cannot be taken as the plain numbers that it holds."""
        return bool(self.converted or source.irregular)

    def name(self, j: int) -> str:
        return f"x{j}" if self.names is None else self.names[j]

    def listed(self, columns: Any) -> str:
        """Return the names of some columns, for a message."""
        shown = [self.name(j) for j in columns[:_MAX_LISTED]]
        rest = len(columns) - len(shown)
        return f"{shown} and {rest} more" if rest else f"{shown}"

    def read(self, source: Source) -> Any:
        """Return one float per cell, with NaN for a missing number."""
        special = sorted({*self.converted, *source.irregular})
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
        column = source.column(j)
        if j in self.levels:
            return _level_codes(column, self.levels[j])
        if j in self.strata:
            return _stratum_codes(column, self.strata[j])
        expected = self.times.get(j, Content.NUMBERS.value)
        numbers, content = column.numbers()
        if content is Content.TEXT:
            return None
        content = Content.NUMBERS if content is Content.FLAGS else content
        if content.value == expected or np.isnan(numbers).all():
            return numbers
        if not self.reads_days:
            return np.asarray(column.values, dtype=float)
        raise ValueError(
            f"The column {self.name(j)!r} holds {content.value}, but the model reads it as "
            f"{expected}. Convert it to those."
        )

    def checked_and_filled(self, cells: Any) -> Any:
        """Put each column's mean in place of a missing number, or refuse the table."""
        if cells.dtype.kind != "f":
            return cells
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite((cells.data if sparse.issparse(cells) else cells).sum()):
                return cells
        infinite = columns_where(np.isinf, cells)
        if len(infinite):
            raise ValueError(f"The columns {self.listed(infinite)} contain infinity.")
        incomplete = columns_where(np.isnan, cells)
        if not len(incomplete):
            return cells
        if self.means is None:
            raise ValueError(
                f"The columns {self.listed(incomplete)} have missing values (NaN). Fit with "
                "missing='indicator', or fill them in."
            )
        for j in incomplete[np.isnan(self.means[incomplete])]:
            raise ValueError(f"The offset_feature {self.name(j)!r} contains NaN.")
        return filled_with(self.means, cells)


def _level_codes(column: Column, levels: list[Level]) -> Array:
    """Return the place of each row's level, or a negative number if it has none that is known.

    That is -2 - k if it differs from the level at k by spaces or letter case alone, and else -1.
    """
    codes = np.array(places_of(column.levels, levels), dtype=float)
    unknown = [i for i in np.flatnonzero(codes < 0) if isinstance(column.levels[i], str)]
    if unknown:
        alike = {folded(level): place for place, level in enumerate(levels)}
        codes[unknown] = [-2 - alike.get(folded(column.levels[i]), -1) for i in unknown]
    return codes[column.encoded.places]


def _stratum_codes(column: Column, levels: list[Level]) -> Array:
    """Return each row's stratum. Those that ``fit`` did not see are negative, and differ."""
    known = np.array(places_of(column.levels, levels), dtype=float)
    unknown = -1.0 - np.array(places_of(column.levels, column.levels))
    return np.where(known < 0, unknown, known)[column.encoded.places]


def _with_columns(table: Any, replaced: list[int], block: Any) -> Any:
    """Return a sparse table that has the columns of ``block`` in place of the ``replaced``."""
    others = np.setdiff1d(np.arange(table.shape[1], dtype=np.intp), replaced)
    whole = sparse.hstack([sparse.csr_array(block), table[:, others]], format="csr")
    return sparse.csr_array(whole[:, np.append(replaced, others).argsort(kind="stable")])
