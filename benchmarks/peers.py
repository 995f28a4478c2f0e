"""skglm's path with the l0.5 penalty."""

import numpy as np


def _largest_pull(X: np.ndarray, y: np.ndarray) -> float:
    return np.abs(X.T @ (y - y.mean())).max() / len(y)


def skglm_half(X: np.ndarray, y: np.ndarray, folds: list) -> float:
    """Follow a warm-started path of 30 weights with the l0.5 penalty on each fold."""
    from skglm.datafits import Quadratic
    from skglm.penalties import L0_5
    from skglm.solvers import AndersonCD

    alphas = (2 / 3 * _largest_pull(X, y)) ** 1.5 * np.logspace(0, -4, 30)
    solver, losses = AndersonCD(ws_strategy="fixpoint", fit_intercept=False), []
    for train, val in folds:
        Z, target = X - X[train].mean(axis=0), y - y[train].mean()
        A, w = np.asfortranarray(Z[train]), np.zeros(X.shape[1])
        for alpha in alphas:
            w = solver.solve(A, target[train], Quadratic(), L0_5(alpha), w, A @ w)[0]
            losses.append(np.mean((Z[val] @ w - target[val]) ** 2))
    return np.reshape(losses, (len(folds), -1)).mean(axis=0).min()
