"""In ``fit``, these functions learn what each column of X holds."""

import datetime
import functools
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.chunks import each_chunk, evenly_spread
from .._typing import Array
from .._weighted import weighted_median
from .curves import N_KNOTS, choose_knots, curved_part
from .levels import Level, parsed, sorted_levels
from .partitions import each_part, is_lazy
from .reader import Reader, columns_where, filled_with
from .sources import Column, Content, Source, common_content
from .terms import Category, Number, Ordered, Stratum, Term

_MAY_BE_LEVELS = (Content.TEXT, Content.FLAGS, Content.NOTHING)
_TIMES = (Content.DATES, Content.DURATIONS)
# A curve's knots and basis come from about this many rows at most.
_CURVE_ROWS = 2**16


class _Found(NamedTuple):
    """This is what one part of a column holds. ``declared`` is empty if its type lists nothing."""

    content: Content
    levels: set[Level]
    declared: list[Level]

    @classmethod
    def of(cls, column: Column, needs_levels: bool) -> "_Found":
        if not needs_levels:
            return cls(column.content, set(), [])
        is_used = np.zeros(len(column.levels), dtype=bool)
        is_used[column.encoded.places] = True
        levels = {column.levels[place] for place in np.flatnonzero(is_used)}
        return cls(column.content, levels, column.levels if column.is_declared else [])

    def merged(self, other: "_Found") -> "_Found":
        declared = self.declared if self.declared == other.declared else []
        content = common_content({self.content, other.content})
        return _Found(content, self.levels | other.levels, declared)

    def category(self) -> Category:
        levels = sorted_levels(self.levels)
        places = {level: place for place, level in enumerate(levels)}
        order = [places[level] for level in dict.fromkeys(self.declared) if level in places]
        return Category(levels, order)

    def ordered(self) -> Ordered:
        has_gaps = None in self.levels
        ranked = [level for level in self.declared if level is not None]
        return Ordered(has_indicator=has_gaps, levels=ranked + [None] * has_gaps)


def learn_terms(
    X: Any, source: Source, categories: list[int] | None, smoothed: list[int]
) -> dict[int, Term]:
    """Return a term for each column that is not plain numbers.

    ``source`` is X itself, or shows the types of a Dask table. With ``categories=None``, the
    categories are the columns of text, and those of flags that have a missing value. The ordered
    categories among the ``smoothed`` columns are read by their ranks.
    """
    contents = {j: source.column(j).content for j in source.irregular}
    chosen = categories
    if chosen is None:
        chosen = [j for j, content in contents.items() if content in _MAY_BE_LEVELS]
    ordered = [j for j in smoothed if source.column(j).is_ordered]
    chosen = [*chosen, *ordered]
    found = {j: _Found(content, set(), []) for j, content in contents.items()}
    unclear = sorted({*chosen, *(j for j in contents if contents[j] is Content.NOTHING)})
    if unclear:
        look = functools.partial(_look, unclear, set(chosen))
        parts = each_part(look, X) if is_lazy(X) else [look(source)]
        for j, *column in zip(unclear, *parts, strict=True):
            found[j] = functools.reduce(_Found.merged, column)
    terms: dict[int, Term] = {}
    for j, column_found in sorted(found.items()):
        if j in ordered and column_found.declared:
            terms[j] = column_found.ordered()
        elif _is_category(column_found) if categories is None else j in categories:
            terms[j] = column_found.category()
        elif column_found.content in _TIMES:
            terms[j] = Number(column_found.content.value)
    return terms


def learn_strata(source: Source, j: int) -> Stratum:
    return Stratum(levels=sorted_levels(_Found.of(source.column(j), True).levels))


def _look(columns: list[int], chosen: set[int], source: Source) -> list[_Found]:
    return [_Found.of(source.column(j), j in chosen) for j in columns]


def _is_category(found: _Found) -> bool:
    if found.content is Content.FLAGS:
        return None in found.levels
    return found.content in _MAY_BE_LEVELS


