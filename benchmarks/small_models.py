"""Test error and size of the models that each tuner offers, beside glmnet and abess."""

import numpy as np
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common, glmnet

INNER = KFold(5, shuffle=True, random_state=1)
PEERS = [*glmnet.MODELS, "abess"]
OURS = {
    f"p = {p}, {rule}": {"p": p, "rule": rule}
    for p in (1, 0.5)
    for rule in ("min", "paired", "1se")
}
# rows, columns, true features, correlation of neighbours, signal to noise
SETTINGS = [
    (500, 100, 5, 0.35, 0.25),
    (500, 100, 5, 0.35, 2),
    (100, 1000, 5, 0.35, 1),
    (100, 1000, 5, 0.35, 3),
    (100, 1000, 10, 0.35, 6),
    (200, 2000, 10, 0.7, 3),
    (300, 300, 20, 0.7, 3),
]


def peer_models(rscript: str, X: np.ndarray, y: np.ndarray) -> list:
    import abess

    subset = abess.LinearRegression(cv=5).fit(X, y)
    lassos = glmnet.models(rscript, X, y, list(INNER.split(X)))
    return [*lassos.tolist(), [float(subset.intercept_), *subset.coef_.tolist()]]


def all_models(args, key: str, X: np.ndarray, y: np.ndarray, ours: list[str]) -> np.ndarray:
    """Return a row per tuner: its intercept, then its coefficients."""
    fits = [BilevelLpRegressor(cv=INNER, **OURS[name]).fit(X, y) for name in ours]
    peers = common.cached(args.cache, key, peer_models, args.rscript, X, y)
    return np.array(peers + [[fit.intercept_, *fit.coef_] for fit in fits])


def real(args) -> None:
    """Nested folds, five by five: test error ÷ the lasso's, and the mean number of features."""
    common.print_header("data", *PEERS, *OURS)
    ratios = []
    for name, X, y in common.regression_sets(args):
        errors = kept = 0
        for k, (train, test) in enumerate(common.five_folds(X, args.seed)):
            models = all_models(args, f"{name} {args.seed} {k}", X[train], y[train], list(OURS))
            errors += np.mean((models[:, :1] + models[:, 1:] @ X[test].T - y[test]) ** 2, axis=1)
            kept += np.count_nonzero(models[:, 1:], axis=1) / 5
        ratios.append([errors / errors[0], kept / kept[0]])
        common.print_row(
            name, *(f"{e:.2f} ({n:.0f})" for e, n in zip(ratios[-1][0], kept, strict=True))
        )
    errors, kept = np.transpose(ratios, (1, 2, 0))
    common.print_row("median error", *(f"{np.median(own):.3f}" for own in errors))
    common.print_row("worst error", *(f"{own.max():.2f}" for own in errors))
    common.print_row(
        "features, geometric mean", *(f"{common.geometric_mean(own):.3f}" for own in kept)
    )


def simulated(args) -> None:
    """Test error ÷ the noise variance, and the F1 score of the support."""
    ours, shown = ["p = 1, min", "p = 0.5, min"], [0, 2, 4, 5, 6]
    common.print_header("setting", *np.array(PEERS + ours)[shown], "p = 0.5 ÷ best peer")
    for setting in SETTINGS:
        m, n, n_true, correlation, signal = setting
        covariance = correlation ** np.abs(np.arange(n)[:, None] - np.arange(n))
        truth, root, results = np.zeros(n), np.linalg.cholesky(covariance), []
        truth[np.linspace(0, n - 1, n_true).round().astype(int)] = 1
        noise = truth @ covariance @ truth / signal
        for draw in range(args.seed, args.seed + args.draws):
            rng = np.random.default_rng(draw)
            X = rng.normal(size=(m, n)) @ root.T
            y = X @ truth + np.sqrt(noise) * rng.normal(size=m)
            models = all_models(args, f"{setting} {draw}", X, y, ours)[shown]
            gaps, kept = models[:, 1:] - truth, models[:, 1:] != 0
            errors = 1 + (((gaps @ covariance) * gaps).sum(axis=1) + models[:, 0] ** 2) / noise
            results.append([errors, 2 * (kept @ truth) / (kept.sum(axis=1) + n_true)])
        errors, scores = np.mean(results, axis=0)
        cells = (f"{error:.3f} ({score:.2f})" for error, score in zip(errors, scores, strict=True))
        common.print_row(
            ", ".join(map(str, setting)), *cells, f"{errors[-1] / errors[:3].min():.3f}"
        )


def times(args) -> None:
    """The time of a fit with each option, ÷ that of one without."""
    options = {"1se": {"rule": "1se"}, "5 features": {"max_features": 5}}
    common.print_header("data", *(f"p = {p}, {name}" for p in (1, 0.5) for name in options))
    for name, X, y in common.regression_sets(args):
        row = []
        for p in (1, 0.5):
            plain, *others = (
                common.timed(BilevelLpRegressor(p=p, cv=INNER, **own).fit, X, y)[1]
                for own in ({}, *options.values())
            )
            row += [f"{seconds / plain:.1f}" for seconds in others]
        common.print_row(name, *row)


def main() -> None:
    tables = {table.__name__: table for table in (real, simulated, times)}
    parser = common.data_arguments(__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--draws", type=int, default=20, help="per simulated setting")
    args = parser.parse_args()
    tables[args.table](args)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
