"""The Hessian of all splits is block diagonal. Its indices are flat, over all splits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .. import _kernels
from .._kernels.status import Status
from .._threads import Mapper
from .._typing import Array, Indices
from .basis import Basis
from .orthant import OrthantModel, newton_point
from .reflected import Reflected
from .solvers import SINGULAR_PIVOT, Solve
from .symmetric import Explicit, Symmetric

T = TypeVar("T")


@dataclass(frozen=True)
class Factors:
    """The splits' factors: a ``batch`` from the kernel, and the ``others`` one by one.

    ``failed`` marks the splits whose first diagonal gave no factor.
    """

    batch: Any
    others: Sequence[tuple[slice, Solve]]
    failed: Array
    shifts: Array
    map_splits: Mapper
    # The coordinates that the factors are in, if not the caller's.
    basis: Basis | None = None

    def solve(self, rhs: Array, accuracy: float) -> Array:
        """Solve for a vector, or for each row of a matrix."""
        rhs = self.basis.inward(rhs) if self.basis else rhs
        result = np.array(rhs) if self.batch is None else self.batch.solve(rhs)
        rows = np.atleast_2d(result)

        def solve_split(other: tuple[slice, Solve]) -> None:
            span, solve = other
            wanted = np.flatnonzero(rows[:, span].any(axis=1))
            if len(wanted):
                rows[wanted, span] = solve(rows[wanted, span], accuracy)

        list(self.map_splits(solve_split, self.others))
        return self.basis.outward(result) if self.basis else result


class Hessian:
    """One block per split, plus ``diag(ridge)``. An array of blocks goes to the kernel at once."""

    def __init__(
        self, blocks: Array | Sequence[Symmetric], ridge: Array, map_splits: Mapper = map
    ) -> None:
        self._blocks = blocks
        self._stack = blocks if isinstance(blocks, np.ndarray) else None
        self.ridge = ridge
        self._n_splits, self._width = ridge.shape
        self.map_splits = map_splits if self._stack is None else map

    def of_split(self, k: int) -> Symmetric:
        return self._blocks[k] if self._stack is None else Explicit(self._stack[k])

    def _each(
        self, work: Callable[[int, slice, Indices], T], on: Indices, splits: Iterable[int]
    ) -> list[T]:
        """Give ``work`` each split that has some of the sorted ``on``, their span, and them."""
        splits = list(splits)
        if not splits:
            return []
        edges = on.searchsorted(self._width * np.arange(self._n_splits + 1)).tolist()
        spans = [(k, slice(edges[k], edges[k + 1])) for k in splits if edges[k] < edges[k + 1]]
        return list(
            self.map_splits(lambda job: work(job[0], job[1], on[job[1]] % self._width), spans)
        )

    def _batch(self, on: Indices, diagonal: Array) -> tuple[Any, Iterable[int]]:
        """Return the kernel's factors, if any, and the splits that they leave out."""
        if self._stack is None or not _kernels.AVAILABLE:
            return None, range(self._n_splits)
        batch = _kernels.factors.BlockFactors(self._stack, on, diagonal, SINGULAR_PIVOT)
        return batch, [k for k, status in enumerate(batch.statuses) if status == Status.INDEFINITE]

    def diagonal(self, on: Indices) -> Array:
        """Return the diagonal at sorted indices."""
        if self._stack is not None:
            return self._stack.diagonal(0, 1, 2).take(on) + self.ridge.take(on)
        parts = self._each(
            lambda k, _, local: self.of_split(k).diagonal(local), on, range(self._n_splits)
        )
        return np.concatenate([np.zeros(0), *parts]) + self.ridge.take(on)

    def block(self, rows: Indices, columns: Indices) -> Array:
        """Return a block with few rows. The ``columns`` must be sorted."""
        splits, own_rows = np.divmod(rows, self._width)
        block = (rows[:, None] == columns) * self.ridge.take(columns)
        if self._stack is not None:
            entries = self._stack[splits, own_rows].take(columns % self._width, 1)
            return block + entries * (splits[:, None] == columns // self._width)

        def add(k: int, span: slice, local: Indices) -> None:
            block[splits == k, span] += self.of_split(k).block(own_rows[splits == k], local)

        self._each(add, columns, set(splits.tolist()))
        return block

    def combined_rows(self, directions: Array, rows: Indices, columns: Indices) -> Array:
        """Return ``directions @ block(rows, columns)``; the columns must include the rows."""
        if self._stack is not None:
            return directions @ self.block(rows, columns)
        result = np.zeros((len(directions), len(columns)))
        result[:, columns.searchsorted(rows)] = directions * self.ridge.take(rows)
        splits, own_rows = np.divmod(rows, self._width)

        def add(k: int, span: slice, local: Indices) -> None:
            parts = directions[:, splits == k]
            used = np.flatnonzero(parts.any(axis=1))
            if len(used):
                own_block = self.of_split(k).combined_rows(
                    parts[used], own_rows[splits == k], local
                )
                result[used, span] += own_block

        self._each(add, columns, set(splits.tolist()))
        return result

    def in_basis(self, on: Indices, basis: Basis) -> tuple["Hessian", Indices]:
        """Return the block ``on`` in a basis, and its indices there."""
        edges = on.searchsorted(self._width * np.arange(self._n_splits + 1))
        side = np.diff(edges).max()
        splits = on // self._width
        places = side * splits + np.arange(len(on), dtype=np.intp) - edges[splits]
        ridge = np.zeros((self._n_splits, side))
        ridge.put(places, basis.ridge)
        if self._stack is not None and _kernels.AVAILABLE:
            stack = np.empty((*ridge.shape, side))
            reflection = basis.labels, basis.normals, basis.scales, basis.flips
            _kernels.reflections.turn(self._stack, on, edges, *reflection, stack)
            return Hessian(stack, ridge), places
        blocks = [self.of_split(k) for k in range(self._n_splits)]

        def turn(k: int, span: slice, local: Indices) -> None:
            part = basis.part(span)
            blocks[k] = blocks[k].in_basis(local, part) or Reflected(blocks[k], local, part)

        self._each(turn, on, range(self._n_splits))
        return Hessian(blocks, ridge, self.map_splits), places

    def factor(
        self, on: Indices, extra: Array, accuracy: float, fallback: Array | None = None
    ) -> Factors:
        """Factor the block ``on`` plus ``diag(extra)``, each split with the least shift it needs.

        A split that would need one first takes the diagonal ``fallback``, if there is one.
        """
        ridge = self.ridge.take(on)
        batch, rest = self._batch(on, ridge + extra)
        failed = np.zeros(self._n_splits, dtype=bool)
        shifts = np.zeros(self._n_splits)

        def factor_split(k: int, span: slice, local: Indices) -> tuple[slice, Solve]:
            block = self.of_split(k)
            diagonal = ridge[span] + extra[span]
            if fallback is not None:
                solve = block.factor(local, diagonal, accuracy) if batch is None else None
                if solve is not None:
                    return span, solve
                failed[k] = True
                diagonal = ridge[span] + fallback[span]
            solve, _, shifts[k] = block.factor_shifted(local, diagonal, accuracy)
            return span, solve

        return Factors(batch, self._each(factor_split, on, rest), failed, shifts, self.map_splits)

    def newton_point(self, model: OrthantModel) -> tuple[Array, set[int]]:
        """Lower a model in each split. Also return those where it was not proved definite."""
        ridge = self.ridge.take(model.on)
        batch, rest = self._batch(model.on, ridge + model.curvatures)
        if batch is None:
            target = model.position.copy()
        else:
            target = batch.newton_point(model.position, model.gradient, model.signs)
        doubtful = set()

        def step(k: int, span: slice, local: Indices) -> None:
            block = self.of_split(k)
            part = OrthantModel(local, *(array[span] for array in model[1:]))
            # Where a loss has flattened out, a step can overflow. The line search rejects it.
            with np.errstate(over="ignore", invalid="ignore"):
                target[span], is_definite = newton_point(block, ridge[span], part)
            if not is_definite:
                doubtful.add(k)

        self._each(step, model.on, rest)
        return target, doubtful
