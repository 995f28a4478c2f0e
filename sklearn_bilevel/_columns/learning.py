"""Learning in ``fit`` what each column of X holds."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.chunks import each_chunk
from .._typing import Array
from .cells import columns_where, filled_with, weighted_columns
from .levels import Level, sorted_levels
from .reader import Reader
from .sources import Column, Content, Source, common_content
from .suspicions import doubtful_categories, has_ids, left_out_ids, lookalike_levels
from .tables import Input

_MAY_BE_LEVELS = (Content.TEXT, Content.FLAGS, Content.NOTHING)
_TIMES = (Content.DATES, Content.DURATIONS)


class _Found(NamedTuple):
    """What one part of a column holds. ``declared`` is empty if its type lists nothing."""

    content: Content
    levels: set[Level]
    declared: list[Level]
    # The rows that have one of the levels.
    n_values: int = 0

    @classmethod
    def of(cls, column: Column, needs_levels: bool) -> "_Found":
        if not needs_levels:
            return cls(column.content, set(), [])
        is_used = np.zeros(len(column.levels), dtype=bool)
        is_used[column.encoded.places] = True
        levels = {column.levels[place] for place in np.flatnonzero(is_used)}
        is_value = np.array([level is not None for level in column.levels])
        n_values = int(np.count_nonzero(is_value[column.encoded.places]))
        return cls(column.content, levels, column.levels if column.is_declared else [], n_values)

    def merged(self, other: "_Found") -> "_Found":
        declared = self.declared if self.declared == other.declared else []
        content = common_content({self.content, other.content})
        return _Found(content, self.levels | other.levels, declared, self.n_values + other.n_values)


class Learned(NamedTuple):
    """A reader, and what else ``fit`` has found out about the columns."""

    reader: Reader
    # Each category's levels in the order that its type declares, which is empty if it lists none.
    declared: dict[int, list[Level]]
    # The ordered categories whose levels the reader has in that order, so that codes are ranks.
    ranked: list[int]
    # What the caller should be warned of.
    notes: list[str]


def learn_reader(
    table: Input,
    names: Any,
    categories: list[int] | str | None,
    smoothed: list[int],
    strata: int | None,
) -> Learned:
    """Find the levels of the categories and the strata, and the columns of dates and durations.

    ``categories="from_dtype"`` takes a frame's columns of text, and those of flags that have a
    missing value. The ordered categories among the ``smoothed`` columns are read by their ranks.
    """
    source = table.source
    guesses = isinstance(categories, str) and bool(source.labels)
    chosen = categories if isinstance(categories, list) else []
    ordered = [j for j in smoothed if source.column(j).is_ordered]
    reader = Reader(source.shape[1], names, text_remedy=_text_remedy(categories, source))
    learned, counts = _learn(table, reader, chosen, guesses, ordered, strata)
    notes = doubtful_categories(reader, counts) if guesses else []
    return learned._replace(notes=notes + lookalike_levels(reader, counts))


def learn_raw_reader(
    table: Input, names: Any, categories: list[int], strata: int | None
) -> Learned:
    """Read all text as categories beside those named, and all ordered ones by their ranks.

    A column of ids gets no levels, so that all its values are unknown.
    """
    source = table.source
    ordered = [j for j in source.irregular if source.column(j).is_ordered]
    reader = Reader(source.shape[1], names)
    learned, counts = _learn(table, reader, categories, True, ordered, strata)
    counts = {j: count for j, count in counts.items() if j not in categories}
    ids = [j for j, count in counts.items() if has_ids(reader.levels[j], count)]
    counts = {j: count for j, count in counts.items() if j not in ids}
    notes = left_out_ids(reader, ids) + doubtful_categories(reader, counts)
    reader.levels.update({j: [] for j in ids})
    return learned._replace(notes=notes + lookalike_levels(reader, counts))


def _learn(
    table: Input,
    reader: Reader,
    chosen: list[int],
    guesses: bool,
    ordered: list[int],
    strata: int | None,
) -> tuple[Learned, dict[int, int]]:
    """Fill in the ``reader``. Also count the values of each category that has no such type."""
    source = table.source
    contents = {j: source.column(j).content for j in source.irregular}
    guessed = [j for j, content in contents.items() if guesses and content in _MAY_BE_LEVELS]
    found = _survey(table, contents, {*chosen, *guessed, *ordered} | ({strata} - {None}))

    ranked = []
    for j, column in sorted(found.items()):
        if j == strata:
            reader.strata[j] = sorted_levels(column.levels)
        elif j in ordered and column.declared:
            ranked.append(j)
            gaps = [None] if None in column.levels else []
            reader.levels[j] = [*(level for level in column.declared if level is not None), *gaps]
        elif j in chosen or (guesses and _is_category(column)):
            reader.levels[j] = sorted_levels(column.levels)
        elif column.content in _TIMES:
            reader.times[j] = column.content.value

    counts = {j: found[j].n_values for j in reader.levels if not source.column(j).is_category}
    declared = {j: found[j].declared for j in reader.levels}
    return Learned(reader, declared, ranked, []), counts


def _survey(table: Input, contents: dict[int, Content], listed: set[Any]) -> dict[int, _Found]:
    """Look at the rows where a type does not tell enough. Find the levels of the ``listed``."""
    found = {j: _Found(content, set(), []) for j, content in contents.items()}
    unclear = sorted(listed | {j for j in contents if contents[j] is Content.NOTHING})
    if unclear:
        parts = table.each_part(functools.partial(_look, unclear, listed))
        for j, *column in zip(unclear, *parts, strict=True):
            found[j] = functools.reduce(_Found.merged, column)
    return found


def _text_remedy(categories: Any, source: Source) -> str:
    remedy = "If they are categories, name them in categorical_features"
    if isinstance(categories, str) and not source.labels:
        return f"{remedy}: 'from_dtype' needs a data frame."
    if categories is None and source.labels:
        return f"{remedy}, or set that to 'from_dtype'."
    return f"{remedy}."


def _look(columns: list[int], chosen: set[int], source: Source) -> list[_Found]:
    return [_Found.of(source.column(j), j in chosen) for j in columns]


def _is_category(found: _Found) -> bool:
    if found.content is Content.FLAGS:
        return None in found.levels
    return found.content in _MAY_BE_LEVELS


def learn_means(reader: Reader, cells: Any, weights: Any, offset: int | None) -> Reader:
    """Return a reader that fills gaps with weighted means.

    The column ``offset`` gets no mean, because a guessed exposure would make a wrong prediction.
    """
    parts = np.array(each_chunk(_present_values, cells, weights))
    sums, totals, is_incomplete = parts[:, :3].sum(axis=0)
    means = np.divide(sums, totals, out=np.zeros(reader.width), where=totals > 0)
    # A column with one value must have just that mean, or its gaps would stand out by rounding.
    means = np.where(totals > 0, means.clip(parts[:, 3].min(axis=0), parts[:, 4].max(axis=0)), 0.0)
    if offset is not None:
        means[offset] = np.nan
    return replace(reader, means=means, incomplete=np.flatnonzero(is_incomplete).tolist())


def _present_values(cells: Any, weights: Array) -> Array:
    """Return five rows that describe each column's values, without its gaps.

    They are the weighted sum, the total weight, whether any is missing, the least and the largest.
    """
    width = cells.shape[1]
    found = np.zeros((5, width))
    incomplete = columns_where(np.isnan, cells)
    with np.errstate(invalid="ignore"):
        found[0] = filled_with(found[0], cells).T @ weights
    found[1] = weights.sum()
    gaps = weighted_columns(cells, weights, incomplete)
    found[1, incomplete] = [shares @ ~np.isnan(numbers) for numbers, shares in gaps]
    found[2, incomplete] = 1.0
    if sparse.issparse(cells):
        found[3] = filled_with(np.full(width, np.inf), cells).min(axis=0).toarray().ravel()
        found[4] = filled_with(np.full(width, -np.inf), cells).max(axis=0).toarray().ravel()
    else:
        found[3] = np.fmin(np.fmin.reduce(cells), np.inf)
        found[4] = np.fmax(np.fmax.reduce(cells), -np.inf)
    return found
