"""The least cross-validated loss along λ1, from scikit-learn's LARS paths."""

import warnings

import numpy as np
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
    values = slopes = bends = 0
    for weights, errors in paths:
        errors = np.array([np.interp(knots, weights, row) for row in errors.T])
        starts, moves = errors[:, :-1], np.diff(errors)
        values = values + np.mean(starts**2, axis=0)
        slopes, bends = slopes + np.mean(starts * moves, axis=0), bends + np.mean(moves**2, axis=0)
    along = np.clip(-slopes / (bends + 1e-300), 0, 1)
    return (values + along * (2 * slopes + along * bends)).min() / len(folds)
