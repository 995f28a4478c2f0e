"""Empty columns of a sparse X stay out of the problem, so that hashed words cost no time."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array, Indices
from .chunks import map_rows, reduce_chunks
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
        take = functools.partial(_take, self.places)
        return replace(rows, X=map_rows(take, rows.X, self.places.shape, is_sparse=True))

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
