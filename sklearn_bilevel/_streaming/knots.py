"""An additive model on many rows, which keeps nothing for each row but its positions.

To form a Hessian would cost as much as a thousand products with it. So here each product is a
pass, and a sample of the rows gives the preconditioner.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._cached import cached_property
from .._data.rows import Rows
from .._design.base import CACHE_SIZE
from .._design.knots import Functions, KnotTable
from .._linalg.approximation import Square
from .._linalg.preconditioned import Preconditioned
from .._linalg.symmetric import Symmetric
from .._loss.likelihood import Likelihood
from .._splits.preconditioned import PreconditionedSplits
from .._splits.ridged import RidgedPoint, RidgedSplits
from .._typing import Array, Indices

_TRAINING, _VALIDATION = range(2)


@dataclass(frozen=True)
class SplitReader:
    """What a worker needs for one split. Its vectors go by output, and end in the intercept's."""

    # The functions that the split does not lack, and their places.
    functions: Functions
    on: Indices
    scale: Array
    likelihood: Likelihood
    # A row's weight times its pattern's entry is its share of the training or validation loss.
    shares: Array

    def _blocks(self, rows: Rows, vectors: Array) -> Iterator[tuple[KnotTable, Array, Any]]:
        """Yield each block's table, its images of the ``vectors``, and the losses at the first."""
        n_outputs = self.likelihood.intercepts.shape[1]
        vectors = vectors.reshape(len(vectors), n_outputs, -1) * self.scale
        for block in rows.blocks(CACHE_SIZE // (8 * n_outputs) + 1):
            table = KnotTable(self.functions, block.X.positions)
            images = table.dot(vectors.take(self.on, -1)) + vectors[..., -1:]
            images = images.reshape(len(vectors), 1, -1)
            shares = self.shares.take(block.patterns, 1)[:, None] * block.weights
            yield (
                table,
                images[1:],
                self.likelihood.loss(block.y, block.offsets, *shares).expand(images[0]),
            )

    def _by_coefficient(self, sums: Callable[[Array], Array], by_row: Array, height: int) -> Array:
        by_row = by_row.reshape(len(by_row), -1, height)
        whole = np.zeros((*by_row.shape[:2], len(self.scale)))
        whole[..., self.on] = sums(by_row)
        whole[..., -1] = by_row.sum(axis=-1)
        return whole

    def _gradients(self, table: KnotTable, slopes: Array) -> Array:
        sums = self._by_coefficient(table.transposed_dot, slopes, len(table))
        return (sums * self.scale).reshape(len(slopes), -1)

    def expand(self, coefs: Array, rows: Rows) -> Array:
        """Return a row for each of the two losses: its value, and then its gradient."""
        total = np.zeros((2, 1 + len(coefs)))
        # A wild trial may overflow; its line search rejects it.
        with np.errstate(over="ignore", invalid="ignore"):
            for table, _, losses in self._blocks(rows, coefs[None]):
                total[:, 0] += [loss.values[0] for loss in losses]
                total[:, 1:] += self._gradients(table, np.array([loss.gradient for loss in losses]))
        return total

    def product(self, which: int, coefs: Array, vectors: Array, rows: Rows) -> Array:
        """Return the Hessian of one of the losses times each of the ``vectors``."""
        blocks = self._blocks(rows, np.vstack([coefs, vectors]))
        return np.sum(
            [self._gradients(t, losses[which].hessian_product(v)) for t, v, losses in blocks], 0
        )

    def diagonal(self, coefs: Array, rows: Rows) -> Array:
        blocks = self._blocks(rows, coefs[None])
        sums = [
            self._by_coefficient(t.squares, losses[_TRAINING].diagonal, len(t))
            for t, _, losses in blocks
        ]
        return (np.sum(sums, axis=0) * self.scale**2).ravel()

    def typical_diagonal(self, rows: Rows) -> Array:
        """Return the diagonal that a loss with the second derivative 1 would have."""
        shares = self.shares[_TRAINING, rows.patterns] * rows.weights
        tables = (
            (KnotTable(self.functions, rows.X.positions[part]), shares[part])
            for part in _slices(len(rows))
        )
        sums = [self._by_coefficient(table.squares, own[None], len(own)) for table, own in tables]
        return (np.sum(sums, axis=0) * self.scale**2).ravel()

    def third_order(self, coefs: Array, adjoint: Array, motion: Array, rows: Rows) -> Array:
        total = np.zeros((len(motion), len(motion)))
        for _, images, losses in self._blocks(rows, np.vstack([coefs, adjoint, motion])):
            total += images[1:, 0] @ losses[_TRAINING].third_order(images[0], images[1:])[:, 0].T
        return total


def _slices(height: int) -> list[slice]:
    step = CACHE_SIZE // 8
    return [slice(first, first + step) for first in range(0, height, step)]


class PassSplits(RidgedSplits):
    """Splits on ``rows`` that stay where they are. The ``sample`` has the same on a few of them.

    If they have only some of the readers' coefficients, ``kept`` has each split's places of those.
    """

    has_dear_digits = True
    finest_tolerance = PreconditionedSplits.finest_tolerance

    def __init__(
        self,
        rows: Rows,
        readers: Sequence[SplitReader],
        sample: PreconditionedSplits,
        n_rows: int,
        count_pass: Callable[[], None],
        kept: Indices | None = None,
    ) -> None:
        super().__init__(sample._ridge, sample.n_weights, sample.map_splits)
        self.rows, self.readers, self.sample = rows, readers, sample
        self.n_rows = n_rows
        self.is_quadratic = sample.is_quadratic
        self.least_validation_loss = sample.least_validation_loss
        self.count_pass = count_pass
        self._width = sample.loss.n_outputs * len(readers[0].scale)
        self.kept = np.indices(self.shape, np.intp)[1] if kept is None else kept

    def at(self, coefs: Array) -> "PassPoint":
        return PassPoint(self, coefs)

    def take(self, kept: Indices) -> "PassSplits":
        places = np.take_along_axis(self.kept, kept, 1)
        return PassSplits(
            self.rows, self.readers, self.sample.take(kept), self.n_rows, self.count_pass, places
        )

    def read(self, k: int, method: Callable[..., Array], *vectors: Array) -> Array:
        """Make a pass for split k, with a method of its reader that takes these of its vectors."""
        padded = [np.zeros((*own.shape[:-1], self._width)) for own in vectors]
        for whole, own in zip(padded, vectors, strict=True):
            whole[..., self.kept[k]] = own
        self.count_pass()
        return self.rows.reduce(functools.partial(method, *padded), np.add, map)

    def each(self, work: Callable[[int], Array]) -> Array:
        return np.array(list(self.map_splits(work, range(self.shape[0]))))

    @cached_property
    def curvatures(self) -> Array:
        typical = self.readers[0].likelihood.family.typical_curvature
        if not typical:
            return self.at(self.origin).loss_curvatures()
        return typical * self.each(
            lambda k: self.read(k, self.readers[k].typical_diagonal)[self.kept[k]]
        )

    @cached_property
    def gauge(self) -> Array | float:
        return self.curvatures * self._ridge.held if self._ridge.held.any() else 0.0


class PassPoint(RidgedPoint):
    splits: PassSplits

    def __init__(self, splits: PassSplits, coefs: Array) -> None:
        self.splits = splits
        self.coefs = coefs

    @cached_property
    def _sums(self) -> Array:
        """Each split's value and gradient of both losses."""
        splits = self.splits

        def expand(k: int) -> Array:
            return splits.read(k, splits.readers[k].expand, self.coefs[k])[
                :, np.r_[0, 1 + splits.kept[k]]
            ]

        return splits.each(expand)

    @property
    def loss_values(self) -> Array:
        return self._sums[:, _TRAINING, 0]

    @property
    def loss_gradient(self) -> Array:
        return self._sums[:, _TRAINING, 1:]

    @property
    def validation_losses(self) -> Array:
        return self._sums[:, _VALIDATION, 0]

    @property
    def validation_gradient(self) -> Array:
        return self._sums[:, _VALIDATION, 1:]

    def product(self, which: int, k: int, vectors: Array) -> Array:
        """Return the Hessian of one of split k's losses times some of its vectors."""
        splits = self.splits
        method = functools.partial(splits.readers[k].product, which)
        products = splits.read(k, method, self.coefs[k], vectors.reshape(-1, vectors.shape[-1]))
        return products[:, splits.kept[k]].reshape(vectors.shape)

    def diagonal(self, k: int) -> Array:
        return self.splits.read(k, self.splits.readers[k].diagonal, self.coefs[k])[
            self.splits.kept[k]
        ]

    def loss_curvatures(self) -> Array:
        return self.splits.each(self.diagonal)

    def loss_hessian_product(self, vectors: Array) -> Array:
        products = self.splits.each(lambda k: self.product(_TRAINING, k, vectors[..., k, :]))
        return np.moveaxis(products, 0, -2)

    def validation_curvature(self, motion: Array) -> Array:
        return self.splits.each(
            lambda k: motion[:, k] @ self.product(_VALIDATION, k, motion[:, k]).T
        )

    def third_order(self, lam: Array, adjoint: Array, motion: Array) -> Array:
        splits = self.splits
        if splits.is_quadratic:
            return np.zeros((len(motion), len(motion)))

        def of_split(k: int) -> Array:
            return splits.read(
                k, splits.readers[k].third_order, self.coefs[k], adjoint[k], motion[:, k]
            )

        return splits.each(of_split).sum(axis=0)

    @cached_property
    def loss_hessians(self) -> list[Symmetric]:
        sample = self.splits.sample
        grams = sample.grams(sample.at(self.coefs).training)
        return [
            _ByPasses(PassPoint(self.splits, self.coefs), k, gram) for k, gram in enumerate(grams)
        ]


class _ByPasses(Preconditioned):
    """One split's Hessian. Its stiff block comes from the ``sampled`` one."""

    def __init__(self, point: PassPoint, k: int, sampled: Any) -> None:
        super().__init__(sampled.known, sampled.orthogonal)
        self._point, self._k, self._sampled = point, k, sampled

    def _new_diagonal(self) -> Array:
        return self._point.diagonal(self._k)

    def _new_entries(self, on: Indices) -> Square:
        square = self._sampled.root.gram(on)
        # The sample may have missed the few rows that a coefficient is about.
        np.fill_diagonal(
            square,
            np.where(
                2 * square.diagonal() < self._diagonal[on], self._diagonal[on], square.diagonal()
            ),
        )
        return Square(square)

    def _whole_product(self, vectors: Array) -> Array:
        return self._point.product(_TRAINING, self._k, vectors)

    def _can_factor(self, size: int) -> bool:
        return False

    def factor(self, on: Indices, diagonal: Array, accuracy: float) -> Any:
        return self._iterative_solver(on, diagonal, accuracy)
