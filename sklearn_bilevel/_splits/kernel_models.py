"""The compiled solvers work on quadratic models of the training loss, which these classes make."""

import functools
from typing import Any

import numpy as np

from .. import _kernels
from .._loss.base import Coupling
from .._typing import Array
from .base import ROUNDING

# A Hessian is renewed if it missed the last change of the gradient by this share.
_STALE = 0.3


class KernelModels:
    """One quadratic model per split. In this class they hold everywhere, as for least squares."""

    def __init__(self, quadratics: list[Any]) -> None:
        self.quadratics = quadratics

    def expand(self, point: Any, splits: list[int]) -> None:
        """Make the models of these splits hold at a point."""

    @property
    def copies(self) -> list[list[Any]]:
        """For each split, the list of its models that share one Hessian."""
        return [[quadratic] for quadratic in self.quadratics]


def gram_models(hessians: Array, gradients: Array, centres: Array) -> list[Any]:
    return list(map(_kernels.quadratic.GramQuadratic, hessians, gradients, centres))


class OnColumns(KernelModels):
    """Models that work on the design's columns, and never form a Hessian."""

    def __init__(self, splits: Any) -> None:
        self._splits = splits
        self._is_constant = splits.is_quadratic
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

    def set_curvature(self, point: Any, splits: list[int]) -> None:
        weights, *coupling = point.training.model
        for k in splits:
            self.quadratics[k].set_curvature(weights[k])
            if coupling:
                self.quadratics[k].set_coupling(*(array[k] for array in coupling))

    def expand(self, point: Any, splits: list[int]) -> None:
        # A quadratic loss keeps the curvature that it got first.
        key = self._splits.origin if self._is_constant else point.coefs
        stale = [k for k in splits if self._curved_at[k] is not key]
        if stale:
            self.set_curvature(point, stale)
        for k in splits:
            self._curved_at[k] = key
            self.quadratics[k].set_gradient(point.loss_gradient[k], point.training.gradient[k])


class OnOutputs(KernelModels):
    """Each output has a model, on the Gram matrices or on the columns that they all share."""

    def __init__(self, splits: Any) -> None:
        first = splits.first
        origin = splits.at(splits.origin)
        self._shape = len(first.origin), splits.loss.n_outputs, -1
        self._has_columns = first.gram_matrices is None
        if self._has_columns:
            solvers = [OnColumns(first) for _ in range(splits.loss.n_outputs)]
            for solver in solvers:
                solver.set_curvature(first.at(first.origin), list(range(len(first.origin))))
            self.quadratics = list(zip(*(solver.quadratics for solver in solvers), strict=True))
            return
        kind = _kernels.quadratic.GramQuadratic
        gradients = origin.loss_gradient.reshape(self._shape)
        self.quadratics = [
            [kind(matrix, gradient, first.origin[0]) for gradient in gradients[k]]
            for k, matrix in enumerate(np.asarray(first.gram_matrices))
        ]

    @property
    def copies(self) -> list[list[Any]]:
        return self.quadratics

    def expand(self, point: Any, splits: list[int]) -> None:
        for k in splits if self._has_columns else ():
            slopes = (
                array[k].reshape(self._shape[1:])
                for array in (point.loss_gradient, point.training.gradient)
            )
            for model, *gradients in zip(self.quadratics[k], *slopes, strict=True):
                model.set_gradient(*gradients)


class QuasiNewton(KernelModels):
    """Models with whole Hessians. Those cost far more than gradients, so BFGS updates them."""

    def __init__(self, splits: Any) -> None:
        self._splits = splits
        self._gauge = np.broadcast_to(splits.gauge, splits.shape)
        self._columns = None if splits.loss.coupling is Coupling.ANY else OnColumns(splits)
        self._hessians = np.zeros((*splits.shape, splits.shape[1]))
        self._gradients = np.zeros(splits.shape)
        self._centres = np.full(splits.shape, np.nan)
        self.quadratics = gram_models(self._hessians, self._gradients, self._centres)

    def expand(self, point: Any, splits: list[int]) -> None:
        steps = point.coefs - self._centres
        if not steps.any():
            return
        is_close = self._update(steps, point.loss_gradient - self._gradients, point.training.values)
        stale = np.flatnonzero(~is_close & steps.any(axis=1)).tolist()
        if stale:
            if self._columns:
                self._columns.set_curvature(point, stale)
            list(self._splits.map_splits(functools.partial(self._renew, point), stale))
            np.einsum("kjj->kj", self._hessians)[stale] += self._gauge[stale]
        self._centres[:] = point.coefs
        self._gradients[:] = point.loss_gradient

    def _renew(self, point: Any, k: int) -> None:
        if self._columns:
            self._columns.quadratics[k].fill_hessian(self._hessians[k])
        else:
            root = point.training.root(k, self._splits.designs[k])
            self._hessians[k] = root.gram(np.arange(root.shape[1], dtype=np.intp))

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
