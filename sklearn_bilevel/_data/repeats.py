"""Identical columns tie at every kink, so the solver sees each set of them as one column."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array, Indices
from .rows import Rows


def first_copies(tables: Sequence[Rows], kinds: Array) -> Indices:
    """Return, for each column, the first one that equals it in all rows and has its ``kinds``.

    ``kinds`` has a row per option, and a column with a NaN there is never merged.
    """
    sample = tables[0].sample.X
    # Equal columns have equal products with any vector, and others hardly ever do.
    products = sample.T @ np.cos(np.arange(sample.shape[0]) ** 2.0)
    mantissas, exponents = np.frexp(products)
    keys = np.vstack([mantissas.astype(np.float32), exponents, kinds])
    firsts = np.arange(len(products), dtype=np.intp)
    if len(np.unique(keys[0])) == len(products):
        return firsts
    order = np.lexsort(keys)
    is_new = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
    copies, originals = order[~is_new], order[is_new][is_new.cumsum() - 1][~is_new]
    if not len(copies):
        return firsts
    compare = functools.partial(_are_equal, copies, originals)
    is_equal = np.all([rows.reduce(compare, operator.and_, map) for rows in tables], axis=0)
    firsts[copies[is_equal]] = originals[is_equal]
    return firsts


def _are_equal(copies: Indices, originals: Indices, rows: Rows) -> Array:
    differs: Any = rows.X[:, copies] != rows.X[:, originals]
    return np.ravel(differs.sum(axis=0) == 0)
