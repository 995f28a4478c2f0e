"""Wide, tall and sparse data beside ElasticNetCV, and how the cost grows. One thread."""

import argparse
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.linear_model import ElasticNetCV
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor
from tests.memory import peak_bytes

from . import common, resources

# name: rows, columns, share of X that is filled, nonzero coefficients
CASES = {
    "tall/10": (100_000, 100, 1, 20),
    "tall": (1_000_000, 100, 1, 20),
    "wide/10": (500, 5_000, 1, 20),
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(CASES))
    parser.add_argument("--no-race", action="store_true")
    parser.add_argument("--eps", type=float, default=1e-3, help="where the grid's paths end")
    parser.add_argument("--l1-ratios", type=float, nargs="+", default=common.L1_RATIOS)
    args = parser.parse_args()
    common.print_header(
        *("case", "shape", "X, MB", "extra, MB", "in BLAS, %", "residual", "loss", "ours, s"),
        *("ElasticNetCV, s", "speed-up", "loss ÷ grid's"),
    )
    for name in args.only:
        X, y = make_case(name)
        folds = common.five_folds(X)
        ours, seconds = common.timed(BilevelLpRegressor(cv=folds).fit, X, y)
        size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
        row = [name, "{:,} × {:,}".format(*X.shape), round(size / 1e6)]
        row += [
            round(peak_bytes(ours.fit, X, y) / 1e6),
            resources.blas_share(ours.fit, X, y),
        ]
        row += [ours.bkkt_residual_, ours.validation_loss_, seconds]
        if not args.no_race:
            grid, slow = common.timed(
                ElasticNetCV(l1_ratio=args.l1_ratios, eps=args.eps, cv=folds).fit, X, y
            )
            loss = common.tight_loss(X, y, folds, grid.alpha_, grid.l1_ratio_)
            row += [slow, slow / seconds, f"{ours.validation_loss_ / loss:.4f}"]
        common.print_row(*row)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
