"""A *term* is the part of a model that one column of X makes, and knows that column's kind."""

from dataclasses import dataclass, field, fields
from enum import IntEnum, auto
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices
from .curves import CurveBasis
from .levels import Level, folded, places_of
from .sources import Column

MISSING = "<missing>"


class Part(IntEnum):
    """The parts of a term are selected apart. The main one is a slope, or a category's dummies."""

    MAIN = auto()
    CURVE = auto()
    INDICATOR = auto()


class Entries(NamedTuple):
    """Each row has these ``values`` at these ``places`` among a term's coefficients."""

    places: Indices
    values: Array


@dataclass(frozen=True, eq=False)
class Number:
    """A numeric column has a slope, and perhaps a curved part, and a dummy for missing values."""

    # "numbers", or "dates" or "durations", which are both read as days.
    content: str = "numbers"
    has_indicator: bool = False
    # A curve's knots, and the values there of its curved part's basis. None if it is straight.
    knots: Array | None = None
    basis_at_knots: Array | None = None
    # A curve's column has these over all rows of ``fit``.
    spread: float = 0.0
    median: float = 0.0
    # Whether the curved part is shifted to be 0 at 0, so that a column of mostly zeros stays so.
    is_anchored: bool = False

    @property
    def keeps_zeros(self) -> bool:
        """Whether all entries for the number 0 are zero."""
        return self.knots is None or self.is_anchored

    @property
    def _n_curved(self) -> int:
        return 0 if self.knots is None else len(self.knots) - 2

    @property
    def suffixes(self) -> list[str]:
        """Each coefficient's name is the column's name and then one of these."""
        curved = [f":curve{number}" for number in range(1, self._n_curved + 1)]
        return ["", *curved] + [f"={MISSING}"] * self.has_indicator

    @property
    def parts(self) -> list[Part]:
        return [Part.MAIN] + [Part.CURVE] * self._n_curved + [Part.INDICATOR] * self.has_indicator

    @cached_property
    def _basis(self) -> CurveBasis:
        assert self.knots is not None and self.basis_at_knots is not None
        return CurveBasis(self.knots, self.basis_at_knots, self.is_anchored)

    def expand(self, numbers: Array, is_missing: Array) -> Entries:
        """Return the entries of numbers whose gaps have been filled."""
        columns = [numbers, self._basis(numbers)] if self._n_curved else [numbers]
        values = np.column_stack(columns + [is_missing] * self.has_indicator)
        return Entries(np.arange(values.shape[1], dtype=np.intp), values)


@dataclass(frozen=True, eq=False)
class Ordered(Number):
    """An ordered category that is smoothed counts as the rank of each level, from 0."""

    # All that its type declared, in that order, and then None if ``fit`` saw a missing value.
    levels: list[Level] = field(default_factory=list)
    # This rank stands in for a missing or an unknown level.
    mean_rank: float = 0.0

    def is_ranked(self, codes: Array) -> Array:
        return (codes >= 0) & (codes < len(self.levels) - self.has_indicator)

    def expand(self, codes: Array, is_missing: Array) -> Entries:
        is_ranked = self.is_ranked(codes)
        return super().expand(np.where(is_ranked, codes, self.mean_rank), ~is_ranked & (codes >= 0))


@dataclass(frozen=True, eq=False)
class Stratum(Number):
    """The column of a Cox model's strata is read as codes, and adds nothing to the response."""

    levels: list[Level] = field(default_factory=list)

    def codes(self, column: Column) -> Array:
        """Return each row's stratum. Those that ``fit`` did not see are negative, and differ."""
        known = np.array(places_of(column.levels, self.levels), dtype=float)
        unknown = -1.0 - np.array(places_of(column.levels, column.levels))
        return np.where(known < 0, unknown, known)[column.encoded.places]

    def expand(self, codes: Array, is_missing: Array) -> Entries:
        return super().expand(np.zeros(len(codes)), is_missing)


@dataclass(frozen=True, eq=False)
class Category:
    """A categorical column has one dummy for each level that ``fit`` saw."""

    # In the order of ``coef_``.
    levels: list[Level]
    # The places of the levels in the order that the column's type declared, if it did.
    declared_order: list[int] = field(default_factory=list)
    keeps_zeros = False

    @property
    def suffixes(self) -> list[str]:
        return [f"={MISSING if level is None else level}" for level in self.levels]

    @property
    def parts(self) -> list[Part]:
        return [Part.MAIN] * len(self.levels)

    def expand(self, codes: Array, is_missing: Array) -> Entries:
        return Entries(np.maximum(codes, 0).astype(np.intp)[:, None], (codes >= 0)[:, None])


def codes_of(column: Column, levels: list[Level]) -> Array:
    """Return the place of each row's level, or a negative number if it has none that is known.

    That is -2 - k if it differs from the level at k by spaces or letter case alone, and else -1.
    """
    codes = np.array(places_of(column.levels, levels), dtype=float)
    unknown = [i for i in np.flatnonzero(codes < 0) if isinstance(column.levels[i], str)]
    if unknown:
        alike = {folded(level): place for place, level in enumerate(levels)}
        codes[unknown] = [-2 - alike.get(folded(column.levels[i]), -1) for i in unknown]
    return codes[column.encoded.places]


Term: TypeAlias = Number | Category
_KINDS: dict[str, Any] = {
    "number": Number,
    "ordered": Ordered,
    "category": Category,
    "stratum": Stratum,
}


def describe(term: Term) -> dict[str, Any]:
    """Return a term as plain data, which any later version can unpickle."""
    kind = next(name for name, cls in _KINDS.items() if type(term) is cls)
    return {"kind": kind} | {known.name: getattr(term, known.name) for known in fields(term)}


def restore(description: dict[str, Any]) -> Term:
    """Invert ``describe``."""
    arguments = dict(description)
    return _KINDS[arguments.pop("kind")](**arguments)
