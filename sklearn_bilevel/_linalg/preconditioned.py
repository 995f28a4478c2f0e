"""A Gram matrix whose products are cheap and whose entries are dear, as an additive model's are.

It is solved by conjugate gradients, preconditioned by its stiff block; see ``approximation``.
That block is kept from one point to the next, for as long as it is about right.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._design.base import Design
from .._typing import Array, Indices
from .approximation import Approximation, Solver, Square, StiffBlock, Thin
from .basis import Basis
from .gram import WIDE_RATIO, Gram
from .iterative import Iterated
from .reflected import Reflected
from .symmetric import SEMIDEFINITE, Symmetric

# A coefficient is stiff if the data's curvature in it is this share of its penalty's.
_STIFF = 0.2
# With fewer rows than this, a factor is cheap beside the fixed cost of a product, so it has more.
_FEW_ROWS = 1000
# A new block takes in coefficients that are this much softer, and an old one may lack as much.
_MARGIN = 2.0
# A block is formed again once the rows' curvatures have changed by this share.
_STALE = 0.5
# With this side, a factor takes about as long as thirty products. So many more may be known.
_MAX_SIDE = 1200
_MAX_KNOWN = _MAX_SIDE * 5 // 4
# Against a penalty this many times its own curvature, a coefficient does not move at all.
_RIGID = 1e10


class GroupPenalty(NamedTuple):
    """The Hessian ``along I + across (I - u uᵀ)`` in each group, whose unit direction is u."""

    labels: Indices
    directions: Array
    along: Array
    across: Array

    def looseness(self, diagonal: Array) -> Array:
        """Return each coefficient's variance under the penalty, whose inverse holds it.

        That is 1 / (along + across), and more along u. There only ``along`` and the data's
        curvature h hold the group, which adds u² (1 / (h + along) - 1 / (h + along + across)).
        """
        labels, directions, along, across = self
        held = np.bincount(labels, diagonal * directions**2)[labels] + along
        extra = across * reciprocal(held + across, 0.0) * reciprocal(held, 0.0)
        return reciprocal(along + across) + 2 * extra * directions**2

    def is_like(self, other: "GroupPenalty", curvatures: Array) -> bool:
        """Say whether each could precondition the other, given the curvatures in the norms."""
        labels, directions, along, across = self
        turns = np.bincount(labels, across * (directions - other.directions) ** 2)
        changes = turns[labels] + np.abs(along - other.along)
        curvatures = np.where(curvatures > 0, curvatures, np.inf)[labels]
        totals, others = along + across, other.along + other.across
        return bool(
            ((changes <= _STALE * curvatures) & (np.abs(totals - others) <= _STALE * others)).all()
        )


class KnownEntries:
    """The diagonal and a block of one split's Hessian, from when its rows had ``curvatures``."""

    def __init__(self, curvatures: Array) -> None:
        self.curvatures = curvatures
        self.diagonal: Array | None = None
        self.on = np.zeros(0, np.intp)
        self.entries: Square | Thin = Square(np.zeros((0, 0)))
        # The last inverse, with its coefficients, its penalty, and its curvatures in the norms.
        self.last: tuple[Solver, Indices, GroupPenalty, Array] | None = None

    def at(self, curvatures: Array) -> "KnownEntries":
        """Return these entries if they are still about right, and otherwise none."""
        change = np.abs(curvatures - self.curvatures).sum()
        return self if change <= _STALE * curvatures.sum() else KnownEntries(curvatures)


