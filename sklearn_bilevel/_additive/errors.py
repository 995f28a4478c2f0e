"""The standard errors of the effects that an additive model's summary lists."""

from typing import Any

import numpy as np
from scipy import sparse

from .._columns.levels import places_of
from .._terms.base import Contrast
from .._terms.tables import interpolation
from .._typing import Array
from .basis import Basis, knot_table
from .columns import Column, Kind
from .posterior import Covariance
from .tabulation import Tables, main_effects


def standard_errors(
    basis: Basis, tables: Tables, covariance: Covariance, sampled_cells: Array
) -> dict[str, Any]:
    """Return those of the intercept, and of each kept column as its contrast's points × outputs."""
    terms, width = tables.terms, len(basis.labels)
    to_nodes = _to_nodes(basis, covariance, sampled_cells)
    # The summary's intercept is the prediction at all references.
    intercept = np.append(np.zeros(width), 1.0)
    errors = {}
    for j, column in basis.columns.items():
        if j < 0 or not (values := tables.coefs[:, terms.span(j)]).any():
            continue
        contrast = terms[j].contrast(values, tables.profile["shares"].get(j))
        differences, reference = _on_nodes(column, contrast, terms.reader.levels.get(j))
        intercept[:width] += (reference @ to_nodes[j]).toarray()[0]
        if not _is_held(column, values[0], terms.reader.levels.get(j)):
            errors[j] = _errors(differences @ to_nodes[j], covariance)
            is_untold = abs(differences) @ _dropped_nodes(
                column, covariance.is_kept[:-1][basis.owners == j]
            )
            errors[j][is_untold > 0] = np.nan
    return {"columns": errors, "intercept": _errors(sparse.csr_array([intercept]), covariance)[0]}


def _errors(combinations: Any, covariance: Covariance) -> Array:
    """Return the standard error of each row's combination of the first coefficients, by output."""
    width = combinations.shape[1]
    variances = combinations.power(2) @ covariance.diagonal[:, :width].T
    for k, root in enumerate(covariance.root.swapaxes(0, 1)):
        variances[:, k] += np.square(combinations @ root[:, :width].T).sum(axis=1)
    return np.sqrt(variances)


def _to_nodes(basis: Basis, covariance: Covariance, sampled_cells: Array) -> dict[int, Any]:
    """Return each column's sparse matrix of nodes × coefficients, with what its pairs hand over."""
    functions = basis.functions
    spans = map(slice, functions.starts, functions.starts[1:] - 1)
    singles = sparse.csr_array(functions.singles.T)
    singles.resize(singles.shape[0], len(functions))
    matrices = {j: singles[span] for j, span in zip(basis.columns, spans, strict=False)}
    table = knot_table(basis.axes, functions, sampled_cells)
    for owner, pair in enumerate(basis.pairs, basis.reader.width):
        on = np.flatnonzero((basis.owners == owner) & covariance.is_kept[:-1])
        if not len(on):
            continue
        columns = [basis.columns[j] for j in pair]
        placed = sparse.eye(len(functions), format="csr")[on]
        parts = main_effects(columns, table.take(on).columns())
        for j, column, part in zip(pair, columns, parts, strict=True):
            pooled = column.pair_axis.level_nodes
            matrices[j] += (
                sparse.csr_array((part if pooled is None else part[:, pooled]).T) @ placed
            )
    return matrices


def _on_nodes(column: Column, contrast: Contrast, levels: Any) -> tuple[Any, Any]:
    """Return a contrast's differences and its reference, as combinations of a column's nodes."""

    def at(points: list[Any]) -> Any:
        cells = np.array(points if levels is None else places_of(points, levels), dtype=float)
        places, shares = interpolation(column.axis, cells)
        entries = shares.ravel(), places.ravel(), shares.shape[1] * np.arange(len(points) + 1)
        return sparse.csr_array(entries, (len(points), column.axis.n_nodes))

    if not contrast.ends:
        points = contrast.points
        return at(points) - at(contrast.reference * len(points)), at(contrast.reference)
    low, high = contrast.ends
    slope = (at([high]) - at([low])) / (high - low or 1.0)
    gaps = [at([gap]) - at(contrast.reference) for gap in contrast.points[1:]]
    return sparse.csr_array(sparse.vstack([slope, *gaps])), at([low]) - low * slope


def _dropped_nodes(column: Column, is_kept: Array) -> Array:
    """Mark the gap and the codes whose own dummies were dropped, and so have no estimate."""
    marks = np.zeros(column.axis.n_nodes)
    starts = np.cumsum([0, *(block.values.shape[0] for block in column.blocks)])
    for block, start in zip(column.blocks, starts, strict=False):
        if block.kind is Kind.LINES and np.count_nonzero(block.values) == 1 and not is_kept[start]:
            marks += block.values[0] != 0
    return marks


def _is_held(column: Column, values: Array, levels: Any) -> bool:
    """Say whether a monotone term has a flat stretch, where only its limit may keep it."""
    if not column.direction or column.axis.knots is None:
        return False
    if levels is not None:
        values = values[column.axis.knots.astype(np.intp)]
    elif column.axis.has_gap:
        values = values[:-1]
    return bool((np.abs(np.diff(values)) <= 1e-12 * np.abs(values).max()).any())
