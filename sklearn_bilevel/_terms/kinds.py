"""The terms of a single column: a number, an ordered or a plain category, and Cox's strata."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._cached import cached_property
from .._columns.levels import Level, places_of
from .._typing import Array
from .base import MISSING, PER_UNIT, ROUGHNESS, ColumnOptions, Contrast, Entries, Penalties, Term
from .curves import CurveBasis

# The parts of a number's term, which are selected apart.
_LINE, _CURVE, _INDICATOR = range(3)


@dataclass(frozen=True, eq=False)
class Number(Term, kind="number"):
    """A slope, and perhaps a curved part, and a dummy for missing values."""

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
    def _n_curved(self) -> int:
        return 0 if self.knots is None else len(self.knots) - 2

    @property
    def _gaps(self) -> list[None]:
        return [None] if self.has_indicator else []

    @cached_property
    def _basis(self) -> CurveBasis:
        assert self.knots is not None and self.basis_at_knots is not None
        return CurveBasis(self.knots, self.basis_at_knots, self.is_anchored)

    @property
    def suffixes(self) -> list[str]:
        curved = [f":curve{number}" for number in range(1, self._n_curved + 1)]
        return ["", *curved, *(f"={MISSING}" for _ in self._gaps)]

    @property
    def keeps_zeros(self) -> bool:
        return self.knots is None or self.is_anchored

    def expand(self, cells: Array, is_missing: Array) -> Entries:
        columns = [cells]
        if self.knots is not None:
            columns.append(self._basis(cells[:, 0]))
        if self.has_indicator:
            columns.append(is_missing)
        values = np.concatenate(columns, axis=1)
        return Entries(np.arange(values.shape[1], dtype=np.intp), values)

    def penalties(self, options: ColumnOptions) -> Penalties:
        own = super().penalties(options)
        own.parts[:] = [_LINE, *[_CURVE] * self._n_curved, *(_INDICATOR for _ in self._gaps)]
        # A column's own limits and a factor of 0 are its slope's.
        own.limits[:, 1:] = options.shared_limits
        if not own.costs[0]:
            own.costs[1:] = own.ridge_factors[1:] = 1.0
        # The sizes of the curved part make its ridge a roughness, so they must stay.
        own.ridge_weights[own.parts == _CURVE] = ROUGHNESS
        own.divisors[own.parts == _CURVE] = 1.0
        if self.spread and np.isnan(own.divisors[0]):
            # A split that does not train on an outlier would take the line for an ordinary column,
            # and follow it all the way out there. So it has one scale in all splits.
            own.divisors[0] = self.spread
        return own

    def _is_curved(self, coefs: Array) -> bool:
        return bool(coefs[:, 1 : 1 + self._n_curved].any())

    def contrast(self, coefs: Array, shares: Array | None) -> Contrast:
        if self.knots is not None and self._is_curved(coefs):
            return Contrast("curved", [*self.knots.tolist(), *self._gaps], [self.median])
        return Contrast("linear", [PER_UNIT, *self._gaps], [])

    def curve(self, marks: Array) -> Contrast:
        if self.knots is None:
            line = super().curve(marks)
            return line._replace(points=[*line.points, *self._gaps])
        return Contrast("curved", [*marks, *self.knots, *self._gaps], [self.median])

    def effects(self, points: Sequence[Any], coefs: Array, means: Array) -> Array:
        is_slope = np.array([point is PER_UNIT for point in points])
        cells = np.array([0.0 if point is PER_UNIT else point for point in points], dtype=float)
        effects = self.values(cells[:, None], coefs, means)
        if not self.has_indicator:
            effects[np.isnan(cells)] = np.nan
        effects[is_slope] = coefs[:, 0]
        if self.knots is not None and self._is_curved(coefs):
            # A refit may have curved what the model keeps straight. It gives its mean slope.
            first, last = self.values(self.knots[[0, -1], None], coefs, means)
            effects[is_slope] = (last - first) / np.ptp(self.knots)
        return effects


@dataclass(frozen=True, eq=False)
class Ordered(Number, kind="ordered"):
    """An ordered category that is smoothed, and so counts as the rank of each level, from 0."""

    # All that its type declared, in that order, and then None if ``fit`` saw a missing value.
    levels: list[Level] = field(default_factory=list)
    # This rank stands in for a missing or an unknown level.
    mean_rank: float = 0.0

    def is_ranked(self, codes: Array) -> Array:
        return (codes >= 0) & (codes < len(self.levels) - len(self._gaps))

    def expand(self, cells: Array, is_missing: Array) -> Entries:
        is_ranked = self.is_ranked(cells)
        return super().expand(np.where(is_ranked, cells, self.mean_rank), ~is_ranked & (cells >= 0))

    def contrast(self, coefs: Array, shares: Array | None) -> Contrast:
        known = () if shares is None else shares.tolist()
        return Contrast("categorical", self.levels, self.levels[:1], known)

    def effects(self, points: Sequence[Any], coefs: Array, means: Array) -> Array:
        return _effects_of_levels(self, points, coefs, means)


@dataclass(frozen=True, eq=False)
class Stratum(Term, kind="stratum"):
    """The column of a Cox model's strata, which adds nothing to the linear predictor."""

    @property
    def keeps_zeros(self) -> bool:
        return True

    def expand(self, cells: Array, is_missing: Array) -> Entries:
        return Entries(np.zeros(1, np.intp), np.zeros(cells.shape))


@dataclass(frozen=True, eq=False)
class Category(Term, kind="category"):
    """One dummy for each level that ``fit`` saw."""

    # In the order of ``coef_``.
    levels: list[Level]
    # The places of the levels in the order that the column's type declared, if it did.
    declared_order: list[int] = field(default_factory=list)

    @property
    def suffixes(self) -> list[str]:
        return [f"={MISSING if level is None else level}" for level in self.levels]

    @property
    def n_entries(self) -> int:
        return 1

    def expand(self, cells: Array, is_missing: Array) -> Entries:
        return Entries(np.maximum(cells, 0).astype(np.intp), cells >= 0)

    def contrast(self, coefs: Array, shares: Array | None) -> Contrast:
        """Compare with the first declared level that has rows, or else with the most frequent."""
        order = self.declared_order or list(range(len(self.levels)))
        reference = order[0]
        if shares is not None:
            is_used = shares[order] > 0
            reference = order[is_used.argmax()] if self.declared_order else int(shares.argmax())
        levels = [self.levels[place] for place in order]
        known = () if shares is None else shares[order].tolist()
        return Contrast("categorical", levels, [self.levels[reference]], known)

    def effects(self, points: Sequence[Any], coefs: Array, means: Array) -> Array:
        return _effects_of_levels(self, points, coefs, means)


def _effects_of_levels(
    term: Category | Ordered, points: Sequence[Any], coefs: Array, means: Array
) -> Array:
    codes = np.array(places_of(points, term.levels), dtype=float)[:, None]
    return np.where(codes < 0, np.nan, term.values(codes, coefs, means))
