"""Inputs that once gave a wrong or useless result under a certificate."""

import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import sparse
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneGroupOut, LeaveOneOut

import sklearn_bilevel
from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, _kernels, _versions
from sklearn_bilevel._threads import threads
from tests.problems import folds_of, needs_core, regression, squares

LASSO = (None, (0, 0))
X, y = regression(120, 6, noise=1.0)


def claims(seed=0):
    rng = np.random.default_rng(seed)
    exposure = rng.uniform(0.05, 20, len(X))
    return rng.poisson(exposure * np.exp(X[:, 0] / 2)), exposure


@pytest.mark.parametrize("spills", [False, True])
def test_a_frame_is_read_once_with_its_rows_paired(spills, monkeypatch):
    monkeypatch.setattr("sklearn_bilevel._columns.spills._SPILLED_BYTES", 0 if spills else 2**25)
    rng, reads = np.random.default_rng(0), []
    table = pd.DataFrame(X, columns=list("abcdef"))
    table = table.assign(y=y + X[:, 0] ** 2, offset=X[:, 0] ** 2, weight=rng.uniform(1, 3, 120))
    table["site"] = list("pqr") * 40

    def in_a_new_order(part):
        reads.append(len(part))
        return part.iloc[np.random.default_rng(len(reads)).permutation(len(part))]

    def arguments(own):
        return {"sample_weight": own["weight"], "offset": own["offset"]}

    frame = dd.from_pandas(table, npartitions=4)
    frame = frame.map_partitions(in_a_new_order, meta=frame.head(0))
    lazy, plain = (
        BilevelLpRegressor(cv=GroupKFold(3)).fit(
            own[list("abcdef")], own["y"], groups=own["site"], **arguments(own)
        )
        for own in (frame, table)
    )
    assert len(reads) == 4 and lazy.feature_names_in_.tolist() == list("abcdef")
    np.testing.assert_allclose(lazy.coef_, plain.coef_, atol=1e-7)
    scores = [lazy.score(own[list("abcdef")], own["y"], **arguments(own)) for own in (frame, table)]
    assert scores[0] == pytest.approx(scores[1])
    classifier = BilevelLpClassifier().fit(table[list("abcdef")], table["y"] > 1)
    scores = [classifier.score(own[list("abcdef")], own["y"] > 1) for own in (frame, table)]
    assert scores[0] == scores[1]


@needs_core
@pytest.mark.parametrize("has_rare_level", [False, True])
def test_dummies_are_global_just_if_every_split_has_every_level(has_rare_level):
    rng = np.random.default_rng(1)
    codes = np.arange(100) % 4
    codes[7] = 4 if has_rare_level else codes[7]
    table = np.c_[np.eye(5)[codes], np.eye(3)[np.arange(100) % 3]]
    target = table @ [3, -3, 2, -2, 5, 1, 0, -2] + 0.5 * rng.normal(size=100)
    fits = [
        BilevelLpRegressor(lambda_bounds=LASSO).fit(table[:, rng.permutation(8)], target)
        for _ in range(4)
    ]
    assert {fit.optimality_ for fit in fits} == {"local" if has_rare_level else "global"}


def test_fixed_weights_are_global_just_if_the_solution_is_unique():
    model = BilevelLpRegressor(lambda_bounds=((0.1, 0.1), (0, 0)))
    assert model.fit(X, y).optimality_ == "global"
    assert model.fit(np.c_[X, X], y).optimality_ == "local"


@pytest.mark.parametrize("seed", [0, 2, 6, 9])
def test_a_few_huge_counts_do_not_end_the_search(seed):
    rng = np.random.default_rng(seed)
    table = rng.standard_t(3, (200, 10))
    table[0, :2] = 9
    counts = rng.poisson(np.exp(np.minimum(1 + table[:, :3] @ [1, 1, -1], 25)))
    boxed = BilevelLpRegressor(loss="poisson", lambda_bounds=((0.01, 3), (0, 0))).fit(table, counts)
    assert (
        BilevelLpRegressor(loss="poisson").fit(table, counts).validation_loss_
        < 1.01 * boxed.validation_loss_
    )


