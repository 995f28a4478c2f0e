"""The other tuners. Each returns its best cross-validated loss."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from sklearn.linear_model import ElasticNet, LassoCV
from sklearn.model_selection import GridSearchCV

from .common import L1_RATIOS


def _largest_pull(X: np.ndarray, y: np.ndarray) -> float:
    return np.abs(X.T @ (y - y.mean())).max() / len(y)


def lasso_cv(X: np.ndarray, y: np.ndarray, folds: list) -> float:
    return LassoCV(cv=folds).fit(X, y).mse_path_.mean(axis=-1).min()


def grid_search(X: np.ndarray, y: np.ndarray, folds: list) -> float:
    grid = {"alpha": _largest_pull(X, y) * np.logspace(-3, 0, 20), "l1_ratio": L1_RATIOS}
    search = GridSearchCV(ElasticNet(), grid, cv=folds, scoring="neg_mean_squared_error")
    return -search.fit(X, y).best_score_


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


def adelie_seconds(python: str, X: np.ndarray, y: np.ndarray) -> float:
    """Return a time, not a loss: adelie draws its own folds."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "data.npz"), X=X, y=y, ratios=L1_RATIOS)
        command = [python, Path(__file__).with_name("adelie_time.py"), path]
        return float(subprocess.check_output(command, env=one_thread, text=True).split()[-1])
