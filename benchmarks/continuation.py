"""What the scan buys, and how much of the default's tuning is done while μ > 0."""

import itertools
import warnings

import numpy as np
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpRegressor

from . import common
from .paper_phi import PHIS
from .releases import cases


def smoothed_share(history: dict) -> float:
    """Return the share of the fall in loss that the steps in λ at μ > 0 make; 0 if none falls."""
    losses = history["validation_loss"]
    is_smoothed_step = (history["kind"] != "mu") & (history["mu"] > 0)
    fall = losses[0] - losses[-1]
    return -np.diff(losses)[is_smoothed_step[1:]].sum() / fall if fall > 0 else 0.0


def main() -> None:
    args = common.data_arguments(__doc__).parse_args()
    cv = KFold(5, shuffle=True, random_state=args.seed)
    columns = "loss ÷ default's", "time ÷ default's", "certified"
    common.print_header("data", "p", *columns, "default: values of μ", "routes", "smoothed share")
    sets = [(name, case) for name, case in cases(args.data, args.only) if "/" not in name]
    for p, (name, case) in itertools.product((1.0, 0.5), sets):
        default, seconds = common.timed(BilevelLpRegressor(p=p, cv=cv).fit, case.X, case.y)
        unscanned = BilevelLpRegressor(p=p, cv=cv, init="continuation")
        slower = common.timed(unscanned.fit, case.X, case.y)[1] / seconds
        others = [BilevelLpRegressor(p=p, cv=cv, phi=phi).fit(case.X, case.y) for phi in PHIS[1:]]
        histories = [model.history_ for model in (default, *others)]
        common.print_row(
            name,
            p,
            f"{unscanned.validation_loss_ / default.validation_loss_:.4f}",
            slower,
            str(unscanned.converged_),
            min(np.count_nonzero(np.unique(own["mu"])) for own in histories),
            len({own["validation_loss"].tobytes() for own in histories}),
            smoothed_share(default.history_),
        )


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
