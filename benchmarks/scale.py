"""Wide, tall and sparse data, and how the cost grows with splits, classes and groups."""

import argparse
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelAdditiveClassifier, BilevelLpClassifier, BilevelLpRegressor
from tests.memory import peak_bytes

from . import common

# name: rows, columns, share of X that is filled, nonzero coefficients
CASES = {
    "tall/10": (100_000, 100, 1, 20),
    "tall": (1_000_000, 100, 1, 20),
    "logistic/10": (100_000, 100, 1, 20),
    "logistic": (1_000_000, 100, 1, 20),
    "logistic, float32": (1_000_000, 100, 1, 20),
    "wide/10": (500, 5_000, 1, 20),
    "wide": (500, 50_000, 1, 20),
    "sparse": (20_000, 100_000, 1e-3, 200),
}
OTHERS = [
    "splits=20",
    "splits=200",
    "splits=2000",
    "classes=4",
    "classes=40",
    "groups=5",
    "groups=50",
]


def make_case(name: str) -> tuple[Any, np.ndarray]:
    m, n, filled, n_true = CASES[name]
    rng = np.random.default_rng(0)
    if filled == 1:
        X = rng.normal(size=(m, n))
    else:
        count = int(m * n * filled)
        where = (rng.integers(size, size=count, dtype=np.int32) for size in (m, n))
        X = sparse.csc_array((rng.normal(size=count), tuple(where)), shape=(m, n))
    coef = np.zeros(n)
    coef[rng.choice(n, n_true, replace=False)] = rng.normal(size=n_true)
    signal = X @ coef
    return X, 1 + signal + signal.std() / 3 * rng.normal(size=m)


def other_case(name: str) -> tuple[Any, Any, np.ndarray]:
    """Return a model and its data for a name such as "splits=20"."""
    kind, count = name.split("=")
    count, rng = int(count), np.random.default_rng(0)
    if kind == "additive":
        X = rng.normal(size=(count, 20))
        signal = np.sin(2 * X[:, 0]) + X[:, 1] + (X[:, 2] ** 2 + X[:, 3] * X[:, 4] - 1) / 2
        return BilevelAdditiveClassifier(), X, signal + rng.logistic(size=count) > 0
    X = rng.normal(size=(2000, 100 if kind == "groups" else 10))
    y = X[:, ::3] @ rng.normal(size=X[:, ::3].shape[1]) + 3 * rng.normal(size=2000)
    if kind == "classes":
        return BilevelLpClassifier(), X, y.argsort().argsort() * count // len(y)
    options = {"cv": count} if kind == "splits" else {"ridge_groups": np.arange(100) % count}
    return BilevelLpRegressor(**options), X, y


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[*CASES, *OTHERS])
    common.print_header("case", "shape", "X, MB", "extra, MB", "seconds", "residual")
    for name in parser.parse_args().only:
        if name in CASES:
            X, y = make_case(name)
            model = BilevelLpRegressor(cv=common.five_folds(X))
            if name.startswith("logistic"):
                model, y = BilevelLpClassifier(cv=model.cv), y > 1
            X = X.astype(np.float32) if name.endswith("float32") else X
        else:
            model, X, y = other_case(name)
        seconds = common.timed(model.fit, X, y)[1]
        size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
        megabytes = round(size / 1e6), round(peak_bytes(model.fit, X, y) / 1e6)
        shape = "{:,} × {:,}".format(*X.shape)
        common.print_row(name, shape, *megabytes, seconds, f"{model.bkkt_residual_:.0e}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
