"""From the coefficients of the private basis to the model's terms, which are tables of effects."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._columns.learning import Learned
from .._data.chunks import add_sums, reduce_chunks
from .._data.rows import Rows
from .._medians import weighted_median
from .._terms.axis import Axis
from .._terms.base import Term
from .._terms.kinds import Category, Stratum
from .._terms.learning import category_term
from .._terms.profile import quantiles
from .._terms.tables import Curve, Pair, Unused, interpolation
from .._terms.terms import Terms
from .._typing import Array
from .basis import Basis
from .columns import Column, Kind

# Two columns' nodes count as redundant in a direction that has this share of the largest variance.
_REDUNDANT = 1e-9


class Tables(NamedTuple):
    """The terms, their values as outputs × nodes, and what the rows of ``fit`` were like."""

    terms: Terms
    coefs: Array
    # The terms have lost this much for each output, so that each has the mean 0.
    shifts: Array
    profile: dict[str, Any]


def tabulate(
    basis: Basis,
    coefs: Array,
    learned: Learned,
    rows: Rows,
    sample: Rows,
    offset: int | None,
    exposures: Any,
) -> Tables:
    """Return the model of ``coefs``, which has a row per output. The rows hold the cells of X.

    ``exposures`` are what each row stands for, or None if all are alike.
    """
    functions, reader = basis.functions, basis.reader
    nodes = (functions.singles.T @ coefs[:, : functions.n_singles].T).T
    starts = dict(zip(basis.columns, functions.starts, strict=False))
    values = {
        j: nodes[:, start : start + basis.columns[j].axis.n_nodes] for j, start in starts.items()
    }
    sizes = basis.sizes(coefs[None])[0]
    kept = [group for group, size in zip(basis.groups, sizes, strict=True) if size]
    pairs = list(_pure_pairs(basis, coefs, values))
    # A column is straight unless it has a curve, or has been given part of a pair.
    curving = {j for group in kept if group.kind in (Kind.CURVES, Kind.PAIRS) for j in group.inputs}

    tables: list[tuple[Term, Array]] = []
    for j in range(reader.width):
        if j in basis.columns:
            tables.append(_single(basis.columns[j], values[j], j in curving, learned))
        else:
            term = Stratum([j]) if j in reader.strata else Unused([j])
            tables.append((term, np.full((len(coefs), 1), float(j == offset))))
    return _centred(learned, tables + pairs, rows, sample, offset, exposures)


def _pure_pairs(
    basis: Basis, coefs: Array, values: dict[int, Array]
) -> Iterator[tuple[Term, Array]]:
    """Yield the kept pairs. What a column can say alone is moved to its ``values``."""
    if not basis.pairs:
        return
    surfaces = basis.functions.surfaces(coefs)
    for pair, surface in zip(basis.pairs, surfaces.swapaxes(0, 1), strict=True):
        if not surface.any():
            continue
        columns = [basis.columns[j] for j in pair]
        first, second = (_hats(column.pair_axis, column.cells) for column in columns)
        surface = surface[:, : first.shape[1], : second.shape[1]]
        alone = main_effects(columns, (first @ surface * second).sum(axis=2))
        for j, column, part in zip(pair, columns, alone, strict=True):
            pooled = column.pair_axis.level_nodes
            values[j] = values[j] + (part if pooled is None else part[:, pooled])
        surface = surface - alone[0][:, :, None] - alone[1][:, None]
        axes = [column.pair_axis._asdict() for column in columns]
        yield Pair(list(pair), axes), surface.reshape(len(surface), -1)


def main_effects(columns: list[Column], fitted: Array) -> list[Array]:
    """Regress functions of a pair on the nodes of both its columns, over the sample's rows.

    ``fitted`` is functions × rows, and each result is functions × the nodes of a ``pair_axis``.
    """
    both = np.hstack([_hats(column.pair_axis, column.cells) for column in columns])
    weighted = both.T * columns[0].shares
    masses = weighted.sum(axis=1)
    scales = np.divide(1.0, np.sqrt(masses), out=np.zeros(len(masses)), where=masses > 0)
    inverse = np.linalg.pinv(weighted @ both * scales * scales[:, None], _REDUNDANT, True)
    nodes = fitted @ weighted.T * scales @ inverse * scales
    return np.split(nodes, [columns[0].pair_axis.n_nodes], axis=1)


def _hats(axis: Axis, cells: Array) -> Array:
    """Return each cell's share of each node."""
    hats = np.zeros((len(cells), axis.n_nodes))
    np.put_along_axis(hats, *interpolation(axis, cells), axis=1)
    return hats


