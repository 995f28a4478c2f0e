"""For least squares, one pass over the rows summarises every split at once."""

from collections.abc import Sequence

import numpy as np

from .._threads import Mapper
from .._typing import Array
from .chunks import chunks_of
from .rows import Rows
from .summary import Summary


def summarise(tables: Sequence[Rows], parts: Array, mapper: Mapper) -> list[Summary]:
    """Return the summary of each row of ``parts``, which says how often it takes each pattern."""
    rows = tables[0]
    is_small = 2 * len(rows) < max(rows.X.shape[1], len(parts)) * len(parts)
    if is_small and len(tables) == 1 and not chunks_of(rows.X).is_remote:
        # Patterns would hardly shrink, or be very many, so merging would cost more than it saves.
        used = np.flatnonzero(rows.weights)
        repeats = parts.take(rows.patterns[used], 1)
        return [Summary.of(rows.X, rows.y, rows.weights, used.repeat(counts)) for counts in repeats]
    reduced: dict[int, Summary] = {}
    for table in tables:
        reduced |= table.reduce(_by_pattern, _merged, mapper)
    patterns = np.array(sorted(reduced))
    members = (patterns.repeat(counts).tolist() for counts in parts.take(patterns, 1))
    return [
        Summary.merge([reduced[pattern] for pattern in part_patterns]) for part_patterns in members
    ]


def _by_pattern(rows: Rows) -> dict[int, Summary]:
    order = np.flatnonzero(rows.weights)
    order = order[np.argsort(rows.patterns[order], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(rows.patterns[order])) + 1)
    return {
        int(rows.patterns[members[0]]): Summary.of(rows.X, rows.y, rows.weights, members)
        for members in groups
        if len(members)
    }


def _merged(*chunks: dict[int, Summary]) -> dict[int, Summary]:
    patterns = {pattern for chunk in chunks for pattern in chunk}
    return {
        pattern: Summary.merge([c[pattern] for c in chunks if pattern in c]) for pattern in patterns
    }
