"""In this basis a penalty on groups, with the ridge, has a diagonal Hessian."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._cached import cached_property
from .._typing import Array, Indices


class GroupCurvatures(NamedTuple):
    """Each group's Hessian is ``across`` times I, except along its unit ``directions``.

    The ``labels`` count from 0, split after split.
    """

    labels: Indices
    directions: Array
    across: Array


@dataclass(frozen=True)
class Basis:
    """A step y in the basis is ``scales * reflection(flips * y)`` outside it.

    Only the *radial* coordinate of each group changes the group's norm, at the rate 1. The
    ``scales`` are 1 unless the ridge differs within a group, and in the basis it never does.
    """

    labels: Indices
    is_radial: Array
    normals: Array
    flips: Array
    scales: Array
    ridge: Array

    @classmethod
    def of(cls, groups: GroupCurvatures, ridge: Array) -> "Basis":
        labels, directions, across = groups
        totals = ridge + across
        shares = directions * directions / totals
        harmonic = 1 / np.bincount(labels, shares)[labels]
        scales = np.sqrt(harmonic / totals)
        normals = scales * directions
        # With the largest entry as its pivot, a reflection keeps the digits of unlike columns.
        sizes = np.abs(normals)
        largest = np.zeros(labels.max() + 1)
        np.maximum.at(largest, labels, sizes)
        candidates = np.flatnonzero(~(sizes < largest[labels]))
        pivots = np.empty(len(largest), dtype=np.intp)
        pivots[labels[candidates]] = candidates
        is_radial = np.zeros(len(labels), dtype=bool)
        is_radial[pivots] = True
        # Of Householder's two reflections, this one cancels nothing.
        sides = np.copysign(1.0, normals[pivots])
        normals[pivots] += sides
        normals /= np.sqrt(np.abs(normals[pivots]))[labels]
        flips = np.ones(len(labels))
        flips[pivots] = -sides
        pooled_ridge = harmonic * np.bincount(labels, shares * ridge)[labels]
        return cls(labels, is_radial, normals, flips, scales, pooled_ridge)

    @cached_property
    def _n_groups(self) -> int:
        return int(self.labels.max()) + 1

    def part(self, span: slice) -> "Basis":
        labels, *others = (getattr(self, own.name)[span] for own in fields(self))
        return Basis(labels - labels.min(), *others)

    def inward(self, slopes: Array) -> Array:
        """Return gradients in the basis."""
        return self.reflected(slopes, self.scales, self.flips)

    def outward(self, steps: Array) -> Array:
        return self.reflected(steps, self.flips, self.scales)

    def reflected(self, vectors: Array, before: Array, after: Array) -> Array:
        rows = np.ascontiguousarray(vectors).reshape(-1, len(before))
        if _kernels.AVAILABLE:
            reflection = self.labels, self.normals, before, after, self._n_groups
            return _kernels.reflections.reflect(rows, *reflection).reshape(vectors.shape)
        rows = before * rows
        for row in rows:
            row -= self.normals * np.bincount(self.labels, self.normals * row)[self.labels]
        return (after * rows).reshape(vectors.shape)

    def diagonal(self, entries: Array) -> Array:
        """Return the diagonal that a diagonal matrix has in the basis."""
        entries = entries * self.scales**2
        shares = self.normals**2
        others = np.bincount(self.labels, shares * entries)[self.labels] - shares * entries
        return entries * (1 - shares) ** 2 + shares * np.maximum(others, 0.0)
