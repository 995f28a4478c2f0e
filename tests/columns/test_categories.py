import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor
from tests.memory import peak_bytes

rng = np.random.default_rng(0)
COLUMNS = {
    "age": rng.normal(size=120),
    "city": rng.choice(np.array(["Oslo", "Lima", "Pune", None]), 120).tolist(),
    "noise": rng.choice(["a", "b"], 120).tolist(),
    "exposure": rng.normal(size=120),
}
FRAME = pd.DataFrame(COLUMNS).astype({"noise": "category"})
DUMMIES = pd.get_dummies(FRAME[["city"]], dummy_na=True).join(pd.get_dummies(FRAME["noise"]))
TABLE = np.column_stack([FRAME["age"], DUMMIES, FRAME["exposure"]]).astype(float)
y = TABLE @ [1, 2, -1, 0, 3, 0, 0, 1] + rng.normal(size=120)
MODEL = BilevelLpRegressor(categorical_features="from_dtype", cv=3, offset_feature=3, rule="1se")


@pytest.fixture(scope="module")
def expected():
    options = {"categorical_features": None, "feature_groups": list("abbbbccd")}
    return clone(MODEL).set_params(**options, offset_feature=7).fit(TABLE, y)


@pytest.mark.parametrize(
    ("X", "choice"),
    [
        (FRAME, "from_dtype"),
        (FRAME.convert_dtypes(), ["noise", "city"]),
        (pl.DataFrame(COLUMNS).cast({"noise": pl.Categorical}), "from_dtype"),
        (dd.from_pandas(FRAME.astype({"city": "category"}), 3), "from_dtype"),
        (FRAME.to_numpy(), [1, -2]),
        (da.from_array(FRAME.to_numpy(), 50), [False, True, True, False]),
    ],
)
def test_a_category_is_one_group_of_dummies(X, choice, expected):
    target = dd.from_pandas(pd.Series(y), 3) if isinstance(X, dd.DataFrame) else y
    model = clone(MODEL).set_params(categorical_features=choice).fit(X, target)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-8)
    np.testing.assert_allclose(model.predict(X), expected.predict(TABLE), atol=1e-8)
    assert model.score(X, target) == pytest.approx(expected.score(TABLE, y))
    assert model.n_features_in_ == 4 and not model.coef_[5:7].any()
    levels = [name.partition("=")[2] for name in model.coef_names_]
    assert levels == ["", "Lima", "Oslo", "Pune", "<missing>", "a", "b", ""]


def test_an_unseen_level_adds_nothing():
    frame = FRAME.assign(noise=pd.cut(FRAME["age"], 2))
    stored = pickle.dumps(clone(MODEL).fit(frame, y))
    assert b"pandas" not in stored
    model = pickle.loads(stored)
    assert model.coef_names_[:2].tolist() == ["age", "city=Lima"]
    new = frame.assign(city="Kiel", noise=None)
    expected = model.intercept_ + model.coef_[0] * frame["age"] + frame["exposure"]
    with pytest.warns(UserWarning, match="match no level"):
        np.testing.assert_allclose(model.predict(new), expected)


def test_options_have_an_entry_for_each_column_of_the_frame():
    model = BilevelLpClassifier(categorical_features="from_dtype", cv=3)
    model.set_params(penalty_factor=[1, np.inf, 0, 1], ridge_groups=list("aabb"))
    model.fit(FRAME, y > 1)
    assert not model.coef_[0, 1:5].any() and model.coef_[0, 5:7].any() and len(model.lambda_) == 3


def test_dummies_are_never_dense():
    frame = pd.DataFrame({"key": rng.integers(1000, size=20_000).astype(str)})
    model = BilevelLpRegressor(categorical_features=["key"], lambda_bounds=[(1e-4, 1e-4)] * 2, cv=2)
    assert peak_bytes(model.fit, frame, rng.normal(size=20_000)) < 20_000 * 1000


def test_a_sparse_table_with_a_column_of_codes_stays_sparse():
    X = sparse.hstack([TABLE[:, :1], np.arange(120)[:, None] % 3, sparse.eye(120, 20_000)], "csr")
    model = BilevelLpRegressor(categorical_features=[1], lambda_bounds=[(0.02, 0.02)] * 2, cv=2)
    target = y + 9 * (np.arange(120) % 3 == 0)
    dense = clone(model).fit(X[:, :122].toarray(), target)
    np.testing.assert_allclose(model.fit(X, target).coef_[:124], dense.coef_, atol=1e-9)
    assert model.coef_[1] > 3 and peak_bytes(model.predict, X) < 120 * 20_000


@pytest.mark.parametrize("X", [FRAME, pl.DataFrame(COLUMNS), dd.from_pandas(FRAME, 2)])
@pytest.mark.parametrize("choice", [None, ["noise"]])
def test_text_without_the_option_is_refused_by_name(X, choice):
    with pytest.raises(ValueError, match="'city'.* not numeric.*categorical_features"):
        BilevelLpRegressor(categorical_features=choice).fit(X, y)


@pytest.mark.parametrize("choice", ["city", ["town"], [4], [True], 1])
def test_a_bad_choice_of_columns(choice):
    with pytest.raises(ValueError, match="categorical_features must be"):
        BilevelLpRegressor(categorical_features=choice).fit(FRAME, y)
