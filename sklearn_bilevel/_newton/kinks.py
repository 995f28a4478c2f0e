"""Where, at p = 1, a coefficient enters or leaves, and what that does to the validation loss."""

import itertools
from dataclasses import dataclass

import numpy as np

from .._lower.level import EXACT, ROUNDING
from .._typing import Array, Indices
from .piece import Piece

# A coefficient is degenerate when its gap is this share of its threshold, or less.
KINK_TOLERANCE = 1e-6
# The pieces that meet at a point are enumerated, so their number is bounded.
_MAX_DEGENERATE = 6
# How many kinks the local model holds for one split. A stack gets up to thrice that.
_MAX_MODELLED = 12
# They are found among this many coefficients, of which repeated columns share a kink.
_MAX_SORTED = 300


def _gaps(piece: Piece) -> tuple[Array, Array]:
    """Return each coefficient's distance to its kink, infinite if it has none, and its side."""
    lower, w = piece.lower, piece.w
    split, active = lower.split, piece.active
    gradient = split.gradient(w, lower.lam)
    gaps, sign = lower.thresholds - split.pulls(gradient), np.sign(-gradient)
    gaps[active], sign[active] = np.abs(w[active]) * piece.curvatures, np.sign(w[active])
    gaps[split.is_free] = np.inf
    if lower.sparsity.p < 1:
        gaps[np.isinf(lower.thresholds)] = np.inf
    sign[split.bounded] = 1.0
    return gaps, sign


def adjacent_pieces(piece: Piece) -> list[list[Piece]]:
    """Return the other pieces that meet at this point, for each split that has any."""
    (gaps, sign), split = _gaps(piece), piece.lower.split
    # A bound without a penalty has no threshold, so the gradient's own unit stands in.
    thresholds = np.where(split.factors > 0, piece.lower.thresholds, split.gradient_scale)
    # A bound is a kink however small the threshold, but a gap is known only as exactly as w.
    limits = KINK_TOLERANCE * thresholds + EXACT * split.gradient_scale * split.bounded
    degenerate = (np.abs(gaps) < limits).nonzero()[0]
    degenerate = degenerate[piece.hessian.diagonal_at(degenerate) > 0]
    parts, adjacent = degenerate // (len(gaps) // split.n_parts), []
    for own in (degenerate[parts == part] for part in sorted(set(parts.tolist()))):
        if len(own) > _MAX_DEGENERATE:
            flips = [own, *own[:_MAX_DEGENERATE, None]]
        else:
            choices = itertools.product([False, True], repeat=len(own))
            flips = [own[list(choice)] for choice in choices if any(choice)]
        supports = [np.setxor1d(piece.on, flip, assume_unique=True) for flip in flips]
        others = [Piece(piece.lower, piece.w, on, sign[on]) for on in supports]
        adjacent.append([other for other in others if other.is_minimiser])
    return adjacent


@dataclass(frozen=True)
class Kinks:
    """Past kink j, a step d in λ costs an extra ``jumps[j] * -(gaps[j] + normals[j] @ d)``."""

    gaps: Array
    normals: Array
    jumps: Array
    # One column per kink, from which ``Piece.path_curvature`` gives the Hessian of its gap.
    adjoints: Array
    # Whether more kinks were within reach than a model holds.
    is_crowded: bool = False


