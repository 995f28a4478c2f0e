"""Coordinates in which a penalty on groups, with the ridge, has a diagonal Hessian."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._typing import Array, Indices


class Bends(NamedTuple):
    """Each group's Hessian is a multiple ``across`` of I, but along its unit ``directions``.

    The ``labels`` count from 0, split after split.
    """

    labels: Indices
    directions: Array
    across: Array


@dataclass(frozen=True)
class Frame:
    """A step y in the frame is ``scales * reflection(flips * y)`` outside it.

    Only one coordinate of each group, its *leader*, changes the group's norm, at the rate 1. The
    ``scales`` are 1 unless the ridge differs within a group, and in the frame it never does.
    """

    labels: Indices
    is_leader: Array
    normals: Array
    flips: Array
    scales: Array
    ridge: Array

    @classmethod
    def of(cls, bends: Bends, ridge: Array) -> "Frame":
        labels, directions, across = bends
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
        leaders = np.empty(len(largest), dtype=np.intp)
        leaders[labels[candidates]] = candidates
        is_leader = np.zeros(len(labels), dtype=bool)
        is_leader[leaders] = True
        # Of Householder's two reflections, this one cancels nothing.
        sides = np.copysign(1.0, normals[leaders])
        normals[leaders] += sides
        normals /= np.sqrt(np.abs(normals[leaders]))[labels]
        flips = np.ones(len(labels))
        flips[leaders] = -sides
        pooled_ridge = harmonic * np.bincount(labels, shares * ridge)[labels]
        return cls(labels, is_leader, normals, flips, scales, pooled_ridge)

    def part(self, span: slice) -> "Frame":
        labels, *others = (own[span] for own in vars(self).values())
        return Frame(labels - labels.min(), *others)

    def inward(self, slopes: Array) -> Array:
        """Return gradients in the frame."""
        return self.reflected(slopes, self.scales, self.flips)

    def outward(self, steps: Array) -> Array:
        return self.reflected(steps, self.flips, self.scales)

    def reflected(self, vectors: Array, before: Array, after: Array) -> Array:
        rows = np.ascontiguousarray(vectors).reshape(-1, len(before))
        if _kernels.AVAILABLE:
            own = self.labels, self.normals, before, after, self.labels.max() + 1
            return _kernels.reflections.reflect(rows, *own).reshape(vectors.shape)
        rows = before * rows
        for row in rows:
            row -= self.normals * np.bincount(self.labels, self.normals * row)[self.labels]
        return (after * rows).reshape(vectors.shape)

    def diagonal(self, entries: Array) -> Array:
        """Return the diagonal that a diagonal matrix has in the frame."""
        entries = entries * self.scales**2
        shares = self.normals**2
        others = np.bincount(self.labels, shares * entries)[self.labels] - shares * entries
        return entries * (1 - shares) ** 2 + shares * np.maximum(others, 0.0)
