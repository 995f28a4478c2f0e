"""A kink is where a coefficient enters or leaves, so that the validation loss changes its slope.

Indices are flat, over all splits.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._linalg.solvers import INEXACT
from .._lower.objective import EXACT
from .._typing import Array, Indices
from .._weights import SPARSE
from .piece import Piece

# A coefficient is degenerate when its gap is this share of its threshold, or less.
KINK_TOLERANCE = 1e-6
# The pieces that meet at a point are enumerated, so their number is bounded.
_MAX_DEGENERATE = 6
# How many kinks the local model holds for one split, and for all.
_MAX_PER_SPLIT = 12
_MAX_MODELLED = 36
# They are found among this many coefficients, of which repeated columns share a kink.
_MAX_SORTED = 300


class Gaps(NamedTuple):
    """A penalty's ``Slack``, with every gap measured as a slope."""

    gaps: Array
    directions: Array
    thresholds: Array
    # The diagonal of H at the coefficients that move, and 0 at the others.
    curvatures: Array

    @classmethod
    def of(cls, piece: Piece) -> "Gaps":
        objective = piece.objective
        gradient = piece.point.gradient(objective.lam)
        gaps, *others = objective.penalty.slack(piece.point.coefs, gradient, objective.weight)
        curvatures = np.zeros(len(gaps))
        curvatures[piece.on] = piece.hessian.diagonal(piece.on)
        curvatures = objective.penalty.groups.pooled(curvatures)
        moving = piece.on[np.isfinite(gaps[piece.on])]
        gaps[moving] *= curvatures[moving]
        return cls(gaps, others[0], others[1], curvatures)

    def outward(self, piece: Piece, on: Indices) -> Array:
        """Return the directions away from zero. At a cap, ``directions`` point inwards."""
        directions = self.directions[on]
        return np.where(directions * piece.point.coefs.take(on) < 0, -directions, directions)


