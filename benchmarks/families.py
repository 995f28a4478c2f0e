"""Costs, text and large tables, beside glmnet or a grid: the same folds, one thread.

The folder given by --data may hold .npz files in its subfolder large.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor

from . import common, glmnet


def stored(args, folder: str) -> Iterator[tuple[str, Any, np.ndarray]]:
    for path in sorted((args.data / folder).glob("*.npz")) if args.data else []:
        with np.load(path) as table:
            X, y = table["X"].astype(float), table["y"]
        is_text = folder == "large" and len(np.unique(y)) == 2
        yield path.stem, TfidfTransformer().fit_transform(X) if is_text else scale(X), y


def loss_at(model: Any, X: Any, y: np.ndarray, sparse: float, ridge: float) -> float:
    bounds = (sparse, sparse), (ridge, ridge)
    return clone(model).set_params(lambda_bounds=bounds).fit(X, y).validation_loss_


def race(args, sets: list[tuple[str, Any, np.ndarray, str]]) -> None:
    common.print_header(
        "data", "shape", "family", "ours, s", "speed-up", "loss ÷ reported", "÷ tight"
    )
    speedups = []
    for name, X, y, family in (own for own in sets if not args.only or own[0] in args.only):
        folds, to_deviance = common.five_folds(X, args.seed), 1
        model = BilevelLpRegressor(loss="poisson" if family == "poisson" else "squared_error")
        if family == "classes":
            folds = list(StratifiedKFold(5, shuffle=True, random_state=args.seed).split(y, y))
            family = "binomial" if len(np.unique(y)) == 2 else "multinomial"
            model, to_deviance = BilevelLpClassifier(multi_class="multinomial"), 2
        seconds = common.timed(model.set_params(cv=folds).fit, X, y)[1]
        peer = glmnet.tune(args.rscript, family, X, y, folds)
        # For least squares, glmnet divides y by its spread, and with it the ridge weight.
        ridge = (1 - peer.alpha) * peer.strength / 2 / (y.std() if family == "gaussian" else 1)
        tight = loss_at(model, X, y, peer.alpha * peer.strength, ridge)
        ratios = (
            f"{model.validation_loss_ / loss:.3f}" for loss in (peer.deviance / to_deviance, tight)
        )
        speedups.append(peer.seconds / seconds)
        name += "" if model.converged_ else " (not certified)"
        common.print_row(
            name, "{} × {}".format(*X.shape), family, seconds, f"{speedups[-1]:.1f} ×", *ratios
        )
    print(f"\nGeometric mean of the speed-ups: {common.geometric_mean(speedups):.1f}")


def large(args) -> None:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 20_000))
    signal = X @ rng.normal(size=X.shape[1])
    sets = [
        (*own, "classes" if len(np.unique(own[2])) == 2 else "gaussian")
        for own in stored(args, "large")
    ]
    race(
        args,
        [*sets, ("dense truth", X, signal + signal.std() / 3 * rng.normal(size=300), "gaussian")],
    )


def costs(args) -> None:
    """Medical expenses in the RAND health insurance experiment, beside a 15 x 10 grid."""
    X, y = common.load_table("Ecdat", "MedExp", "med", [])
    common.print_header("loss", "rows", "ours, s", "deviance ÷ the grid's")
    for loss, rows in (("gamma", y > 0), ("tweedie", y >= 0)):
        model = BilevelLpRegressor(loss=loss, cv=common.five_folds(X[rows], args.seed))
        seconds = common.timed(model.fit, X[rows], y[rows])[1]
        grid = [(a, b) for a in np.logspace(-4, 1, 15) for b in (0, *np.logspace(-3, 1.5, 9))]
        least = min(loss_at(model, X[rows], y[rows], *point) for point in grid)
        common.print_row(loss, rows.sum(), seconds, f"{model.validation_loss_ / least:.5f}")


def text(args) -> None:
    """One class against the rest on simulated tf-idf, beside liblinear's l1 path."""
    rng, y = np.random.default_rng(args.seed), np.arange(200) % 8
    topics = 0.3 * rng.dirichlet(np.full(400, 0.1), 8) + 0.7 * rng.dirichlet(np.ones(400))
    X = TfidfTransformer().fit_transform(rng.poisson(30 * topics[y]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = OneVsRestClassifier(LogisticRegressionCV(l1_ratios=[1], solver="liblinear"))
        ours, theirs = (common.timed(model.fit, X, y)[1] for model in (BilevelLpClassifier(), peer))
    print(f"ours {ours:.2f} s, LogisticRegressionCV {theirs:.2f} s")


def one_against_rest(args) -> None:
    """What the default costs on digits: the log loss of the splits' probabilities."""
    X, y = load_digits(return_X_y=True)
    X, folds = scale(X), list(StratifiedKFold(5, shuffle=True, random_state=args.seed).split(y, y))
    model, losses = BilevelLpClassifier(cv=folds).fit(X, y), []
    for (_, val), w, b in zip(folds, model.split_coefs_, model.split_intercepts_, strict=True):
        chances = 1 / (1 + np.exp(-X[val] @ w.T - b))
        losses.append(-np.log(chances[np.arange(len(val)), y[val]] / chances.sum(axis=1)).mean())
    softmax = model.set_params(multi_class="multinomial").fit(X, y).validation_loss_
    print(f"one against the rest {np.mean(losses):.4f}, multinomial {softmax:.4f}")


def main() -> None:
    tables = {table.__name__: table for table in (large, costs, text, one_against_rest)}
    parser = common.data_arguments(__doc__)
    parser.add_argument("table", choices=tables)
    args = parser.parse_args()
    tables[args.table](args)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
