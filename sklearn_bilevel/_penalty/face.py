"""A face is a penalty where it is smooth, with its derivatives in the coefficients that move."""

import numpy as np

from .._linalg.basis import GroupCurvatures
from .._linalg.grouped import GroupedHessian
from .._linalg.hessian import Hessian
from .._typing import Array, Indices

# A group that is about to enter can only move along its gradient. This curvature holds the rest.
_RIGID = 1e100
# Two curvatures this close differ only by rounding.
_SAME = 1e-10


class Face:
    """A face of a penalty on single coefficients, whose Hessian is diagonal."""

    def __init__(self, terms: Array) -> None:
        _, self.slopes, self.curvatures, self.thirds = terms

    @property
    def stiffness(self) -> Array:
        """The size of the largest curvature in each coefficient's group."""
        return np.abs(self.curvatures)

    def pooled(self, values: Array) -> Array:
        """Return the mean over each coefficient's group."""
        return values

    def curvature_product(self, vector: Array) -> Array:
        return self.curvatures * vector

    def third_order(self, along: Array, vectors: Array) -> Array:
        """Return the third derivative ``along`` one vector and each two of ``vectors``."""
        return (vectors * (self.thirds * along)) @ vectors.T


class GroupFace(Face):
    """A face of a penalty on groups. ``curvatures`` hold along each group's direction."""

    def __init__(self, terms: Array, labels: Indices, directions: Array, sizes: Array) -> None:
        super().__init__(terms)
        self._labels = labels
        self._counts = np.bincount(labels)[labels]
        # At a smoothed zero all directions are alike.
        self._directions = np.where(self.pooled(directions * directions) > 0, directions, 1.0)
        self._inverse_sizes = 1 / np.where(sizes > 0, sizes, np.inf)
        slopes = self.pooled(self.slopes * self._directions)
        at_zero = np.where(slopes > 0, _RIGID, self.curvatures)
        self._across = np.where(sizes > 0, slopes * self._inverse_sizes, at_zero)

    @property
    def stiffness(self) -> Array:
        return np.maximum(np.abs(self.curvatures), self._across * (self._counts > 1))

    def pooled(self, values: Array) -> Array:
        return np.bincount(self._labels, values)[self._labels] / self._counts

    def _resolved(self, vector: Array) -> tuple[Array, Array]:
        """Return the change in each group's size, and what is left of the vector."""
        growth = self.pooled(self._directions * vector)
        return growth, (vector - growth * self._directions) * (self._counts > 1)

    def curvature_product(self, vector: Array) -> Array:
        growth, turn = self._resolved(vector)
        return self.curvatures * growth * self._directions + self._across * turn

    def third_order(self, along: Array, vectors: Array) -> Array:
        excess = self.curvatures - self._across
        rates = excess * self._inverse_sizes * (np.abs(excess) > _SAME * self._across)
        growth, turn = self._resolved(along)
        growths, turns = map(np.array, zip(*map(self._resolved, vectors), strict=True))
        mixed = (growths * (rates * turn)) @ turns.T
        pure = super().third_order(growth, growths) + (turns * (rates * growth)) @ turns.T
        return pure + mixed + mixed.T

    def with_groups(self, hessian: Hessian, on: Indices, weight: float) -> GroupedHessian:
        across = np.where(self._across < _RIGID, weight * self._across, _RIGID)
        across = np.where(self._counts > 1, np.maximum(across, 1 / _RIGID), 1.0)
        labels = np.cumsum(np.bincount(self._labels) > 0, dtype=np.intp)[self._labels] - 1
        return GroupedHessian(
            hessian, on, GroupCurvatures(labels, self._directions / self._counts**0.5, across)
        )
