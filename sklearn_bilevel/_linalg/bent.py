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
        self._bends = bends
        self._frame = Frame.of(bends, hessian.ridge.take(on))
        self._turned, self._on = hessian.in_frame(on, self._frame)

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
        labels, directions, _ = self._bends
        frame = self._frame

        def sums(values: Array) -> Array:
            return np.bincount(labels, values)[labels]

        norms = sums(directions * model.position)
        has_signs = sums(np.abs(model.signs)) > 0
        turned = OrthantModel(
            self._on,
            self._diagonal(model.curvatures),
            norms * frame.is_leader,
            frame.inward(model.gradient),
            1.0 * (has_signs & frame.is_leader),
        )
        target, doubtful = self._turned.newton_point(turned, is_rough)
        new_norms = sums(target * frame.is_leader)
        turns = frame.outward(target - turned.position) - (new_norms - norms) * directions
        # The turn was sized for the old norm, and a smaller group must not turn further.
        shrinks = has_signs & (new_norms < norms)
        turns *= np.divide(new_norms, norms, out=np.ones(len(norms)), where=shrinks)
        return new_norms * directions + turns * ((norms > 0) | ~has_signs), doubtful
