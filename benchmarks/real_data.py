"""Race ElasticNetCV, and optionally other peers, on real data: the same folds, one thread."""

import argparse

import numpy as np
from sklearn.linear_model import ElasticNetCV
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor
from tests.memory import peak_bytes

from . import common, peers, resources

PEERS = {"LassoCV": peers.lasso_cv, "GridSearchCV": peers.grid_search, "skglm": peers.skglm_half}


def race(X: np.ndarray, y: np.ndarray, args: argparse.Namespace) -> tuple[list, float]:
    """Return a row of "seconds (loss ÷ ElasticNetCV's)" cells, and our speed-up."""
    folds = common.five_folds(X, args.seed)
    grid, slow = common.timed(ElasticNetCV(l1_ratio=common.L1_RATIOS, cv=folds).fit, X, y)
    reference = common.tight_loss(X, y, folds, grid.alpha_, grid.l1_ratio_)
    fits = [common.timed(BilevelLpRegressor(p=p, cv=folds).fit, X, y) for p in (1, 0.5)]
    results = [(model.validation_loss_, seconds) for model, seconds in fits]
    results += [common.timed(PEERS[name], X, y, folds) for name in args.peers]
    model, speedup = fits[0][0], slow / fits[0][1]
    row = [slow, speedup, *(f"{seconds:.3g} ({loss / reference:.4f})" for loss, seconds in results)]
    if args.adelie:
        row.append(peers.adelie_seconds(args.adelie, X, y))
    row += [peak_bytes(model.fit, X, y) / 1e6, resources.blas_share(model.fit, X, y)]
    return [*row, max(model.bkkt_residual_ for model, _ in fits)], speedup


def main() -> None:
    parser = common.data_arguments(__doc__)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=[])
    parser.add_argument("--adelie", metavar="PYTHON", help="an interpreter that has adelie")
    args = parser.parse_args()
    if "skglm" in args.peers:
        compiled_on = np.random.default_rng(0).normal(size=(20, 3))
        peers.skglm_half(compiled_on, compiled_on[:, 0], common.five_folds(compiled_on))
    names = [
        "ElasticNetCV",
        "speed-up",
        "p = 1",
        "p = 0.5",
        *args.peers,
        *["adelie"] * bool(args.adelie),
    ]
    common.print_header("data", "shape", *names, "our MB", "in BLAS, %", "residual")
    speedups = []
    for name, X, y in common.regression_sets(args):
        row, speedup = race(X, y, args)
        common.print_row(name, "{} × {}".format(*X.shape), *row)
        speedups.append(speedup)
    print(f"\nGeometric mean of the speed-ups: {common.geometric_mean(speedups):.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
