"""The terms of an additive model, whose coefficients are their own values at some nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cached import cached_property
from .._typing import Array
from .axis import Axis
from .base import PER_UNIT, Contrast, Entries, Term
from .kinds import Category, Stratum


def interpolation(axis: Axis, cells: Array) -> Entries:
    """Return the two nodes around each cell, and their shares. What has no node gets none."""
    positions, count = axis.positions(cells), axis.n_nodes
    is_known = positions < count
    if count == 1:
        return Entries(np.zeros((len(cells), 1), np.intp), 1.0 * is_known[:, None])
    below = np.minimum(positions.astype(np.intp), count - 2)[:, None]
    fractions = positions[:, None] - below
    return Entries(below + [0, 1], np.hstack([1 - fractions, fractions]) * is_known[:, None])


@dataclass(frozen=True, eq=False)
class Curve(Term, kind="curve"):
    """A number's effect, which is straight between its ``knots`` and flat beyond them."""

    knots: Array
    # Whether a last coefficient is the effect of a missing value.
    has_gap: bool
    median: float

    @cached_property
    def axis(self) -> Axis:
        return Axis(self.inputs[0], self.knots, self.has_gap)

    @property
    def suffixes(self) -> list[str]:
        return [""] * self.axis.n_nodes

    @property
    def n_entries(self) -> int:
        return min(self.axis.n_nodes, 2)

    @property
    def _gaps(self) -> list[None]:
        return [None] if self.has_gap else []

    def expand(self, cells: Array, is_missing: Array) -> Entries:
        return interpolation(self.axis, np.where(is_missing, np.nan, cells)[:, 0])

    def contrast(self, coefs: Array, shares: Array | None) -> Contrast:
        if len(self.knots) > 2:
            return Contrast("curved", [*self.knots.tolist(), *self._gaps], [self.median])
        ends = self.knots[[0, -1]].tolist()
        return Contrast("linear", [PER_UNIT, *self._gaps], [self.median], ends=ends)

    def curve(self, marks: Array) -> Contrast:
        kind = "curved" if len(self.knots) > 2 else "linear"
        return Contrast(kind, [*marks, *self.knots, *self._gaps], [self.median])

    def effects(self, points: Sequence[Any], coefs: Array, means: Array) -> Array:
        cells = np.array(points, dtype=float)[:, None]
        effects = self.values(cells, coefs, means)
        return effects if self.has_gap else np.where(np.isnan(cells), np.nan, effects)


@dataclass(frozen=True, eq=False)
class Pair(Term, kind="pair"):
    """What two columns do together: a table over their nodes, row by row."""

    # The fields of each ``Axis``.
    stored_axes: list[dict[str, Any]]

    @cached_property
    def axes(self) -> list[Axis]:
        return [Axis(**fields) for fields in self.stored_axes]

    @property
    def suffixes(self) -> list[str]:
        return [""] * (self.axes[0].n_nodes * self.axes[1].n_nodes)

    @property
    def n_entries(self) -> int:
        return min(self.axes[0].n_nodes, 2) * min(self.axes[1].n_nodes, 2)

    def expand(self, cells: Array, is_missing: Array) -> Entries:
        first, second = map(interpolation, self.axes, np.where(is_missing, np.nan, cells).T)
        places = self.axes[1].n_nodes * first.places[:, :, None] + second.places[:, None]
        shares = first.values[:, :, None] * second.values[:, None]
        return Entries(*(array.reshape(len(cells), self.n_entries) for array in (places, shares)))

    def contrast(self, coefs: Array, shares: Array | None) -> Contrast:
        return Contrast("pair", [PER_UNIT], [])

    def effects(self, points: Sequence[Any], coefs: Array, means: Array) -> Array:
        return np.full((len(points), len(coefs)), np.nan)


class Unused(Stratum, kind="unused"):
    """A column that was left out, such as one of ids."""


def axes_of(term: Term) -> list[Axis]:
    """Return the axes of an additive model's term. An offset, strata and ids have none."""
    if isinstance(term, Category):
        return [Axis(term.inputs[0], level_nodes=np.arange(len(term.levels), dtype=np.intp))]
    if isinstance(term, Curve):
        return [term.axis]
    return term.axes if isinstance(term, Pair) else []
