"""A *term* is the part of a model that one column of X makes, and knows that column's kind."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._typing import Array, Indices
from .levels import Level, places_of
from .sources import Column

MISSING = "<missing>"


class Entries(NamedTuple):
    """Each row has these ``values`` at these ``places`` among a term's coefficients."""

    places: Indices
    values: Array


@dataclass(frozen=True)
class Number:
    """A numeric column has a slope, and perhaps a dummy for the rows that lack a value."""

    # "numbers", or "dates" or "durations", which are both read as days.
    content: str = "numbers"
    has_indicator: bool = False

    @property
    def suffixes(self) -> list[str]:
        """Each coefficient's name is the column's name and then one of these."""
        return ["", f"={MISSING}"] if self.has_indicator else [""]

    @property
    def parts(self) -> list[int]:
        """Coefficients that share a number here are selected together. The slope has 0."""
        return [0, 1] if self.has_indicator else [0]

    def expand(self, numbers: Array, is_missing: Array) -> Entries:
        """Return the entries of numbers whose gaps have been filled."""
        values = np.column_stack([numbers, is_missing][: len(self.parts)])
        return Entries(np.arange(values.shape[1], dtype=np.intp), values)


@dataclass(frozen=True)
class Category:
    """A categorical column has one dummy for each level that ``fit`` saw."""

    # In the order of ``coef_``.
    levels: list[Level]
    # The places of the levels in the order that the column's type declared, if it did.
    declared_order: list[int] = field(default_factory=list)

    @property
    def suffixes(self) -> list[str]:
        return [f"={MISSING if level is None else level}" for level in self.levels]

    @property
    def parts(self) -> list[int]:
        return [0] * len(self.levels)

    def codes(self, column: Column) -> Array:
        """Return the place of each row's level, or -1 if it has none that is known."""
        return np.array(places_of(column.levels, self.levels), dtype=float)[column.encoded.places]

    def expand(self, codes: Array, is_missing: Array) -> Entries:
        return Entries(np.maximum(codes, 0).astype(np.intp)[:, None], (codes >= 0)[:, None])


Term: TypeAlias = Number | Category
_KINDS: dict[str, Any] = {"number": Number, "category": Category}


def describe(term: Term) -> dict[str, Any]:
    """Return a term as plain data, which any later version can unpickle."""
    kind = next(name for name, cls in _KINDS.items() if type(term) is cls)
    return {"kind": kind, **vars(term)}


def restore(description: dict[str, Any]) -> Term:
    """Invert ``describe``."""
    fields = dict(description)
    return _KINDS[fields.pop("kind")](**fields)
