"""The groups that each p keeps: 5 true among 200, of 5 correlated columns each, on 200 rows."""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common

GROUPS = np.arange(200).repeat(5)
CORRELATION, SIGNAL_TO_NOISE = 0.5, 3
MODELS = {
    "group lasso": {"lambda_bounds": [None, (0, 0)]},
    "p = 1": {},
    "p = 0.5": {"p": 0.5},
}


def one_draw(seed: int) -> list[tuple[float, int]]:
    """Return each model's test error over the noise variance, and its number of groups."""
    rng = np.random.default_rng(seed)
    shared, own = rng.normal(size=(5200, 200))[:, GROUPS], rng.normal(size=(5200, len(GROUPS)))
    X = np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * own
    signal = X @ (rng.normal(size=len(GROUPS)) * (GROUPS < 5))
    y = SIGNAL_TO_NOISE**0.5 * signal / signal.std() + rng.normal(size=len(X))
    fits = [
        BilevelLpRegressor(feature_groups=GROUPS, **options).fit(X[:200], y[:200])
        for options in MODELS.values()
    ]
    return [
        (np.mean((fit.predict(X[200:]) - y[200:]) ** 2), len(set(GROUPS[fit.coef_ != 0])))
        for fit in fits
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first of 20")
    first = parser.parse_args().seed
    means = np.mean([one_draw(seed) for seed in range(first, first + 20)], axis=0)
    common.print_header("model", "test error", "groups")
    for name, row in zip(MODELS, means, strict=True):
        common.print_row(name, *row)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
