"""Fit times on one thread and on two. Both cores must be idle."""

import numpy as np

from sklearn_bilevel import BilevelLpRegressor

from . import common

# The two take turns, so that a slow spell of the machine falls on both.
ROUNDS = 5


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    common.print_header("data", "n_jobs=1, s", "n_jobs=2, s", "gain", "same to the last bit")
    for name, X, y in common.regression_sets(args):
        models = [
            BilevelLpRegressor(cv=common.five_folds(X, args.seed), n_jobs=n) for n in (None, 2)
        ]
        times = [[common.timed(model.fit, X, y)[1] for model in models] for _ in range(ROUNDS)]
        one, two = np.median(times, axis=0)
        common.print_row(name, one, two, one / two, (models[0].coef_ == models[1].coef_).all())


if __name__ == "__main__":
    main()
