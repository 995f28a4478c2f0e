"""The estimators inside scikit-learn's meta-estimators."""

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, _progress
from tests.problems import regression

X, RESPONSE = regression(m=90, n=6, n_true=2, noise=2.0)
GROUPS, WEIGHTS = np.arange(90) % 9, np.linspace(0.5, 2, 90)
either = pytest.mark.parametrize(
    ("kind", "y"), [(BilevelLpRegressor, RESPONSE), (BilevelLpClassifier, RESPONSE > 1)]
)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def requesting(model, **requests):
    return model.set_fit_request(**requests).set_score_request(sample_weight=False)


@either
def test_pipeline_transforms_the_validation_set(kind, y, routing):
    model = requesting(kind(), X_val=True, y_val=True)
    pipeline = Pipeline([("scale", StandardScaler()), ("model", model)], transform_input=["X_val"])
    pipeline.fit(9 * X[:60], y[:60], X_val=9 * X[60:], y_val=y[60:])
    Z = StandardScaler().fit(X[:60]).transform(X)
    direct = kind().fit(Z[:60], y[:60], X_val=Z[60:], y_val=y[60:])
    np.testing.assert_allclose(pipeline[-1].coef_, direct.coef_, atol=1e-7)


@either
def test_cross_validate_routes_groups_and_weights_through_a_pipeline(kind, y, routing):
    model = requesting(kind(cv=GroupKFold(3)), groups=True, sample_weight=True)
    scaler = StandardScaler().set_fit_request(sample_weight=False)
    result = cross_validate(
        Pipeline([("scale", scaler), ("model", model)]),
        X,
        y,
        cv=GroupKFold(2),
        params={"groups": GROUPS, "sample_weight": WEIGHTS},
        scoring=lambda fitted, X, y: fitted[-1].validation_loss_,
        return_indices=True,
    )
    rows = result["indices"]["train"][0]
    Z = StandardScaler().fit_transform(X[rows])
    direct = clone(model).fit(Z, y[rows], WEIGHTS[rows], groups=GROUPS[rows])
    assert result["test_score"][0] == pytest.approx(direct.validation_loss_)


@either
@pytest.mark.parametrize("held_out", [False, True])
def test_grid_search_over_p(kind, y, held_out, routing):
    metadata = {"sample_weight": WEIGHTS[:60]}
    metadata |= {"X_val": X[60:], "y_val": y[60:]} if held_out else {"groups": GROUPS[:60]}
    model = requesting(kind(cv=GroupKFold(3)), **dict.fromkeys(metadata, True))
    search = GridSearchCV(model, {"p": [1.0, 0.5]}, cv=2, error_score="raise")
    search.fit(X[:60], y[:60], **metadata)
    direct = clone(model).set_params(**search.best_params_).fit(X[:60], y[:60], **metadata)
    np.testing.assert_array_equal(search.best_estimator_.coef_, direct.coef_)


@either
def test_select_from_model_keeps_the_support(kind, y):
    padded = np.column_stack([X, np.random.default_rng(1).normal(size=(90, 30))])
    selector = SelectFromModel(kind(p=0.5), threshold=1e-10).fit(padded, y)
    np.testing.assert_array_equal(selector.get_support(), selector.estimator_.coef_.ravel() != 0)
    assert 0 < selector.transform(padded).shape[1] < 36


def test_offsets_are_routed_to_fit_and_score(routing):
    counts, offset = np.round(np.exp(RESPONSE / 4)), np.log(WEIGHTS)
    model = BilevelLpRegressor(loss="poisson").set_fit_request(offset=True)
    model.set_score_request(offset=True).set_predict_request(offset=True)
    folds = [(np.arange(60), np.arange(60, 90))]
    (score,) = cross_validate(model, X, counts, cv=folds, params={"offset": offset})["test_score"]
    model.fit(X[:60], counts[:60], offset=offset[:60])
    assert score == model.score(X[60:], counts[60:], offset=offset[60:])


def test_transformed_target():
    model = TransformedTargetRegressor(BilevelLpRegressor(), func=np.log, inverse_func=np.exp)
    expected = BilevelLpRegressor().fit(X, RESPONSE).predict(X)
    np.testing.assert_allclose(model.fit(X, np.exp(RESPONSE)).predict(X), np.exp(expected))


@either
def test_only_verbose_prints(kind, y, capsys):
    kind().fit(X, y)
    assert capsys.readouterr() == ("", "")
    model = kind(verbose=1).fit(X, y)
    last = capsys.readouterr().err.split("\r")[-1]
    assert last.startswith("[" + "#" * 20) and "mu 0" in last and "residual" in last
    assert f"loss {model.validation_loss_:.6g}" in last


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_progress_shows_from_the_start_and_at_each_trial_point(p, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_SECONDS_BETWEEN_DRAWS", 0.0)
    BilevelLpRegressor(p=p, verbose=1).fit(*regression())
    first, *lines = capsys.readouterr().err.split("\r")[1:]
    assert first.endswith("starting") and sum("residual -" in line for line in lines) > 10
