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


def main() -> None:
    real(common.data_arguments(__doc__).parse_args())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
