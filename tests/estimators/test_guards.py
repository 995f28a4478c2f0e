"""Nothing goes wrong in silence: failed fits, data that defeats the tuning, and limits."""

import itertools
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, LeaveOneOut

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, solve_bilevel
from sklearn_bilevel._data import limits, machine
from sklearn_bilevel._search.refit import Refit
from tests.memory import peak_bytes
from tests.problems import needs_core, regression, squares

X, y = regression(m=90, n=6, noise=2.0)
many_classes = pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])


def warns_once(message, model, *data):
    with pytest.warns(UserWarning, match=message) as caught:
        model.fit(*data)
    assert [warning.category for warning in caught] == [UserWarning]
    assert caught[0].filename == __file__


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("is_fitted", [False, True])
def test_a_fit_that_is_cut_short_changes_nothing(error, is_fitted, monkeypatch):
    model = BilevelLpClassifier(cv=3)
    if is_fitted:
        model.fit(pd.DataFrame(X).add_prefix("x"), np.where(y > 0, "spam", "ham"))
    before = dict(vars(model))

    def interrupt(*arguments):
        raise error

    monkeypatch.setattr(Refit, "solve", interrupt)
    with pytest.raises(error):
        model.fit(X[:, :3], np.where(y > 0, "cat", "dog"))
    assert vars(model).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(model).items())


@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
@pytest.mark.parametrize(("p", "factor"), [(1, 1.01), (1, 0.0), (1, -1.0), (0.5, 1.01), (0.5, 0.0)])
def test_a_wrong_refit_is_not_certified(loss, p, factor, monkeypatch):
    model, counts, refit = BilevelLpRegressor(p=p, loss=loss), np.round(y - y.min()), Refit.solve
    assert model.fit(X, counts).converged_

    def spoil(*arguments):
        coefs = refit(*arguments)
        coefs[0, np.abs(coefs[0, : X.shape[1]]).argmax()] *= factor
        return coefs

    monkeypatch.setattr(Refit, "solve", spoil)
    with pytest.warns(ConvergenceWarning, match="not certified"):
        assert model.fit(X, counts).bkkt_residual_ > 100 * model.tol


def test_a_warning_that_is_raised_changes_nothing():
    model = BilevelLpRegressor()
    with warnings.catch_warnings(), pytest.raises(UserWarning):
        warnings.simplefilter("error")
        model.fit(X * np.logspace(0, 12, 6), y)
    assert not hasattr(model, "n_features_in_")


@many_classes
def test_a_class_that_a_training_split_lacks(multi_class):
    labels = np.repeat(["a", "b", "c"], 30)
    model = BilevelLpClassifier(cv=KFold(3), multi_class=multi_class)
    warns_once("lack the class 'a'.*stratified", model, X + 2 * np.eye(3, 6).repeat(30, 0), labels)


@many_classes
@pytest.mark.parametrize("p", [1.0, 0.5])
def test_classes_that_separate_in_every_split(multi_class, p):
    labels = np.arange(90) % 3
    model, data = (
        BilevelLpClassifier(p=p, cv=3, multi_class=multi_class),
        (X + 20 * np.eye(3, 6)[labels], labels),
    )
    warns_once("separate.*lambda_bounds", model, *data)
    assert model.set_params(lambda_bounds=(None, (1e-2, None))).fit(*data).converged_


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_units_that_decide_what_is_kept(container):
    data = container(X * np.logspace(-12, 0, 6)), y
    warns_once("standardize", BilevelLpRegressor(), *data)
    assert BilevelLpRegressor(standardize=True).fit(*data).converged_


@pytest.mark.parametrize("load", [load_breast_cancer, load_iris])
def test_ordinary_data_raises_no_warning(load, recwarn):
    BilevelLpClassifier(cv=3).fit(*load(return_X_y=True))
    assert not recwarn


@pytest.mark.parametrize(
    ("class_weight", "arguments"),
    [
        ({False: 0, True: 1}, {}),
        (None, {"sample_weight": y > 0}),
        ("balanced", {"sample_weight": y > 0}),
        (None, {"X_val": X, "y_val": y > 0, "sample_weight_val": y > 0}),
    ],
)
def test_weights_that_leave_one_class(class_weight, arguments):
    with pytest.raises(ValueError, match="only one class"):
        BilevelLpClassifier(class_weight=class_weight).fit(X, y > 0, **arguments)


