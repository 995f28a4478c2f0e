"""The design of an additive model, which holds each row's knot and fraction on each axis.

An *axis* is a column of X, seen as a sequence of *nodes*: its knots, or its levels. A row's
*position* is the node below it, plus its fraction of the way to the next. A product first turns
the coefficients into small tables of values at the nodes, and then interpolates in those. So it
costs two numbers for each row of a curve, and four for a pair, however many coefficients they have.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from .. import _kernels
from .._cached import cached_property
from .._typing import Array, Indices
from .base import BLOCK_SIZE, Design

# A variance below this share of the mean square is the rounding error of their difference.
_CONSTANT = 1e-11
# From this many levels on, a category costs more in a dense block than it gains there.
_MANY_LEVELS = 200
# Without the kernels, a table of up to this many entries stays expanded.
_KEPT_SIZE = 8 * BLOCK_SIZE


@dataclass(frozen=True)
class Functions:
    """What each coefficient multiplies: first functions of one axis, and then products of two.

    Each axis ends in a spare node, at which all functions are 0.
    """

    # The values of the functions of one axis: sparse, with a row for each and a column per node.
    singles: Any
    # The first node of each axis, and at last the number of nodes.
    starts: Indices
    # The factors of the products: (axes in pairs, components, nodes), padded with zeros.
    components: Array
    # Of each pair: its two axes, and their places in ``components``. The shape is (2, pairs, 2).
    pairs: Indices
    # Of each product, in rising order of pairs: its pair and its two components, as (3, products).
    products: Indices

    def __len__(self) -> int:
        return self.n_singles + self.products.shape[1]

    @property
    def n_singles(self) -> int:
        return self.singles.shape[0]

    @cached_property
    def owners(self) -> Indices:
        """The axis of each function of one axis, in rising order."""
        firsts = self.singles.indices[self.singles.indptr[:-1]]
        return self.starts.searchsorted(firsts, "right") - 1

    @cached_property
    def axes(self) -> Indices:
        return np.unique(self.owners)

    @cached_property
    def compiled(self) -> Any:
        singles = self.singles
        indices = singles.indices.astype(np.intp), singles.indptr.astype(np.intp)
        others = self.starts, self.axes, self.components, self.pairs, self.products
        return _kernels.knots.Products(singles.data, *indices, *map(np.ascontiguousarray, others))

    def __getstate__(self) -> dict[str, Any]:
        # A worker makes its own kernel.
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def take(self, on: Indices) -> "Functions":
        """Keep the functions ``on``, which must be sorted."""
        count = on.searchsorted(self.n_singles)
        products = self.products[:, on[count:] - self.n_singles]
        used, products[0] = np.unique(products[0], return_inverse=True)
        pairs = np.ascontiguousarray(self.pairs[:, used])
        return replace(self, singles=self.singles[on[:count]], pairs=pairs, products=products)

    @cached_property
    def squared(self) -> "Functions":
        """The functions that interpolate between the squares of these at the nodes."""
        return replace(self, singles=self.singles.power(2), components=self.components**2)

    @cached_property
    def squared_rises(self) -> Any:
        return (self.singles[:, 1:] - self.singles[:, :-1]).power(2)

    def surfaces(self, coefs: Array) -> Array:
        """Return the pairs' tables, (vectors, pairs, nodes, nodes), from (vectors, functions)."""
        first, second = self.components[self.pairs[1].T]
        loadings = np.zeros((len(coefs), *first.shape[:2], first.shape[1]))
        loadings[(slice(None), *self.products)] = coefs[:, self.n_singles :]
        return first.swapaxes(1, 2) @ loadings @ second


