"""The quantile loss beside a tuned QuantileRegressor, and Huber's beside least squares.

All errors are on outer folds that no fit has seen.
"""

import time
import warnings

import numpy as np
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, KFold
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common

INNER = KFold(5, shuffle=True, random_state=1)
QUANTILES = (0.5, 0.9)


def quantile_fits(is_ours: bool, X: np.ndarray, y: np.ndarray, quantile: float) -> list[float]:
    """Return the pinball loss, the share of y below the prediction, and one fit's seconds."""
    model = BilevelLpRegressor(loss="quantile", quantile=quantile, cv=INNER)
    if not is_ours:
        scoring = make_scorer(mean_pinball_loss, alpha=quantile, greater_is_better=False)
        grid = {"alpha": np.geomspace(3e-4, 0.3, 10)}
        model = GridSearchCV(QuantileRegressor(quantile=quantile), grid, scoring=scoring, cv=INNER)
    predicted, start = np.empty(len(y)), time.process_time()
    for train, test in common.five_folds(X):
        predicted[test] = model.fit(X[train], y[train]).predict(X[test])
    seconds = (time.process_time() - start) / 5
    return [mean_pinball_loss(y, predicted, alpha=quantile), float(np.mean(y < predicted)), seconds]


def huber_ratios(X: np.ndarray, y: np.ndarray) -> list[float]:
    """Return Huber's squared error, without and with gross errors, over clean least squares'."""
    rng = np.random.default_rng(0)
    spoiled = y + 20 * y.std() * rng.normal(size=len(y)) * (rng.random(len(y)) < 0.05)
    errors = np.zeros(3)
    for train, test in common.five_folds(X):
        for i, (loss, own) in enumerate([("squared_error", y), ("huber", y), ("huber", spoiled)]):
            model = BilevelLpRegressor(loss=loss, cv=INNER).fit(X[train], own[train])
            errors[i] += np.sum((model.predict(X[test]) - y[test]) ** 2)
    return (errors[1:] / errors[0]).tolist()


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    names = [f"{what} at {q}" for q in QUANTILES for what in ("loss", "share", "speed-up")]
    common.print_header("data", *names, "Huber, clean", "Huber, gross errors")
    table = []
    for name, X, y in common.regression_sets(args):
        row = []
        for q in QUANTILES:
            loss, share, seconds = quantile_fits(True, X, y, q)
            peer = common.cached(args.cache, f"{name} {q}", quantile_fits, False, X, y, q)
            row += [loss / peer[0], share, peer[2] / seconds]
        table.append(row + huber_ratios(X, y))
        common.print_row(name, *table[-1])
    common.print_row("geometric mean", *map(common.geometric_mean, np.transpose(table)))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Linear programming")
        main()