@pytest.mark.parametrize("part", [np.arange(20) < 15, np.arange(200) < 15, [[0, 1]], [0.5], ["a"]])
def test_folds_that_are_no_rows_of_x(part):
    with pytest.raises(ValueError, match="cv"):
        BilevelLpRegressor(cv=[(part, np.arange(5))]).fit(X, y)


@pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])
def test_a_sparse_column_far_from_zero(kind):
    target, shifted = y if kind is BilevelLpRegressor else y > 0, X + 1e8 * (np.arange(6) == 0)
    expected = kind(cv=3).fit(X, target).coef_
    np.testing.assert_allclose(
        kind(cv=3).fit(sparse.csr_array(shifted), target).coef_, expected, atol=1e-6
    )


def test_dask_frames_fit_like_arrays():
    table = pd.DataFrame(np.c_[X, y], columns=list("abcdefy")).astype({"b": "Float64"})
    frame = dd.from_pandas(table, npartitions=3)
    features, expected = frame.drop(columns="y"), BilevelLpRegressor().fit(X, y)
    model = BilevelLpRegressor().fit(features, frame["y"])
    assert model.feature_names_in_.tolist() == list("abcdef")
    np.testing.assert_allclose(model.predict(features).compute(), expected.predict(X))
    assert model.score(features, frame["y"]) == pytest.approx(expected.score(X, y))
    with pytest.raises(ValueError, match="same order"):
        model.predict(features[list("bacdef")])
    with pytest.raises(ValueError, match=r"\['a'\] are not numeric"):
        model.fit(features.assign(a="red"), frame["y"])


@pytest.mark.parametrize("lazy", [da.from_array, lambda rows: dd.from_array(rows)])
@pytest.mark.parametrize("method", ["predict", "predict_proba", "decision_function"])
def test_a_lazy_row_of_nan_gets_no_answer(lazy, method):
    model, rows = BilevelLpClassifier(cv=3).fit(X, y > 0), np.vstack([X, np.full(6, np.nan)])
    with pytest.raises(ValueError, match="NaN"):
        np.asarray(getattr(model, method)(lazy(rows)))


def test_too_many_splits_are_refused_before_they_are_listed(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1e8)
    monkeypatch.setattr(LeaveOneOut, "split", None)
    with pytest.raises(MemoryError, match="9,000 splits needs about.*fewer splits"):
        BilevelLpRegressor(cv=LeaveOneOut()).fit(*regression(m=9000))
    with pytest.raises(MemoryError, match="fewer splits"):
        BilevelLpRegressor(cv=itertools.repeat(([0, 1, 2], [3]))).fit(X, y)


def test_too_many_classes_groups_or_features_are_refused():
    with pytest.raises(ValueError, match="1,200 classes.*identifier"):
        BilevelLpClassifier().fit(np.ones((6000, 2)), np.arange(6000) % 1200)
    with pytest.raises(ValueError, match="ridge_groups asks for 3,000"):
        BilevelLpRegressor(ridge_groups=np.arange(3000)).fit(np.ones((9, 3000)), np.ones(9))
    with pytest.raises(MemoryError, match="n_features=10,000,000"):
        solve_bilevel(squares(X, y), squares(X, y), n_features=10**7)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/jobs/mine", "jobs/memory.max"),
        ("4:cpu,memory:/jobs", "memory/jobs/memory.limit_in_bytes"),
    ],
)
def test_control_groups_limit_the_memory(line, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    for name, text in (("cgroup", line), ("memory.max", "max"), (file, "12345\n")):
        (tmp_path / name).write_text(text)
    for name in ("_PROCESS", "_CGROUPS"):
        monkeypatch.setattr(machine, name, tmp_path)
    assert machine.available_memory() == 12345


def test_the_address_space_limits_the_memory(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("resource"), "getrlimit", lambda kind: (10**9, 10**9))
    assert machine.available_memory() <= 10**9


@needs_core
def test_leave_one_out_stays_small():
    assert peak_bytes(BilevelLpRegressor(cv=LeaveOneOut()).fit, *regression(m=400, n=10)) < 2.5e7
