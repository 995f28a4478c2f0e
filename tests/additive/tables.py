"""Small raw tables whose truth is known."""

import numpy as np
import pandas as pd
from scipy.special import expit

from sklearn_bilevel import BilevelAdditiveClassifier, BilevelAdditiveCox, BilevelAdditiveRegressor
from tests.realistic_problems import customers

# Weights that need no tuning, for the tests that are about something else.
HELD = {
    "sparsity": (0.01, 0.01),
    "lines": (1e-3, 1e-3),
    "categories": (1e-3, 1e-3),
    "curves": (1e-4, 1e-4),
    "pairs": (1e-4, 1e-4),
}
QUICK = {"cv": 2, "lambda_bounds": HELD}


def members(height=300, seed=0):
    """Return a table with every kind of column, and a signal with one pair: age and plan."""
    rng = np.random.default_rng(seed)
    bands = ["low", "mid", "high", "top"]
    X = pd.DataFrame(
        {
            "age": rng.uniform(20, 80, height),
            "plan": rng.choice(["basic", "plus", "max"], height),
            "band": pd.Categorical.from_codes(rng.integers(0, 4, height), bands, ordered=True),
            "joined": pd.Timestamp("2020-01-01")
            + pd.to_timedelta(rng.integers(0, 900, height), "D"),
            "income": np.where(rng.random(height) < 0.2, np.nan, rng.lognormal(10, 1, height)),
        }
    )
    signal = np.sin(X["age"] / 10) + 0.3 * X["band"].cat.codes + 0.7 * X["income"].isna()
    signal += (X["plan"] == "max") * (X["age"] - 50) / 15
    return X, signal.to_numpy()


def noisy(signal, spread=0.3, seed=1):
    return signal + spread * np.random.default_rng(seed).normal(size=len(signal))


def outcomes(task, signal, rng):
    """Return a y of the given task whose linear predictor is about ``signal``."""
    if task == "classes":
        return rng.random(len(signal)) < expit(2 * signal - 1)
    if task == "softmax":
        return np.digitize(signal + rng.logistic(0, 0.5, len(signal)), [-0.3, 0.8])
    if task == "cox":
        times, ends = rng.exponential(np.exp(-signal)), rng.exponential(2, len(signal))
        return np.column_stack([np.minimum(times, ends), times < ends])
    if task in ("poisson", "negative_binomial", "tweedie"):
        counts = rng.poisson(np.exp(signal.clip(-3, 3)))
        return counts * rng.gamma(4, 25, len(signal)) if task == "tweedie" else counts
    if task == "gamma":
        return rng.gamma(4, np.exp(signal.clip(-3, 3)))
    return signal + rng.uniform(0.1, 1) * rng.standard_t(6, len(signal))


def estimator_for(task, **parameters):
    if task in ("classes", "softmax"):
        return BilevelAdditiveClassifier(**parameters)
    if task == "cox":
        return BilevelAdditiveCox(**parameters)
    return BilevelAdditiveRegressor(loss=task, **parameters)


TASKS = ["squared_error", "poisson", "gamma", "tweedie", "negative_binomial", "huber", "quantile"]
TASKS += ["classes", "softmax", "cox"]


def additive_problem(seed):
    """Return a model and its data, as the generators of ``random_problems`` do."""
    rng = np.random.default_rng(seed)
    X, signal = customers(rng, int(np.exp(rng.uniform(np.log(60), np.log(2500)))))
    ranks = X.iloc[:, :2].apply(lambda column: column.astype(float).rank(pct=True)).fillna(0.5)
    signal += rng.choice([0, 5]) * (ranks - 0.5).prod(axis=1).to_numpy()
    signal = rng.choice([0, 0.4, 1, 1]) * (signal - signal.mean()) / signal.std()
    if rng.random() < 0.3:
        X["coded"] = np.where(rng.random(len(X)) < 0.05, -999, rng.normal(size=len(X)))
    if rng.random() < 0.2:
        X["copy"] = X.iloc[:, 0]
    task = str(rng.choice([*TASKS, "squared_error", "squared_error", "classes"]))
    options = [{}, {}, {}, {"p": 0.5}, {"rule": "paired"}, {"max_features": 3}, {"interactions": 3}]
    model = estimator_for(task, **options[rng.integers(len(options))])
    if seed % 5 == 0 and task != "softmax":
        numbers = X.select_dtypes("number").columns[:3]
        model.set_params(monotonic_cst=dict(zip(numbers, (1, -1, 1), strict=False)))
    weights = rng.lognormal(0, 0.7, len(X)) if rng.random() < 0.25 else np.ones(len(X))
    return model, (X, outcomes(task, signal, rng), weights), "additive"
