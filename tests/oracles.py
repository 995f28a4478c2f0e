"""Independent answers: LARS paths, a proximal gradient loop, and Cox's likelihood term by term."""

import warnings

import numpy as np
from scipy.special import logsumexp
from sklearn.linear_model import lars_path

# LARS stops at an absolute weight; scaling y up carries it to the end of the path.
_STRETCH = 1e8


def _errors_along_path(X, y, train, val, ridge):
    X, y = X - X[train].mean(axis=0), y - y[train].mean()
    # A ridge penalty is extra rows of a lasso problem.
    extra = np.sqrt(2 * ridge * len(train)) * np.eye(X.shape[1])[: X.shape[1] * (ridge > 0)]
    rows, targets = np.vstack([X[train], extra]), np.pad(y[train], (0, len(extra)))
    # Below this weight, LARS admits more features than rows and follows its rounding errors.
    end = 1e-11 * _STRETCH * np.abs(targets @ rows).max() / len(rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights, _, coefs = lars_path(
            rows, _STRETCH * targets, method="lasso", max_iter=20_000, alpha_min=end
        )
    errors = X[val] @ coefs / _STRETCH - y[val, None]
    return weights[::-1] * len(rows) / len(train), errors.T[::-1]


def least_path_loss(X, y, folds, ridge=0.0):
    paths = [_errors_along_path(X, y, train, val, ridge) for train, val in folds]
    knots = np.unique(np.concatenate([weights for weights, _ in paths]))
    values = slopes = groups = 0
    for weights, errors in paths:
        errors = np.array([np.interp(knots, weights, row) for row in errors.T])
        starts, moves = errors[:, :-1], np.diff(errors)
        values = values + np.mean(starts**2, axis=0)
        slopes, groups = (
            slopes + np.mean(starts * moves, axis=0),
            groups + np.mean(moves**2, axis=0),
        )
    along = np.clip(-slopes / (groups + 1e-300), 0, 1)
    return (values + along * (2 * slopes + along * groups)).min() / len(folds)


def group_lasso(X, y, lam, groups, ridge_factors=1.0):
    """Return the coefficients of least squares with an intercept, by restarted FISTA."""
    X, y = X - X.mean(axis=0), y - y.mean()
    hessian = X.T @ X / len(y) + 2 * np.diag(lam[1] * ridge_factors + np.zeros(X.shape[1]))
    step, pull = 1 / np.linalg.eigvalsh(hessian)[-1], X.T @ y / len(y)
    labels = np.unique(groups, return_inverse=True)[1]
    thresholds = step * lam[0] * np.sqrt(np.bincount(labels))
    w, ahead, count = np.zeros(len(pull)), np.zeros(len(pull)), 0
    for _ in range(500_000):
        trial = ahead - step * (hessian @ ahead - pull)
        norms = np.sqrt(np.bincount(labels, trial**2)) + 1e-300
        new = trial * np.maximum(1 - thresholds / norms, 0)[labels]
        if np.abs(new - ahead).max() < 1e-14:
            return new
        count = 0 if (ahead - new) @ (new - w) > 0 else count + 1
        w, ahead = new, new + count / (count + 3) * (new - w)
    raise AssertionError("The proximal gradient loop has not converged.")


def cox_likelihood(scores, y, weights=None, ties="breslow"):
    """Return the negative log partial likelihood, as a sum. y may begin with start times."""
    times, events = y[:, -2], y[:, -1] > 0
    starts = y[:, 0] if y.shape[1] == 3 else -np.inf
    weights = np.ones(len(y)) if weights is None else weights
    total = -(weights * events) @ scores
    for time in np.unique(times[events & (weights > 0)]):
        tied = events & (times == time) & (weights > 0)
        at_risk = (starts < time) & (times >= time) & (weights > 0)
        for lost in np.arange(tied.sum()) / tied.sum() * (ties == "efron"):
            own = (weights * (1 - lost * tied))[at_risk]
            total += weights[tied].mean() * logsumexp(scores[at_risk], b=own)
    return total