@needs_core
def test_large_counts_on_a_wide_table_take_few_steps(monkeypatch):
    calls, minimise = [], _kernels.descent.minimise
    monkeypatch.setattr(_kernels.descent, "minimise", lambda *a: calls.append(1) or minimise(*a))
    table = np.random.default_rng(1).standard_t(3, (3, 100, 1000))[2]
    counts = np.round(np.exp(1 + table[:, :3] @ [1, 1, -1]))
    model = BilevelLpRegressor(loss="poisson").fit(table, counts)
    assert model.converged_ and model.validation_loss_ < 50 and len(calls) < 1000


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("least", [0, 1e-10])
def test_rows_that_are_left_out_singly_keep_their_weights(container, least):
    weights, spoilt = np.where(np.arange(40) < 8, least, 1), y[:40] + 100 * (np.arange(40) < 8)
    model = BilevelLpRegressor(cv=LeaveOneOut())
    expected = model.fit(X[8:40], y[8:40]).coef_
    np.testing.assert_allclose(
        model.fit(container(X[:40]), spoilt, weights).coef_, expected, atol=1e-5
    )


def test_groups_of_one_weight_keep_it():
    groups = np.arange(120) % 6
    model = BilevelLpRegressor(cv=LeaveOneGroupOut())
    expected = model.fit(X[groups > 0], y[groups > 0], groups=groups[groups > 0]).coef_
    model.fit(X, y + 100 * (groups == 0), np.where(groups > 0, 1, 1e-12), groups=groups)
    np.testing.assert_allclose(model.coef_, expected, atol=1e-5)


def test_repeated_folds_keep_their_standard_error():
    once, often = (BilevelLpRegressor(rule="1se", cv=folds_of(X) * n).fit(X, y) for n in (1, 4))
    assert often.path_["standard_error"][-1] == pytest.approx(once.path_["standard_error"][-1])


def test_the_score_is_relative_to_the_intercept_with_the_offset():
    counts, exposure = claims()
    model = BilevelLpRegressor(loss="poisson").fit(X, counts, offset=np.log(exposure))
    left = mean_poisson_deviance(counts, model.predict(X, offset=np.log(exposure)))
    whole = mean_poisson_deviance(counts, exposure * counts.sum() / exposure.sum())
    assert model.score(X, counts, offset=np.log(exposure)) == pytest.approx(1 - left / whole)
    assert -np.inf < model.score(1e5 * X, counts, offset=0) < 0
    assert [model.score(X, np.full(120, count), offset=0) for count in (0, 3)] == [0, 0]
    plain = BilevelLpRegressor().fit(X, y)
    assert plain.score(X, y + exposure, offset=exposure) == pytest.approx(plain.score(X, y))


@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_an_offset_feature_is_the_offset(loss, container):
    counts, exposure = claims()
    table, offset, name = container(np.c_[X, np.log(exposure)]), np.log(exposure), -1
    if container is pd.DataFrame:
        table.columns, name = list("abcdefg"), "g"
    options = {"loss": loss, "standardize": True, "max_features": 2}
    model = BilevelLpRegressor(offset_feature=name, **options).fit(table, counts)
    expected = BilevelLpRegressor(**options).fit(X, counts, offset=offset)
    np.testing.assert_allclose(model.coef_, np.append(expected.coef_, 1), atol=1e-6)
    assert model.score(table, counts) == pytest.approx(expected.score(X, counts, offset=offset))


def test_an_offset_feature_reaches_scorers_and_two_classes():
    counts, exposure = claims()
    table = np.c_[X, np.log(exposure)]
    model = BilevelLpRegressor(loss="poisson", offset_feature=6)
    search = GridSearchCV(model, {"p": [1]}, cv=KFold(3), scoring="neg_mean_poisson_deviance")
    assert -search.fit(table, counts).best_score_ < 1.5
    classifier = BilevelLpClassifier(offset_feature=6)
    near, far = (
        classifier.fit(table + [*[0] * 6, shift], counts > 8).predict_proba(
            table + [*[0] * 6, shift]
        )
        for shift in (0, 500)
    )
    np.testing.assert_allclose(near, far, atol=1e-6)
    assert classifier.coef_[0, 6] == 1
    with pytest.raises(ValueError, match="offset_feature needs two classes"):
        classifier.fit(table, counts % 3)
    with pytest.raises(ValueError, match="offset_feature must be"):
        model.set_params(offset_feature="age").fit(table, counts)


