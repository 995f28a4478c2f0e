"""The path, the one-standard-error rule and max_features."""

import itertools

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor
from tests.audit import recomputed_residual
from tests.problems import folds_of, regression, shared_fit, survival

both = pytest.mark.parametrize("p", [1.0, 0.5])
X, y = regression(m=90, n=20, n_true=6, noise=3.0)


def chosen_row(model):
    (row,) = (model.path_["lambda"] == model.lambda_).all(axis=1).nonzero()[0]
    return row


def test_the_defaults_make_no_path():
    assert BilevelLpRegressor().fit(X, y).path_ is None


@both
@pytest.mark.parametrize("psi", ["identity", "log"])
def test_the_rule_takes_the_smallest_model_within_one_standard_error(p, psi):
    best = BilevelLpRegressor(p=p, psi=psi).fit(X, y)
    model = BilevelLpRegressor(p=p, psi=psi, rule="1se").fit(X, y)
    path, row = model.path_, chosen_row(model)
    losses, sizes = path["validation_loss"], path["n_nonzero"]
    assert len({len(column) for column in path.values()}) == 1
    assert sizes[0] == 0 and losses[-1] == losses.min() <= best.validation_loss_
    assert (np.diff(path["lambda"][:, 0]) < 0).all()
    np.testing.assert_array_equal(sizes, np.count_nonzero(path["coef"], axis=1))
    np.testing.assert_array_equal(path["coef"][row], model.coef_)
    close = losses <= losses[-1] + path["standard_error"][-1]
    assert close[row] and sizes[row] == sizes[close].min() < np.count_nonzero(best.coef_)


def test_every_model_on_the_path_is_the_elastic_nets():
    path = BilevelLpRegressor(rule="1se").fit(X, y).path_
    for (sparse, ridge), coef, b in zip(
        path["lambda"], path["coef"], path["intercept"], strict=True
    ):
        net = ElasticNet(sparse + 2 * ridge, l1_ratio=sparse / (sparse + 2 * ridge), tol=1e-13)
        np.testing.assert_allclose([*coef, b], [*net.fit(X, y).coef_, net.intercept_], atol=1e-7)


@both
def test_the_standard_error_is_over_splits_or_else_over_rows(p):
    model = BilevelLpRegressor(p=p, rule="1se", cv=folds_of(X)).fit(X, y)
    parts = zip(model.cv, model.split_coefs_, model.split_intercepts_, strict=True)
    losses = [np.mean((X[val] @ w + b - y[val]) ** 2) for (_, val), w, b in parts]
    expected = np.std(losses, ddof=1) / np.sqrt(5)
    assert model.path_["standard_error"][chosen_row(model)] == pytest.approx(expected)
    model.fit(X[:60], y[:60], X_val=X[60:], y_val=y[60:])
    expected = np.std((model.predict(X[60:]) - y[60:]) ** 2, ddof=1) / np.sqrt(30)
    assert model.path_["standard_error"][chosen_row(model)] == pytest.approx(expected)


@both
@pytest.mark.parametrize("limit", [1, 3, 5])
def test_the_limit_holds_for_the_refit_which_is_certified(p, limit):
    model = BilevelLpRegressor(p=p, max_features=limit, cv=folds_of(X)).fit(X, y)
    assert limit - 1 <= np.count_nonzero(model.coef_) <= limit and model.optimality_ == "local"
    allowed = model.path_["n_nonzero"] <= limit
    assert model.validation_loss_ == model.path_["validation_loss"][allowed].min()
    arguments = X, y, model.cv, model.split_coefs_, model.lambda_, p
    assert recomputed_residual(*arguments, fixed=[True, p == 1]) <= 1e-6


@both
def test_a_limit_counts_penalised_features_once_over_all_classes(p):
    options = {"p": p, "cv": 3, "max_features": 3, "penalty_factor": [0] + [1] * 19}
    for multi_class in ("ovr", "multinomial"):
        model = BilevelLpClassifier(multi_class=multi_class, **options).fit(
            X, np.digitize(y, [-2, 4])
        )
        assert model.coef_[:, 0].all() and 1 <= model.coef_[:, 1:].any(axis=0).sum() <= 3
        assert model.path_["coef"].shape[1:] == (3, 20) and model.path_["intercept"].shape[1] == 3


def test_both_options_together_give_no_more_features_than_either():
    both_options, rule, limit = (
        np.count_nonzero(BilevelLpRegressor(**options).fit(X, y).coef_)
        for options in ({"rule": "1se", "max_features": 4}, {"rule": "1se"}, {"max_features": 4})
    )
    assert 0 < both_options <= min(rule, limit)


