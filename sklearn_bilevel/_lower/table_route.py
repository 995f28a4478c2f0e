"""The convex training problem of a shared table: Newton's method on the rows' losses.

Each round takes one product with the table for all splits, and the compiled core then solves
each split's quadratic model on a working set.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import numpy as np
from scipy.sparse import issparse

from .. import _kernels
from .._linalg.design import BLOCK_SIZE
from .._problem.linear_split import LinearSplit
from .._problem.table_rows import TableRows
from .._threads import Mapper
from .._typing import Array, Indices
from .level import EXACT, MAX_STEPS, ROUNDING
from .solution import Solution

# A step that has failed may change no response by more than this, and is given up in the end.
_LONGEST = 20.0
_MAX_HALVINGS = 30
# Of a block of a dense table, which one thread multiplies.
_MIN_COLUMNS = 128


class TableRoute:
    def __init__(self, splits: Sequence[LinearSplit], map_splits: Mapper) -> None:
        rows = [cast(TableRows, split.rows) for split in splits]
        self._split, self._map = splits[0], map_splits
        self._table, self._family = rows[0].table, rows[0].family
        self._transposed = self._table.T
        self._targets = np.array([own.targets for own in rows])
        self._offsets = np.array([own.offsets for own in rows])
        self._weights = np.array([own.train_weights for own in rows])[:, None]
        self._validation = np.array([own.validation_weights for own in rows])[:, None]
        self._bounded = self._split.bounded.view(np.uint8)
        self._models = table_models(rows)
        self._is_bent = False
        self._is_held = np.array([split.gauge > 0 for split in splits])
        # The latest coefficients, their responses, and what has been computed from those.
        self._coefs = np.zeros((len(rows), len(self._bounded)))
        self._responses = np.zeros(self._targets.shape)
        self._evaluate()
        # The latest weights, and the solution before them with its loss.
        self._lam, self._earlier = np.zeros(0), (self._coefs.copy(), 0.0)
        self._spreads = np.sqrt(2 * self._fits)

    def solve(self, holds: Array, lam: Array, starts: Array, tolerance: float) -> Solution:
        # The core needs no gauge, so the ridge is the same in every split.
        coefs, ridge = self._coefs, self._split.ridge(lam) * (self._split.factors > 0)

        def objectives() -> Array:
            sizes = np.abs(coefs)
            with np.errstate(over="ignore", invalid="ignore"):
                sparse = (holds[:, None] @ sizes[..., None]).ravel()
                return self._fits + sparse + np.square(sizes, out=sizes) @ ridge / 2

        pending, values = np.arange(len(coefs)), self._begin(lam, starts, objectives)
        for _ in range(MAX_STEPS):
            before = None if values is None else (values, coefs.copy(), self._responses.copy())
            solved, is_stuck = self._descend(pending, holds, ridge, tolerance)
            if not len(pending := pending[~solved]):
                break
            self._evaluate()
            if before is not None:
                values, has_gained = self._backtrack(objectives, *before)
                is_stuck |= not has_gained
                # Where the loss flattens out for ever, the error falls far slower than the gain.
                if tolerance > EXACT:
                    pending = pending[(before[0] - values > tolerance**3 * values)[pending]]
            if is_stuck or not len(pending):
                break
        fit = (self._fits.sum() + np.vdot(coefs, coefs * ridge) / 2) / len(coefs)
        loss = self._sums(self._validation).sum() / len(coefs)
        if self._family.is_coupled:
            # Move the classes together until the gauge holds, which changes no loss.
            by_class = coefs.reshape(*self._targets.shape[:2], -1)
            by_class -= (coefs * self._is_held).reshape(by_class.shape).sum(axis=1, keepdims=True)
        return Solution(coefs.copy(), float(fit), float(loss), not len(pending))

    def _begin(self, lam: Array, starts: Array, objectives: Callable[[], Array]) -> Array | None:
        """Go to the starts, and return their objectives, unless the loss is quadratic.

        Other losses take several steps from a poor start. So a path on which the loss is
        flattening out repeats its last step, and a split stays where it is if that is better.
        """
        goes_on = np.array_equal(starts, self._coefs)
        if self._family.is_quadratic:
            if not goes_on:
                self._move_to(starts)
            return None
        values, last, responses = objectives(), self._coefs.copy(), self._responses.copy()
        if goes_on and np.array_equal(lam, self._lam):
            return values
        (earlier, fit), self._earlier, self._lam = self._earlier, (last, self._fits.sum()), lam
        if goes_on and not self._fits.sum() < fit / 2:
            return values
        if goes_on:
            starts = (2 * last - earlier) * ((2 * last - earlier) * last > 0)
        self._move_to(starts)
        reached = objectives()
        if (failed := ~(reached <= values)).any():
            self._coefs[failed], self._responses[failed] = last[failed], responses[failed]
            self._evaluate()
        return np.where(failed, values, reached)

    def _move_to(self, coefs: Array) -> None:
        self._coefs[:] = coefs
        self._respond()
        self._evaluate()

    def _descend(
        self, pending: Indices, holds: Array, ridge: Array, tolerance: float
    ) -> tuple[Array, bool]:
        """Step on each split's model. Say which needed no step, and whether any is stuck."""
        if self._products is None and not (self._is_bent and self._family.is_quadratic):
            self._bend(range(len(self._models)))
        slopes, products = self._linearise()

        def descend(k: int) -> tuple[bool, bool]:
            return _kernels.descent.descend_table(
                self._models[k],
                slopes[k],
                products[k],
                self._coefs[k],
                holds[k],
                ridge,
                self._bounded,
                self._spreads[k],
                tolerance,
                self._family.is_quadratic,
                self._responses[k],
            )

        solved, stalled = np.array(list(self._map(descend, pending))).T
        return solved, bool(stalled.any())

    def _respond(self) -> None:
        list(self._map(_kernels.descent.respond, self._models, self._coefs, self._responses))

    def _evaluate(self) -> None:
        self._jet = self._family.jet(self._targets, self._responses + self._offsets)
        self._fits = self._sums(self._weights)
        self._products: Array | None = None

    def _sums(self, weights: Array) -> Array:
        return np.einsum("kcm,kcm->k", weights, self._jet[0])

    def _bend(self, splits: Iterable[int]) -> None:
        """Give the models their curvature."""
        for k in splits:
            bends, weights = self._jet[2][k], self._weights[k]
            coupling = bends * np.sqrt(weights) if self._family.is_coupled else bends
            self._models[k].bend(bends * weights, coupling)
        self._is_bent = True

    def _linearise(self) -> tuple[Array, Array]:
        """Return the rows' slopes, and their products with the table."""
        slopes = self._jet[1] * self._weights
        if self._products is None:
            flat = slopes.reshape(-1, slopes.shape[2])
            self._products = self._times_table(flat).reshape(*slopes.shape[:2], -1)
            if not self._family.is_quadratic:
                self._spreads = np.sqrt(2 * np.abs(self._fits))
        return slopes, self._products

    def _times_table(self, vectors: Array) -> Array:
        if issparse(self._table):
            return np.ascontiguousarray((self._transposed @ vectors.T).T)
        height, width = self._table.shape
        if (step := max(BLOCK_SIZE // 4 // height, _MIN_COLUMNS)) >= width:
            return vectors @ self._table
        # The blocks do not depend on the number of threads, so neither does the rounding.
        blocks = (self._table[:, first : first + step] for first in range(0, width, step))
        return np.hstack(list(self._map(vectors.__matmul__, blocks)))

    def _backtrack(
        self, objectives: Callable[[], Array], values: Array, coefs: Array, responses: Array
    ) -> tuple[Array, bool]:
        """Shorten each step until it does not raise its objective.

        Return the new values, and whether each shortened step has still gained something.
        """
        noise, shortened = ROUNDING**0.75 * np.abs(values), np.zeros(len(values), dtype=bool)
        for count in range(_MAX_HALVINGS + 1):
            reached = objectives()
            if count == _MAX_HALVINGS or not (failed := ~(reached <= values + noise)).any():
                break
            shortened |= failed
            for k in failed.nonzero()[0]:
                # Where the loss is all but straight, a step can be astronomical.
                longest = np.abs(self._responses[k] - responses[k]).max()
                share = _LONGEST / max(longest, 2 * _LONGEST)
                is_useful = share > 0 and count < _MAX_HALVINGS - 1
                for now, then in ((self._coefs, coefs), (self._responses, responses)):
                    now[k] = then[k] + (share * (now[k] - then[k]) if is_useful else 0.0)
            self._evaluate()
        return reached, bool((reached < values - noise)[shortened].all())


def table_models(rows: Sequence[TableRows]) -> list[Any]:
    table = rows[0].table
    if issparse(table):
        storage = (
            table.data,
            table.indices.astype(np.intc, copy=False),
            table.indptr.astype(np.intp),
        )
    else:
        storage = table.ravel(order="F"), None, None
    return [
        _kernels.table.TableQuadratic(
            *storage,
            table.shape[0],
            np.flatnonzero(own.train_weights).astype(np.intc),
            own.centre,
            own.scale,
            own.has_ones,
            len(own.targets),
        )
        for own in rows
    ]