@dataclass(frozen=True)
class KnotTable:
    """The matrix of some ``functions`` at ``positions``, which has the shape (rows, axes).

    It can be sliced by rows and multiplied like an array, and is expanded only on request.
    """

    functions: Functions
    positions: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.positions), len(self.functions)

    @property
    def size(self) -> int:
        return self.positions.size

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "KnotTable":
        return KnotTable(self.functions, np.ascontiguousarray(self.positions[rows]))

    def __matmul__(self, coefs: Array) -> Array:
        return self.dot(coefs.T).T

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.columns().T

    def take(self, on: Indices) -> "KnotTable":
        return KnotTable(self.functions.take(on), self.positions)

    def dot(self, coefs: Array) -> Array:
        """Return X w, from the shape (..., width) to (..., height)."""
        if not _kernels.AVAILABLE:
            return np.concatenate([coefs @ block for _, block in self._blocks()], -1)
        flat = np.ascontiguousarray(coefs).reshape(math.prod(coefs.shape[:-1]), self.shape[1])
        return self.functions.compiled.dot(self.positions, flat).reshape(
            *coefs.shape[:-1], len(self)
        )

    def transposed_dot(self, slopes: Array) -> Array:
        """Return Xᵀ r, from the shape (..., height) to (..., width)."""
        if not _kernels.AVAILABLE:
            return np.sum([slopes[..., rows] @ block.T for rows, block in self._blocks()], axis=0)
        flat = np.ascontiguousarray(slopes).reshape(-1, len(self))
        products = self.functions.compiled.transposed_dot(self.positions, flat)
        return products.reshape(*slopes.shape[:-1], self.shape[1])

    def _blocks(self) -> Iterable[tuple[slice, Array]]:
        """Without the kernels, expand the rows: once if they are few, or else block by block."""
        step = _KEPT_SIZE // max(self.shape[1], 1) + 1
        if len(self) <= step:
            return [(slice(None), self._expanded)]
        spans = (slice(first, first + step) for first in range(0, len(self), step))
        return ((rows, self[rows].columns()) for rows in spans)

    @cached_property
    def _expanded(self) -> Array:
        return self.columns()

    def squares(self, weights: Array) -> Array:
        """Return Σ_i weights[i] X[i, j]². For a product, this is a close bound from above.

        At the fraction f from a to b, the square is (1 - f) a² + f b² - f (1 - f) (b - a)². A
        product goes without the last term.
        """
        functions = self.functions
        squares = self._squared.transposed_dot(weights)
        sags = self._sags @ weights.reshape(-1, len(self)).T
        exact = squares.reshape(sags.shape[1], -1)[:, : functions.n_singles]
        exact -= (functions.squared_rises @ sags[:-1]).T
        return squares

    @cached_property
    def _squared(self) -> "KnotTable":
        return KnotTable(self.functions.squared, self.positions)

    @cached_property
    def _sags(self) -> Any:
        """Each row's f (1 - f) on each axis, as a sparse matrix of nodes × rows."""
        axes, starts = self.functions.axes, self.functions.starts
        fractions, below = np.modf(self.positions[:, axes])
        nodes = (below + starts[axes]).astype(np.intc).ravel()
        entries = (fractions * (1 - fractions)).ravel(), nodes, len(axes) * np.arange(len(self) + 1)
        return sparse.csc_array(entries, (starts[-1], len(self)))

    def columns(self) -> Array:
        """Return Xᵀ as a dense array."""
        functions, by_axis = self.functions, self.positions.T
        singles, starts = functions.singles, functions.starts
        columns = np.empty(self.shape[::-1])
        edges = functions.owners.searchsorted([functions.axes, functions.axes + 1])
        owners = np.arange(functions.n_singles, dtype=np.intp).repeat(np.diff(singles.indptr))
        for axis, first, stop in zip(functions.axes, *edges, strict=True):
            span = slice(singles.indptr[first], singles.indptr[stop])
            values = np.zeros((stop - first, starts[axis + 1] - starts[axis]))
            values[owners[span] - first, singles.indices[span] - starts[axis]] = singles.data[span]
            interpolated(values, by_axis[axis], columns[first:stop])

        pairs, *numbers = functions.products
        used = set(zip(*functions.pairs.reshape(2, -1).tolist(), strict=True))
        scores = {
            axis: interpolated(functions.components[place, : np.max(numbers) + 1], by_axis[axis])
            for axis, place in used
        }
        products = zip(
            *functions.pairs[0, pairs].T.tolist(), *np.array(numbers).tolist(), strict=True
        )
        for column, (first, second, a, b) in zip(
            columns[functions.n_singles :], products, strict=True
        ):
            np.multiply(scores[first][a], scores[second][b], out=column)
        return columns


def interpolated(values: Array, positions: Array, out: Array | None = None) -> Array:
    """Return functions × rows, given their ``values`` at the nodes of one axis and its spare."""
    out = np.empty((len(values), len(positions))) if out is None else out
    if _kernels.AVAILABLE:
        _kernels.knots.interpolate(
            np.ascontiguousarray(values), np.ascontiguousarray(positions), out
        )
    else:
        below = positions.astype(np.intp)
        out[:] = values[:, below] + (positions - below) * np.diff(values)[:, below]
    return out


