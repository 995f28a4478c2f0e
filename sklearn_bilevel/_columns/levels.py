"""A level is one value of a categorical column, and stays the same in any container or type."""

import contextlib
import datetime
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

# Any later version can unpickle these. None stands for a missing value.
Level: TypeAlias = bool | int | float | str | None

_FLAGS = {"True": 1, "False": 0, "true": 1, "false": 0}
_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?|[-+]?inf")
_BAND = re.compile(r"([(\[])([^,]+), ?([^,]+)([)\]])")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d{6})?)?)\d{0,3}([-+]\d\d:\d\d)?")
_DURATION = re.compile(r"(-?\d+) days?,? \+?(\d+):(\d\d):(\d\d(?:\.\d+)?)")


def is_missing(value: Any) -> bool:
    """Say whether a value is None, or any library's NaN, NaT or NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:
        # pandas' NA is not even unequal to itself.
        return True


def as_level(value: Any) -> Level:
    """Return the plain form in which a value is stored and named."""
    if type(value) is str:
        return value
    if is_missing(value):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]").item()
    elif isinstance(value, np.floating):
        # The shortest spelling of a float32 is the number that was meant.
        value = float(value if float(value).is_integer() else str(value))
    elif isinstance(value, np.integer | np.bool_):
        value = value.item()
    if isinstance(value, float | Decimal):
        return int(value) if math.isfinite(value) and value == int(value) else float(value)
    if isinstance(value, datetime.datetime):
        return str(in_utc(value)).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return str(datetime.timedelta(value.days, value.seconds, value.microseconds))
    return value if type(value) in (bool, int) else str(value)


def in_utc(moment: datetime.datetime) -> datetime.datetime:
    """Return the same moment without a time zone."""
    if moment.tzinfo is None:
        return moment
    return moment.astimezone(datetime.timezone.utc).replace(tzinfo=None)


def parsed(text: str) -> Any:
    """Return the flag, number, date or duration that a text spells, or else the text."""
    if text in _FLAGS:
        return _FLAGS[text]
    if _NUMERAL.fullmatch(text):
        return Decimal(text)
    if date := _DATE.fullmatch(text):
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat("".join(date.groups("")))
    if duration := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = map(float, duration.groups())
        return datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return text


def folded(level: Level) -> Level:
    """Return a text without its spaces and its letter case, and any other level as it is."""
    return "".join(level.split()).casefold() if isinstance(level, str) else level


def sorted_levels(levels: Iterable[Level]) -> list[Level]:
    """Put the levels in the order of ``coef_``: numbers, then strings, then a missing value."""
    return sorted(levels, key=lambda level: (level is None, isinstance(level, str), level))


def places_of(values: Sequence[Level], levels: Sequence[Level]) -> list[int]:
    """Return each value's place among the levels, or -1 if it is none of them.

    A value that equals no level may still mean one, as the text "10" means the number 10.
    """
    exact = {level: place for place, level in enumerate(levels)}
    if all(value in exact for value in values):
        return [exact[value] for value in values]
    by_meaning: dict[Any, list[Level]] = {}
    for level in levels:
        by_meaning.setdefault(_meaning(level), []).append(level)

    def place(value: Level) -> int:
        meaning = _meaning(value)
        matches = by_meaning.get(meaning, [])
        if isinstance(value, str) and _NUMERAL.fullmatch(value):
            # As texts, "007" and "7" are different codes.
            matches = [level for level in matches if not isinstance(level, str)]
        return exact[matches[0]] if len(matches) == 1 else -1

    return [exact[value] if value in exact else place(value) for value in values]


def _meaning(level: Level) -> Any:
    """Return what all spellings and precisions of a level have in common."""
    if isinstance(level, str):
        if band := _BAND.fullmatch(level):
            return tuple(map(_meaning, band.groups()))
        level = as_level(parsed(level))
    return float(np.float32(level)) if isinstance(level, float) else level
