"""The certificate of a regressor with the identity psi, recomputed in plain NumPy.

This follows docs/certificate.md and uses only public attributes.
"""

import itertools

import numpy as np
from scipy.optimize import linprog


def _centred(X, y, weights, train):
    share = weights[train] / weights[train].sum()
    return X - share @ X[train], y - share @ y[train], share


def _one_split(X, y, weights, train, val, w, lam, p):
    """Return the lower residual, the loss, and each adjacent piece's slopes and speeds."""
    X, y, share = _centred(X, y, weights, train)
    gram = (X[train].T * share) @ X[train]
    gradient = X[train].T @ (share * (X[train] @ w - y[train])) + 2 * lam[1] * w
    active = w != 0
    size = np.where(active, np.abs(w), 1.0)
    side = np.sign(np.where(active, w, -gradient))
    slope = p * size ** (p - 1) * side
    hessian = gram + np.diag(2 * lam[1] + lam[0] * p * (p - 1) * size ** (p - 2))

    idle = np.maximum(np.abs(gradient) - lam[0], 0) * (p == 1)
    violation = np.where(active, np.abs(gradient + lam[0] * slope), idle)
    unit = np.sqrt(gram.diagonal() * (share @ y[train] ** 2))
    lower = np.max(violation / np.where(unit > 0, unit, unit.max() or 1))
    if p < 1 and active.any():
        block = hessian[np.ix_(active, active)]
        spread = np.sqrt(gram.diagonal()[active] + 2 * lam[1])
        lower = max(lower, -np.linalg.eigvalsh(block / np.outer(spread, spread))[0])

    val_share = weights[val] / weights[val].sum()
    residual = X[val] @ w - y[val]
    gap = np.where(active, size * hessian.diagonal(), np.abs(lam[0] - np.abs(gradient)))
    kinks = [j for j in np.argsort(gap)[:6] if p == 1 and gap[j] < 1e-5 * lam[0]]
    slopes, speeds = [], []
    for choice in itertools.product([True, False], repeat=len(kinks)):
        on = active.copy()
        on[kinks] = choice
        block, pulls = hessian[np.ix_(on, on)], np.column_stack([slope, 2 * w])[on]
        norm = np.sqrt(np.abs(block.diagonal()))[:, None] + 1e-300
        solved = np.linalg.lstsq(block / norm / norm.T, pulls / norm, rcond=1e-15)[0] / norm
        motion = -X[val][:, on] @ solved
        slopes.append(2 * (val_share * residual) @ motion)
        speeds.append(val_share @ motion**2)
    return lower, val_share @ residual**2, np.array(slopes), np.max(speeds, axis=0)


def recomputed_residual(X, y, folds, coefs, lam, p, weights=None, floor=0.0, fixed=(False, False)):
    """Return the BKKT residual of a fit with an intercept; ``floor`` bounds λ from below.

    The weights that are ``fixed`` need not be optimal.
    """
    weights = np.ones(len(y)) if weights is None else weights
    parts = [
        _one_split(X, y, weights, train, val, w, lam, p)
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
