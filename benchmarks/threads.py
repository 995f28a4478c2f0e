"""Fit times on one thread and on two. Both cores must be idle."""

from sklearn_bilevel import BilevelLpRegressor

from . import common


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    common.print_header("data", "n_jobs=1, s", "n_jobs=2, s", "gain", "same to the last bit")
    for name, X, y in common.regression_sets(args):
        models = [
            BilevelLpRegressor(cv=common.five_folds(X, args.seed), n_jobs=n) for n in (None, 2)
        ]
        one, two = (common.timed(model.fit, X, y)[1] for model in models)
        common.print_row(name, one, two, one / two, (models[0].coef_ == models[1].coef_).all())


if __name__ == "__main__":
    main()
