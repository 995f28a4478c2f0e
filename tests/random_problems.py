"""Seeded random problems of every awkward kind, for the property tests and the stress benchmark."""

import copy
import warnings
from functools import partial

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.metrics import log_loss, mean_squared_error, mean_tweedie_deviance
from sklearn.model_selection import KFold, StratifiedKFold

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor
from tests.problems import PHIS

KINDS = ["plain", "units", "polynomial", "codes", "factors"]
LOSSES = ["squared_error", "log", "ovr", "multinomial", "poisson", "gamma", "tweedie"]


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _features(rng, kind, m, n):
    """Return the table as the user has it, and the columns that the truth is linear in."""
    if kind == "polynomial":
        n = min(n, 3)
        raw = _log_uniform(rng, 0.1, 1e3, n) * rng.uniform(0, 1, (m, n))
        X = np.hstack([raw**power for power in range(1, rng.integers(3, 7))])
        return X, (X - X.mean(axis=0)) / X.std(axis=0)
    correlation, clean = rng.choice([0, 0.5, 0.9, 0.99]), rng.normal(size=(m, n))
    for j in range(1, n):
        clean[:, j] = correlation * clean[:, j - 1] + np.sqrt(1 - correlation**2) * clean[:, j]
    if n > 3 and rng.random() < 0.2:
        clean[:, rng.integers(n, size=2)] = clean[:, rng.integers(n, size=2)]
    X = clean.copy()
    if kind == "units":
        X *= np.where(rng.random(n) < rng.choice([0.2, 1]), _log_uniform(rng, 1e-9, 1e12, n), 1)
    elif kind == "codes":
        count = rng.integers(1, 4)
        X[rng.integers(m, size=count), rng.integers(n, size=count)] = rng.choice([999, -999, 9999])
    else:
        X *= 10 ** (rng.uniform(-3, 3) + rng.choice([0, 1]) * rng.uniform(-1, 1, n))
    return X, clean


def random_problem(
    seed, p=None, psis=("identity",), losses=("squared_error",) * 2 + ("log",), positive=0.0
):
    """Return an unfitted model, the arguments of its ``fit``, and the kind of table."""
    rng = np.random.default_rng(seed)
    kind, loss = str(rng.choice(KINDS)), str(rng.choice(losses))
    m, n = int(_log_uniform(rng, 30, 300)), int(_log_uniform(rng, 1, 150))
    X, clean = _features(rng, kind, m, n)
    n = X.shape[1]
    signal = clean @ (rng.normal(size=n) * (rng.random(n) < rng.choice([0.05, 0.2, 1.0])))
    signal /= signal.std() or 1
    splitter, settings = KFold, {"phi": str(rng.choice(PHIS)), "psi": str(rng.choice(psis))}
    if loss == "squared_error":
        model = BilevelLpRegressor()
        y = 10 ** rng.uniform(-3, 3) * (signal + rng.choice([1e-3, 0.1, 1, 3]) * rng.normal(size=m))
    elif loss in ("poisson", "gamma", "tweedie"):
        model = BilevelLpRegressor(loss=loss, power=rng.uniform(1.1, 1.9))
        mean = 10 ** rng.uniform(-0.5, 4) * np.exp(rng.choice([0.2, 1]) * signal)
        y = rng.gamma(2, mean / 2) if loss == "gamma" else rng.poisson(mean)
        y = y * rng.gamma(2, 1, m) if loss == "tweedie" else y
    else:
        model, splitter = BilevelLpClassifier(), StratifiedKFold
        score = rng.choice([1, 3]) * signal + rng.logistic(size=m)
        y = score > np.quantile(score, rng.uniform(0.3, 0.7))
        if loss != "log":
            model.set_params(multi_class=loss)
            y = score.argsort().argsort() * rng.integers(3, 6) // m
    if kind == "factors":
        factors = _log_uniform(rng, 1e-2, 1e6, n)
        factors[1:][rng.random(n - 1) < min(0.3, 2 / n)] = 0
        settings["penalty_factor"] = factors
    weights = rng.uniform(0.1, 3, m) if rng.random() < 0.3 else np.ones(m)
    folds = list(splitter(rng.choice([3, 5]), shuffle=True, random_state=seed).split(X, y))
    p = float(rng.choice([1, 1, 1, 0.8, 0.5, 0.3])) if p is None else p
    settings["positive"] = bool(rng.random() < positive)
    return model.set_params(p=p, cv=folds, **settings), (X, y, weights), kind