def assert_says(message, model, *data, **more):
    with pytest.warns(UserWarning, match=message) as caught:
        model.fit(*data, **more)
    assert len(caught) == 1


def test_data_that_defeats_the_tuning_gets_one_message():
    counts, exposure = claims()
    model = BilevelLpRegressor(loss="poisson")
    assert_says(r"log\(exposure\)", model, X, counts, offset=exposure)
    # Offsets that are logarithms, and happen to be positive, are fine.
    model.fit(X, counts, offset=np.log(exposure) + 4)
    level = np.arange(120) % 10 == 0
    for column in (level, ~level):
        model.set_params(penalty_factor=np.arange(7) > 0)
        assert_says("unpenalised columns", model, np.c_[column, X], counts * ~level)
        classifier = BilevelLpClassifier(penalty_factor=np.arange(7) > 0)
        assert_says("unpenalised columns", classifier, np.c_[column, X], (counts > 8) & ~level)
    model.set_params(fit_intercept=False)
    assert_says("unpenalised columns", model, np.c_[level, X], counts * ~level)
    wide = BilevelLpRegressor(penalty_factor=np.arange(60) >= 30)
    assert_says("30 unpenalised", wide, *regression(30, 60))


@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])
def test_an_infinite_factor_drops_its_feature(kind, p):
    target, factors = y if kind is BilevelLpRegressor else y > 1, [1, 1, 1, np.inf, 1, 1]
    dropped = kind(p=p, penalty_factor=factors).fit(X, target).coef_
    expected = kind(p=p).fit(np.delete(X, 3, axis=1), target).coef_
    np.testing.assert_allclose(dropped, np.insert(expected, 3, 0, axis=-1), atol=1e-6)
    functions = squares(X[60:], y[60:]), squares(X[:60], y[:60])
    result = sklearn_bilevel.solve_bilevel(*functions, n_features=6, p=p, penalty_factor=factors)
    assert result.status == "converged" and result.w[3] == 0 and result.w.any()


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_log_probabilities_stay_finite(multi_class):
    model = BilevelLpClassifier(multi_class=multi_class).fit(X, np.digitize(y, [-1, 3]))
    np.testing.assert_allclose(
        model.predict_log_proba(X), np.log(model.predict_proba(X)), atol=1e-12
    )
    assert -np.inf < model.predict_log_proba(1e4 * X).min() < -800


def test_a_fit_without_the_core_says_so_once(monkeypatch, capsys):
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    _versions._warn_without_core.cache_clear()
    with pytest.warns(UserWarning, match="no compiled core") as caught:
        BilevelLpRegressor().fit(X, y).fit(X, y)
    assert len(caught) == 1 and caught[0].filename == __file__
    sklearn_bilevel.show_versions()
    assert "compiled core: not loaded" in capsys.readouterr().out


def test_threads_follow_joblibs_configuration():
    with threads(None) as plain, parallel_config(n_jobs=2), threads(None) as configured:
        assert plain is map and configured is not map


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on data is Linux's")
def test_a_validation_set_that_cannot_be_copied_is_refused():
    program = """
import resource, numpy as np, sklearn_bilevel
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
X, held_out = np.eye(50, 2000), np.broadcast_to(np.float32(1), (100_000, 2000))
sklearn_bilevel.BilevelLpClassifier().fit(X, X[:, 0], X_val=held_out, y_val=np.ones(100_000))
"""
    error = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "100,000 rows in X_val needs about" in error


@pytest.mark.parametrize("options", [{}, {"rule": "1se"}, {"standardize": True, "p": 0.8}])
def test_the_refit_keeps_what_nearly_separates_many_rows(options):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(2000, 4))
    labels = 300 * (table[:, 0] + table[:, 1]) + rng.logistic(size=2000) > 0
    model = BilevelLpClassifier(**{"p": 0.5, "cv": 3} | options).fit(table, labels)
    assert model.converged_ and model.score(table, labels) > 0.99
