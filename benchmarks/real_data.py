"""Race glmnet, ElasticNetCV and skglm on real regression data: the same folds, one thread."""

import numpy as np
from sklearn.linear_model import ElasticNetCV
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common, glmnet, peers

# ElasticNetCV needs over five minutes where rows times columns times their minimum passes this.
_TOO_SLOW = 3e8


def race(rscript: str, X: np.ndarray, y: np.ndarray, seed: int) -> list[float]:
    """Return our time, each peer's ÷ ours with our loss ÷ its own, and the same at p = 0.5."""
    folds = common.five_folds(X, seed)
    (ours, seconds), (half, half_seconds) = (
        common.timed(BilevelLpRegressor(p=p, cv=folds).fit, X, y) for p in (1, 0.5)
    )
    if not (ours.converged_ and half.converged_):
        raise RuntimeError("A fit is not certified.")
    peer = glmnet.tune(rscript, "gaussian", X, y, folds)
    row = [seconds, peer.seconds / seconds, ours.validation_loss_ / peer.deviance, np.nan, np.nan]
    if X.size * min(X.shape) < _TOO_SLOW:
        grid, slow = common.timed(ElasticNetCV(l1_ratio=common.L1_RATIOS, cv=folds).fit, X, y)
        loss = common.tight_loss(X, y, folds, grid.alpha_, grid.l1_ratio_)
        row[3:] = slow / seconds, ours.validation_loss_ / loss
    loss, slow = common.timed(peers.skglm_half, X, y, folds)
    return [*row, half_seconds, slow / half_seconds, half.validation_loss_ / loss]


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    compiled_on = np.random.default_rng(0).normal(size=(20, 3))
    peers.skglm_half(compiled_on, compiled_on[:, 0], common.five_folds(compiled_on))
    common.print_header(
        "data", "shape", "p = 1, s", "glmnet", "ElasticNetCV", "p = 0.5, s", "skglm"
    )
    rows = []
    for name, X, y in common.regression_sets(args):
        rows.append(row := race(args.rscript, X, y, args.seed))
        cells = [f"{row[i]:.1f} × ({row[i + 1]:.3f})".replace("nan × (nan)", "") for i in (1, 3, 6)]
        common.print_row(name, "{} × {}".format(*X.shape), row[0], *cells[:2], row[5], cells[2])
    means = [f"{mean:.1f} ×" for mean in np.exp(np.nanmean(np.log(rows), axis=0))]
    common.print_row("geometric mean", "", "", means[1], means[3], "", means[6])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
