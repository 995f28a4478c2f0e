"""An additive model's training problem and certificate, recomputed in plain NumPy.

This follows docs/certificate.md. The basis is private, so it is taken from inside the fit.
"""

import itertools
from unittest import mock

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

from sklearn_bilevel._additive.fitting import fit_additive


def fitted_with_basis(model, X, y, **others):
    """Fit, and return what the fit knew before it wrote its tables."""
    fits = []

    def spy(*arguments):
        fits.append(fit_additive(*arguments))
        return fits[-1]

    with mock.patch("sklearn_bilevel._estimators.additive_base.fit_additive", spy):
        model.fit(X, y, **others)
    return fits[0]


def expanded(table):
    """Return the matrix of a KnotTable, by NumPy's interpolation."""
    functions = table.functions

    def at_rows(values, axis):
        return np.interp(table.positions[:, axis], np.arange(len(values)), values)

    columns = [
        at_rows(row[functions.starts[axis] : functions.starts[axis + 1]], axis)
        for row, axis in zip(functions.singles.toarray(), functions.owners, strict=True)
    ]
    for pair, *numbers in functions.products.T:
        factors = zip(*functions.pairs[:, pair], numbers, strict=True)
        columns.append(np.prod([at_rows(functions.components[p, c], a) for a, p, c in factors], 0))
    return np.column_stack(columns)


def derivatives(has_classes, predictor, y):
    """Return each row's training loss and its first two derivatives."""
    if not has_classes:
        return (predictor - y) ** 2 / 2, predictor - y, np.ones(len(y))
    chances = expit(predictor)
    return np.logaddexp(0, predictor) - y * predictor, chances - y, chances * (1 - chances)


def _one_split(X, y, is_trained, w, lam, groups, has_classes):
    """Return the lower residual, the loss, and each adjacent piece's slopes and speeds.

    The last column of X is the intercept's. ``groups`` has the members, cost and kind of each.
    """
    loss, first, second = derivatives(has_classes, X @ w, y)
    train, val = is_trained / is_trained.sum(), ~is_trained / (~is_trained).sum()
    val = val * (1 if has_classes else 2)
    gradient, hessian = X.T @ (train * first), (X.T * train * second) @ X
    pulls = np.zeros((len(lam), len(w)))
    moving, kinks = [np.eye(len(w))[-1]], []
    violations = [abs(gradient[-1])]
    for on, cost, kind in groups:
        size = np.linalg.norm(w[on])
        pulls[1 + kind, on] = 2 * w[on]
        force = gradient[on] + 2 * lam[1 + kind] * w[on]
        hessian[on, on] += 2 * lam[1 + kind]
        side = w[on] / size if size else -force / (np.linalg.norm(force) or 1)
        pulls[0, on] = cost * side
        excess = np.linalg.norm(force) - lam[0] * cost
        violations.append((np.linalg.norm(force + lam[0] * cost * side) if size else excess) / cost)
        gap = size * hessian[on, on].mean() if size else -excess
        if gap < 1e-5 * lam[0] * cost:
            kinks.append(side @ np.eye(len(w))[on])
        elif size:
            moving += list(np.eye(len(w))[on])
            across = np.eye(len(on)) - np.outer(side, side)
            hessian[np.ix_(on, on)] += lam[0] * cost / size * across
    slopes, speeds = [], []
    for choice in itertools.product([True, False], repeat=len(kinks)):
        basis = np.array([*moving, *itertools.compress(kinks, choice)]).T
        motion = (
            -X @ basis @ np.linalg.lstsq(basis.T @ hessian @ basis, (pulls @ basis).T, 1e-15)[0]
        )
        slopes.append((val * first) @ motion)
        speeds.append((val * second) @ motion**2)
    lower = max(violations) / np.sqrt(y.var())
    return lower, val @ loss, np.array(slopes), np.max(speeds, axis=0)


def groups_of(basis, k):
    """Return the members, the cost and the kind of each group that split k has; -1 is the refit."""
    return [
        (np.flatnonzero(basis.labels == number), np.sqrt(group.variance), int(group.kind))
        for number, group in enumerate(basis.groups)
        if group.key not in basis.lacking or not basis.lacking[group.key][k]
    ]


def recomputed(fit, has_classes, lam=None):
    """Return the validation loss and the BKKT residual of a fit at p = 1, without row weights."""
    rows, problem = fit.setup.folds.tables[0], fit.setup.problem
    lam = fit.best.lam if lam is None else lam
    X = np.column_stack([expanded(rows.X), np.ones(len(rows))])
    models = np.column_stack(fit.setup.for_tuning.in_caller_units(fit.best.coefs))
    parts = [
        _one_split(
            X, 1.0 * rows.y, rows.patterns != k, w, lam, groups_of(fit.basis, k), has_classes
        )
        for k, w in enumerate(models)
    ]
    lowers, losses, slopes, speeds = zip(*parts, strict=True)
    loss = np.mean(losses)
    steepest = np.sqrt(2 * loss * np.mean(speeds, axis=0)) + 1e-300
    cosines = np.vstack(slopes).T / steepest[:, None] / len(models)
    below = np.minimum(1, (lam - problem.low) * steepest / loss)
    above = np.minimum(1, (problem.high - lam) * steepest / loss)
    owner = np.concatenate([np.full(len(own), k) for k, own in enumerate(slopes)])
    sums = owner == np.arange(len(models))[:, None]
    bounded = np.vstack([below[:, None] * cosines, -above[:, None] * cosines])
    programme = linprog(
        np.append(np.zeros(len(owner)), 1),
        A_ub=np.column_stack([bounded, -np.ones(len(bounded))]),
        b_ub=np.zeros(len(bounded)),
        A_eq=np.column_stack([sums, np.zeros(len(sums))]),
        b_eq=np.ones(len(sums)),
    )
    return loss, max(*lowers, programme.fun)
