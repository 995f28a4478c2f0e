"""Test error by nested cross-validation: five outer folds, five inner ones."""

import json
import warnings
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV, LassoCV
from sklearn.model_selection import KFold, cross_validate
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common

INNER = KFold(5, shuffle=True, random_state=1)
PEERS = {
    "ElasticNetCV": ElasticNetCV(l1_ratio=common.L1_RATIOS, cv=INNER),
    "LassoCV": LassoCV(cv=INNER),
}
OURS = {f"p = {p}": BilevelLpRegressor(p=p, cv=INNER) for p in (1, 0.8, 0.5)}


def evaluate(model: object, X: np.ndarray, y: np.ndarray, seed: int) -> list[float]:
    """Return the mean test error and the mean number of features kept."""
    folds = common.five_folds(X, seed)
    scores = cross_validate(
        model, X, y, cv=folds, scoring="neg_mean_squared_error", return_estimator=True
    )
    kept = [np.count_nonzero(fitted.coef_) for fitted in scores["estimator"]]
    return [-scores["test_score"].mean(), np.mean(kept)]


def main() -> None:
    parser = common.data_arguments(__doc__)
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the peers' slow results")
    args = parser.parse_args()
    cache = json.loads(args.cache.read_text()) if args.cache and args.cache.exists() else {}
    common.print_header("data", *PEERS, *OURS)
    ratios = []
    for name, X, y in common.regression_sets(args):
        if (key := f"{name}, seed {args.seed}") not in cache:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                cache[key] = [evaluate(model, X, y, args.seed) for model in PEERS.values()]
            if args.cache:
                args.cache.write_text(json.dumps(cache))
        results = np.array(cache[key] + [evaluate(m, X, y, args.seed) for m in OURS.values()])
        ratios.append(results / results[0])
        common.print_row(name, *(f"{e / results[0, 0]:.3f} ({kept:.0f})" for e, kept in results))
    errors, kept = np.transpose(ratios)
    common.print_row("median error", *(f"{np.median(column):.3f}" for column in errors))
    common.print_row("features, geometric mean", *(f"{common.geometric_mean(c):.2f}" for c in kept))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
