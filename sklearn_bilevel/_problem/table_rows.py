"""A split as the compiled core sees it: weights on the rows of a table that all splits share."""

from dataclasses import dataclass
from typing import Any

from .._typing import Array
from .families import Family


@dataclass(frozen=True)
class TableRows:
    """The columns are ``(table - centre) * scale``; the last may hold the intercept's ones.

    ``targets`` and ``offsets`` have one row per class. A weight of 0 leaves a row out.
    """

    table: Any
    centre: Array
    scale: Array
    has_ones: bool
    family: Family
    targets: Array
    offsets: Array
    train_weights: Array
    validation_weights: Array
