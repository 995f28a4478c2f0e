"""Check what an additive model hands over: its exports, its intervals, its limits and its speed.

tables     the exports' errors and the coverage of predict_interval, on the raw tables
bands      how often the 95% limits hold a simulated curve
monotone   the price of monotonic_cst where the truth is monotone
speed      the time to predict, beside InterpretML and LightGBM
"""

import argparse
import timeit
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sklearn_bilevel import from_json
from tests.additive.tables import estimator_for
from tests.export.checks import DIALECTS, by_scorer, by_sql, predictions

from .common import print_header, print_row
from .raw_tables import TABLES, load, loss_of, model_of, row_splits

COVERAGES = 0.8, 0.95
TASKS = {"squared_error": "number", "poisson": "count", "classes": "class"}
SMOOTH = [lambda x: np.sin(3 * x), lambda x: 1.5 * x**2, lambda x: np.tanh(4 * x)]
SHARP = [
    lambda x: 1.0 * (x > 0.2),
    lambda x: np.sin(9 * x) / 2,
    lambda x: np.exp(-30 * x**2) + abs(x),
]
RISING = [lambda x: np.log(x + 1.1) / 2, lambda x: 1.0 * (x > 0.3), SMOOTH[2], lambda x: x]


def export_error(model, X: pd.DataFrame) -> float:
    """Return the largest relative error of the JSON model, the plain scorer and each database."""
    found = [predictions(from_json(model.to_json()), X), by_scorer(model, X)]
    found += [by_sql(model, X, dialect) for dialect in DIALECTS]
    return np.abs(np.array(found) / predictions(model, X) - 1).max()


def coverages(model, X: pd.DataFrame, y: np.ndarray) -> list[list[float]]:
    """For each level, return the share covered of all rows, and of each third of predictions."""
    parts = [slice(None), *np.array_split(np.argsort(model.predict(X)), 3)]
    ends = [model.predict_interval(X, coverage).T for coverage in COVERAGES]
    return [[((low <= y) & (y <= high))[part].mean() for part in parts] for low, high in ends]


def tables(args: argparse.Namespace) -> None:
    names = [f"{c:.0%}{third}" for c in COVERAGES for third in ("", " low", " middle", " high")]
    print_header("table", "exports' error", *names)
    lines = []
    for name in args.only or TABLES:
        X, y, kind = load(name)
        splits = row_splits(len(y))[: 1 if kind == "class" else None]
        fits = [
            (model_of("ours", kind, []).fit(X.iloc[a], y[a]), X.iloc[b], y[b]) for a, b in splits
        ]
        error = f"{export_error(fits[0][0], fits[0][1][:300]):.0e}"
        if kind != "class":
            lines.append(np.mean([coverages(*fit) for fit in fits], axis=0).ravel())
        print_row(name, error, *([""] * len(names) if kind == "class" else lines[-1]))
    print_row("mean", "", *np.mean(lines, axis=0))


def simulated(task: str, curves: list, height: int, rng: np.random.Generator) -> tuple:
    """Return correlated columns, of which the last has no effect. Counts are overdispersed."""
    X = np.tanh(rng.normal(0, 0.7, (height, len(curves) + 1)) + rng.normal(0, 0.4, (height, 1)))
    signal = sum(curve(x) for curve, x in zip(curves, X.T, strict=False))
    if task == "classes":
        return X, signal + rng.logistic(size=height) > 0.5
    if task == "poisson":
        return X, rng.poisson(rng.gamma(np.exp(signal / 2 + 1), 1.0))
    return X, signal + rng.normal(size=height)


def share_held(task: str, curves: list, draws: int) -> float:
    """Return the share of the knots at which the limits hold the true effect."""
    held = []
    for seed in range(draws):
        data = simulated(task, curves, 600, np.random.default_rng(seed))
        summary = estimator_for(task).fit(*data).summary().query("kind == 'curved'")
        for j, curve in enumerate(curves):
            own = summary[summary["feature"] == f"x{j}"]
            truth = curve(own["level"].astype(float)) - curve(own["reference"].astype(float))
            truth /= 2 if task == "poisson" else 1
            held += ((own["lower"] <= truth) & (truth <= own["upper"])).tolist()
    return np.mean(held)


def bands(args: argparse.Namespace) -> None:
    print_header("loss", "smooth curves", "sharp curves")
    for task in TASKS:
        print_row(
            task, share_held(task, SMOOTH, args.draws), share_held(task, SHARP, args.draws // 10)
        )


def monotone(args: argparse.Namespace) -> None:
    print_header("loss", "rows", "test loss with the limits, over that without")
    for task, kind in TASKS.items():
        for height in (300, 3000):
            losses = []
            for seed in range(args.draws // 20):
                X, y = simulated(task, RISING, height + 20_000, np.random.default_rng(seed))
                models = [estimator_for(task, monotonic_cst=own) for own in ([1, 1, 1, 1, 0], None)]
                fits = [model.fit(X[:height], y[:height]) for model in models]
                losses.append([loss_of(model, kind, X[height:], y[height:]) for model in fits])
            print_row(task, height, f"{np.divide(*np.mean(losses, axis=0)):.4f}")


def speed(args: argparse.Namespace) -> None:
    from interpret.glassbox import ExplainableBoostingRegressor

    print_header("table", "one row, ms", "InterpretML", "a million rows, s", "LightGBM")
    for name in args.only or ["carseats", "saratoga", "diamonds"]:
        X, y, kind = load(name)
        X, y = X[:2000], y[:2000]
        ours = model_of("ours", kind, []).fit(X, y)
        # Its bags are averaged into one model, so their number changes only the time to fit.
        machine = ExplainableBoostingRegressor(outer_bags=1, n_jobs=1).fit(X, y)
        typed = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
        trees = model_of("LightGBM", kind, []).fit(typed, y)
        row, many = X[:1], typed.sample(10**6, replace=True, random_state=0)
        each = [
            min(timeit.repeat(lambda m=m, r=row: m.predict(r), number=100)) * 10
            for m in (ours, machine)
        ]
        total = [timeit.timeit(lambda m=m, r=many: m.predict(r), number=1) for m in (ours, trees)]
        print_row(name, *each, *total)


if __name__ == "__main__":
    checks = {check.__name__: check for check in (tables, bands, monotone, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("check", choices=checks)
    parser.add_argument("--only", nargs="+", help="the names of some raw tables")
    parser.add_argument("--draws", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        checks[arguments.check](arguments)
