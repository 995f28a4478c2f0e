"""The Hessian beside a penalty on groups, whose own is diagonal only in a frame."""

from dataclasses import replace

import numpy as np

from .._typing import Array, Indices
from .frame import Bends, Frame
from .hessian import Factors, Hessian
from .orthant import OrthantModel


class BentHessian:
    """Solves as a ``Hessian`` does, on the indices ``on`` alone.

    The curvatures that it is given hold along each group's direction.
    """

    def __init__(self, hessian: Hessian, on: Indices, bends: Bends) -> None:
        self._hessian = hessian
        self._bends = bends
        self._frame = Frame.of(bends, hessian.ridge.take(on))
        self._turned, self._on = hessian.in_frame(on, self._frame)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._bends.labels, values)[self._bends.labels]

    def _diagonal(self, curvatures: Array) -> Array:
        return np.where(self._frame.is_leader, curvatures, self._bends.across)

    def factor(
        self, on: Indices, extra: Array, accuracy: float, fallback: Array | None = None
    ) -> Factors:
        fallback = None if fallback is None else self._diagonal(fallback)
        factors = self._turned.factor(self._on, self._diagonal(extra), accuracy, fallback)
        return replace(factors, frame=self._frame)

    def newton_point(self, model: OrthantModel, is_rough: bool) -> tuple[Array, set[int]]:
        """A group that has signs may shrink to zero, but not through it."""
        frame = self._frame
        norms = self._sums(self._bends.directions * model.position)
        has_signs = self._sums(np.abs(model.signs)) > 0
        turned = OrthantModel(
            self._on,
            self._diagonal(model.curvatures),
            norms * frame.is_leader,
            frame.inward(model.gradient),
            1.0 * (has_signs & frame.is_leader),
        )
        target, doubtful = self._turned.newton_point(turned, is_rough)
        # The line search rejects a step that has overflowed.
        with np.errstate(over="ignore", invalid="ignore"):
            return self._landing(model, norms, has_signs, target), doubtful

    def _landing(self, model: OrthantModel, norms: Array, has_signs: Array, target: Array) -> Array:
        """Return the point that a ``target`` in the frame stands for."""
        labels, directions, across = self._bends
        frame = self._frame
        new_norms = self._sums(target * frame.is_leader)
        turns = frame.outward(target - norms * frame.is_leader) - (new_norms - norms) * directions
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
