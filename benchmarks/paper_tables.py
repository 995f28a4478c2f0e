"""The paper's n = 500 experiments, beside two oracles and a grid. Losses are in its units."""

import argparse
import itertools
import time
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, lars_path
from sklearn.model_selection import GridSearchCV
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor
from sklearn_bilevel.datasets import make_sparse_splits

from . import common


def paper_loss(X: np.ndarray, y: np.ndarray, coef: np.ndarray) -> float:
    return float(np.sum((X @ coef - y) ** 2) / 2)


def best_on_lasso_path(data: Bunch) -> float:
    # LARS stops at an absolute alpha; scaling y up carries it to the end of the path.
    with warnings.catch_warnings():
        # It warns where a wide problem's residual has reached zero, which is that end.
        warnings.simplefilter("ignore", ConvergenceWarning)
        path = lars_path(data.X, 1e6 * data.y, method="lasso", max_iter=10_000)[2] / 1e6
    errors = data.X_val @ path - data.y_val[:, None]
    starts, moves = errors[:, :-1], np.diff(errors)
    along = np.clip(-(starts * moves).sum(axis=0) / ((moves**2).sum(axis=0) + 1e-300), 0, 1)
    return float(((starts + along * moves) ** 2).sum(axis=0).min() / 2)


def on_true_support(data: Bunch) -> float:
    true = data.coef != 0
    coef = np.linalg.lstsq(data.X[:, true], data.y, rcond=None)[0]
    return paper_loss(data.X_val[:, true], data.y_val, coef)


def grid_search(data: Bunch) -> tuple[float, float]:
    """Return the validation loss and the time of a 30 x 7 grid."""
    m = len(data.y)
    search = GridSearchCV(
        ElasticNet(fit_intercept=False),
        {"alpha": np.logspace(-6, 0, 30), "l1_ratio": common.L1_RATIOS},
        cv=[(np.arange(m), np.arange(m, 2 * m))],
        scoring="neg_mean_squared_error",
        refit=False,
    )
    X, y = np.vstack([data.X, data.X_val]), np.concatenate([data.y, data.y_val])
    seconds = common.timed(search.fit, X, y)[1]
    return -search.best_score_ * m / 2, seconds


def fit(data: Bunch, **parameters: object) -> tuple[float, ...]:
    model, start = BilevelLpRegressor(fit_intercept=False, **parameters), time.perf_counter()
    model.fit(data.X, data.y, X_val=data.X_val, y_val=data.y_val)
    return (
        paper_loss(data.X_val, data.y_val, model.coef_),
        paper_loss(data.X_test, data.y_test, model.coef_),
        model.bkkt_residual_,
        100 * np.mean(model.coef_ == 0),
        time.perf_counter() - start,
        model.n_iter_,
        100 * model.converged_,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phi", nargs="+", default=["triweight"])
    parser.add_argument("--psi", nargs="+", default=["identity"])
    parser.add_argument("--p", nargs="+", type=float, default=[1.0, 0.5])
    parser.add_argument("--init", default="scan")
    parser.add_argument("--instances", type=int, default=20)
    parser.add_argument("--grids", type=int, default=0, help="instances to run the grid on")
    args = parser.parse_args()
    common.print_header(
        *("m", "p", "φ", "ψ", "val", "test", "residual", "zeros, %", "seconds", "steps"),
        *("certified, %", "oracle", "val ÷ oracle"),
    )
    for m in (1000, 300):
        instances = [make_sparse_splits(m, 500, random_state=s) for s in range(args.instances)]
        for p in args.p:
            oracle = np.mean(
                [(best_on_lasso_path if p == 1 else on_true_support)(d) for d in instances]
            )
            for phi, psi in itertools.product(args.phi, args.psi):
                means = np.mean(
                    [fit(data, p=p, phi=phi, psi=psi, init=args.init) for data in instances], axis=0
                )
                common.print_row(m, p, phi, psi, *means, oracle, f"{means[0] / oracle:.4f}")
        if args.grids:
            loss, seconds = np.mean([grid_search(data) for data in instances[: args.grids]], axis=0)
            common.print_row(m, "grid", "", "", loss, "", "", "", seconds, *[""] * 4)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
