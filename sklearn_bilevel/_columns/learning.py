"""In ``fit``, these functions learn what each column of X holds."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.chunks import each_chunk, evenly_spread
from .._medians import weighted_median
from .._typing import Array
from .cells import columns_where, filled_with, weighted_columns
from .curves import N_KNOTS, choose_knots, curved_part, distinct_values
from .levels import Level, sorted_levels
from .partitions import each_part, is_lazy
from .reader import Reader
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
) -> tuple[dict[int, Term], dict[int, int]]:
    """Return a term for each column that is not plain numbers, and each category's count of values.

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
    return terms, {j: found[j].n_values for j in terms if isinstance(terms[j], Category)}


def learn_strata(source: Source, j: int) -> Stratum:
    return Stratum(levels=sorted_levels(_Found.of(source.column(j), True).levels))


def _look(columns: list[int], chosen: set[int], source: Source) -> list[_Found]:
    return [_Found.of(source.column(j), j in chosen) for j in columns]


def _is_category(found: _Found) -> bool:
    if found.content is Content.FLAGS:
        return None in found.levels
    return found.content in _MAY_BE_LEVELS


def learn_missing(reader: Reader, cells: Any, weights: Any, offset: int | None) -> Reader:
    """Return a reader that fills gaps with weighted means, and has a dummy for each gap seen.

    The column ``offset`` gets no mean, because a guessed exposure would make a wrong prediction.
    """
    parts = np.array(each_chunk(_present_values, cells, weights))
    sums, totals, is_incomplete = parts[:, :3].sum(axis=0)
    terms = dict(reader.terms)
    for j in np.flatnonzero(is_incomplete).tolist():
        term = reader.term(j)
        assert isinstance(term, Number)
        terms[j] = replace(term, has_indicator=True)
    means = np.divide(sums, totals, out=np.zeros(reader.width), where=totals > 0)
    # A column with one value must have just that mean, or its gaps would stand out by rounding.
    means = np.where(totals > 0, means.clip(parts[:, 3].min(axis=0), parts[:, 4].max(axis=0)), 0.0)
    if offset is not None:
        means[offset] = np.nan
    return replace(reader, terms=terms, means=means)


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


def learn_curves(
    reader: Reader,
    cells: Any,
    weights: Any,
    columns: list[int],
    takes_few_values: bool,
    has_intercept: bool,
    check_size: Callable[[list[int]], None],
) -> Reader:
    """Return a reader in which the ``columns`` have curves.

    Unless it ``takes_few_values``, a column needs more distinct values than a curve has knots.
    ``check_size`` gets each curve's number of knots, before the costly work.
    """
    take = functools.partial(_weighted_rows, columns)
    blocks, parts = zip(
        *each_chunk(take, cells, weights, evenly_spread(cells, _CURVE_ROWS)), strict=True
    )
    sample = sparse.vstack(blocks) if sparse.issparse(blocks[0]) else np.concatenate(blocks)
    sample_weights = np.concatenate(parts)
    filled = columns_where(lambda numbers: numbers != 0, sample)
    terms = dict(reader.terms)
    curves = []
    for i, (numbers, shares) in zip(
        filled, weighted_columns(sample, sample_weights, filled), strict=True
    ):
        j = columns[i]
        term = reader.term(j)
        is_known = term.is_ranked(numbers) if isinstance(term, Ordered) else np.isfinite(numbers)
        if not is_known.all():
            numbers, shares = numbers[is_known], shares[is_known]
        if isinstance(term, Ordered) and len(numbers):
            terms[j] = replace(term, mean_rank=float(np.average(numbers, 0, shares)))
        distinct = distinct_values(numbers)
        if len(distinct) > (2 if takes_few_values else N_KNOTS):
            curves.append((j, choose_knots(distinct), numbers, shares))
    check_size([len(knots) for _, knots, _, _ in curves])
    for j, knots, numbers, shares in curves:
        term = terms.get(j) or Number()
        assert isinstance(term, Number)
        median = weighted_median(numbers, shares)
        terms[j] = replace(
            term,
            knots=knots,
            basis_at_knots=curved_part(knots, numbers, shares),
            spread=float(np.cov(numbers, aweights=shares, ddof=0)) ** 0.5,
            median=median,
            # A column of mostly zeros has its median there. The intercept makes up for the shift.
            is_anchored=has_intercept and median == 0 and not isinstance(term, Ordered),
        )
    return replace(reader, terms=terms)


def _weighted_rows(
    columns: list[int], cells: Any, weights: Array, is_taken: Array
) -> tuple[Any, Array]:
    rows = np.flatnonzero(is_taken & (weights > 0))
    return cells[rows][:, columns].astype(float, copy=False), weights[rows]
