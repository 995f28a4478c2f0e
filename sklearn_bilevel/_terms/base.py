"""What every term offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._typing import Array, Indices

# The label of a missing value.
MISSING = "<missing>"
# In a table of effects, this point stands for a slope.
PER_UNIT = object()
# This ridge weight comes after those that ``ridge_groups`` asks for.
ROUGHNESS = -1


class Entries(NamedTuple):
    """Each row's ``values``, rows × entries, and their ``places`` among a term's coefficients."""

    places: Indices
    values: Array


class Penalties(NamedTuple):
    """How some coefficients are penalised. The last axis of each array runs over them."""

    # The factors on λ1 and on the ridge weight. An infinite cost drops the coefficient.
    costs: Array
    ridge_factors: Array
    # Each one's place among the ridge weights, or ``ROUGHNESS``.
    ridge_weights: Indices
    # The upper limits, then the lower ones, in the caller's units.
    limits: Array
    # What each one's column is divided by; NaN stands for its spread in each split's training rows.
    divisors: Array
    # Those of one term that share a number are kept or dropped together. 0 is the main part.
    parts: Indices

    def take(self, places: Any) -> "Penalties":
        return Penalties(*(array.take(places, -1) for array in self))


class ColumnOptions(NamedTuple):
    """What an estimator's parameters say of the columns of X."""

    # The penalties of a straight line in each column.
    lines: Penalties
    # The limits that were given for all columns at once, as a column of two.
    shared_limits: Array


class Contrast(NamedTuple):
    """The ``points`` at which a term's effects are shown. A point of None is a missing value."""

    # "linear", "curved", "categorical" or "pair".
    kind: str
    points: list[Any]
    # The one point that they are compared with, if any.
    reference: list[Any]
    # Of levels: each one's share of the rows, if that is known.
    shares: Sequence[float] = ()
    # Of a line that is flat beyond these two points: its slope is the one between them, and only
    # a missing value is compared with the reference.
    ends: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """One summand of the linear predictor, which is a function of the ``inputs`` among X's columns.

    A subclass needs only ``expand``, and is then one coefficient times the column that it builds.
    Its fields must be plain data, because a fitted model stores them under the class's ``kind``.
    """

    inputs: list[int]
    _: KW_ONLY
    # The numbers of the splits that are fitted without this term. The final fit always has it.
    lacking_splits: list[int] = field(default_factory=list)

    kind: ClassVar[str]
    _kinds: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        # Stored models of that kind would open as something else. A reloaded class may return.
        if Term._kinds.get(kind, cls).__qualname__ != cls.__qualname__:
            raise TypeError(f"The kind {kind!r} belongs to {Term._kinds[kind].__name__} already.")
        cls.kind = kind
        Term._kinds[kind] = cls

    def description(self) -> dict[str, Any]:
        """Return the term as plain data, which any later version can unpickle."""
        return {"kind": self.kind} | {own.name: getattr(self, own.name) for own in fields(self)}

    @staticmethod
    def restored(description: dict[str, Any]) -> "Term":
        arguments = dict(description)
        return Term._kinds[arguments.pop("kind")](**arguments)

    @abstractmethod
    def expand(self, cells: Array, is_missing: Array) -> Entries:
        """Return the entries for some cells of the inputs, rows × inputs, without gaps."""

    @property
    def suffixes(self) -> list[str]:
        """What follows the term's name in the name of each coefficient."""
        return [""]

    @property
    def n_entries(self) -> int:
        """The number of entries in each row."""
        return len(self.suffixes)

    @property
    def keeps_zeros(self) -> bool:
        """Whether it has one input, and no entry where that is 0, so that X stays sparse."""
        return False

    def penalties(self, options: ColumnOptions) -> Penalties:
        """Return its coefficients' penalties: by default, those of its dearest input."""
        dearest = self.inputs[options.lines.costs[self.inputs].argmax()]
        penalties = options.lines.take([dearest] * len(self.suffixes))
        if len(self.inputs) > 1:
            # One column's own limits are in other units.
            penalties.limits[:] = options.shared_limits
        return penalties

    def contrast(self, coefs: Array, shares: Array | None) -> Contrast:
        """Return the lines of its table of effects. ``shares`` are those of its input's levels."""
        return Contrast("linear", [PER_UNIT], [])

    def curve(self, marks: Array) -> Contrast:
        """Return the points that a picture's line must span, given some quantiles of the data."""
        return Contrast("linear", marks.tolist(), [np.median(marks) if len(marks) else 0.0])

    def effects(self, points: Sequence[Any], coefs: Array, means: Array) -> Array:
        """Return its values, points × outputs, which are NaN at a point that ``fit`` did not see.

        ``coefs`` is outputs × its coefficients, and ``means`` fill the gaps of its inputs.
        """
        return np.outer([1.0 if point is PER_UNIT else point for point in points], coefs[:, 0])

    def entries(self, cells: Array, means: Array) -> Entries:
        is_missing = np.isnan(cells)
        return self.expand(np.where(is_missing, means, cells), is_missing)

    def values(self, cells: Array, coefs: Array, means: Array) -> Array:
        """Return what it adds to the linear predictor, rows × outputs."""
        places, values = self.entries(cells, means)
        return np.einsum("ie,iek->ik", values, coefs.T[np.broadcast_to(places, values.shape)])
