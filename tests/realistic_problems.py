"""Seeded random tables that resemble real ones: words, rare events, spikes at zero and money."""

import numpy as np
import pandas as pd
from scipy import sparse, special
from sklearn.feature_extraction.text import TfidfTransformer

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor

_LOSSES = ["squared_error", "poisson", "gamma", "tweedie", "quantile", "huber"]


def _zipf(rng, count, size):
    """Draw codes of which a few are common and most are rare."""
    odds = np.arange(1.0, count + 1) ** -rng.uniform(1, 2)
    return rng.choice(count, size, p=odds / odds.sum())


def _words(rng, height):
    """Return the tf-idf of short titles, some of them repeated, and a signal in a few words."""
    width, length = rng.integers(100, 1200), rng.integers(3, 10)
    words = _zipf(rng, width, (height, length))
    words = words[np.where(rng.random(height) < 0.2, rng.integers(20, size=height), range(height))]
    places = np.arange(height).repeat(length), words.ravel()
    counts = sparse.csr_matrix((np.ones(words.size), places), (height, 2 * width))
    X = TfidfTransformer().fit_transform(counts)
    return X, X @ (rng.normal(size=2 * width) * (rng.random(2 * width) < 0.3))


def _column(rng, kind, size):
    """Return a column of a customers' table, which depends on each customer's ``size``."""
    height = len(size)
    money = np.exp(8 + size + rng.uniform(0.3, 2) * rng.normal(size=height)).round(2)
    if kind == "level":
        return pd.Categorical(_zipf(rng, rng.integers(3, 60), height))
    if kind == "spike":
        return money * (rng.random(height) < rng.choice([0.003, 0.05, 0.3]))
    if kind == "count":
        return rng.poisson(rng.choice([0.02, 0.5, 8]) * np.exp(size))
    if kind == "gaps":
        return np.where(rng.random(height) < 0.3, np.nan, money)
    return money


def customers(rng, height):
    size = 0.5 * rng.normal(size=height)
    kinds = [
        "money",
        *rng.choice(["level", "spike", "count", "gaps", "money"], rng.integers(3, 12)),
    ]
    X = pd.DataFrame({f"{kind}{j}": _column(rng, kind, size) for j, kind in enumerate(kinds)})
    signal = size.copy()
    for name in X.columns[rng.random(X.shape[1]) < 0.5]:
        if name.startswith("level"):
            signal += 0.3 * rng.normal(size=60)[X[name].cat.codes]
        else:
            signal += rng.normal() * X[name].rank(pct=True).fillna(0.0).to_numpy()
    return X, signal


def realistic_problem(seed):
    """Return a model and its data, as the generators of ``random_problems`` do."""
    rng = np.random.default_rng(seed)
    height = int(rng.integers(1000, 6000))
    has_words = rng.random() < 0.25
    X, signal = _words(rng, height // 2) if has_words else customers(rng, height)
    signal = rng.uniform(0.3, 1.5) * (signal - signal.mean()) / signal.std()
    noise = rng.normal(size=len(signal))
    tasks = ["squared_error", "events"] if has_words else ["events", "events", *_LOSSES]
    task = str(rng.choice(tasks))
    if task == "events":
        model = BilevelLpClassifier()
        y = rng.random(len(signal)) < special.expit(rng.uniform(-4.5, -2) + signal)
    else:
        model = BilevelLpRegressor(loss=task, quantile=rng.choice([0.05, 0.5, 0.9]))
        y = signal + noise if has_words else np.exp(7 + np.tanh(signal) + noise)
        if task in ("poisson", "tweedie"):
            counts = rng.poisson(np.exp(np.tanh(signal) - 2.5))
            y = counts if task == "poisson" else counts * y
    if not has_words:
        model.set_params(categorical_features="from_dtype", missing="indicator", standardize=True)
        model.set_params(smooth_features="auto" if rng.random() < 0.5 else None)
    return model, (X, y, np.ones(len(y))), "realistic"
