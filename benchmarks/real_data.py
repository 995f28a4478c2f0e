"""Race ElasticNetCV on real data: the same five folds, one thread."""

from sklearn.linear_model import ElasticNetCV
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    common.print_header(
        "data", "shape", "ours, s", "grid, s", "speed-up", "loss ÷ grid's", "residual"
    )
    speedups = []
    for name, X, y in common.regression_sets(args):
        folds = common.five_folds(X, args.seed)
        ours, seconds = common.timed(BilevelLpRegressor(cv=folds).fit, X, y)
        grid, slow = common.timed(ElasticNetCV(l1_ratio=common.L1_RATIOS, cv=folds).fit, X, y)
        ratio = ours.validation_loss_ / common.tight_loss(X, y, folds, grid.alpha_, grid.l1_ratio_)
        speedups.append(slow / seconds)
        shape = "{} × {}".format(*X.shape)
        common.print_row(
            name, shape, seconds, slow, speedups[-1], f"{ratio:.4f}", ours.bkkt_residual_
        )
    print(f"\nGeometric mean of the speed-ups: {common.geometric_mean(speedups):.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
