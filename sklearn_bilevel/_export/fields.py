"""Reading the fields of a JSON document that may be damaged. Each error says where it is."""

from collections.abc import Collection
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._typing import Array, Indices

_NOT_FINITE = "inf", "-inf", "nan"


class Field(NamedTuple):
    """A ``value`` of the document, and the ``path`` that leads to it."""

    value: Any
    path: str

    def refuse(self, expected: str) -> NoReturn:
        raise ValueError(
            f"This is no valid model of sklearn-bilevel: {self.path} must be {expected}."
        )

    def of_type(self, *types: type) -> Any:
        if type(self.value) not in types:
            self.refuse(f"of the type {' or '.join(own.__name__ for own in types)}")
        return self.value

    def at(self, key: str) -> "Field":
        """Return a field of an object. One that is absent counts as null."""
        return Field(self.of_type(dict).get(key), f"{self.path}.{key}")

    def items(self) -> list["Field"]:
        return [Field(item, f"{self.path}[{i}]") for i, item in enumerate(self.of_type(list))]

    def choice(self, choices: Collection[str]) -> str:
        if self.of_type(str) not in choices:
            self.refuse(f"one of {list(choices)}")
        return self.value

    def numbers(self, *shape: int | None, are_finite: bool = True) -> Array:
        """Return an array of this shape, in which None stands for any length but 0."""
        entries, found = [self.value], []
        for length in shape:
            found.append(len(entries[0]) if entries and type(entries[0]) is list else 0)
            is_right = found[-1] == length or (length is None and found[-1] > 0)
            if not (
                is_right and all(type(own) is list and len(own) == found[-1] for own in entries)
            ):
                self.refuse(f"lists of the shape {tuple(n or 'n' for n in shape)}")
            entries = [entry for own in entries for entry in own]
        for entry in entries:
            is_number = type(entry) in (int, float) and abs(entry) < 1.79e308
            if not (is_number or (not are_finite and entry in _NOT_FINITE)):
                self.refuse("finite numbers" if shape else "a finite number")
        return np.array(list(map(float, entries))).reshape(found)

    def rising(self, is_strict: bool = True) -> Array:
        numbers = self.numbers(None)
        if ((numbers[1:] <= numbers[:-1]) if is_strict else (numbers[1:] < numbers[:-1])).any():
            self.refuse("in rising order")
        return numbers

    def places(self, bound: int, *shape: int) -> Indices:
        numbers = self.numbers(*shape)
        if not ((numbers % 1 == 0) & (numbers >= 0) & (numbers < bound)).all():
            self.refuse(f"whole numbers from 0 to {bound - 1}")
        return numbers.astype(np.intp)

    def distinct_values(self) -> list[Any]:
        values = [item.of_type(str, int, float, bool, type(None)) for item in self.items()]
        if len(set(values)) < len(values):
            self.refuse("a list of different values")
        return values