@dataclass(frozen=True)
class KnotDesign(Design):
    """The matrix ``[table - centre, 1] * scale``. It has the last column if it ``has_ones``."""

    table: KnotTable
    centre: Array
    scale: Array
    has_ones: bool

    @property
    def is_dense(self) -> bool:
        return False

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.table), self.scale.shape[-1]

    @property
    def many_dummies(self) -> Array:
        """A mask of the dummies of the categories that have too many levels for a dense block."""
        functions = self.table.functions
        marks = np.zeros(self.shape[1], dtype=bool)
        marks[: functions.n_singles] = np.diff(functions.starts)[functions.owners] > _MANY_LEVELS
        return marks

    @cached_property
    def _splits(self) -> list["KnotDesign"]:
        return [
            replace(self, centre=c, scale=s) for c, s in zip(self.centre, self.scale, strict=True)
        ]

    def split(self, k: int) -> "KnotDesign":
        return self._splits[k]

    @cached_property
    def _live(self) -> tuple[Indices, KnotTable]:
        """The columns that this split does not lack, and their table."""
        on = np.flatnonzero(self.scale[: self.table.shape[1]])
        return on, self.table if len(on) == self.table.shape[1] else self.table.take(on)

    def _by_split(self, method: Any, vectors: Array) -> Array:
        return np.stack([method(own, vectors[..., k, :]) for k, own in enumerate(self._splits)], -2)

    def dot(self, coefs: Array) -> Array:
        if self.scale.ndim > 1:
            return self._by_split(KnotDesign.dot, coefs)
        on, table = self._live
        coefs = coefs * self.scale
        image = table.dot(coefs.take(on, -1))
        image += (coefs[..., self.table.shape[1] :].sum(axis=-1) - coefs @ self.centre)[..., None]
        return image

    def transposed_dot(self, slopes: Array) -> Array:
        if self.scale.ndim > 1:
            return self._by_split(KnotDesign.transposed_dot, slopes)
        totals = slopes.sum(axis=-1, keepdims=True)
        products = self._widened(self._live[1].transposed_dot(slopes), totals)
        return (products - totals * self.centre) * self.scale

    def _widened(self, sums: Array, totals: Array) -> Array:
        """Put sums over the live columns in their places, with the ``totals`` for the ones."""
        whole = np.zeros((*sums.shape[:-1], self.shape[1]))
        whole[..., self._live[0]] = sums
        whole[..., self.table.shape[1] :] = totals
        return whole

    def squared_norms(self, weights: Array) -> Array:
        if self.scale.ndim > 1:
            return self._by_split(KnotDesign.squared_norms, weights)
        table = self._live[1]
        totals = weights.sum(axis=-1, keepdims=True)
        squares = self._widened(table.squares(weights), totals)
        sums = self._widened(table.transposed_dot(weights), totals)
        centred = squares + self.centre * (totals * self.centre - 2 * sums)
        return np.where(centred > _CONSTANT * squares, centred, 0.0) * self.scale**2

    def columns(self, on: Indices) -> Array:
        distinct, places = np.unique(on, return_inverse=True)
        part = self.take(distinct)
        columns = np.vstack([part.table.columns(), np.ones((int(part.has_ones), self.shape[0]))])
        columns -= part.centre[:, None]
        columns *= part.scale[:, None]
        return columns if np.array_equal(distinct, on) else columns[places]

    def take(self, on: Indices) -> "KnotDesign":
        functions = on[on < self.table.shape[1]]
        centre, scale = self.centre.take(on, -1), self.scale.take(on, -1)
        return KnotDesign(self.table.take(functions), centre, scale, len(functions) < len(on))

    def gram(self, on: Indices, weights: Array | None = None) -> Array:
        weights = np.ones(self.shape[0]) if weights is None else weights
        part, rows = self.take(on), np.flatnonzero(weights)
        width = part.table.shape[1]
        gram, sums = np.zeros((len(on), len(on))), np.zeros(len(on))
        step = BLOCK_SIZE // max(width, 1) + 1
        for first in range(0, len(rows), step):
            roots = np.sqrt(weights[rows[first : first + step]])
            block = part.table[rows[first : first + step]].columns()
            block *= roots
            gram[:width, :width] += block @ block.T
            sums[:width] += block @ roots
        sums[width:] = weights.sum()
        gram[width:] = gram.T[width:] = sums
        cross = np.outer(sums - weights.sum() / 2 * part.centre, part.centre)
        gram -= cross
        gram -= cross.T
        gram *= np.outer(part.scale, part.scale, out=cross)
        return gram

    def block_fits(self, size: int, n_rows: int) -> bool:
        return size * n_rows <= BLOCK_SIZE
