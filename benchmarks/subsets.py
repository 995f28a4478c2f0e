"""Models of at most k features, at p = 0.5, beside the best subset, OMP and abess."""

import itertools
import math
import warnings

import numpy as np
from sklearn.linear_model import OrthogonalMatchingPursuit
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common
from .releases import cases

SIZES = range(1, 11)
MAX_SUBSETS = 200_000


def least_training_error(X: np.ndarray, y: np.ndarray, size: int) -> float:
    X = X - X.mean(axis=0)
    y = y - y.mean()
    subsets = np.array(list(itertools.combinations(range(X.shape[1]), size)))
    grams = (X.T @ X)[subsets[:, :, None], subsets[:, None]] + 1e-9 * np.eye(size)
    products = (y @ X)[subsets]
    explained = (np.linalg.solve(grams, products[..., None])[..., 0] * products).sum(axis=1)
    return (y @ y - explained.max()) / len(y)


def error(model: object, X: np.ndarray, y: np.ndarray) -> float:
    return float(np.mean((model.predict(X) - y) ** 2))


def main() -> None:
    from abess import LinearRegression

    args = common.data_arguments(__doc__).parse_args()
    cv = KFold(5, shuffle=True, random_state=args.seed)
    common.print_header(
        "data",
        "training ÷ best subset's, most",
        "test ÷ OMP's",
        "test ÷ abess's",
        "time ÷ free fit's, most",
    )
    training, tests = [], []
    for name, (X, y, _, _) in cases(args.data, args.only):
        if "/" in name:
            continue
        free = min(common.timed(BilevelLpRegressor(p=0.5, cv=cv).fit, X, y)[1] for _ in range(2))
        ratios, errors, times = [], [], []
        for k in SIZES[: X.shape[1]]:
            ours = BilevelLpRegressor(p=0.5, max_features=k, cv=cv)
            times.append(common.timed(ours.fit, X, y)[1] / free)
            if math.comb(X.shape[1], k) <= MAX_SUBSETS:
                ratios.append(error(ours, X, y) / least_training_error(X, y, k))
            models = (
                ours,
                OrthogonalMatchingPursuit(n_nonzero_coefs=k),
                LinearRegression(support_size=[k]),
            )
            errors.append(
                [
                    np.mean([error(own.fit(X[a], y[a]), X[b], y[b]) for a, b in cv.split(X)])
                    for own in models
                ]
            )
        against = np.array(errors)[:, :1] / np.array(errors)[:, 1:]
        common.print_row(name, max(ratios), *map(common.geometric_mean, against.T), max(times))
        training += ratios
        tests += list(against)
    print(f"\nTraining error: median {np.median(training):.3f}, most {max(training):.3f}")
    print("Test error:", *(f"{common.geometric_mean(own):.3f}" for own in np.transpose(tests)))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
