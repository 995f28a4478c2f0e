"""Fit seeded random problems, and check each against independent recomputations.

Run from the repository's root: python -m benchmarks.stress
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np
from sklearn.linear_model import ElasticNet, ElasticNetCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor
from tests.audit import recomputed_residual

PHIS = ["triweight", "biweight", "epanechnikov", "gaussian", "logistic", "sqrt"]
PSIS = ["identity"] * 5 + ["log", "fraction", "inverse"]
FINE_RATIOS = [0.01, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99, 1.0]
# The recomputation rounds too, and takes the weights' lower bound to be exactly zero.
AUDIT_TOLERANCE = 1e-4


def random_problem(seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    m, n = (int(np.exp(rng.uniform(*np.log(span)))) for span in ((20, 300), (1, 150)))
    correlation = rng.choice([0, 0.5, 0.9, 0.99])
    X = rng.normal(size=(m, n))
    for j in range(1, n):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    if n > 3 and rng.random() < 0.2:
        X[:, rng.integers(n, size=2)] = X[:, rng.integers(n, size=2)]
    signal = X @ (rng.normal(size=n) * (rng.random(n) < rng.choice([0.05, 0.2, 1.0])))
    y = signal + rng.choice([1e-3, 0.1, 1, 3]) * (signal.std() or 1) * rng.normal(size=m)
    X *= 10 ** (rng.uniform(-3, 3) + rng.choice([0, 1]) * rng.uniform(-1, 1, n))
    y *= 10 ** rng.uniform(-3, 3)
    weights = rng.uniform(0.1, 3, m) if rng.random() < 0.3 else np.ones(m)
    folds = list(KFold(rng.choice([3, 5]), shuffle=True, random_state=seed).split(X))
    p = float(rng.choice([1, 1, 1, 0.8, 0.5, 0.3]))
    settings = {"p": p, "phi": str(rng.choice(PHIS)), "psi": str(rng.choice(PSIS)), "cv": folds}
    return X, y, weights, settings


def grid_loss(X: np.ndarray, y: np.ndarray, weights: np.ndarray, folds: list) -> float:
    """Return the loss of a 10 x 100 grid's pick, solved tightly."""
    grid = ElasticNetCV(l1_ratio=FINE_RATIOS, eps=1e-4, cv=folds).fit(X, y, sample_weight=weights)
    exact = ElasticNet(grid.alpha_, l1_ratio=grid.l1_ratio_, tol=1e-10, max_iter=100_000)
    errors = [exact.fit(X[a], y[a], weights[a]).predict(X[b]) - y[b] for a, b in folds]
    pairs = zip(errors, folds, strict=True)
    return np.mean([np.average(error**2, weights=weights[b]) for error, (_, b) in pairs])


def check(seed: int, with_grid: bool) -> dict[str, bool]:
    """Return, for each property that applies to this problem, whether it holds."""
    X, y, weights, settings = random_problem(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = BilevelLpRegressor(**settings).fit(X, y, weights)
    holds = {
        "finite": np.isfinite(model.coef_).all() and np.isfinite(model.validation_loss_),
        "certified": model.converged_,
        "warns once if and only if uncertified": len(caught) == (not model.converged_),
    }
    if settings["psi"] != "identity":
        return holds
    folds, p = settings["cv"], settings["p"]
    if model.converged_:
        residual = recomputed_residual(X, y, folds, model.split_coefs_, model.lambda_, p, weights)
        holds["certificate recomputed"] = residual <= AUDIT_TOLERANCE
    if p == 1 and with_grid:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            limit = 1.001 * grid_loss(X, y, weights, folds)
        holds["within 0.1% of the fine grid"] = model.validation_loss_ <= limit
    return holds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--no-grid", action="store_true")
    args = parser.parse_args()
    passed, tried = Counter(), Counter()
    for seed in range(args.first, args.first + args.count):
        start = time.perf_counter()
        for name, holds in check(seed, not args.no_grid).items():
            tried[name] += 1
            passed[name] += bool(holds)
            if not holds:
                print(
                    f"seed {seed} ({time.perf_counter() - start:.1f} s) fails: {name}", flush=True
                )
    for name, count in tried.items():
        print(f"{name}: {passed[name]} of {count}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