def grouped_problem(seed):
    """Return the same with groups of any size, full sets of dummies, or shared features."""
    rng = np.random.default_rng([seed, 1])
    has_outputs = rng.random() < 0.35
    model, (X, y, weights), kind = random_problem(seed, losses=LOSSES[: 1 if has_outputs else None])
    m, n = X.shape
    groups = rng.integers(int(_log_uniform(rng, 1, n + 1)), size=n)
    groups = np.sort(groups) if rng.random() < 0.5 else groups
    if has_outputs:
        count = int(_log_uniform(rng, 2, 12))
        noise = y.std() * rng.choice([0.1, 1]) * rng.normal(size=(m, count))
        y = y[:, None] * rng.normal(size=count) + noise
    is_softmax = getattr(model, "multi_class", None) == "multinomial"
    if is_softmax and rng.random() < 0.6:
        model.set_params(multi_class="grouped")
    if (has_outputs or is_softmax) and rng.random() < 0.6:
        groups = np.arange(n)
    if kind == "factors":
        model.penalty_factor = model.penalty_factor[(groups[:, None] == groups).argmax(axis=1)]
        model.penalty_factor[groups == groups[0]] = 1.0
    elif rng.random() < 0.3:
        # Some levels are rare or absent, and the ranks of y make the factor matter.
        chances = rng.dirichlet(np.full(rng.integers(2, 12), 0.5))
        ranks = (y.reshape(m, -1)[:, 0].argsort().argsort() / m + rng.normal(size=m)).argsort()
        levels = np.sort(rng.choice(len(chances), m, p=chances))[ranks.argsort()]
        X = np.hstack([X, np.eye(len(chances))[levels] * X.std()])
        groups = np.append(groups, np.full(len(chances), n))
    return model.set_params(feature_groups=groups), (X, y, weights), kind


def bounded_problem(seed):
    """Return the same with limits near the size of the coefficients, some at zero or absent.

    Some of the columns may form groups instead.
    """
    rng = np.random.default_rng([seed, 2])
    model, (X, y, weights), kind = random_problem(seed, losses=LOSSES + LOSSES[:1] * 2)
    is_squared = getattr(model, "loss", None) == "squared_error"
    sizes = (y.std() if is_squared else 1) / np.where(X.std(axis=0), X.std(axis=0), 1)
    low, high = sizes * _log_uniform(rng, 0.01, 1) * rng.choice([0, 1, 1, np.inf], (2, len(sizes)))
    high[0] = high[0] or sizes[0]
    if kind != "factors" and rng.random() < 0.3:
        is_grouped = rng.random(len(sizes)) < 0.5
        low[is_grouped] = high[is_grouped] = np.inf
        labels = np.where(is_grouped, -1 - rng.integers(4, size=len(sizes)), np.arange(len(sizes)))
        model.set_params(feature_groups=labels)
    return model.set_params(coef_bounds=(-low, high)), (X, y, weights), kind


def survival_problem(seed):
    """Return the same for times with any share of ties and of censoring, and any penalty."""
    rng = np.random.default_rng([seed, 3])
    draw = (random_problem, random_problem, grouped_problem, bounded_problem)[rng.integers(4)]
    source, (X, y, weights), kind = draw(seed)
    ranks = (y.reshape(len(y), -1)[:, 0] + 1e-9 * rng.random(len(y))).argsort().argsort()
    times = rng.exponential(np.exp(rng.choice([1, 3, 8]) * (0.5 - ranks / len(y))))
    ends = rng.exponential(np.median(times) * rng.choice([0.3, 1, 10]), len(y))
    events = times <= ends
    events[times.argsort()[:3]] = True
    times = np.minimum(times, ends)
    if rng.random() < 0.5:
        times = times.argsort().argsort() * int(_log_uniform(rng, 2, 50)) // len(y)
    model = BilevelLpCox(ties=str(rng.choice(["efron", "breslow"])))
    settings = {name: own for name, own in source.get_params().items() if name in vars(model)}
    if source.coef_bounds is not None and hasattr(source, "loss") and source.loss == LOSSES[0]:
        settings["coef_bounds"] = tuple(own / y.std() for own in source.coef_bounds)
    return model.set_params(**settings), (X, np.column_stack([times, events]), weights), kind


