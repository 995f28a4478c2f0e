"""Stored estimators keep opening. Never rewrite a fixture: add one for a new format."""

import functools
import pickle
import re
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor, from_json
from sklearn_bilevel.plotting import (
    CoefficientPathDisplay,
    ConvergenceDisplay,
    EffectDisplay,
    RegularizationPathDisplay,
)
from tests.additive.tables import members
from tests.problems import regression

matplotlib.use("agg")
FIXTURES = Path(__file__).parents[1] / "fixtures"
X, y = regression()


def is_plain(value):
    if isinstance(value, dict):
        return all(map(is_plain, value.values()))
    if isinstance(value, list):
        return all(map(is_plain, value))
    return isinstance(value, np.ndarray | int | float | str | None)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "name",
    [
        "regressor-1",
        "classifier-1",
        "own-objects-1",
        "regressor-2",
        "classifier-2",
        "regressor-3",
        "classifier-3",
        "regressor-4",
        "classifier-4",
        "cox-4",
        "regressor-5",
        "classifier-5",
        "cox-5",
        "regressor-6",
        "classifier-6",
        "cox-6",
    ],
)
def test_a_stored_estimator_opens_whole(name):
    stored = pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())
    model = stored["model"]
    predict = getattr(model, "predict_proba", model.predict)
    if isinstance(model, BilevelLpCox):
        predict = functools.partial(model.predict_survival_function, times=[0.5, 1])
    assert len(model.coef_names_) == model.coef_.shape[-1]
    np.testing.assert_allclose(predict(stored["X"]), stored["expected"])
    straight = model.summary().query("kind == 'linear' and feature != 'intercept'")
    slopes = straight["effect"][straight["level"].isna()]
    assert len(slopes) and np.isin(slopes, model.coef_).all()
    matplotlib.pyplot.close(EffectDisplay.from_estimator(model).figure_)
    fresh = clone(model).fit(stored["X"], stored["y"])
    assert vars(fresh).keys() == vars(model).keys()
    assert len({re.sub("0x[0-9a-f]+", "", repr(own), flags=re.I) for own in (fresh, model)}) == 1
    assert model.optimality_ == "local"
    for display in (CoefficientPathDisplay, RegularizationPathDisplay):
        matplotlib.pyplot.close(display.from_estimator(model, stored["X"], stored["y"]).figure_)
    matplotlib.pyplot.close(ConvergenceDisplay.from_estimator(model).figure_)
    np.testing.assert_array_equal(model.fit(stored["X"], stored["y"]).coef_, fresh.coef_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("task", ["poisson", "softmax", "cox"])
@pytest.mark.parametrize("name", ["additive-6", "additive-6-with-errors"])
def test_a_stored_additive_model_opens_whole(name, task):
    stored = pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())[task]
    model, rows = stored["model"], members(200)[0][:20]
    np.testing.assert_allclose(model.predict_terms(rows), stored["terms"], atol=1e-12)
    np.testing.assert_allclose(model.predict(rows), stored["predictions"])
    assert "pair" in set(model.summary()["kind"])
    np.testing.assert_allclose(model.summary()["std_error"], stored.get("errors", np.nan))
    np.testing.assert_array_equal(from_json(model.to_json()).predict(rows), model.predict(rows))
    matplotlib.pyplot.close(EffectDisplay.from_estimator(model).figure_)


def test_an_unfitted_estimator_of_format_1_gets_the_new_parameters():
    state = BilevelLpRegressor(p=0.5).__getstate__().copy()
    for name in ("positive", "rule", "max_features", "loss", "power"):
        del state[name]
    model = BilevelLpRegressor.__new__(BilevelLpRegressor)
    model.__setstate__(state)
    assert vars(model) == vars(BilevelLpRegressor(p=0.5))


@pytest.mark.parametrize(
    ("kind", "target"),
    [
        (BilevelLpRegressor, y),
        (BilevelLpClassifier, y > 1),
        (BilevelLpCox, np.column_stack([np.abs(y), X[:, 0] < 1])),
    ],
)
def test_a_pickle_holds_only_plain_data_and_the_public_class(kind, target):
    model = kind(p=0.5, cv=3, rule="1se").fit(X, target)
    assert all(
        is_plain(value) for name, value in vars(model).items() if name not in model.get_params()
    )
    assert b"sklearn_bilevel._" not in pickle.dumps(model)


def test_a_newer_format_is_refused():
    model = BilevelLpRegressor(cv=2).fit(X, y)
    model._record["format"] += 1
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(pickle.dumps(model))


def test_predictions_honour_edited_coefficients_and_names():
    frame = pd.DataFrame(X).add_prefix("x")
    model = BilevelLpRegressor(cv=2).fit(frame, y)
    model.predict(frame)
    model.coef_, model.intercept_ = np.eye(12)[3], 0.0
    model.feature_names_in_ = np.array(list("abcdefghijkl"), dtype=object)
    frame.columns = model.feature_names_in_
    np.testing.assert_array_equal(model.predict(frame), X[:, 3])
