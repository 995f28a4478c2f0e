"""The same problem for least squares on a small, dense table, which one call solves per split.

Sharing a product with such a table saves less than coming back for it after each working set costs.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy.sparse import issparse

from .. import _kernels
from .._linalg.design import BLOCK_SIZE
from .._problem.linear_split import LinearSplit
from .._problem.table_rows import TableRows
from .._threads import Mapper, take_turns
from .._typing import Array
from .level import MAX_STEPS
from .solution import FORBIDDEN, Solution
from .table_route import table_models


def has_small_squares(split: LinearSplit) -> bool:
    table = cast(TableRows, split.rows).table
    return split.is_quadratic and not issparse(table) and table.size <= BLOCK_SIZE


class SquaresRoute:
    def __init__(self, splits: Sequence[LinearSplit], map_splits: Mapper) -> None:
        rows = [cast(TableRows, split.rows) for split in splits]
        self._split, self._map, self._models = splits[0], map_splits, table_models(rows)
        self._bounded = self._split.bounded.view(np.uint8)
        self._targets = np.array([(own.targets - own.offsets)[0] for own in rows])
        self._weights = np.array([(own.train_weights, own.validation_weights) for own in rows])
        for model, weights in zip(self._models, self._weights, strict=True):
            model.bend(weights[:1], weights[:1])
        self._spreads = np.sqrt(np.einsum("km,km->k", self._weights[:, 0], self._targets**2))
        # The latest coefficients, their responses, and the products of their slopes, or NaN.
        self._coefs = np.zeros((len(rows), len(self._bounded)))
        self._responses = np.zeros(self._targets.shape)
        self._products = np.full(self._coefs.shape, np.nan)

    def solve(self, holds: Array, lam: Array, starts: Array, tolerance: float) -> Solution:
        coefs, ridge, responses = self._coefs, self._split.ridge(lam), self._responses
        has_moved = not np.array_equal(starts, coefs)
        if has_moved:
            coefs[:], self._products[:] = starts, np.nan

        is_solved, turns = [False] * len(coefs), [0] * len(coefs)

        def descend(k: int) -> bool:
            model, w = self._models[k], coefs[k]
            if has_moved and not turns[k]:
                _kernels.descent.respond(model, w, responses[k : k + 1])
            state = self._targets[k], responses[k], self._products[k], w
            penalty = holds[k], ridge, self._bounded
            is_solved[k], is_stuck = _kernels.descent.descend_squares(
                model, *state, *penalty, self._spreads[k], tolerance, FORBIDDEN
            )
            turns[k] += 1
            return is_solved[k] or is_stuck or turns[k] == MAX_STEPS

        take_turns(self._map, descend, len(coefs))
        fit, loss = np.einsum("ksm,km->s", self._weights, (responses - self._targets) ** 2)
        fit += np.vdot(coefs, coefs * ridge)
        count = 2 * len(coefs)
        return Solution(coefs.copy(), float(fit) / count, float(loss) / count, all(is_solved))