class Preconditioned(Iterated):
    """The coefficients that are ``orthogonal`` to each other, such as dummies, need no block."""

    _stiff = _STIFF

    def __init__(self, known: KnownEntries, orthogonal: Array) -> None:
        self.known = known
        self.orthogonal = orthogonal

    @abstractmethod
    def _new_diagonal(self) -> Array: ...

    @abstractmethod
    def _new_entries(self, on: Indices) -> Square | Thin: ...

    @property
    def _diagonal(self) -> Array:
        """A rough diagonal, to serve as a scale."""
        if self.known.diagonal is None:
            self.known.diagonal = self._new_diagonal()
        return self.known.diagonal

    def _prefers_products(self, size: int) -> bool:
        return True

    def stiff_block(self, on: Indices, looseness: Array) -> StiffBlock:
        known, whole = self.known, self._diagonal
        stiffness = np.zeros(len(whole))
        if 4 * len(on) > np.count_nonzero(whole):
            # The others may enter next, under a penalty like that of these.
            stiffness[:] = np.median(looseness)
        stiffness[on] = looseness
        stiffness = np.where(self.orthogonal | (whole == 0), 0.0, stiffness) * whole
        least = _threshold(stiffness[on], self._stiff, _MAX_SIDE)
        is_known = np.zeros(len(whole), dtype=bool)
        is_known[known.on] = True
        if (stiffness[on[~is_known[on]]] > _MARGIN * least).any():
            is_known = stiffness > _threshold(stiffness, self._stiff / _MARGIN, _MAX_KNOWN)
            is_known[on[stiffness[on] >= least]] = True
            known.on = np.flatnonzero(is_known)
            known.entries = self._new_entries(known.on)
        places = np.flatnonzero(is_known[on] & (stiffness[on] >= least))
        inside = known.on.searchsorted(on[places])
        return StiffBlock(places, known.entries.take(inside), whole[on])

    def _preconditioner(self, on: Indices, diagonal: Array) -> Callable[[Array], Array] | None:
        diagonal = _definite(diagonal, self._diagonal[on])
        block = self.stiff_block(on, reciprocal(diagonal))
        approximation = Approximation.of(block, diagonal, np.zeros(len(on)))
        return None if approximation is None else approximation.solve

    def inverse(self, on: Indices, penalty: GroupPenalty) -> Solver | None:
        """Return a rough inverse of the block ``on`` plus a penalty, or None if there is none."""
        if self.known.last:
            solve, last_on, last, curvatures = self.known.last
            if np.array_equal(on, last_on) and penalty.is_like(last, curvatures):
                return solve
        self.known.last = None
        labels, directions, along, across = penalty
        block = self.stiff_block(on, penalty.looseness(self._diagonal[on]))
        approximation = Approximation.of(block, along, across)
        if approximation is None:
            return None
        radial = approximation.along(labels, directions, labels.max() + 1)
        found = radial.solver()
        self.known.last = found and (found, on, penalty, radial.hessian.diagonal().copy())
        return found

    def in_basis(self, on: Indices, basis: Basis) -> Symmetric:
        return _PreconditionedGroups(self, on, basis)


class PreconditionedGram(Preconditioned, Gram):  # type: ignore[misc]
    """Such a matrix in memory. If conjugate gradients stall, it is factored as any ``Gram`` is."""

    def __init__(self, root: Design, known: KnownEntries, orthogonal: Array) -> None:
        Gram.__init__(self, root, lasts=True)
        super().__init__(known, orthogonal)
        self._stiff = _STIFF * min(self._n_rows / _FEW_ROWS, 1.0)
        self._last_part: tuple[bytes, Design] = b"", root

    def _new_diagonal(self) -> Array:
        return self.root.squared_norms(np.ones(self._n_rows))

    def _new_entries(self, on: Indices) -> Square | Thin:
        is_thin = len(on) > WIDE_RATIO * self._n_rows
        return Thin(self.root.columns(on)) if is_thin else Square(self.root.gram(on))

    def _part(self, on: Indices) -> Design:
        if self._last_part[0] != on.tobytes():
            self._last_part = on.tobytes(), super()._part(on)
        return self._last_part[1]


class _PreconditionedGroups(Reflected):
    """The matrix in a basis where only one of each group's diagonal entries differs."""

    _matrix: Preconditioned

    def _can_factor(self, size: int) -> bool:
        return self._matrix._can_factor(len(self._on))

    def _preconditioner(self, on: Indices, diagonal: Array) -> Callable[[Array], Array] | None:
        basis, labels = self._basis, self._basis.labels
        curvatures = np.bincount(labels, self._matrix.diagonal(self._on))
        whole = (2 * _RIGID * curvatures + np.abs(diagonal).max())[labels]
        whole[on] = diagonal
        along = _definite(np.bincount(labels, whole * basis.is_radial), curvatures)[labels]
        counts = np.bincount(labels)
        others = np.bincount(labels, whole * ~basis.is_radial) / np.maximum(counts - 1, 1)
        across = np.where(counts[labels] > 1, others[labels] - along, 0.0)
        across = np.maximum(across, 0.0)
        # The reflection's rounding must not move what is rigid.
        is_rigid = (across > _RIGID * curvatures[labels]) & ~basis.is_radial
        directions = basis.outward(1.0 * basis.is_radial)

        solve = self._matrix.inverse(self._on, GroupPenalty(labels, directions, along, across))
        if solve is None:
            return None

        def precondition(rhs: Array) -> Array:
            padded = np.zeros((len(rhs), len(labels)))
            padded[:, on] = rhs
            result = basis.inward(solve(basis.outward(padded * ~is_rigid)))
            return np.divide(padded, whole, out=result, where=is_rigid).take(on, 1)

        return precondition


def _threshold(stiffness: Array, least: float, count: int) -> float:
    """Return ``least``, or more if over ``count`` coefficients are that stiff."""
    if len(stiffness) > count:
        least = max(least, np.partition(stiffness, -count)[-count])
    return min(least, np.finfo(float).max / _MARGIN)


def _definite(diagonal: Array, scale: Array) -> Array:
    """Leave out any concavity. Whether the true matrix is definite is for its products to show."""
    return np.maximum(diagonal, SEMIDEFINITE * scale)


def reciprocal(diagonal: Array, for_zero: float = np.inf) -> Array:
    is_positive = diagonal > np.finfo(float).tiny ** 0.5
    return np.divide(1.0, diagonal, out=np.full(len(diagonal), for_zero), where=is_positive)