@both
def test_no_split_sees_its_own_validation_rows(p):
    """The rows may choose among the sizes, but not what a model of any size holds."""
    cap = 8 if p < 1 else 20
    model = BilevelLpRegressor(p=p, max_features=cap, lambda_bounds=((0.01, 0.01), (0, 0)))
    honest = model.fit(X[:60], y[:60], X_val=X[60:], y_val=y[60:]).path_["coef"]
    leaky = y[60:] + 5 * X[60:] @ (honest[-1] == 0)
    other = model.fit(X[:60], y[:60], X_val=X[60:], y_val=leaky).path_["coef"]
    np.testing.assert_allclose(other[:7], honest[:7], atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_path_holds_the_best_subset_of_every_size(seed):
    X, y = regression(200, 10, n_true=7, correlation=0.9, seed=seed)
    path = BilevelLpRegressor(p=0.5, max_features=5).fit(X, y).path_
    assert path["n_nonzero"][:6].tolist() == list(range(6))
    for size, coef, intercept in zip(range(6), path["coef"], path["intercept"], strict=False):
        subsets = (np.c_[X[:, on], np.ones(200)] for on in itertools.combinations(range(10), size))
        least = min(np.linalg.lstsq(A, y, rcond=None)[1][0] for A in subsets)
        assert np.sum((X @ coef + intercept - y) ** 2) < 1.1 * least


@both
@pytest.mark.parametrize("loss", ["squared_error", "poisson", "log"])
def test_one_dummy_of_a_pair_fits_under_a_cap(p, loss):
    rng = np.random.default_rng(0)
    flag = rng.integers(2, size=90)
    table, signal = np.c_[X[:, :6], flag, 1 - flag], 2 * flag + 0.2 * X[:, 0]
    model, target = BilevelLpClassifier(), signal + rng.logistic(size=90) / 2 > 1
    if loss != "log":
        model, target = BilevelLpRegressor(loss=loss), rng.poisson(np.exp(signal))
    model.set_params(p=p, max_features=1).fit(table, target)
    assert model.converged_ and np.flatnonzero(model.coef_).tolist() in ([6], [7])


def test_subsets_keep_unpenalised_columns_and_signs():
    factors = np.arange(20) > 1
    model = BilevelLpRegressor(p=0.5, max_features=3, penalty_factor=factors, positive=True).fit(
        X, y
    )
    assert model.converged_ and model.coef_.min() >= 0 and np.count_nonzero(model.coef_[2:]) == 3


def test_three_features_are_nearly_the_best_subset():
    model = BilevelLpRegressor(p=0.5, max_features=3).fit(X, y)
    subsets = (np.c_[X[:, on], np.ones(90)] for on in itertools.combinations(range(20), 3))
    least = min(np.linalg.lstsq(A, y, rcond=None)[1][0] for A in subsets)
    assert np.sum((model.predict(X) - y) ** 2) < 1.1 * least


def test_a_limit_that_the_box_rules_out_is_an_error():
    with pytest.raises(ValueError, match="lambda_bounds.*max_features=1"):
        BilevelLpRegressor(max_features=1, lambda_bounds=((0, 1e-3), None)).fit(X, y)


@both
@pytest.mark.parametrize("has_one_split", [False, True])
def test_the_paired_rule_uses_the_standard_error_of_each_difference(p, has_one_split):
    model = BilevelLpRegressor(p=p, rule="paired", cv=folds_of(X))
    if has_one_split:
        path = model.fit(X[:60], y[:60], X_val=X[60:], y_val=y[60:]).path_
        losses = (path["coef"] @ X[60:].T + path["intercept"][:, None] - y[60:]) ** 2
    elif p == 1:
        path = model.fit(X, y).path_
        nets = [
            ElasticNet(a + 2 * b, l1_ratio=a / (a + 2 * b), tol=1e-13) for a, b in path["lambda"]
        ]
        losses = np.array(
            [
                [np.mean((n.fit(X[a], y[a]).predict(X[b]) - y[b]) ** 2) for a, b in model.cv]
                for n in nets
            ]
        )
    else:
        sizes = [
            np.count_nonzero(model.set_params(rule=r).fit(X, y).coef_) for r in ("paired", "min")
        ]
        assert 0 < sizes[0] < sizes[1]
        return
    excess = losses - losses[path["validation_loss"].argmin()]
    errors = excess.std(axis=1, ddof=1) / np.sqrt(excess.shape[1])
    np.testing.assert_allclose(path["paired_error"], errors, atol=1e-6)
    is_close = excess.mean(axis=1) <= errors + 1e-9
    assert np.count_nonzero(model.coef_) == path["n_nonzero"][is_close].min()


def test_a_model_that_only_the_usual_rule_empties_gets_a_warning():
    table, times = survival(800, 6)
    table += 2 * np.random.default_rng(1).normal(size=table.shape)
    held_out = {"X_val": table[600:], "y_val": times[600:]}
    with pytest.warns(UserWarning, match="rule='paired'"):
        assert not BilevelLpCox(rule="1se").fit(table[:600], times[:600], **held_out).coef_.any()
    assert BilevelLpCox(rule="paired").fit(table[:600], times[:600], **held_out).coef_.any()


@pytest.mark.parametrize("n_levels", [3, 40, 400])
def test_an_idle_category_or_a_loose_bound_changes_no_subset(n_levels):
    table, target = regression(600, 10, n_true=7, correlation=0.9)
    expected = shared_fit(BilevelLpRegressor(p=0.5, max_features=3, cv=2), table, target).coef_
    model = BilevelLpRegressor(p=0.5, max_features=3, cv=2, categorical_features=[10])
    model.set_params(coef_bounds=({0: -1e3}, None))
    model.fit(np.c_[table, np.arange(600) % n_levels], target)
    np.testing.assert_allclose(model.coef_[:10], expected, atol=1e-5)


@both
def test_a_column_counts_once_whatever_it_expands_to(p):
    codes = np.arange(90) % 5
    table = np.c_[np.where(codes == 0, np.nan, X[:, 0]), X[:, 1:5], codes[::-1] // 2]
    target = 3 * np.nan_to_num(table[:, 0], nan=2) + 3 * table[:, 5] ** 2 + y / 10
    model = BilevelLpRegressor(p=p, max_features=2, missing="indicator", categorical_features=[5])
    model.set_params(standardize=True).fit(table, target)
    assert {name[:2] for name in model.coef_names_[model.coef_ != 0]} == {"x0", "x5"}


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial", "grouped"])
def test_a_limit_of_one_gives_one_feature_for_all_classes(multi_class):
    labels = (X[:, 0] + X[:, 10] / 3 > 0) + 2 * (X[:, 10] + X[:, 19] / 3 > 0)
    model = BilevelLpClassifier(p=0.5, max_features=1, multi_class=multi_class, cv=2)
    assert model.fit(X, labels).coef_.any(axis=0).sum() == 1


def test_the_path_keeps_what_ridge_groups_have_learned():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(60, 305))
    target = table[:, :3].sum(axis=1) + 0.6 * table[:, 5:13].sum(axis=1) + rng.normal(size=60)
    model = BilevelLpRegressor(ridge_groups=[0] * 5 + [1] * 30 + [2] * 270)
    best = model.fit(table, target).validation_loss_
    assert model.set_params(rule="paired").fit(table, target).path_["validation_loss"].min() <= best


def test_cox_with_a_sign_can_choose_the_empty_subset():
    table, times = survival()
    model = BilevelLpCox(p=0.5, positive=True, max_features=1).fit(table[:, 1:2], times)
    assert model.converged_ and not model.coef_.any()


def test_a_rule_that_needs_the_ridge_still_raises_the_sparse_weight():
    rng = np.random.default_rng(13)
    wide = rng.normal(size=(50, 300))
    wide[:, :60] += rng.normal(size=(50, 1))
    wide[:, 60:120] += rng.normal(size=(50, 1))
    signal = 2 * (wide[:, :60] - wide[:, 60:120]).mean(axis=1) + wide[:, 120:122].sum(axis=1) / 2
    target = signal + rng.normal(size=50) / 2
    model = BilevelLpRegressor(rule="1se").fit(wide, target)
    path = model.path_
    best = path["validation_loss"].argmin()
    assert model.validation_loss_ <= path["validation_loss"][best] + path["standard_error"][best]
    assert (np.diff(path["lambda"][:, 0]) <= 0).all()
    # The first model with a ridge below the lasso's best λ1 has 180 features.
    assert model.lambda_[1] > 0 and np.count_nonzero(model.coef_) < 100


def test_a_limit_of_one_finds_the_category_that_explains_most():
    rng = np.random.default_rng(0)
    codes, table = rng.integers(12, size=300), rng.normal(size=(300, 2))
    target = (-1.0) ** codes + 0.5 * table[:, 0] + 0.3 * rng.normal(size=300)
    model = BilevelLpRegressor(categorical_features=[0], standardize=True, p=0.5, max_features=1)
    assert model.fit(np.c_[codes, table], target).feature_importances_[0] > 0.9


@pytest.mark.parametrize("seed", [0, 1])
def test_a_limit_loses_neither_to_a_smaller_one_nor_to_a_rule_within_it(seed):
    data = regression(m=45, n=30, n_true=8, noise=3.0, seed=seed)
    model = BilevelLpRegressor(p=0.5, cv=3)
    losses = [model.set_params(max_features=k).fit(*data).validation_loss_ for k in range(1, 7)]
    assert np.diff(losses).max() <= 0
    free = BilevelLpRegressor(p=0.5, cv=3, rule="paired").fit(*data)
    model.set_params(max_features=max(np.count_nonzero(free.coef_), 1))
    assert model.fit(*data).validation_loss_ <= free.validation_loss_
