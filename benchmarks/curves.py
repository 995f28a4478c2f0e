"""Compare our curves with mgcv and two boosting machines, by nested five-fold cross-validation.

Run from the repository's root: python -m benchmarks.curves FILES

Each file is an .npz with X and y. Two distinct values of y mean classes. Losses are divided by our
linear model's. mgcv is given up on a set once a fit takes over two minutes.
"""

from pathlib import Path
from time import process_time

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import KFold, StratifiedKFold
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor

from . import common, glmnet

MGCV_SECONDS = 120


def models(name: str, has_classes: bool, inner: KFold) -> object:
    if name == "additive boosting":
        from interpret import glassbox

        kind = "Classifier" if has_classes else "Regressor"
        return getattr(glassbox, f"ExplainableBoosting{kind}")(
            interactions=0, outer_bags=2, n_jobs=1
        )
    if name == "trees":
        kind = HistGradientBoostingClassifier if has_classes else HistGradientBoostingRegressor
        return kind(random_state=0)
    kind = BilevelLpClassifier if has_classes else BilevelLpRegressor
    return kind(standardize=True, cv=inner, smooth_features="auto" if name == "curves" else None)


def nested(name: str, X: np.ndarray, y: np.ndarray, args: object) -> list[float]:
    """Return the mean test loss, and the mean seconds of one fit."""
    has_classes = len(np.unique(y)) == 2
    y = 1.0 * (y == np.unique(y)[1]) if has_classes else y
    splitter = (StratifiedKFold if has_classes else KFold)(5, shuffle=True, random_state=args.seed)
    results = []
    for train, test in splitter.split(X, y):
        if name == "mgcv":
            script = Path(__file__).with_name("mgcv.R")
            family = "binomial" if has_classes else "gaussian"
            command = ["timeout", str(MGCV_SECONDS), args.rscript, script, family]
            try:
                seconds, *predictions = glmnet.exchange(command, X, y, [(train, test)])
            except RuntimeError:
                return [np.nan, np.nan]
        else:
            start = process_time()
            model = clone(models(name, has_classes, splitter)).fit(X[train], y[train])
            seconds = process_time() - start
            assert getattr(model, "converged_", True)
            predictions = model.predict_proba(X[test]) if has_classes else model.predict(X[test])
        loss = (log_loss if has_classes else mean_squared_error)(y[test], predictions)
        results.append((loss, seconds))
    return np.mean(results, axis=0).tolist()


def kinds_named_rightly(seed: int) -> int:
    """Fit two curved, two straight and sixteen idle columns, and count those of the right kind."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, 20))
    y = 1.5 * np.sin(2 * X[:, 0]) + X[:, 1] ** 2 / 2 + X[:, 2] - X[:, 3] + rng.normal(size=500)
    model = BilevelLpRegressor(p=0.5, rule="paired", smooth_features="auto", standardize=True)
    is_kept = model.fit(X, y).coef_.reshape(20, -1) != 0
    found = np.where(is_kept[:, 1:].any(axis=1), 2, is_kept[:, 0])
    return int(np.sum(found == [2, 2, 1, 1] + [0] * 16))


def main() -> None:
    parser = common.peer_arguments(__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    args = parser.parse_args()
    peers = ["mgcv", "additive boosting", "trees"]
    common.print_header("data", "curves", *peers, "our seconds", "mgcv's")
    table = []
    for path in args.files:
        with np.load(path) as stored:
            data = stored["X"].astype(float), stored["y"], args
        linear, ours = nested("linear", *data), nested("curves", *data)
        others = [common.cached(args.cache, f"{path.stem} {n}", nested, n, *data) for n in peers]
        table.append([loss / linear[0] for loss, _ in (ours, *others)] + [ours[1], others[0][1]])
        common.print_row(path.stem, *table[-1])
    common.print_row("geometric mean", *np.exp(np.nanmean(np.log(table), axis=0)).tolist())
    print(f"{np.mean([kinds_named_rightly(seed) for seed in range(20)])} of 20 kinds are right")
    speedups = np.array([mgcv / ours for *_, ours, mgcv in table])
    print(f"{common.geometric_mean(speedups[np.isfinite(speedups)]):.1f} times as fast as mgcv")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
