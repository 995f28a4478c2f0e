"""After a fit, this notes what its rows were like, for the summary and the pictures."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from .._data.chunks import each_chunk
from .._data.rows import Rows
from .._typing import Array
from .cells import weighted_columns
from .reader import Reader

# The places of the data are kept for this many columns, the most important ones.
_MAX_MARKED = 200
_MARKED_SHARES = np.linspace(0, 1, 21)


def profile(reader: Reader, cells: Rows, coefs: Array, variances: Array) -> dict[str, Any]:
    """Return each column's importance, each level's share of the rows, and where the numbers lie.

    ``coefs`` has a row per output, and ``variances`` are those of the columns that it multiplies.
    """
    importances = np.sqrt(np.bincount(reader.owners, variances * np.mean(coefs**2, axis=0)))
    shares = {}
    # Only a column with several coefficients needs another look at the rows.
    for_terms = functools.partial(_term_moments, reader, coefs)
    parts = each_chunk(for_terms, cells.X, cells.weights) if reader.expanded else []
    for j, *moments in zip(reader.expanded, *parts, strict=True):
        totals, means, spreads, counts = map(np.array, zip(*moments, strict=True))
        between = (means - totals @ means / totals.sum()) ** 2
        importances[j] = np.sqrt(np.mean(totals @ (spreads + between)) / totals.sum())
        if j in reader.categories:
            shares[j] = counts.sum(axis=0) / totals.sum()
    marked = np.setdiff1d(np.argsort(-importances)[:_MAX_MARKED], reader.categories)
    marked = marked[importances[marked] > 0]
    quantiles = dict(zip(marked.tolist(), _quantiles(cells.sample, marked), strict=True))
    spreads = np.sqrt(variances)
    return {
        "importances": importances,
        "spreads": spreads,
        "shares": shares,
        "quantiles": quantiles,
    }


def _term_moments(reader: Reader, coefs: Array, cells: Any, weights: Array) -> list[tuple]:
    """Return each expanded term's total weight, mean, variance, and its levels' weights."""
    moments = []
    total = weights.sum()
    columns = weighted_columns(cells, weights / (total or 1.0), reader.expanded)
    categories = set(reader.categories)
    for j, (numbers, shares) in zip(reader.expanded, columns, strict=True):
        values = reader.term_values(j, numbers, coefs)
        mean = shares @ values
        counts: Array = np.zeros(0)
        if j in categories:
            places = np.maximum(numbers.astype(np.intp) + 1, 0)
            counts = total * np.bincount(places, shares, len(reader.levels(j)) + 1)[1:]
        moments.append((total, mean, shares @ (values - mean) ** 2, counts))
    return moments


def _quantiles(sample: Rows, columns: Array) -> Array:
    """Return a row of quantiles for each column, from a sample of the rows."""
    block = (
        sample.X[:, columns][sample.weights > 0] if sample.weights.any() else sample.X[:, columns]
    )
    block = np.sort(block.toarray() if sparse.issparse(block) else block, axis=0).astype(float)
    # Missing numbers are sorted last.
    lasts = np.maximum(np.count_nonzero(block == block, axis=0) - 1, 0)
    places = np.multiply.outer(_MARKED_SHARES, lasts).round().astype(np.intp)
    return np.take_along_axis(block, places, 0).T