def adjacent_pieces(piece: Piece) -> dict[int, list[Piece]]:
    """Return the other pieces that meet at this point, each on its own split alone."""
    found = Gaps.of(piece)
    gaps, _, thresholds, _ = found
    objective = piece.objective
    penalty = objective.penalty
    scale = objective.splits.gradient_scale.ravel()
    # A bound without a penalty has no threshold, so the gradient's own unit stands in.
    limits = KINK_TOLERANCE * np.where(thresholds > 0, thresholds, scale)
    # A bound is a kink however small the threshold, but a gap is known only as exactly as w.
    limits += EXACT * scale * penalty.box.bounded.ravel()
    # A negative gap is a zero that the solver's tolerance has let stay just past its kink.
    degenerate = np.flatnonzero(gaps < limits)
    degenerate = penalty.groups.first_members(degenerate[piece.hessian.diagonal(degenerate) > 0])
    width = objective.splits.shape[1]
    adjacent = {}
    for k in sorted(set((degenerate // width).tolist())):
        in_split = degenerate[degenerate // width == k]
        if len(in_split) > _MAX_DEGENERATE:
            flips = [in_split, *in_split[:_MAX_DEGENERATE, None]]
        else:
            choices = itertools.product([False, True], repeat=len(in_split))
            flips = [in_split[list(choice)] for choice in choices if any(choice)]
        support = piece.on[piece.on // width == k]
        supports = [np.setxor1d(support, penalty.groups.members(flip)[0], True) for flip in flips]
        others = [Piece(objective, piece.point, on, found.outward(piece, on)) for on in supports]
        adjacent[k] = [other for other in others if other.is_minimiser]
    return adjacent


@dataclass(frozen=True)
class Kinks:
    """Past kink j, a step d in λ adds ``jumps[j] * -(gaps[j] + normals[j] @ d)`` to the loss."""

    gaps: Array
    normals: Array
    jumps: Array
    # One row per kink, at the indices ``on``, from which ``Piece.path_curvature`` gives the
    # Hessian of its gap.
    adjoints: Array
    on: Indices


def _gap_gradients(piece: Piece, gaps: Gaps) -> Array:
    """Return the derivative of every gap in each weight."""
    lam = piece.objective.lam
    normals = piece.point.hessian_product(lam, piece.motion) + piece.penalty_gradients
    normals = normals.reshape(len(lam), -1) * gaps.directions
    normals[SPARSE] += np.where(np.isinf(gaps.gaps), 0.0, gaps.thresholds / lam[SPARSE])
    motion = piece.motion.reshape(len(lam), -1).take(piece.on, 1)
    normals[:, piece.on] = motion * (gaps.curvatures * gaps.directions)[piece.on]
    return piece.objective.penalty.groups.pooled(normals)


def nearby_kinks(piece: Piece, reach: Array) -> Kinks:
    """Linearise the nearest kinks that a step of at most ``reach`` could cross."""
    objective = piece.objective
    point = piece.point
    gaps = Gaps.of(piece)
    normals = _gap_gradients(piece, gaps)
    travel = reach @ np.abs(normals)
    groups = objective.penalty.groups
    within_reach = groups.first_members(np.flatnonzero(np.abs(gaps.gaps) < travel))
    if not len(within_reach):
        none = np.zeros(0)
        return Kinks(none, np.zeros((0, len(reach))), none, np.zeros((0, 0)), within_reach)
    first_members, members = _nearest_groups(within_reach, gaps.gaps, travel, point.coefs.shape)
    near, owners = groups.members(first_members)
    members = members.take(owners, 1)

    # Each row of ``together`` is the direction in which one kink's coefficients move.
    together = members * gaps.directions[near]
    is_active = objective.is_smooth(point.coefs).take(near)
    is_leaving = members @ is_active > 0
    diagonal = np.where(is_active, gaps.curvatures[near], piece.hessian.diagonal(near))
    # A coefficient that enters brings its row of H, and one that leaves a unit vector.
    on = np.union1d(piece.on, near)
    places = on.searchsorted(near)
    rows = piece.hessian.combined_rows(together[:, ~is_active], near[~is_active], on)
    outward = gaps.outward(piece, near)
    curvatures = objective.penalty.terms(0.0, point.coefs.take(near), outward, near)[2]
    rows[:, places] += together * np.where(is_active, diagonal, objective.weight * curvatures)
    inside = on.searchsorted(piece.on)
    rhs = rows.take(inside, 1)
    solved = piece.factors.solve(rhs, INEXACT)
    explained = np.einsum("gj,gj->g", rhs, solved)
    # Block elimination gives the slope of the loss in the coefficients that are freed or pinned.
    slopes = rhs @ piece.adjoint.take(piece.on)
    slopes += ~is_leaving * (together @ point.validation_gradient.take(near))
    unexplained = np.einsum("gj,gj->g", rows.take(places, 1), together) - explained
    pivots = np.where(is_leaving, explained, unexplained)
    # Without a positive pivot the branch ends at this point, and no hinge describes that.
    is_hinge = pivots > np.finfo(float).eps * (members @ diagonal)
    jumps = np.where(is_leaving, -slopes, slopes) / np.where(is_hinge, pivots, np.inf)
    adjoints = np.zeros(rows.shape)
    adjoints[:, inside] = -solved
    adjoints[:, places] += ~is_leaving[:, None] * together
    normals = members @ normals.take(near, 1).T
    # Where one column leaves just as its twin enters, nothing changes.
    moves = np.abs(normals) @ reach > 0
    return Kinks(
        np.maximum(members @ gaps.gaps[near], 0.0)[moves],
        normals[moves],
        jumps[moves] / len(point.coefs),
        adjoints[moves],
        on,
    )


def _nearest_groups(
    near: Indices, gaps: Array, travel: Array, shape: tuple[int, ...]
) -> tuple[Indices, Array]:
    """Return the sorted coefficients of the nearest kinks, and a row per kink that marks its own.

    Repeated columns enter and leave together, and that costs something else than the sum of what
    each would cost alone.
    """
    distances = gaps[near] / travel[near]
    if len(near) > _MAX_SORTED:
        near = near[distances <= np.partition(distances, _MAX_SORTED)[_MAX_SORTED] + KINK_TOLERANCE]
    near = near[np.argsort(gaps[near] / travel[near], kind="stable")]
    travels = travel[near]
    distances = gaps[near] / travels
    splits = near // shape[1]
    is_new = np.ones(len(near), dtype=bool)
    is_new[1:] = (
        (splits[1:] != splits[:-1])
        | (distances[1:] - distances[:-1] > KINK_TOLERANCE)
        | (np.abs(travels[1:] - travels[:-1]) > KINK_TOLERANCE * travels[1:])
    )
    groups = np.cumsum(is_new) - 1
    groups = groups[groups < min(_MAX_PER_SPLIT * shape[0], _MAX_MODELLED)]
    order = np.argsort(near[: len(groups)])
    return near[order], 1.0 * (np.arange(groups[-1] + 1)[:, None] == groups[order])
