"""The BKKT residual: how far an unsmoothed point is from bilevel stationarity, without units."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .._lower.level import LowerLevel
from .._problem.split import Split
from .._typing import Array, Indices
from .iterate import Iterate
from .kinks import adjacent_pieces
from .piece import Piece

# The weight of "each split's shares sum to one" among cosines, which are at most one.
_SIMPLEX_WEIGHT = 1e3


@dataclass(frozen=True)
class Certificate:
    """``descent`` is a direction in λ that lowers the loss on every adjacent piece."""

    lower: float
    upper: float
    hypergradient: Array
    # Of the first batch.
    adjoint: Array
    descent: Array

    @property
    def residual(self) -> float:
        return max(self.lower, self.upper)


def _stationarity(lower: LowerLevel, w: Array, on: Indices, slope: Array) -> float:
    """Return one batch's violation of the first-order conditions; ``slope`` is the penalty's."""
    split = lower.split
    gradient = split.gradient(w, lower.lam)
    violation = np.maximum(split.pulls(gradient) - lower.thresholds, 0)
    violation[on] = np.abs(gradient[on] + lower.lam[0] * slope)
    return float((violation / split.gradient_scale).max()) if np.isfinite(violation).all() else 1.0


def _piece_residual(piece: Piece) -> float:
    return _stationarity(piece.lower, piece.w, piece.on, piece.slope) if piece.is_minimiser else 1.0


def linear_model_residual(point: Iterate) -> float:
    """Return how far the coefficients of an estimator's splits are from local minimisers.

    With the ℓ1 penalty these problems are convex, so H need not be factored to prove that.
    """
    sparsity, training = point.problem.sparsity, point.problem.training
    if not sparsity.is_l1:
        return max(point.map(_piece_residual))

    def residual(batch: Split, w: Array) -> float:
        lower = LowerLevel(batch, sparsity, point.lam, 0.0)
        on = lower.free(w)
        return _stationarity(lower, w, on, batch.factors[on] * np.sign(w[on]))

    return max(training.map(residual, training.by_batch(point.coefs)))


def certify(point: Iterate) -> Certificate:
    """Measure the lower and the upper level's conditions at an unsmoothed point."""
    problem, loss, n_splits = point.problem, abs(point.loss), len(point.coefs)
    lower, first = max(map(_piece_residual, point.pieces)), point.pieces[0]
    if loss <= problem.negligible_loss:
        # Nothing is left to gain, and the residual has no direction but that of rounding.
        return Certificate(lower, 0.0, point.hypergradient, first.adjoint, np.zeros(len(point.lam)))

    # A split at a kink may swap any share of its own piece for the others that meet there.
    pieces = point.pieces if point.has_kinks else []
    kinks = [(piece, [piece, *own]) for piece in pieces for own in adjacent_pieces(piece)]
    speeds = n_splits * point.speed
    for piece, own in kinks:
        fastest = np.max([abs(other.gauss_newton.diagonal()) for other in own], axis=0)
        speeds = speeds + (fastest - abs(piece.gauss_newton.diagonal()))
    steepest = np.sqrt(2 * loss * speeds / n_splits)
    # For least squares this changes nothing; for other losses it keeps a cosine at most one.
    steepest = np.maximum(steepest, np.abs(point.hypergradient))
    inverse = np.divide(1.0, steepest, out=np.zeros_like(steepest), where=steepest > 0)
    swaps = [(piece, other) for piece, own in kinks for other in own]
    changes = [(other.hypergradient - piece.hypergradient) / n_splits for piece, other in swaps]
    slopes = np.array([point.hypergradient, *changes]).T
    owner = np.repeat(np.arange(len(kinks) + 1), [1, *(len(own) for _, own in kinks)])
    # A slope counts only as far as there is room to follow it.
    room_below = np.minimum(1.0, (point.lam - problem.low) * steepest / loss)
    room_above = np.minimum(1.0, (problem.high - point.lam) * steepest / loss)

    shares = _best_shares(inverse[:, None] * slopes, owner, room_below, room_above)
    hypergradient = slopes @ shares
    cosines = inverse * hypergradient
    room = np.where(cosines > 0, room_below, room_above)
    adjoint = first.adjoint + sum(
        share * (other.adjoint - first.adjoint)
        for share, (piece, other) in zip(shares[1:], swaps, strict=True)
        if piece is first
    )
    upper = float(np.nan_to_num(np.abs(room * cosines).max(), nan=1.0))
    return Certificate(lower, upper, hypergradient, adjoint, -loss * inverse * room**2 * cosines)


def _best_shares(cosines: Array, owner: Array, room_below: Array, room_above: Array) -> Array:
    """Return the convex combination of each split's pieces with the least squared violation."""
    membership = owner == np.arange(owner[-1] + 1)[:, None]
    n_splits, n_pieces = membership.shape
    if n_pieces == n_splits or not np.isfinite(cosines).all():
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
