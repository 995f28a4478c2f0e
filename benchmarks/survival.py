"""Concordance and model size by nested cross-validation, beside glmnet and scikit-survival."""

import warnings
from pathlib import Path

import numpy as np
from sklearn.model_selection import StratifiedKFold
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.metrics import concordance_index_censored
from sksurv.util import Surv
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpCox

from . import common, glmnet
from .race import Task

OURS = {"p = 1": {}, "p = 0.5, paired": {"p": 0.5, "rule": "paired"}}


def concordance(y: np.ndarray, scores: np.ndarray) -> float:
    return concordance_index_censored(y[:, 1] > 0, y[:, 0], scores)[0]


def coxnet(X: np.ndarray, y: np.ndarray, folds: list) -> np.ndarray:
    """Tune scikit-survival's lasso as its guide does: by concordance, on its own grid."""
    outcomes = Surv.from_arrays(y[:, 1] > 0, y[:, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        whole = CoxnetSurvivalAnalysis(l1_ratio=1.0).fit(X, outcomes)
        curves = []
        for train, held in folds:
            path = CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=whole.alphas_)
            scores = X[held] @ path.fit(X[train], outcomes[train]).coef_
            curves.append([concordance(y[held], own) for own in scores.T])
    return whole.coef_[:, np.argmax(np.mean(list(zip(*curves, strict=False)), axis=1))]


def models(rscript: str, X: np.ndarray, y: np.ndarray, seed: int) -> list[np.ndarray]:
    folds = list(StratifiedKFold(5, shuffle=True, random_state=seed).split(X, y[:, 1]))
    peers = [*glmnet.run(rscript, "lasso", "cox", X, y, folds).reshape(2, -1), coxnet(X, y, folds)]
    return peers + [BilevelLpCox(cv=folds, **own).fit(X, y).coef_ for own in OURS.values()]


def main() -> None:
    parser = common.peer_arguments(__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="as for benchmarks.race")
    args = parser.parse_args()
    common.print_header("data", "lambda.min", "lambda.1se", "scikit-survival", *OURS)
    for path in args.files:
        _, X, y, folds, _ = Task.load(path, args.seed)
        cells = [
            [
                (concordance(y[test], X[test] @ coef), np.count_nonzero(coef))
                for coef in models(args.rscript, X[train], y[train], args.seed)
            ]
            for train, test in folds
        ]
        common.print_row(path.stem, *(f"{c:.3f} ({k:.0f})" for c, k in np.mean(cells, axis=0)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
