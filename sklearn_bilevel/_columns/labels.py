"""The labels of X's columns, by which an option can refer to them in place of their positions."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np


class Labels:
    """The columns of X, to be found by name. Those of an array are called "x0", "x1" and so on."""

    def __init__(self, labels: Sequence[Any], width: int) -> None:
        self._labels = labels
        self.width = width

    def _places(self) -> dict[Any, int]:
        labels = self._labels if len(self._labels) else (f"x{j}" for j in range(self.width))
        return {label: j for j, label in enumerate(labels)}

    def _is_index(self, entry: Any) -> bool:
        is_integer = isinstance(entry, Integral) and not isinstance(entry, bool)
        return is_integer and -self.width <= int(entry) < self.width

    def place(self, entry: Any, option: str) -> int:
        """Return the column that an index or a name stands for."""
        if self._is_index(entry):
            return int(entry) % self.width
        if isinstance(entry, str) and entry in self._places():
            return self._places()[entry]
        raise ValueError(
            f"{option} must be the index of one of X's {self.width} columns, or its name in a "
            f"data frame; got {entry!r}."
        )

    def by_name(self, given: Any, option: str) -> dict[int, Any] | None:
        """Return a dict's or a Series' entries by column, or None if they go by position."""
        is_series = nw.dependencies.is_pandas_like_series(given)
        if not (is_series or isinstance(given, Mapping)):
            return None
        places = self._places()
        items = list(given.items())
        unknown = [key for key, _ in items if key not in places]
        if is_series and len(unknown) == len(items):
            return None
        # Labels such as 1, 2, 3 may overlap the numbers that pandas gives to unnamed columns.
        if is_series and unknown and len(items) == self.width and given.index.dtype.kind in "iu":
            return None
        unknown = [key for key in unknown if is_series or not self._is_index(key)]
        if unknown:
            raise ValueError(f"{option} names {unknown}, but X has no such columns.")
        entries = {places.get(key, key) % self.width: value for key, value in items}
        if len(entries) < len(items):
            raise ValueError(f"{option} names a column more than once.")
        return entries

    def per_column(self, given: Any, option: str, default: Any) -> Any:
        """Turn a dict or a Series into a list, with a default for the columns left out."""
        entries = self.by_name(given, option)
        return given if entries is None else [entries.get(j, default) for j in range(self.width)]

    def chosen(self, given: Any, option: str, keyword: str) -> list[int] | str | None:
        """Return the columns that names, indices or a mask pick. None and the keyword stay."""
        if given is None or (isinstance(given, str) and given == keyword):
            return given
        is_keyed = isinstance(given, Mapping) or getattr(given, "dtype", None) == np.dtype(bool)
        mask = self.per_column(given, option, False) if is_keyed else given
        entries: list[Any] = list(mask) if np.ndim(mask) == 1 else [None]
        places = self._places() if any(isinstance(entry, str) for entry in entries) else {}
        if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
            if len(entries) == self.width:
                return np.flatnonzero(entries).tolist()
        elif all(map(self._is_index, entries)):
            return sorted({int(entry) % self.width for entry in entries})
        elif all(isinstance(entry, str) and entry in places for entry in entries):
            return sorted({places[entry] for entry in entries})
        others = f"None, {keyword!r}," if keyword else "None"
        raise ValueError(
            f"{option} must be {others} or a list of the names, the indices or a mask of "
            f"X's {self.width} columns; got {given!r}."
        )

    def listed(self, given: Any, option: str) -> list[int]:
        """Return the columns that a list of names or indices, or a mask, picks."""
        if isinstance(given, str):
            raise ValueError(f"{option} must be a list of columns, such as [{given!r}].")
        if given is not None and np.ndim(given) == 1 and np.asarray(given).dtype.kind in "UO":
            return sorted({self.place(entry, f"Each of {option}") for entry in given})
        chosen = self.chosen(given, option, "")
        return chosen if isinstance(chosen, list) else []
