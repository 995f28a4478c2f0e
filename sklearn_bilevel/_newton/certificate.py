"""The BKKT residual says how far a point is from bilevel stationarity, without units."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .._typing import Array
from .iterate import Iterate
from .kinks import adjacent_pieces

# The weight of "each split's shares sum to one" among cosines, which are at most one.
_SIMPLEX_WEIGHT = 1e3


@dataclass(frozen=True)
class Certificate:
    """The residuals of both levels. ``descent`` lowers the loss on every adjacent piece."""

    lower: float
    upper: float
    hypergradient: Array
    adjoint: Array
    descent: Array
    # How far the adjoints, on which ``upper`` rests, are from solving ∇f + H adjoint = 0.
    adjoint_error: float = 0.0

    @property
    def residual(self) -> float:
        return max(self.lower, self.upper, self.adjoint_error)


def lower_residual(point: Iterate) -> float:
    """Return how far the splits' coefficients are from local minimisers."""
    # A linear model with a convex penalty is convex, so H need not be factored to prove that.
    is_convex = point.penalty.is_convex and point.objective.splits.is_convex
    if not (is_convex or point.piece.is_minimiser):
        return 1.0
    return point.objective.violation(point.point)


def certify(point: Iterate) -> Certificate:
    """Measure the lower and the upper level's conditions: those of BKKT if μ = 0.

    The upper residual is the largest |room * hypergradient / steepest| over the weights. Here
    steepest = sqrt(2 * loss * speed) bounds the hypergradient of least squares by Cauchy-Schwarz,
    so the ratio is a cosine. The room, at most 1, falls to 0 where the box blocks the descent.
    """
    problem = point.problem
    piece = point.piece
    loss = point.excess
    n_splits = len(point.coefs)
    lower = lower_residual(point)
    if loss <= problem.negligible_loss:
        # Nothing is left to gain, and the residual has no direction but that of rounding.
        # But a loss below the least value that it has stated proves nothing.
        is_broken = (
            point.loss < point.objective.splits.least_validation_loss - problem.negligible_loss
        )
        return Certificate(
            lower, float(is_broken), point.hypergradient, piece.adjoint, np.zeros(len(point.lam))
        )

    # A split at a kink may swap any share of its own piece for the others that meet there.
    adjacent = adjacent_pieces(piece) if point.has_kinks else {}
    swaps = [(k, other) for k, others in adjacent.items() for other in (piece, *others)]
    speeds = n_splits * point.speed
    for k, others in adjacent.items():
        diagonals = [np.abs(other.gauss_newton[k].diagonal()) for other in (piece, *others)]
        speeds = speeds + (np.max(diagonals, axis=0) - diagonals[0])
    steepest = np.sqrt(2 * loss * speeds / n_splits)
    # For least squares this changes nothing; for other losses it keeps a cosine at most one.
    steepest = np.maximum(steepest, np.abs(point.hypergradient))
    inverse = np.divide(1.0, steepest, out=np.zeros_like(steepest), where=steepest > 0)
    changes = [(other.hypergradients[k] - piece.hypergradients[k]) / n_splits for k, other in swaps]
    slopes = np.array([point.hypergradient, *changes]).T
    # A slope counts only as far as there is room to follow it.
    room_below = np.minimum(1.0, (point.lam - problem.low) * steepest / loss)
    room_above = np.minimum(1.0, (problem.high - point.lam) * steepest / loss)

    shares = np.ones(1)
    if adjacent:
        counts = [1, *(len(others) + 1 for others in adjacent.values())]
        owner = np.repeat(np.arange(len(counts), dtype=np.intp), counts)
        shares = _best_shares(inverse[:, None] * slopes, owner, room_below, room_above)
    hypergradient = slopes @ shares
    cosines = inverse * hypergradient
    room = np.where(cosines > 0, room_below, room_above)
    adjoint = piece.adjoint.copy()
    for share, (k, other) in zip(shares[1:], swaps, strict=True):
        adjoint[k] += share * (other.adjoint[k] - piece.adjoint[k])
    upper = float(np.nan_to_num(np.abs(room * cosines).max(), nan=1.0))
    descent = -loss * inverse * room**2 * cosines
    error = 0.0
    # A smoothed point is only a guide, and has rough adjoints. Fixed weights need none.
    if not point.mu and (problem.low < problem.high).any():
        swapped = zip(shares[1:], swaps, strict=True)
        errors = [share * other.adjoint_errors[k] for share, (k, other) in swapped]
        error = float(np.nan_to_num(np.max([*piece.adjoint_errors, *errors]), nan=1.0))
    return Certificate(lower, upper, hypergradient, adjoint, descent, error)


def _best_shares(cosines: Array, owner: Array, room_below: Array, room_above: Array) -> Array:
    """Return the convex combination of each split's pieces with the least squared violation.

    ``cosines`` has the shape (n_weights, n_pieces), and ``owner`` says whose piece each one is.
    """
    membership = owner == np.arange(owner[-1] + 1)[:, None]
    n_splits, n_pieces = membership.shape
    if (
        n_pieces == n_splits
        or not np.isfinite(cosines * room_below[:, None] * room_above[:, None]).all()
    ):
        return 1 / membership.sum(axis=1)[owner]
    # A slack per row leaves only the positive part of that row in the least-squares residual.
    rows = np.vstack([room_below[:, None] * cosines, -room_above[:, None] * cosines])
    sums = np.hstack([_SIMPLEX_WEIGHT * membership, np.zeros((n_splits, len(rows)))])
    matrix = np.vstack([np.hstack([rows, np.eye(len(rows))]), sums])
    rhs = np.concatenate([np.zeros(len(rows)), np.full(n_splits, _SIMPLEX_WEIGHT)])
    try:
        shares = nnls(matrix, rhs, maxiter=30 * matrix.shape[1])[0][:n_pieces]
    except (RuntimeError, np.linalg.LinAlgError):
        # Any convex combination gives an upper bound, so the certificate stays sound.
        shares = np.ones(n_pieces)
    return shares / (membership @ shares)[owner]