def _single(column: Column, values: Array, is_curved: bool, learned: Learned) -> tuple[Term, Array]:
    axis = column.axis
    if column.direction and axis.knots is not None:
        # Rounding in the sum of the rises must not show as a fall.
        count, sign = len(axis.knots), column.direction
        values[:, :count] = sign * np.maximum.accumulate(sign * values[:, :count], axis=1)
    if axis.column in learned.reader.levels:
        term = category_term(learned, axis.column)
        places, shares = interpolation(axis, np.arange(len(term.levels), dtype=float))
        return term, (values[:, places] * shares).sum(axis=2)
    assert axis.knots is not None
    knots = axis.knots
    if len(knots) > 2 and (not values.any() or not (is_curved or column.has_knots_apart)):
        values = np.delete(values, slice(1, len(knots) - 1), axis=1)
        knots = knots[[0, -1]]
    is_present = ~np.isnan(column.cells)
    median = (
        weighted_median(column.cells[is_present], column.shares[is_present])
        if is_present.any()
        else 0.0
    )
    return Curve([axis.column], knots, axis.has_gap, median), values


def _centred(
    learned: Learned,
    tables: list[tuple[Term, Array]],
    rows: Rows,
    sample: Rows,
    offset: int | None,
    exposures: Any,
) -> Tables:
    """Give each term the mean 0 over all rows, and put the pairs in order of importance."""
    reader, ranked = learned.reader, learned.ranked

    def joined(order: Any) -> tuple[Terms, Array]:
        stored = {i: tables[place][0] for i, place in enumerate(order) if i != offset}
        return Terms(reader, stored), np.hstack([tables[place][1] for place in order])

    terms, coefs = joined(range(len(tables)))
    columns = rows.X, rows.weights, rows.weights if exposures is None else exposures
    sums = reduce_chunks(functools.partial(_sums, terms, coefs), add_sums, columns)
    total, counts, masses, exposed, means, squares = sums
    means, squares = means / total, squares / total
    if offset is not None:
        means[:, offset] = squares[:, offset] = 0.0
    importances = np.sqrt(np.maximum(squares - means**2, 0.0).mean(axis=0))
    tables = [
        (term, values - mean[:, None]) for (term, values), mean in zip(tables, means.T, strict=True)
    ]

    for i, (term, values) in enumerate(tables):
        values[:, _is_unseen(term, masses[terms.span(i)], ranked)] = 0.0

    pairs = reader.width + np.argsort(-importances[reader.width :], kind="stable")
    order = [*range(reader.width), *pairs]
    marked = [j for j in range(reader.width) if importances[j] and isinstance(terms[j], Curve)]
    profile = {
        "importances": importances[order],
        "shares": {
            j: masses[terms.span(j)] / total
            for j in reader.levels
            if isinstance(terms[j], Category)
        },
        "quantiles": dict(zip(marked, quantiles(terms, sample, marked), strict=True)),
        "rows": np.concatenate([counts[terms.span(place)] for place in order]),
    }
    if exposures is not None:
        profile["exposure"] = np.concatenate([exposed[terms.span(place)] for place in order])
    return Tables(*joined(order), means.sum(axis=1), profile)


def _is_unseen(term: Term, masses: Array, ranked: list[int]) -> Array:
    """Mark the nodes of the levels and the gaps that only rows of weight zero had."""

    def of_axis(axis: Axis, totals: Array) -> Array:
        n_knots = 0 if axis.knots is None else len(axis.knots)
        return (totals == 0) & (np.arange(len(totals)) >= n_knots)

    if isinstance(term, Pair):
        masses = masses.reshape(term.axes[0].n_nodes, -1)
        first, second = map(of_axis, term.axes, (masses.sum(axis=1), masses.sum(axis=0)))
        return (first[:, None] | second).ravel()
    if isinstance(term, Curve):
        return of_axis(term.axis, masses)
    return (masses == 0) & (isinstance(term, Category) and term.inputs[0] not in ranked)


def _sums(terms: Terms, coefs: Array, cells: Array, weights: Array, exposures: Array) -> list[Any]:
    """Return the total weight, each node's rows, weight and exposure, and each term's moments."""

    def of_block(rows: slice) -> list[Any]:
        table, own = terms.expand(cells[rows]), weights[rows]
        values = terms.by_term(table, coefs)
        moments = np.tensordot(own, values, 1), np.tensordot(own, values**2, 1)
        return [
            own.sum(),
            *(table.T @ np.column_stack([own > 0, own, exposures[rows]])).T,
            *moments,
        ]

    return functools.reduce(add_sums, map(of_block, terms.blocks(len(cells))))
