"""A QR factorisation reduces weighted rows to no more than the columns, and loses no digits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._design.base import CACHE_SIZE, SMALL, weighted_mean
from .._typing import Array, Indices

_PANEL_WIDTH = 32
# One factorisation takes about a second at most, if the columns allow, so that Ctrl-C works.
_FLOPS_PER_CALL = 3 * 10**10


def triangle(matrix: Array) -> Array:
    """Return a matrix with the same Gram matrix and fewer rows than columns, or a triangle."""
    n_rows, n_columns = matrix.shape
    if n_rows < n_columns:
        return matrix
    if matrix.size <= SMALL:
        return np.triu(lapack.dgeqrf(matrix)[0][:n_columns])
    return np.triu(lapack.dgeqrt(min(_PANEL_WIDTH, n_columns), matrix)[0][:n_columns])


def _joined(roots: Sequence[Array]) -> Array:
    """Return the ``triangle`` of the others' rows; the last need not be one."""
    side = roots[0].shape[1]
    if side < 2 * _PANEL_WIDTH or any(len(root) != side for root in roots[:-1]):
        return triangle(np.vstack(roots))
    # A factorisation that knows of the zeros does far less work.
    total = roots[0]
    for root in roots[1:]:
        total = lapack.dtpqrt(side * (root is not roots[-1]), _PANEL_WIDTH // 2, total, root)[0]
    return total


@dataclass(frozen=True)
class Summary:
    """Least squares needs only this of some rows of [X y]. ``rootᵀ root`` is their scatter."""

    weight: float
    mean: Array
    root: Array

    @classmethod
    def of(cls, X: Array, y: Array, weights: Array, rows: Indices) -> "Summary":
        """Summarise ``rows`` block by block, so that X is never copied whole."""
        n_columns = X.shape[1] + y[0].size
        affordable = max(_FLOPS_PER_CALL // (2 * n_columns**2), n_columns)
        length = max(2 * CACHE_SIZE // n_columns, min(16 * n_columns, affordable))
        parts = []
        for start in range(0, len(rows), length):
            index = rows[start : start + length]
            features: Any = X[index]
            block = np.column_stack(
                [features.toarray() if sparse.issparse(features) else features, y[index]]
            )
            mean = weighted_mean(block, weights[index])
            block -= mean
            block *= np.sqrt(weights[index])[:, None]
            parts.append(cls(float(weights[index].sum()), mean, triangle(block)))
        return cls.merge(parts)

    @classmethod
    def merge(cls, parts: Sequence["Summary"]) -> "Summary":
        if len(parts) == 1:
            return parts[0]
        weights = np.array([part.weight for part in parts])
        means = np.array([part.mean for part in parts])
        mean = weighted_mean(means, weights)
        between = np.sqrt(weights)[:, None] * (means - mean)
        root = _joined([*(part.root for part in parts), between])
        return cls(float(weights.sum()), mean, root)

    def about(self, centre: Array) -> Array:
        """Return S such that SᵀS is the mean outer product of the rows minus ``centre``."""
        root = self.root / np.sqrt(self.weight)
        return np.vstack([root, self.mean - centre]) if (self.mean != centre).any() else root
