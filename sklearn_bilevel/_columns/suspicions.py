"""Warnings of columns that can be read, but probably not as the caller meant them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .cells import column_of
from .levels import Level, folded, parsed
from .reader import Reader

# With fewer values than this, dummies say no less than a line does.
_MIN_NUMBERS = 3
# With fewer levels than this, a short table may well have one for every other row.
_MIN_IDS = 20
# A warning quotes at most this many levels of one column.
_MAX_QUOTED = 4
# An amount, perhaps with a sign, a currency, separators or a percent sign: "-$1,200.50", "3,5 %".
_AMOUNT = re.compile(r"[-+−($€£¥\s]*\.?\d[\d.,'\s]*([eE][-+]?\d+)?[%$€£¥)\s]*")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAYS = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}",
    r"\d{4}[-/](0[1-9]|1[0-2])",
    rf"(\d\d?[-\s]?)?{_MONTH}[-\s]?(\d\d?,?\s)?(\d\d)?\d\d",
)
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?\s?([ap]m|z|utc|[-+]\d\d:?\d\d)?"
_MOMENT = re.compile(rf"({'|'.join(_DAYS)})([t,\s]+{_CLOCK})?|{_CLOCK}", re.IGNORECASE)


def _is_quantity(level: Level) -> bool:
    """Say whether a level is or spells a number, a date or a duration."""
    if not isinstance(level, str):
        return not isinstance(level, bool)
    text = level.strip()
    if _AMOUNT.fullmatch(text) or _MOMENT.fullmatch(text):
        return True
    return not isinstance(parsed(text), str | int)


def has_ids(levels: Sequence[Level], n_values: int) -> bool:
    """Say whether a column of text has a new value in most of the rows that have any."""
    n_levels = len(levels) - (None in levels[-1:])
    return n_levels >= _MIN_IDS and 2 * n_levels > n_values


def left_out_ids(reader: Reader, columns: list[int]) -> list[str]:
    if not columns:
        return []
    return [
        f"The columns {reader.listed(columns)} are text with a new value in most rows, as ids are, "
        "so they were left out. If they spell numbers or dates, convert them, for example with "
        "pandas.to_numeric or to_datetime. To keep them as they are, name them in "
        "categorical_features."
    ]


def doubtful_categories(reader: Reader, n_values: dict[int, int]) -> list[str]:
    """Name the columns of text that are probably no categories.

    ``n_values`` counts the rows with a value, in each column that nobody declared a category.
    """
    quantities, identifiers = [], []
    for j, count in n_values.items():
        levels = [level for level in reader.levels[j] if level is not None]
        n_quantities = sum(map(_is_quantity, levels))
        if n_quantities >= _MIN_NUMBERS and 2 * n_quantities > len(levels):
            quantities.append(j)
        elif has_ids(levels, count):
            identifiers.append(j)
    declare = "give them a categorical type, or list all categories in categorical_features"
    notes = []
    if quantities:
        notes.append(
            f"The columns {reader.listed(quantities)} are text that spells numbers or dates, and "
            "each value got a dummy of its own. Convert them, for example with pandas.to_numeric "
            f"or to_datetime. If they are codes, declare them categories: {declare}."
        )
    if identifiers:
        notes.append(
            f"The columns {reader.listed(identifiers)} have a new value in most rows, as ids do, "
            "and each value got a dummy of its own. Drop them, or convert them to something that "
            f"rows share. To keep them, declare them categories: {declare}."
        )
    return notes


def lookalike_levels(reader: Reader, columns: Iterable[int]) -> list[str]:
    """Name the levels of some categories that differ only by spaces or letter case."""
    found = {}
    for j in columns:
        levels = sorted((lv for lv in reader.levels[j] if isinstance(lv, str)), key=str.casefold)
        counts = Counter(map(folded, levels))
        found[j] = [level for level in levels if counts[folded(level)] > 1]
    found = {j: levels for j, levels in found.items() if levels}
    if not found:
        return []
    return [
        f"The columns {reader.listed(list(found))} have levels that differ only by spaces or "
        f"letter case, such as {next(iter(found.values()))[:_MAX_QUOTED]}, and each got its own "
        "effect. Spell them alike, or if they do differ, give the columns a categorical type."
    ]


def tally(reader: Reader, cells: Any) -> Counter[Any]:
    """Count what is odd in some new rows. The tallies of a table's parts can be added."""
    counts: Counter[Any] = Counter(rows=cells.shape[0])
    for j in reader.levels:
        codes = column_of(cells, j)
        counts["unknown", j] = int(np.count_nonzero(codes < 0))
        for code in np.unique(codes[codes < -1]):
            counts["misspelt", j, int(-2 - code)] = 1
    if reader.means is not None and cells.dtype.kind == "f":
        if sparse.issparse(cells):
            cells = cells.tocsr()
            gaps = np.bincount(cells.indices[np.isnan(cells.data)])
        else:
            gaps = np.isnan(cells).sum(axis=0)
        counts.update({("missing", int(j)): int(gaps[j]) for j in np.flatnonzero(gaps)})
    return counts


def odd_values(reader: Reader, tallies: Iterable[Counter[Any]]) -> list[str]:
    """Name the columns of new rows whose values the model cannot use."""
    counts: Counter[Any] = sum(tallies, Counter())
    n_rows = counts.pop("rows", 0)
    notes = []
    strange = [j for j in reader.levels if reader.levels[j] and 2 * counts["unknown", j] > n_rows]
    if strange:
        notes.append(
            f"Most values in the columns {reader.listed(strange)} match no level that fit saw, and "
            "so add nothing to the predictions. Compare their spelling with summary()."
        )
    misspelt = sorted(key[1:] for key in counts if key[0] == "misspelt")
    if misspelt:
        columns = sorted({j for j, _ in misspelt})
        known = [reader.levels[j][place] for j, place in misspelt[:_MAX_QUOTED]]
        notes.append(
            f"The columns {reader.listed(columns)} have values that differ from levels such as "
            f"{known} only by spaces or letter case. They count as unknown, and add nothing to "
            "the predictions. Spell them as in fit."
        )
    gaps = sorted(key[1] for key in counts if key[0] == "missing" and counts[key] == n_rows)
    means: Any = reader.means
    # An offset has no mean, and its gaps are refused.
    empty = [j for j in gaps if j not in reader.incomplete and not np.isnan(means[j])]
    # In a single row, a gap is just a gap.
    if empty and n_rows > 1:
        notes.append(
            f"The columns {reader.listed(empty)} had no missing value in fit, but are missing in "
            "every row here, so their means from fit are used. Check how this table was built."
        )
    return notes
