"""Time and memory on wide, tall and sparse data. With --jobs 2, both cores must be idle."""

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
    "wide": (500, 50_000, 1, 20),
    "sparse": (20_000, 100_000, 1e-3, 200),
}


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


def additive_case(height: int) -> tuple[Any, Any, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(height, 20))
    signal = np.sin(2 * X[:, 0]) + X[:, 1] + (X[:, 2] ** 2 + X[:, 3] * X[:, 4] - 1) / 2
    return BilevelAdditiveClassifier(), X, signal + rng.logistic(size=height) > 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(CASES), help="or additive=ROWS")
    parser.add_argument("--jobs", type=int, help="also show the gain of so many threads")
    args = parser.parse_args()
    common.print_header("case", "shape", "X, MB", "extra, MB", "seconds", "residual", "gain")
    for name in args.only:
        if name in CASES:
            X, y = make_case(name)
            model = BilevelLpRegressor(cv=common.five_folds(X))
            if name.startswith("logistic"):
                model, y = BilevelLpClassifier(cv=model.cv), y > 1
        else:
            model, X, y = additive_case(int(name.removeprefix("additive=")))
        seconds = common.timed(model.fit, X, y)[1]
        size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
        megabytes = round(size / 1e6), round(peak_bytes(model.fit, X, y) / 1e6)
        shape = "{:,} × {:,}".format(*X.shape)
        gain = args.jobs and seconds / common.timed(model.set_params(n_jobs=args.jobs).fit, X, y)[1]
        common.print_row(
            name, shape, *megabytes, seconds, f"{model.bkkt_residual_:.0e}", gain or ""
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