def note_objects_as_text(reader: Reader) -> list[str]:
    """Name the categories of a Dask frame whose levels all spell fractions or dates.

    Dask turns Python objects into text, so these were probably never meant as categories.
    """
    suspects = []
    for j, term in reader.terms.items():
        if isinstance(term, Category) and not term.declared_order:
            values = [parsed(level) for level in term.levels if isinstance(level, str)]
            are_numbers = all(isinstance(value, Decimal) for value in values)
            are_dates = all(isinstance(value, datetime.datetime) for value in values)
            if are_numbers and any(value != value.to_integral() for value in values):
                suspects.append(j)
            suspects += [j] * bool(values and are_dates)
    if not suspects:
        return []
    return [
        f"The columns {reader.listed(suspects)} are text that spells numbers or dates, which is "
        "what Dask makes of Python objects, and were read as categories. Convert them with astype, "
        "or if they are categories, name them in categorical_features."
    ]


def learn_missing(reader: Reader, cells: Any, weights: Any, offset: int | None) -> Reader:
    """Return a reader that fills gaps with weighted means, and has a dummy for each gap seen.

    The column ``offset`` gets no mean, because a guessed exposure would make a wrong prediction.
    """
    sums, totals, is_incomplete = np.sum(each_chunk(_present_sums, cells, weights), axis=0)
    terms = dict(reader.terms)
    for j in np.flatnonzero(is_incomplete).tolist():
        term = reader.term(j)
        assert isinstance(term, Number)
        terms[j] = replace(term, has_indicator=True)
    means = np.divide(sums, totals, out=np.zeros(reader.width), where=totals > 0)
    if offset is not None:
        means[offset] = np.nan
    return replace(reader, terms=terms, means=means)


def _present_sums(cells: Any, weights: Array) -> Array:
    """Return each column's weighted sum, the weight of its values, and whether any is missing."""
    sums = np.zeros((3, cells.shape[1]))
    incomplete = columns_where(np.isnan, cells)
    with np.errstate(invalid="ignore"):
        sums[0] = filled_with(sums[0], cells).T @ weights
    sums[1] = weights.sum()
    gaps = cells[:, incomplete]
    sums[1, incomplete] = weights @ ~np.isnan(gaps.toarray() if sparse.issparse(gaps) else gaps)
    sums[2, incomplete] = 1.0
    return sums


def learn_curves(
    reader: Reader, cells: Any, weights: Any, columns: list[int], takes_few_values: bool
) -> Reader:
    """Return a reader in which the ``columns`` have curves.

    Unless it ``takes_few_values``, a column needs more distinct values than a curve has knots.
    """
    take = functools.partial(_weighted_rows, columns)
    parts = each_chunk(take, cells, weights, evenly_spread(cells, _CURVE_ROWS))
    sample, sample_weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    terms = dict(reader.terms)
    for j, numbers in zip(columns, sample.T, strict=True):
        term = reader.term(j)
        assert isinstance(term, Number)
        is_known = term.is_ranked(numbers) if isinstance(term, Ordered) else np.isfinite(numbers)
        numbers, known_weights = numbers[is_known], sample_weights[is_known]
        if isinstance(term, Ordered) and len(numbers):
            term = terms[j] = replace(term, mean_rank=float(np.average(numbers, 0, known_weights)))
        distinct = np.unique(numbers)
        if len(distinct) > (2 if takes_few_values else N_KNOTS):
            knots = choose_knots(distinct)
            basis = curved_part(knots, numbers, known_weights)
            spread = float(np.cov(numbers, aweights=known_weights, ddof=0)) ** 0.5
            median = weighted_median(numbers, known_weights)
            terms[j] = replace(
                term, knots=knots, basis_at_knots=basis, spread=spread, median=median
            )
    return replace(reader, terms=terms)


def _weighted_rows(
    columns: list[int], cells: Any, weights: Array, is_taken: Array
) -> tuple[Array, Array]:
    rows = np.flatnonzero(is_taken & (weights > 0))
    block = cells[rows][:, columns]
    return np.asarray(block.toarray() if sparse.issparse(block) else block, float), weights[rows]