def nearby_kinks(piece: Piece, reach: Array) -> Kinks:
    """Linearise the nearest kinks that a step of at most ``reach`` could cross."""
    lower, hessian = piece.lower, piece.hessian
    gaps, sign = _gaps(piece)
    active, inside = piece.w != 0, piece.active
    normals = hessian.dot(piece.motion) + piece.penalty_gradients
    normals[inside] = piece.curvatures[:, None] * piece.motion[inside]
    normals *= sign[:, None]
    normals[:, 0] += np.where(active | np.isinf(gaps), 0.0, lower.thresholds / lower.lam[0])
    travel = np.abs(normals) @ reach
    near: Indices = (np.abs(gaps) < travel).nonzero()[0]
    n_within_reach = len(near)
    near, members = _nearest_groups(near, gaps[near] / travel[near], travel, lower.split.n_parts)
    if not len(near):
        return Kinks(gaps[near], normals[near], gaps[near], np.zeros((len(gaps), 0)))

    # Each column of ``headings`` is the direction in which a group's coefficients move together.
    diagonal = hessian.diagonal_at(near)
    is_active, own = active[near], np.arange(len(near))
    leaving, headings = is_active @ members > 0, sign[near, None] * members
    on = piece.on
    rhs, bends = np.zeros((len(on), len(near))), np.zeros(len(leaving))
    if not is_active.all():
        block = hessian.base.block(np.concatenate([on, near]), near[~is_active])
        rhs[:, ~is_active] = block[: len(on)]
        bend = lower.sparsity.jet(0.0, np.zeros(len(near)))[2] * lower.split.factors[near]
        bends = (hessian.ridge[near] + lower.lam[0] * bend) @ members
        bends += np.einsum("jg,jg->g", headings, block[len(on) :] @ headings[~is_active])
    rhs[on.searchsorted(near[is_active]), own[is_active]] = diagonal[is_active]
    rhs = rhs @ headings
    solved = piece.solve_roughly(rhs)
    explained = np.einsum("ij,ij->j", rhs, solved)
    # Block elimination gives the slope of the loss in the coefficients that are freed or pinned.
    reduced = piece.adjoint[on] @ rhs + ~leaving * (piece.validation_gradient[near] @ headings)
    pivots = np.where(leaving, explained, bends - explained)
    # Without a positive pivot the branch ends at this point, and no hinge describes that.
    smooth = pivots > np.finfo(float).eps * (diagonal @ members)
    smooth &= ~(leaving & _passes_through_zero(piece, near, diagonal, members, explained))
    jumps = np.where(leaving, -reduced, reduced) / np.where(smooth, pivots, np.inf)
    adjoints = np.zeros((len(gaps), len(leaving)))
    adjoints[on] = -solved
    adjoints[near] += ~leaving * headings
    gaps, normals = np.maximum(gaps[near] @ members, 0.0), members.T @ normals[near]
    return Kinks(gaps, normals, jumps, adjoints, is_crowded=n_within_reach > len(near))


def _passes_through_zero(
    piece: Piece, near: Indices, diagonal: Array, members: Array, explained: Array
) -> Array:
    """Say which groups would rest at zero so briefly that rounding hides it.

    They come back with the other sign, and that kink cancels the first.
    """
    split, own = piece.lower.split, near[members.argmax(axis=0)]
    # The change in a coefficient that a change of its sign makes up for, times its curvature.
    width = piece.lower.thresholds[own] * explained * split.curvature_scale[own]
    least = ROUNDING / KINK_TOLERANCE * split.gradient_scale[own] * (diagonal @ members) ** 2
    return (width < least) & ~split.bounded[own]


def _nearest_groups(
    near: Indices, distances: Array, travel: Array, n_parts: int
) -> tuple[Indices, Array]:
    """Return the coefficients of the nearest kinks, and a column per kink that marks its own.

    Repeated columns enter and leave together, and that costs something else than the sum of what
    each would cost alone.
    """
    if len(near) > _MAX_SORTED:
        is_near = distances <= np.partition(distances, _MAX_SORTED)[_MAX_SORTED] + KINK_TOLERANCE
        near, distances = near[is_near], distances[is_near]
    order = np.argsort(distances, kind="stable")
    near, distances = near[order], distances[order]
    parts, own = near // (len(travel) // n_parts), travel[near]
    is_new = np.ones(len(near), dtype=bool)
    is_new[1:] = (
        (parts[1:] != parts[:-1])
        | (distances[1:] - distances[:-1] > KINK_TOLERANCE)
        | (np.abs(own[1:] - own[:-1]) > KINK_TOLERANCE * own[1:])
    )
    groups = np.cumsum(is_new) - 1
    groups = groups[groups < _MAX_MODELLED * min(n_parts, 3)]
    return near[: len(groups)], 1.0 * (groups[:, None] == np.arange(groups.max(initial=-1) + 1))
