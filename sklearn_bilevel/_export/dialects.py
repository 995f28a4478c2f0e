"""What the databases spell differently. Each method returns a piece of SQL."""

from abc import ABC, abstractmethod
from collections.abc import Hashable

from .._typing import Array

# No float takes more characters than this.
_NUMBER_WIDTH = 24


def number(value: float) -> str:
    """With an exponent, no database takes it for an integer. Brackets keep "--" from forming."""
    digits = repr(float(value))
    digits += "" if "e" in digits else "e0"
    return f"({digits})" if digits.startswith("-") else digits


def _quoted(text: str, mark: str) -> str:
    if "\0" in text:
        raise ValueError(f"SQL cannot hold the character NUL, which {text!r} has. Rename that.")
    return mark + text.replace(mark, 2 * mark) + mark


def identifier(name: str) -> str:
    return _quoted(name, '"')


class Dialect(ABC):
    # The type of eight bytes.
    double = "DOUBLE PRECISION"
    # What ends a subquery, so that its columns are computed once, and not wherever they are used.
    fence = ""

    def text(self, value: str) -> str:
        return _quoted(value, "'")

    def same_name(self, name: str) -> Hashable:
        """Return what the names that this database cannot tell apart have in common."""
        return name.encode().lower()

    def as_number(self, cell: str) -> str:
        """Return a float, which is NULL if the cell is missing."""
        return f"NULLIF(CAST({cell} AS {self.double}), CAST('NaN' AS {self.double}))"

    def as_text(self, cell: str) -> str:
        """Return a text that equals no other, whatever the column's collation says."""
        return f'CAST({cell} AS TEXT) COLLATE "C"'

    def as_seconds(self, cell: str, content: str) -> str:
        """Return a duration, or the time since 1970 in UTC."""
        return f"CAST(EXTRACT(EPOCH FROM {cell}) AS {self.double})"

    def floor(self, value: str) -> str:
        return f"CAST(FLOOR({value}) AS INTEGER)"

    @abstractmethod
    def is_number_or_flag(self, cell: str) -> str: ...

    @abstractmethod
    def array(self, values: Array) -> str: ...

    def entry(self, array: str, place: str) -> str:
        """Return an array's entry, counted from 0."""
        return f"{array}[{place} + 1]"


class Postgres(Dialect):
    fence = " OFFSET 0"

    def is_number_or_flag(self, cell: str) -> str:
        types = "'boolean', 'smallint', 'integer', 'bigint', 'real', 'double precision', 'numeric'"
        return f"CAST(pg_typeof({cell}) AS TEXT) IN ({types})"

    def text(self, value: str) -> str:
        # A server's settings decide what a backslash means in any other literal.
        return (
            "E" + _quoted(value.replace("\\", "\\\\"), "'")
            if "\\" in value
            else _quoted(value, "'")
        )

    def same_name(self, name: str) -> Hashable:
        return name.encode()[:63].decode(errors="ignore")

    def array(self, values: Array) -> str:
        return f"CAST('{{{','.join(map(repr, values.tolist()))}}}' AS {self.double}[])"


class DuckDB(Dialect):
    def is_number_or_flag(self, cell: str) -> str:
        return f"regexp_full_match(typeof({cell}), 'BOOLEAN|FLOAT|DOUBLE|[A-Z]*INT(EGER)?')"

    def as_seconds(self, cell: str, content: str) -> str:
        return f"epoch({cell})"

    def array(self, values: Array) -> str:
        return f"CAST('{values.tolist()}' AS DOUBLE[])"


class SQLite(Dialect):
    """It has no arrays, so numbers of one width stand side by side in a text."""

    double = "REAL"
    fence = " LIMIT -1 OFFSET 0"

    def as_number(self, cell: str) -> str:
        # An imported file leaves '' or 'NA' for a missing value, which CAST alone would make 0.
        return f"CASE WHEN CAST({cell} AS NUMERIC) = {cell} THEN CAST({cell} AS REAL) END"

    def is_number_or_flag(self, cell: str) -> str:
        return f"typeof({cell}) IN ('integer', 'real')"

    def as_text(self, cell: str) -> str:
        return f"CAST({cell} AS TEXT) COLLATE BINARY"

    def as_seconds(self, cell: str, content: str) -> str:
        if content != "dates":
            raise ValueError(
                "The model reads durations, for which SQLite has no type and no agreed unit. Fit "
                "on those columns as numbers, such as of days."
            )
        # Its functions drop or round the fraction of a second, so that is read apart.
        whole = f"substr({cell}, 1, 19) || ltrim(substr({cell}, 20), '.0123456789')"
        fraction = (
            f"CASE substr({cell}, 20, 1) WHEN '.' THEN CAST(substr({cell}, 20) AS REAL) ELSE 0 END"
        )
        return f"(CAST(strftime('%s', {whole}) AS REAL) + {fraction})"

    def floor(self, value: str) -> str:
        return f"CAST({value} AS INTEGER)"

    def array(self, values: Array) -> str:
        # In a blob, unlike a text, an entry is found without reading those before it.
        joined = "".join(repr(value).rjust(_NUMBER_WIDTH) for value in values.tolist())
        return f"CAST('{joined}' AS BLOB)"

    def entry(self, array: str, place: str) -> str:
        # A character takes one byte or two, by the database's encoding.
        width = f"{_NUMBER_WIDTH} * length(CAST(' ' AS BLOB))"
        return f"CAST(substr({array}, {width} * ({place}) + 1, {width}) AS REAL)"


DIALECTS = {"sqlite": SQLite(), "duckdb": DuckDB(), "postgres": Postgres()}
