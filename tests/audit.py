"""The certificate of a regressor with the identity psi, recomputed in plain NumPy.

This follows docs/certificate.md and uses only public attributes.
"""

import itertools

import numpy as np
from scipy.optimize import linprog


def _stacked(X, y, weights, train, val):
    """Return the training and the validation rows, as one regression over all outputs."""
    y = y.reshape(len(y), -1)
    share = weights[train] / weights[train].sum()
    X, y = X - share @ X[train], y - share @ y[train]
    outputs = np.eye(y.shape[1])
    for rows, total in ((train, 1), (val, len(outputs))):
        own = weights[rows] / weights[rows].sum() / total
        yield np.kron(outputs, X[rows]), y[rows].T.ravel(), np.tile(own, len(outputs))


def _one_split(X, y, weights, train, val, w, lam, p, labels, bounds):
    """Return the lower residual, the loss, and each adjacent piece's slopes and speeds."""
    (X, y, share), (X_val, y_val, val_share) = _stacked(X, y, weights, train, val)
    same = labels[:, None] == labels
    mean = same / same.sum(axis=1)
    gram = (X.T * share) @ X
    gradient = X.T @ (share * (X @ w - y)) + 2 * lam[1] * w
    size, pull = np.sqrt(mean @ w**2), np.sqrt(mean @ gradient**2)
    nonzero, capped = size > 0, ((w == bounds[0]) | (w == bounds[1])) & (w != 0)
    active = nonzero & ~capped
    side = np.where(nonzero, w, -gradient) / np.maximum(np.where(nonzero, size, pull), 1e-300)
    is_barred = ~nonzero & (np.where(side > 0, bounds[1], bounds[0]) == 0)
    steepness = p * np.where(nonzero, size, 1.0) ** (p - 1)
    slope = steepness * side
    bend = lam[0] * steepness / np.where(nonzero, size, np.inf)
    along = mean * np.outer(side, side)
    across = (np.eye(len(w)) - along) * (same.sum(axis=1) > 1)
    hessian = gram + 2 * lam[1] * np.eye(len(w)) + bend * (across + (p - 1) * along)

    force = gradient + lam[0] * slope
    idle = np.maximum(pull - lam[0], 0) * np.abs(side) * (p == 1) * ~is_barred
    violation = np.where(active, np.abs(force), np.where(capped, np.maximum(force * side, 0), idle))
    unit = np.sqrt(gram.diagonal() * (share @ y**2))
    lower = np.max(violation / np.where(unit > 0, unit, unit.max() or 1))
    if p < 1 and active.any():
        block = hessian[np.ix_(active, active)]
        spread = np.sqrt(mean @ gram.diagonal() + 2 * lam[1])[active]
        lower = max(lower, -np.linalg.eigvalsh(block / np.outer(spread, spread))[0])

    residual = X_val @ w - y_val
    curvature = mean @ gram.diagonal() + 2 * lam[1]
    at_zero = np.where(nonzero, size * curvature, lam[0] - pull) / lam[0]
    at_zero[is_barred | (p < 1)] = np.inf
    room = np.abs(np.where(w > 0, bounds[1], bounds[0]) - w)
    at_cap = np.where(capped, np.abs(force), room * (curvature + 1e-300)) / (unit + 1e-300)
    gap = np.minimum(at_zero, np.where(nonzero, at_cap, np.inf))
    kinks = list(dict.fromkeys(labels[j] for j in np.argsort(gap) if gap[j] < 1e-5))[:6]
    slopes, speeds = [], []
    for choice in itertools.product([True, False], repeat=len(kinks)):
        # At its kink, a group moves along its side or not at all.
        lines = [side * (labels == label) for label in itertools.compress(kinks, choice)]
        basis = np.vstack([np.eye(len(w))[active & ~np.isin(labels, kinks)], *lines]).T
        tame = hessian - bend * across * np.isin(labels, kinks)
        block, pulls = basis.T @ tame @ basis, basis.T @ np.column_stack([slope, 2 * w])
        norm = np.sqrt(np.abs(block.diagonal()))[:, None] + 1e-300
        solved = np.linalg.lstsq(block / norm / norm.T, pulls / norm, rcond=1e-15)[0] / norm
        motion = -X_val @ basis @ solved
        slopes.append(2 * (val_share * residual) @ motion)
        speeds.append(val_share @ motion**2)
    return lower, val_share @ residual**2, np.array(slopes), np.max(speeds, axis=0)


def recomputed_residual(
    X,
    y,
    folds,
    coefs,
    lam,
    p,
    weights=None,
    floor=0.0,
    fixed=(False, False),
    groups=None,
    bounds=None,
):
    """Return the BKKT residual of a fit with an intercept; ``floor`` bounds λ from below.

    The weights that are ``fixed`` need not be optimal.
    """
    weights = np.ones(len(y)) if weights is None else weights
    labels = np.tile(np.arange(X.shape[1]) if groups is None else groups, y[0].size)
    bounds = (-np.inf, np.inf) if bounds is None else bounds
    parts = [
        _one_split(X, y, weights, train, val, w.ravel(), lam, p, labels, bounds)
        for (train, val), w in zip(folds, coefs, strict=True)
    ]
    lowers, losses, slopes, speeds = zip(*parts, strict=True)
    loss = np.mean(losses)
    if loss <= 1e-15 * np.var(y):
        return max(lowers)
    steepest = 2 * np.sqrt(loss * np.mean(speeds, axis=0)) + 1e-300
    cosines = np.vstack(slopes).T / steepest[:, None] / len(folds)
    cosines[list(fixed)] = 0
    room = np.minimum(1, (lam - floor) * steepest / loss)
    owner = np.concatenate([np.full(len(own), k) for k, own in enumerate(slopes)])
    sums = owner == np.arange(len(folds))[:, None]
    bounded = np.vstack([room[:, None] * cosines, -cosines])
    programme = linprog(
        np.append(np.zeros(len(owner)), 1),
        A_ub=np.column_stack([bounded, -np.ones(len(bounded))]),
        b_ub=np.zeros(len(bounded)),
        A_eq=np.column_stack([sums, np.zeros(len(sums))]),
        b_eq=np.ones(len(sums)),
    )
    return max(*lowers, programme.fun)
