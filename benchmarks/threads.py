"""Fit times with the default BLAS threads, with one, and with n_jobs=2."""

from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    common.print_header("data", "one thread, s", "default, s", "n_jobs=2, s")
    for name, X, y in common.regression_sets(args):
        models = [
            BilevelLpRegressor(cv=common.five_folds(X, args.seed), n_jobs=n) for n in (None, 2)
        ]
        with threadpool_limits(1):
            single = common.timed(models[0].fit, X, y)[1]
        common.print_row(name, single, *(common.timed(model.fit, X, y)[1] for model in models))


if __name__ == "__main__":
    main()
