"""A penalty on groups has a Hessian that is diagonal only in its own basis."""

from dataclasses import replace

import numpy as np

from .._typing import Array, Indices
from .basis import Basis, GroupCurvatures
from .hessian import Factors, Hessian
from .orthant import OrthantModel


class GroupedHessian:
    """A ``Hessian`` plus the curvature of a penalty on groups, on the indices ``on`` alone.

    The curvatures that it is given hold along each group's direction.
    """

    def __init__(self, hessian: Hessian, on: Indices, groups: GroupCurvatures) -> None:
        self._hessian = hessian
        self._groups = groups
        self._basis = Basis.of(groups, hessian.ridge.take(on))
        self._reflected, self._on = hessian.in_basis(on, self._basis)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._groups.labels, values)[self._groups.labels]

    def _diagonal(self, curvatures: Array) -> Array:
        return np.where(self._basis.is_radial, curvatures, self._groups.across)

    def factor(
        self, on: Indices, extra: Array, accuracy: float, fallback: Array | None = None
    ) -> Factors:
        fallback = None if fallback is None else self._diagonal(fallback)
        factors = self._reflected.factor(self._on, self._diagonal(extra), accuracy, fallback)
        return replace(factors, basis=self._basis)

    def newton_point(self, model: OrthantModel) -> tuple[Array, set[int]]:
        """Lower a model. A group that has signs may shrink to zero, but not through it."""
        basis = self._basis
        norms = self._sums(self._groups.directions * model.position)
        has_signs = self._sums(np.abs(model.signs)) > 0
        reflected = OrthantModel(
            self._on,
            self._diagonal(model.curvatures),
            norms * basis.is_radial,
            basis.inward(model.gradient),
            1.0 * (has_signs & basis.is_radial),
        )
        target, doubtful = self._reflected.newton_point(reflected)
        # The line search rejects a step that has overflowed.
        with np.errstate(over="ignore", invalid="ignore"):
            return self._landing(model, norms, has_signs, target), doubtful

    def _landing(self, model: OrthantModel, norms: Array, has_signs: Array, target: Array) -> Array:
        """Return the point that a ``target`` in the basis stands for."""
        labels, directions, across = self._groups
        basis = self._basis
        new_norms = self._sums(target * basis.is_radial)
        turns = basis.outward(target - norms * basis.is_radial) - (new_norms - norms) * directions
        # A group of one cannot turn, and rounding must not take it past a limit.
        turns *= ((norms > 0) | ~has_signs) & (np.bincount(labels)[labels] > 1)
        is_pinned = has_signs & (new_norms == 0) & (norms > 0)
        if is_pinned.any():
            # What is left of such a group is its turn. It goes too if it costs more than it gains,
            # and if the step then still leads downhill.
            stiffness = across + self._hessian.diagonal(model.on)
            is_pinned &= self._sums(stiffness * turns**2) <= across * norms * np.sqrt(
                self._sums(turns**2)
            )
            splits = model.on // self._hessian.ridge.shape[1]
            steps = (new_norms - norms) * directions + turns
            gains = -np.bincount(splits, model.gradient * steps)
            losses = -np.bincount(splits, model.gradient * turns * is_pinned)
            turns *= ~(is_pinned & (losses < gains)[splits])
        return new_norms * directions + turns
