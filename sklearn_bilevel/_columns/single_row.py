"""A service scores one row at a time, for which a look at each column's type takes too long."""

import datetime
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array
from .levels import as_level
from .reader import Reader
from .sources import as_float


def plain_row(reader: Reader, table: Any) -> Array | None:
    """Return the cells of a pandas frame of one row, or None if any needs more care."""
    if not nw.dependencies.is_pandas_dataframe(table) or len(table) != 1 or reader.strata:
        return None
    cells = table.to_numpy(object)[0].tolist()
    for j, value in enumerate(cells):
        if j in reader.levels:
            cells[j] = reader.codes[j].get(as_level(value))
        elif j in reader.times:
            is_date = isinstance(value, datetime.date) and reader.times[j] == "dates"
            cells[j] = as_float(value) if is_date else None
        elif type(value) not in (float, int, bool):
            return None
    return None if None in cells else np.array([cells], dtype=float)
