"""The compiled subproblem solver, for weighted sums of norms, and the models that it works on."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._loss.base import Coupling
from .._penalty.base import Penalty
from .._splits.linear import LinearPoint, LinearSplits
from .._splits.quadratic import Model, QuadraticSplits
from .._splits.ridged import RidgedSplits
from .._splits.shared import SharedSplits
from .._typing import Array, Indices
from .objective import ROUNDING, Objective

# A Hessian is renewed if it missed the last change of the gradient by this share.
_STALE = 0.3


class DualPrice(NamedTuple):
    """When the kernel may take Newton steps on the dual, and the flops that they cost."""

    least_support: float
    largest_set: float
    fixed: float
    per_column: float


class Blocks(NamedTuple):
    """The first output's coefficients in the order of their groups, and where each starts."""

    members: Indices
    starts: Indices

    @classmethod
    def of(cls, penalty: Penalty, width: int) -> "Blocks":
        labels = penalty.labels[:width]
        members = labels.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(labels[members], prepend=-1, append=-1))
        return cls(members.astype(np.intc), starts.astype(np.intc))


class CoordinateDescent(ABC):
    """``quadratics`` has a model of each split's training loss."""

    quadratics: list[Any]
    # None for a plain penalty, which has the quicker kernel.
    blocks: Blocks | None = None

    def __init__(self, splits: RidgedSplits, dual_price: DualPrice) -> None:
        self.is_exact = splits.is_quadratic
        self._splits = splits
        self._dual_price = dual_price

    @abstractmethod
    def expand(self, point: Any, splits: list[int]) -> None:
        """Make the models of these splits hold at a point."""

    @property
    def copies(self) -> list[list[Any]]:
        """Each split's models that share their Hessian."""
        return [[own] for own in self.quadratics]

    def step(
        self, objective: Objective, point: Any, splits: list[int], tolerance: float
    ) -> tuple[Array, list[int]]:
        self.expand(point, splits)
        coefs = point.coefs.copy()
        thresholds = objective.weight * objective.penalty.thresholds
        ridge = self._splits.ridge(objective.lam)
        # A loss that flattens out takes its rounding errors down with it.
        spreads = self._splits.spreads if self.is_exact else np.sqrt(2 * abs(point.loss_values))

        def minimise(own: list[int]) -> list[int]:
            task = own, coefs, thresholds, ridge, spreads, tolerance, self.is_exact
            if self.blocks is None:
                return _kernels.descent.minimise(self.quadratics, *task, self._dual_price)
            blocks = *self.blocks, objective.penalty.limits
            return _kernels.blocks.minimise(self.copies, *task, blocks)

        mapper = self._splits.map_splits
        jobs = [splits] if mapper is map else [[k] for k in splits]
        statuses = [status for own in mapper(minimise, jobs) for status in own]
        return self._splits.fix_gauge(coefs), statuses


class OnGramMatrices(CoordinateDescent):
    """A quadratic loss is its own model everywhere."""

    def __init__(self, splits: LinearSplits, dual_price: DualPrice) -> None:
        super().__init__(splits, dual_price)
        gradients = splits.at(splits.origin).loss_gradient
        kind = _kernels.quadratic.GramQuadratic
        self.quadratics = list(
            map(kind, np.asarray(splits.gram_matrices), gradients, splits.origin)
        )

    def expand(self, point: LinearPoint, splits: list[int]) -> None:
        pass


class OnModel(CoordinateDescent):
    """So are splits that hold nothing but a model."""

    def __init__(self, splits: QuadraticSplits, dual_price: DualPrice) -> None:
        super().__init__(splits, dual_price)
        self.quadratics = _quadratics(splits.model)

    def expand(self, point: Any, splits: list[int]) -> None:
        pass


class OnPasses(CoordinateDescent):
    """The pass that evaluates a point has brought its model along."""

    def expand(self, point: Any, splits: list[int]) -> None:
        self.quadratics = _quadratics(point.model)


def _quadratics(model: Model) -> list[Any]:
    is_sparse = model.training.is_sparse
    kind = _kernels.compressed.SparseQuadratic if is_sparse else _kernels.quadratic.GramQuadratic
    return list(map(kind, model.training.hessians, model.training.gradients, model.centre))


