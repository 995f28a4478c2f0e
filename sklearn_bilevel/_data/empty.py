"""Empty columns of a sparse X stay out of the problem, so that hashed words cost no time."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array, Indices
from .chunks import Deferred, is_dask, reduce_chunks
from .rows import Rows


class UsedColumns(NamedTuple):
    """The ``places`` of the columns that the solver sees, among all ``width`` of them."""

    places: Indices
    width: int

    @classmethod
    def every(cls, width: int) -> "UsedColumns":
        return cls(np.arange(width, dtype=np.intp), width)

    @property
    def n_left_out(self) -> int:
        return self.width - len(self.places)

    def narrowed(self, rows: Rows) -> Rows:
        """Return the rows with the used columns alone."""
        if not self.n_left_out:
            return rows
        X, take = rows.X, functools.partial(_take, self.places)
        if is_dask(X):
            chunks = X.chunks[0], (len(self.places),)
            return replace(rows, X=X.map_blocks(take, chunks=chunks, meta=sparse.csr_array((0, 0))))
        if isinstance(X, Deferred):
            shape = X.shape[0], len(self.places)
            return replace(rows, X=Deferred(lambda index: take(X[index]), shape))
        return replace(rows, X=take(X))

    def widened(self, values: Array) -> Array:
        """Return a new array whose last axis has a zero for each column that was left out."""
        whole = np.zeros((*values.shape[:-1], self.width))
        whole[..., self.places] = values
        return whole


def _take(places: Indices, X: Any) -> Any:
    return sparse.csr_array(X)[:, places]


def filled_columns(X: Any) -> Indices:
    """Return the columns in which a sparse table has a number other than zero."""
    return reduce_chunks(_filled, np.union1d, [X])


def _filled(X: Any) -> Indices:
    X = sparse.csr_array(X)
    return np.unique(X.indices[X.data != 0])