def stratified_problem(seed):
    """Return the same with strata of any size, late entry, or both."""
    rng = np.random.default_rng([seed, 6])
    model, (X, y, weights), kind = survival_problem(seed)
    if rng.random() < 0.7:
        stops = y[:, 0] + 1e-3 * y[:, 0].mean()
        starts = stops * rng.random(len(y)) ** rng.choice([0.2, 1, 3]) * (rng.random(len(y)) < 0.8)
        y = np.column_stack([starts, stops, y[:, 1]])
    if (y.shape[1] == 2 or rng.random() < 0.5) and X.shape[1] > 2:
        X = X.copy()
        X[:, -1] = rng.integers(int(_log_uniform(rng, 2, len(y) / 4)), size=len(y))
        model.set_params(strata_feature=X.shape[1] - 1)
    return model, (X, y, weights), kind


def scaled_problem(seed):
    """Return the same for a loss with a scale, with gross errors in some draws."""
    rng = np.random.default_rng([seed, 7])
    loss = str(rng.choice(["quantile", "huber", "negative_binomial"]))
    is_count = loss == "negative_binomial"
    model, (X, y, weights), kind = random_problem(seed, losses=[LOSSES[4 if is_count else 0]])
    if is_count:
        y = rng.poisson(y * rng.gamma(shape := rng.choice([0.5, 3, 1e6]), 1 / shape, len(y)))
    elif rng.random() < 0.4:
        errors = y.std() * _log_uniform(rng, 3, 1e6) * rng.normal(size=len(y))
        y = y + errors * (rng.random(len(y)) < 0.05)
    model.set_params(loss=loss, quantile=float(rng.choice([0.05, 0.5, 0.9])))
    model.set_params(rule=str(rng.choice(["min", "min", "min", "paired"])))
    if kind != "factors" and rng.random() < 0.2:
        model.set_params(feature_groups=np.arange(X.shape[1]) // 3)
    elif X.shape[1] < 10 and rng.random() < 0.2:
        model.set_params(smooth_features="auto", standardize=True)
    return model, (X, y, weights), kind


def curved_problem(seed):
    """Return the same with curves, on columns that may have spikes, gaps or few values."""
    rng = np.random.default_rng([seed, 5])
    draw = survival_problem if rng.random() < 0.15 else partial(random_problem, losses=LOSSES)
    model, (X, y, weights), kind = draw(seed)
    keep = int(min(X.shape[1], _log_uniform(rng, 1, 20)))
    X = X[:, :keep].copy()
    for column in X.T:
        oddity = rng.integers(8)
        if oddity == 0:
            column[column < np.median(column)] = 0
        elif oddity == 1:
            column[:] = column.argsort().argsort() * rng.integers(2, 15) // len(column)
        elif oddity == 2:
            column[rng.random(len(column)) < 0.1] = np.nan
    chosen = "auto" if rng.random() < 0.6 else np.flatnonzero(rng.random(keep) < 0.5)
    factors = None if model.penalty_factor is None else np.append(1, model.penalty_factor[1:keep])
    model.set_params(penalty_factor=factors, feature_groups=None, coef_bounds=None)
    model.set_params(smooth_features=chosen, missing="indicator", standardize=rng.random() < 0.8)
    return (
        model.set_params(rule=str(rng.choice(["min", "min", "paired"]))),
        (X, y, weights),
        "curves",
    )


def hard_problem(seed):
    """Return the same for heavy-tailed counts, dummies with rare levels, or extreme weights."""
    rng = np.random.default_rng(seed)
    kind, m = ("counts", "dummies", "weights")[seed % 3], int(_log_uniform(rng, 40, 300))
    model, weights = BilevelLpRegressor(), np.ones(m)
    if kind == "counts":
        X = rng.standard_t(rng.choice([2.5, 3, 5]), (m, int(_log_uniform(rng, 3, 100))))
        y = rng.poisson(np.exp(np.minimum(1 + X[:, :3] @ rng.uniform(-1, 1, 3), 25)))
        model.set_params(loss="poisson")
    elif kind == "dummies":
        sizes = rng.integers(2, 8, rng.integers(1, 5))
        chances = [rng.dirichlet(np.full(size, 0.5)) for size in sizes]
        X = np.hstack([np.eye(len(own))[rng.choice(len(own), m, p=own)] for own in chances])
        y = X @ rng.normal(0, 3, X.shape[1]) + rng.choice([0.1, 1]) * rng.normal(size=m)
        model.set_params(lambda_bounds=(None, (0, 0)) if rng.random() < 0.7 else None)
    else:
        X = rng.normal(size=(m, int(_log_uniform(rng, 3, 100))))
        y = X[:, :3].sum(axis=1) + rng.normal(size=m)
        weights = 10 ** rng.uniform(-rng.uniform(2, 10), 0, m)
    folds = list(KFold(5, shuffle=True, random_state=seed).split(X))
    return model.set_params(cv=folds), (X, y, weights), kind


def many_rows_problem(seed):
    """Return the same below p = 1 on rows enough for passes, with any amount of separation."""
    rng = np.random.default_rng([seed, 4])
    m, n = int(_log_uniform(rng, 1600, 5000)), int(_log_uniform(rng, 2, 15))
    X, clean = _features(rng, "plain", m, n)
    signal = clean @ (rng.normal(size=n) * (np.arange(n) <= rng.integers(n)))
    signal /= signal.std()
    loss = rng.choice(["log", "log", "log", "multinomial", "poisson"])
    if loss == "poisson":
        model = BilevelLpRegressor(loss="poisson")
        y = rng.poisson(np.exp(rng.uniform(-3, 2) + rng.choice([0.2, 1, 2]) * signal))
    else:
        model = BilevelLpClassifier(multi_class="multinomial")
        score = _log_uniform(rng, 0.3, 1000) * signal + rng.logistic(size=m)
        cuts = [rng.choice([0.5, 0.8, 0.97])] if loss == "log" else [0.3, 0.7]
        y = np.digitize(score, np.quantile(score, cuts))
    model.set_params(p=float(rng.choice([0.8, 0.5, 0.3])), standardize=bool(rng.integers(2)))
    return model, (X, y, np.ones(m)), "many rows"


def refit_shortfall(model, X, y, weights):
    """Return the share of the worst split's gain over the empty model that ``coef_`` loses.

    The losses are those on all rows, by scikit-learn's metrics.
    """

    def loss(coef, intercept):
        other = copy.copy(model)
        other.coef_ = coef.reshape(model.coef_.shape)
        other.intercept_ = np.reshape(intercept, np.shape(model.intercept_))
        with np.errstate(over="ignore"):
            predictions = getattr(other, "predict_proba", other.predict)(X)
        return loss_of(predictions)

    def loss_of(predictions):
        if is_classifier(model):
            return log_loss(y, predictions, sample_weight=weights)
        power = {"squared_error": 0, "poisson": 1, "gamma": 2}.get(model.loss, model.power)
        if not power:
            return mean_squared_error(y, predictions, sample_weight=weights)
        means = np.clip(predictions, 1e-100, 1e100)
        return mean_tweedie_deviance(y, means, sample_weight=weights, power=power)

    dummy = (DummyClassifier if is_classifier(model) else DummyRegressor)().fit(X, y, weights)
    empty = loss_of(getattr(dummy, "predict_proba", dummy.predict)(X))
    worst = max(map(loss, model.split_coefs_, model.split_intercepts_))
    return (loss(model.coef_, model.intercept_) - worst) / max(empty - worst, 1e-6 * empty)


def least_boxed_loss(model, data, n_boxes, seed, reaches_far_down=False):
    """Return the least loss of fits in narrower boxes: around the model's weights, and anywhere."""
    rng, (X, y, _), losses = np.random.default_rng(seed), data, []
    factors = np.ones(X.shape[1]) if model.penalty_factor is None else model.penalty_factor
    spreads, factors = X.std(axis=0)[factors > 0], factors[factors > 0]
    spreads = np.where(spreads > 0, spreads, 1.0)
    for number in range(n_boxes):
        j = rng.integers(len(spreads))
        # The weights at which one column enters, and at which it is shrunk by half.
        centre = np.array([spreads[j] ** model.p * np.std(y) ** (2 - model.p), spreads[j] ** 2])
        centre *= _log_uniform(rng, 1e-4, [0.3, 10]) / factors[j]
        if reaches_far_down:
            # One huge count swells the spread of y, and with it those weights.
            centre[0] = _log_uniform(rng, min(centre[0], 1e-3), centre[0])
        if number % 2:
            centre = np.maximum(model.lambda_ * _log_uniform(rng, 0.1, 10, 2), [0, centre[1] / 1e3])
        sparse, ridge = (tuple(own * np.array([1 / 3, 3])) for own in centre)
        bounds = [(None, (0, 0)), (sparse, None), (sparse, ridge), (None, ridge), (sparse, (0, 0))]
        if model.lambda_bounds is not None:
            bounds = [(sparse, model.lambda_bounds[1])] * 5
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            boxed = clone(model).set_params(lambda_bounds=bounds[number % 5]).fit(*data)
        losses.append(boxed.validation_loss_)
    return min(losses)
