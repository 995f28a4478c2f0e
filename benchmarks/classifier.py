"""Race LogisticRegressionCV with the elastic net: the same five folds, one thread."""

import warnings

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpClassifier

from . import common


def main() -> None:
    X, y = load_breast_cancer(return_X_y=True)
    sets = {
        "breast cancer": (scale(X), y),
        "ad_data": common.load_table("modeldata", "ad_data", "Class", []),
        "cells": common.load_table("modeldata", "cells", "class", ["case"]),
    }
    common.print_header(
        "data", "shape", "ours, s", "grid, s", "speed-up", "loss ÷ grid's", "residual"
    )
    for name, (X, y) in sets.items():
        folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
        ours, seconds = common.timed(BilevelLpClassifier(cv=folds).fit, X, y)
        grid = LogisticRegressionCV(
            penalty="elasticnet",
            solver="saga",
            l1_ratios=common.L1_RATIOS,
            cv=folds,
            scoring="neg_log_loss",
            random_state=0,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            grid, slow = common.timed(grid.fit, X, y)
        (scores,) = grid.scores_.values()
        ratio = ours.validation_loss_ / -np.mean(scores, axis=0).max()
        shape = "{} × {}".format(*X.shape)
        common.print_row(
            name, shape, seconds, slow, slow / seconds, f"{ratio:.4f}", ours.bkkt_residual_
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
