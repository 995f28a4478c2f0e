"""What the scan buys, and how much of the default's tuning is done while μ > 0."""

import itertools
import warnings

import numpy as np
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common


def smoothed_share(history: dict) -> float:
    """Return the share of the fall in loss that the steps in λ at μ > 0 make; 0 if none falls."""
    losses = history["validation_loss"]
    is_smoothed_step = (history["kind"] != "mu") & (history["mu"] > 0)
    fall = losses[0] - losses[-1]
    return -np.diff(losses)[is_smoothed_step[1:]].sum() / fall if fall > 0 else 0.0


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    cv = KFold(5, shuffle=True, random_state=args.seed)
    common.print_header("data", "p", "loss ÷ default's", "time ÷ default's", "smoothed share")
    for p, (name, X, y) in itertools.product((1.0, 0.5), common.regression_sets(args)):
        default, seconds = common.timed(BilevelLpRegressor(p=p, cv=cv).fit, X, y)
        unscanned = BilevelLpRegressor(p=p, cv=cv, init="continuation")
        slower = common.timed(unscanned.fit, X, y)[1] / seconds
        ratio = f"{unscanned.validation_loss_ / default.validation_loss_:.4f}"
        ratio += "" if unscanned.converged_ else " (not certified)"
        common.print_row(name, p, ratio, slower, smoothed_share(default.history_))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
