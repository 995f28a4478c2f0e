"""Choosing in ``fit`` the term of each column of X."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._columns.cells import columns_where, weighted_columns
from .._columns.learning import Learned
from .._data.chunks import each_chunk, evenly_spread
from .._medians import weighted_median
from .._typing import Array
from .base import Term
from .curves import N_KNOTS, choose_knots, curved_part, distinct_values
from .kinds import Category, Number, Ordered, Stratum
from .terms import Terms

# A curve's knots and basis come from about this many rows at most.
_CURVE_ROWS = 2**16


def straight_terms(learned: Learned) -> Terms:
    """Return each column's term, before any has a curve."""
    reader = learned.reader
    terms: dict[int, Term] = {j: Stratum([j]) for j in reader.strata}
    terms |= {j: Number([j], has_indicator=True) for j in reader.incomplete}
    for j, levels in reader.levels.items():
        if j in learned.ranked:
            terms[j] = Ordered([j], has_indicator=None in levels, levels=levels)
        else:
            terms[j] = category_term(learned, j)
    return Terms(reader, terms)


def category_term(learned: Learned, j: int) -> Category:
    levels = learned.reader.levels[j]
    places = {level: place for place, level in enumerate(levels)}
    declared = dict.fromkeys(learned.declared[j])
    return Category([j], levels, [places[level] for level in declared if level in places])


def with_curves(
    terms: Terms,
    cells: Any,
    weights: Any,
    columns: list[int],
    takes_few_values: bool,
    has_intercept: bool,
    check_size: Callable[[list[int]], None],
) -> Terms:
    """Give the terms of some numeric ``columns`` a curve.

    Unless it ``takes_few_values``, a column needs more distinct values than a curve has knots.
    ``check_size`` gets each curve's number of knots, before the costly work.
    """
    take = functools.partial(_weighted_rows, columns)
    chunks = each_chunk(take, cells, weights, evenly_spread(cells, _CURVE_ROWS))
    blocks, parts = zip(*chunks, strict=True)
    sample = sparse.vstack(blocks) if sparse.issparse(blocks[0]) else np.concatenate(blocks)
    filled = columns_where(lambda numbers: numbers != 0, sample)
    sampled = weighted_columns(sample, np.concatenate(parts), filled)
    stored = dict(terms.stored)
    curves = []
    for i, (numbers, shares) in zip(filled, sampled, strict=True):
        term: Any = terms[columns[i]]
        is_known = term.is_ranked(numbers) if isinstance(term, Ordered) else np.isfinite(numbers)
        if not is_known.all():
            numbers, shares = numbers[is_known], shares[is_known]
        if isinstance(term, Ordered) and len(numbers):
            term = stored[columns[i]] = replace(
                term, mean_rank=float(np.average(numbers, 0, shares))
            )
        distinct = distinct_values(numbers)
        if len(distinct) > (2 if takes_few_values else N_KNOTS):
            curves.append((term, choose_knots(distinct), numbers, shares))
    check_size([len(knots) for _, knots, _, _ in curves])
    for term, knots, numbers, shares in curves:
        median = weighted_median(numbers, shares)
        stored[term.inputs[0]] = replace(
            term,
            knots=knots,
            basis_at_knots=curved_part(knots, numbers, shares),
            spread=float(np.cov(numbers, aweights=shares, ddof=0)) ** 0.5,
            median=median,
            # A column of mostly zeros has its median there. The intercept makes up for the shift.
            is_anchored=has_intercept and median == 0 and not isinstance(term, Ordered),
        )
    return Terms(terms.reader, stored)


def _weighted_rows(
    columns: list[int], cells: Any, weights: Array, is_taken: Array
) -> tuple[Any, Array]:
    rows = np.flatnonzero(is_taken & (weights > 0))
    return cells[rows][:, columns].astype(float, copy=False), weights[rows]