class OnColumns(CoordinateDescent):
    """Models that work on the design's columns, and never form a Hessian."""

    def __init__(self, splits: LinearSplits, dual_price: DualPrice) -> None:
        super().__init__(splits, dual_price)
        kind = {
            Coupling.NOTHING: _kernels.table.TableQuadratic,
            Coupling.OUTPUTS: _kernels.coupled.CoupledQuadratic,
            Coupling.ROWS: _kernels.nested.NestedQuadratic,
        }[splits.loss.coupling]
        self.quadratics = [
            kind(splits.loss.training_rows(k).astype(np.intc), *design.storage)
            for k, design in enumerate(splits.designs)
        ]
        # The coefficients at which each model got its curvature.
        self._curved_at: list[Array | None] = [None] * len(self.quadratics)

    def set_curvature(self, point: LinearPoint, splits: list[int]) -> None:
        weights, *coupling = point.training.model
        for k in splits:
            self.quadratics[k].set_curvature(weights[k])
            if coupling:
                self.quadratics[k].set_coupling(*(own[k] for own in coupling))

    def expand(self, point: LinearPoint, splits: list[int]) -> None:
        # A quadratic loss keeps the curvature that it got first.
        key = self._splits.origin if self.is_exact else point.coefs
        stale = [k for k in splits if self._curved_at[k] is not key]
        if stale:
            self.set_curvature(point, stale)
        for k in splits:
            self._curved_at[k] = key
            self.quadratics[k].set_gradient(point.loss_gradient[k], point.training.gradient[k])


class OnOutputs(CoordinateDescent):
    """One model for each output, on the Gram matrices or on the columns that they share."""

    def __init__(self, splits: SharedSplits, dual_price: DualPrice) -> None:
        super().__init__(splits, dual_price)
        first = splits.first
        origin = splits.at(splits.origin)
        self._shape = len(first.origin), splits.loss.n_outputs, -1
        self._has_columns = first.gram_matrices is None
        if self._has_columns:
            solvers = [OnColumns(first, dual_price) for _ in range(splits.loss.n_outputs)]
            for own in solvers:
                own.set_curvature(first.at(first.origin), list(range(len(first.origin))))
            self.quadratics = list(zip(*(own.quadratics for own in solvers), strict=True))
            return
        kind = _kernels.quadratic.GramQuadratic
        gradients = origin.loss_gradient.reshape(self._shape)
        self.quadratics = [
            [kind(matrix, own, first.origin[0]) for own in gradients[k]]
            for k, matrix in enumerate(np.asarray(first.gram_matrices))
        ]

    @property
    def copies(self) -> list[list[Any]]:
        return self.quadratics

    def expand(self, point: LinearPoint, splits: list[int]) -> None:
        for k in splits if self._has_columns else ():
            slopes = (
                own[k].reshape(self._shape[1:])
                for own in (point.loss_gradient, point.training.gradient)
            )
            for model, *own in zip(self.quadratics[k], *slopes, strict=True):
                model.set_gradient(*own)


class QuasiNewton(CoordinateDescent):
    """Whole Hessians, which cost far more than gradients, and so are kept and updated by BFGS."""

    def __init__(self, splits: LinearSplits, dual_price: DualPrice) -> None:
        super().__init__(splits, dual_price)
        self._gauge = np.broadcast_to(splits.gauge, splits.shape)
        self._columns = OnColumns(splits, dual_price)
        self._hessians = np.zeros((*splits.shape, splits.shape[1]))
        self._gradients = np.zeros(splits.shape)
        self._centres = np.full(splits.shape, np.nan)
        kind = _kernels.quadratic.GramQuadratic
        self.quadratics = list(map(kind, self._hessians, self._gradients, self._centres))

    def expand(self, point: LinearPoint, splits: list[int]) -> None:
        steps = point.coefs - self._centres
        if not steps.any():
            return
        is_close = self._update(steps, point.loss_gradient - self._gradients, point.training.values)
        stale = np.flatnonzero(~is_close & steps.any(axis=1)).tolist()
        if stale:
            self._columns.set_curvature(point, stale)
            models = self._columns.quadratics
            list(
                self._splits.map_splits(lambda k: models[k].fill_hessian(self._hessians[k]), stale)
            )
            np.einsum("kjj->kj", self._hessians)[stale] += self._gauge[stale]
        self._centres[:] = point.coefs
        self._gradients[:] = point.loss_gradient

    def _update(self, steps: Array, changes: Array, values: Array) -> Array:
        """Make each Hessian explain its last step, if it came close, and say which did."""
        expected = np.einsum("kij,kj->ki", self._hessians, steps)
        diagonals = np.einsum("kjj->kj", self._hessians)
        units = 1 / np.where(diagonals > np.finfo(float).tiny ** 0.5, diagonals, np.inf)
        miss = ((changes - expected) ** 2 * units).sum(axis=1)
        curvatures = np.einsum("kj,kj->k", changes, steps)
        expected_curvatures = np.einsum("kj,kj->k", expected, steps)
        is_close = miss < _STALE**2 * (changes**2 * units).sum(axis=1)
        is_close &= abs(curvatures - expected_curvatures) < _STALE * curvatures
        # A change near rounding level would tilt the null space of a singular Hessian.
        updated = is_close & (curvatures > ROUNDING * values)
        vectors = np.stack([changes, expected], axis=1)[updated]
        divisors = np.column_stack([curvatures, -expected_curvatures])[updated, :, None]
        self._hessians[updated] += vectors.transpose(0, 2, 1) @ (vectors / divisors)
        return is_close
