"""The terms' importances, and where the rows of ``fit`` lie, for the summary and the pictures."""

import functools
from typing import Any

import numpy as np

from .._columns.cells import block_of, weighted_columns
from .._data.chunks import each_chunk
from .._data.rows import Rows
from .._typing import Array
from .terms import Terms

# The places of the data are kept for this many terms, the most important ones.
_MAX_MARKED = 200
_MARKED_SHARES = np.linspace(0, 1, 21)


def profile(terms: Terms, cells: Rows, coefs: Array, variances: Array) -> dict[str, Any]:
    """Return each term's importance, each level's share of the rows, and where the numbers lie.

    ``coefs`` has a row per output, and ``variances`` are those of the columns that it multiplies.
    """
    importances = np.sqrt(np.bincount(terms.owners, variances * np.mean(coefs**2, axis=0)))
    shares = {}
    # Only a term that is no straight line needs another look at the rows.
    for_terms = functools.partial(_term_moments, terms, coefs)
    parts = each_chunk(for_terms, cells.X, cells.weights) if terms.stored else []
    for i, *moments in zip(terms.stored, *parts, strict=True):
        totals, means, spreads, counts = map(np.array, zip(*moments, strict=True))
        between = (means - totals @ means / totals.sum()) ** 2
        importances[i] = np.sqrt(np.mean(totals @ (spreads + between)) / totals.sum())
        if i in terms.reader.levels:
            shares[i] = counts.sum(axis=0) / totals.sum()
    marked = np.setdiff1d(np.argsort(-importances)[:_MAX_MARKED], list(shares))
    marked = marked[importances[marked] > 0].tolist()
    return {
        "importances": importances,
        "spreads": np.sqrt(variances),
        "shares": shares,
        "quantiles": dict(zip(marked, quantiles(terms, cells.sample, marked), strict=True)),
    }


def _term_moments(terms: Terms, coefs: Array, cells: Any, weights: Array) -> list[tuple]:
    """Return each stored term's total weight, mean, variance, and its levels' weights."""
    moments = []
    total = weights.sum()
    weights = weights / (total or 1.0)
    firsts = weighted_columns(cells, weights, [term.inputs[0] for term in terms.stored.values()])
    for (i, term), (numbers, shares) in zip(terms.stored.items(), firsts, strict=True):
        block = numbers[:, None]
        if len(term.inputs) > 1:
            block, shares = block_of(cells, term.inputs), weights
        values = term.values(block, coefs[:, terms.span(i)], terms.means(term))
        mean = shares @ values
        counts: Array = np.zeros(0)
        if i in terms.reader.levels:
            places = np.maximum(numbers.astype(np.intp) + 1, 0)
            counts = total * np.bincount(places, shares, len(terms.reader.levels[i]) + 1)[1:]
        moments.append((total, mean, shares @ (values - mean) ** 2, counts))
    return moments


def quantiles(terms: Terms, sample: Rows, marked: list[int]) -> Array:
    """Return a row of quantiles for each term: of its input, or with several, of its own column."""
    block = block_of(sample.X, [terms[i].inputs[0] for i in marked])
    for place, term in enumerate(map(terms.__getitem__, marked)):
        if len(term.inputs) > 1:
            entries = term.entries(block_of(sample.X, term.inputs), terms.means(term))
            block[:, place] = entries.values[:, 0]
    block = np.sort(block[sample.weights > 0] if sample.weights.any() else block, axis=0)
    # Missing numbers are sorted last.
    lasts = np.maximum(np.count_nonzero(block == block, axis=0) - 1, 0)
    places = np.multiply.outer(_MARKED_SHARES, lasts).round().astype(np.intp)
    return np.take_along_axis(block, places, 0).T
