"""What a user of ElasticNetCV expects: its weights, its routing, and sparse input at its price."""

import multiprocessing

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, MultiTaskElasticNet
from sklearn.model_selection import GroupKFold, cross_validate

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor
from sklearn_bilevel._estimators.inspection import Inspection
from sklearn_bilevel._threads import threads
from tests.memory import peak_bytes
from tests.problems import regression, setup_of, survival

X, y = regression(m=90, n=6, n_true=2, noise=2.0)
GROUPS = np.arange(90) % 9


@pytest.mark.parametrize(
    "options",
    [{}, {"positive": True}, {"standardize": True}, {"penalty_factor": [3] * 6}, {"rule": "1se"}],
)
def test_alpha_and_l1_ratio_give_elastic_net_the_same_model(options):
    model = BilevelLpRegressor(lambda_bounds=[None, (0.01, None)], **options).fit(X, y)
    scales = X.std(axis=0) if model.standardize else 1.0
    peer = ElasticNet(model.alpha_, l1_ratio=model.l1_ratio_, positive=model.positive, tol=1e-12)
    np.testing.assert_allclose(peer.fit(X / scales, y).coef_ / scales, model.coef_, atol=1e-8)
    alpha = model.alpha_
    assert model.set_params(p=0.5).alpha_ == alpha


def test_alpha_and_l1_ratio_for_several_outputs():
    Y = np.column_stack([y, y + X[:, 0], -y])
    model = BilevelLpRegressor(lambda_bounds=[(0.1, None), (0.01, None)]).fit(X, Y)
    peer = MultiTaskElasticNet(model.alpha_, l1_ratio=model.l1_ratio_, tol=1e-12).fit(X, Y)
    np.testing.assert_allclose(peer.coef_, model.coef_, atol=1e-8)


@pytest.mark.parametrize(
    "option",
    [
        {"p": 0.5},
        {"psi": "log"},
        {"loss": "huber"},
        {"offset_feature": 0},
        {"feature_groups": [0, 0, 1, 2, 3, 4]},
        {"coef_bounds": (-1, 1)},
        {"penalty_factor": {0: 0}},
        {"ridge_groups": {0: "own"}},
    ],
)
def test_a_model_that_is_no_elastic_net_says_why(option):
    model = BilevelLpRegressor(cv=2, **option)
    assert not hasattr(model, "alpha_") and not hasattr(model.fit(X, y), "l1_ratio_")
    with pytest.raises(AttributeError, match=rf"because .*\b{next(iter(option))}\b"):
        model.alpha_  # noqa: B018


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("inner", [2, GroupKFold(2)])
@pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpCox])
def test_routed_groups_reach_just_the_splitters_that_need_them(kind, inner):
    data = (X, y) if kind is BilevelLpRegressor else survival(m=90)
    with sklearn.config_context(enable_metadata_routing=True):
        options = {"cv": GroupKFold(2), "params": {"groups": GROUPS}, "return_estimator": True}
        routed = cross_validate(kind(cv=inner), *data, **options)["estimator"][0]
    rows, _ = next(GroupKFold(2).split(X, groups=GROUPS))
    groups = None if inner == 2 else GROUPS[rows]
    direct = kind(cv=inner).fit(*(part[rows] for part in data), groups=groups)
    np.testing.assert_array_equal(routed.coef_, direct.coef_)


def test_a_request_for_groups_follows_cv_until_it_is_set():
    def request(model):
        return model.get_metadata_routing().fit.requests["groups"]

    with sklearn.config_context(enable_metadata_routing=True):
        model = BilevelLpRegressor().set_fit_request(sample_weight=True)
        assert request(model) is False and request(model.set_params(cv=GroupKFold())) is True
        assert request(clone(model.set_fit_request(groups="site"))) == "site"


def among_empty_columns(table, width=3000):
    places = np.arange(table.shape[1]) * 7 + 3
    wide = sparse.lil_array((len(table), width))
    wide[:, places] = table
    return wide.tocsr(), places


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (BilevelLpRegressor(rule="1se", standardize=True), (X, y)),
        (BilevelLpClassifier(cv=2), (X, np.digitize(y, [0, 2]))),
        (BilevelLpCox(cv=2), survival()),
    ],
)
def test_empty_columns_stay_out_of_the_problem(model, data):
    table, target = data
    wide, places = among_empty_columns(table)
    narrow = clone(model).fit(sparse.csr_array(table), target)
    assert setup_of(clone(model), wide, target).problem.training.splits.shape[1] < 10
    model.fit(wide, target)
    for name in ("coef_", "split_coefs_", "feature_importances_"):
        found, expected = getattr(model, name), getattr(narrow, name)
        np.testing.assert_allclose(found[..., places], expected)
        assert np.count_nonzero(found) == np.count_nonzero(expected)
    if model.path_:
        np.testing.assert_allclose(model.path_["coef"][:, places], narrow.path_["coef"])
    assert Inspection(model, wide, target, {}).coefficient_path().shape[1] == model.coef_.size


def test_an_empty_column_still_counts_in_its_group():
    table = np.column_stack([X, np.zeros((90, 3))])
    model = BilevelLpRegressor(feature_groups=[0, 1, 2, 3, 4, 5, 0, 1, 6], penalty_factor={8: 0})
    expected = clone(model).fit(table, y).coef_
    np.testing.assert_allclose(model.fit(sparse.csr_array(table), y).coef_, expected, atol=1e-6)


def test_empty_columns_on_dask():
    wide, places = among_empty_columns(X, width=10**5)
    lazy = da.from_array(sparse.csr_matrix(wide), chunks=(30, -1), asarray=False)
    found = BilevelLpRegressor().fit(lazy, y).coef_[places]
    np.testing.assert_allclose(found, BilevelLpRegressor().fit(X, y).coef_, atol=1e-6)


def spiked(height, width, density):
    rng = np.random.default_rng(0)
    table = sparse.csr_array(sparse.random(height, width, density, random_state=0))
    target = np.sin(5 * table[:, [0]].toarray().ravel()) + 0.1 * rng.normal(size=height)
    table.data[::10] = np.nan
    return table, target


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_table_options_give_a_sparse_table_the_dense_model(fit_intercept):
    table, target = spiked(200, 3, 0.3)
    model = BilevelLpRegressor(smooth_features="auto", missing="indicator", cv=2)
    dense = clone(model.set_params(fit_intercept=fit_intercept)).fit(table.toarray(), target)
    frame = pd.DataFrame(table.toarray()).astype(pd.SparseDtype(float, 0.0))
    for form in (table, frame):
        model.fit(form, target)
        np.testing.assert_allclose(model.predict_terms(form), dense.predict_terms(table), atol=1e-6)
        np.testing.assert_allclose(
            model.feature_importances_, dense.feature_importances_, atol=1e-6
        )


def test_the_table_options_leave_a_sparse_table_sparse():
    table, target = spiked(10_000, 300, 0.002)
    model = BilevelLpRegressor(smooth_features="auto", missing="indicator")
    assert peak_bytes(lambda: setup_of(model, table, target)) < 8 * 10_000 * 300 / 2
    assert len(setup_of(model, table[:, :30], target).used.places) > 200


@pytest.mark.filterwarnings("error")
def test_threads_work_inside_a_daemon_process(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with threads(n_jobs=2) as mapper:
        assert mapper is not map
