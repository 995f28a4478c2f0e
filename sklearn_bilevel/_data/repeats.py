"""Identical columns tie at every kink, so the solver sees each set of them as one column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._design.base import BLOCK_SIZE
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
    is_equal = np.ones(len(copies), dtype=bool)
    for rows in tables if len(copies) else ():
        is_dense = not sparse.issparse(rows.X)
        for block in rows.blocks(BLOCK_SIZE // max(len(copies), 1) + 1 if is_dense else len(rows)):
            is_equal &= _are_equal(block.X[:, copies], block.X[:, originals])
    firsts[copies[is_equal]] = originals[is_equal]
    return firsts


def _are_equal(first: Any, second: Any) -> Array:
    differs = first != second
    return np.ravel(differs.sum(axis=0) == 0) if sparse.issparse(differs) else ~differs.any(axis=0)
