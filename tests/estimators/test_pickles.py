"""Stored estimators keep opening. Never rewrite a fixture: add one for a new format."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor
from tests.problems import regression

FIXTURES = Path(__file__).parents[1] / "fixtures"
X, y = regression()


def is_plain(value):
    if isinstance(value, dict):
        return all(map(is_plain, value.values()))
    return isinstance(value, np.ndarray | int | float | str)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["regressor-1", "classifier-1", "own-objects-1"])
def test_a_stored_estimator_opens_whole(name):
    stored = pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())
    model = stored["model"]
    predict = getattr(model, "predict_proba", model.predict)
    np.testing.assert_allclose(predict(stored["X"]), stored["expected"])
    fresh = clone(model).fit(stored["X"], stored["y"])
    assert vars(fresh).keys() == vars(model).keys()


@pytest.mark.parametrize(
    ("kind", "target"), [(BilevelLpRegressor, y), (BilevelLpClassifier, y > 1)]
)
def test_a_pickle_holds_only_plain_data_and_the_public_class(kind, target):
    model = kind(p=0.5, cv=3).fit(X, target)
    assert all(
        is_plain(value) for name, value in vars(model).items() if name not in model.get_params()
    )
    assert b"sklearn_bilevel._" not in pickle.dumps(model)
