"""Race LogisticRegressionCV with the elastic net: the same five folds, one thread."""

import warnings

from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpClassifier

from . import common

SAGA = {"penalty": "elasticnet", "solver": "saga", "random_state": 0}


def main() -> None:
    X, y = load_breast_cancer(return_X_y=True)
    sets = {
        "breast cancer": (scale(X), y),
        "ad_data": common.load_table("modeldata", "ad_data", "Class", []),
        "cells": common.load_table("modeldata", "cells", "class", ["case"]),
    }
    common.print_header(
        "data",
        "shape",
        "ours, s",
        "grid, s",
        "speed-up",
        "loss ÷ reported",
        "loss ÷ tight",
        "residual",
    )
    for name, (X, y) in sets.items():
        folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
        ours, seconds = common.timed(BilevelLpClassifier(cv=folds).fit, X, y)
        grid = LogisticRegressionCV(
            l1_ratios=common.L1_RATIOS, cv=folds, scoring="neg_log_loss", **SAGA
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            grid, slow = common.timed(grid.fit, X, y)
            # The grid's own scores come from SAGA stopped at max_iter, so solve its pick again.
            pick = LogisticRegression(
                C=grid.C_[0], l1_ratio=grid.l1_ratio_[0], tol=1e-7, max_iter=20_000, **SAGA
            )
            tight = cross_val_score(pick, X, y, cv=folds, scoring="neg_log_loss").mean()
        (scores,) = grid.scores_.values()
        ratios = (
            f"{ours.validation_loss_ / -score:.4f}" for score in (scores.mean(axis=0).max(), tight)
        )
        shape = "{} × {}".format(*X.shape)
        common.print_row(name, shape, seconds, slow, slow / seconds, *ratios, ours.bkkt_residual_)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
