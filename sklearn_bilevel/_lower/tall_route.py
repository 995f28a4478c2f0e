"""The same problem on a tall, dense table, where each split can keep its whole Hessian.

A Hessian costs far more than a gradient, so it is kept from step to step, and corrected by the
secant formula of BFGS.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy.sparse import issparse

from .. import _kernels
from .._problem.linear_split import LinearSplit
from .._problem.table_rows import TableRows
from .._threads import Mapper
from .._typing import Array, Indices
from .table_route import TableRoute

# A Hessian is renewed if it missed the last change of the gradient by this share.
_STALE = 0.3
# The Hessians may take as much memory as this many arrays over the rows.
_ROW_ARRAYS = 8
# With more coefficients, it is quicker to work on the supports alone.
_MAX_SIZE = 300


def is_tall(split: LinearSplit) -> bool:
    rows, size = cast(TableRows, split.rows), len(split.factors)
    fits = size <= _MAX_SIZE and size * size <= _ROW_ARRAYS * rows.targets.size
    return fits and split.saturation == np.inf and not issparse(rows.table)


class TallRoute(TableRoute):
    def __init__(self, splits: Sequence[LinearSplit], map_splits: Mapper) -> None:
        super().__init__(splits, map_splits)
        rows = [cast(TableRows, split.rows) for split in splits]
        self._centres = np.array([own.centre for own in rows])[:, None]
        self._scales = np.array([own.scale for own in rows])[:, None]
        self._hessians = np.zeros((*self._coefs.shape, self._coefs.shape[1]))
        # The point that the Hessians stand for, and its gradients.
        self._last: tuple[Array, Array] | None = None

    def _descend(
        self, pending: Indices, holds: Array, ridge: Array, tolerance: float
    ) -> tuple[Array, bool]:
        slopes, products = self._linearise()
        gradients = self._scales * (products - self._centres * slopes.sum(axis=2, keepdims=True))
        gradients, coefs = gradients.reshape(self._coefs.shape), self._coefs
        stale = np.arange(len(coefs)) if self._last is None else self._correct(gradients)
        self._bend(stale)
        list(self._map(lambda k: self._models[k].fill_hessian(self._hessians[k]), stale))
        self._last = coefs.copy(), gradients
        hessians, moved = self._hessians[pending], coefs[pending]
        is_solved = _kernels.descent.descend_grams(
            hessians,
            np.einsum("kij,kj->ki", hessians, moved) - gradients[pending],
            moved,
            holds[pending],
            ridge,
            self._bounded,
            self._spreads[pending],
            tolerance,
        )
        solved = (moved == coefs[pending]).all(axis=1)
        if not solved.all():
            coefs[pending] = moved
            self._respond()
        return solved, not is_solved

    def _correct(self, gradients: Array) -> Indices:
        """Make each Hessian explain the last step, and return those that are too far off."""
        assert self._last is not None
        steps, changes = self._coefs - self._last[0], gradients - self._last[1]
        expected = np.einsum("kij,kj->ki", self._hessians, steps)
        diagonals = np.einsum("kjj->kj", self._hessians)
        units = np.divide(1.0, diagonals, out=np.zeros(steps.shape), where=diagonals > 0)
        miss, size = (np.einsum("kj,kj,kj->k", v, v, units) for v in (changes - expected, changes))
        bends, expected_bends = (np.einsum("kj,kj->k", v, steps) for v in (changes, expected))
        is_close = (miss < _STALE**2 * size) & (abs(bends - expected_bends) < _STALE * bends)
        vectors = np.stack([changes, expected], axis=1)[is_close]
        divisors = np.column_stack([bends, -expected_bends])[is_close, :, None]
        self._hessians[is_close] += vectors.transpose(0, 2, 1) @ (vectors / divisors)
        return (~is_close & steps.any(axis=1)).nonzero()[0]

    def _respond(self) -> None:
        sizes = self._coefs.reshape(*self._targets.shape[:2], -1) * self._scales
        responses = sizes.reshape(-1, sizes.shape[2]) @ self._transposed
        self._responses = responses.reshape(self._targets.shape)
        self._responses -= (sizes * self._centres).sum(axis=2, keepdims=True)
