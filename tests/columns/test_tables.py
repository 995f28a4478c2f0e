"""The same data gives the same model in any library, container or type."""

import datetime
import io
import pickle
from decimal import Decimal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor
from sklearn_bilevel._columns import sources

ROWS = 90
NAMES = ["*", "^a.*$", "a b", " ", "$x$", "ü", "0", "x=1", "<y 0>", "index", "_", "a\nb", "None"]


def as_dask(frame):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(frame, npartitions=3)


LIBRARIES = {
    "pandas": pd.DataFrame.copy,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "pyarrow": pa.Table.from_pandas,
    "dask": as_dask,
}
libraries = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def raw(**options):
    defaults = {"categorical_features": "from_dtype", "standardize": True, "cv": 3}
    return BilevelLpRegressor(**defaults | options)


def objects(values):
    return pd.Series(list(values), dtype=object)


DAY = datetime.date(2020, 1, 1)
# Each turns small integers into a column.
KINDS = {
    "float": lambda k: pd.Series(k / 7),
    "float32": lambda k: pd.Series(k / 4, dtype="float32"),
    "integer": lambda k: pd.Series(k, dtype="Int64"),
    "decimal": lambda k: objects(Decimal(int(i)) / 4 for i in k),
    "flag": lambda k: pd.Series(k > 1, dtype="boolean"),
    "flag object": lambda k: objects((k > 1).tolist()),
    "text": lambda k: pd.Series(np.array(["b", "", "ü", "10", "a"])[k]),
    "category": lambda k: pd.Series(pd.Categorical.from_codes(k, list("zyxwvu"), ordered=True)),
    "band": lambda k: pd.Series(pd.cut(k, [-1, 1, 2, 10])),
    "date": lambda k: objects(DAY + datetime.timedelta(int(i)) for i in k),
    "timestamp": lambda k: pd.Series(pd.to_datetime(k, unit="h", utc=True).tz_convert("+01:00")),
    "duration": lambda k: pd.Series(pd.to_timedelta(k, unit="h")),
}


@pytest.mark.parametrize("seed", range(8))
def test_any_table_gives_the_same_predictions_through_every_library(seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(5, size=(len(KINDS), ROWS))
    y = rng.normal(size=len(KINDS)) @ codes + rng.normal(size=ROWS)
    columns = [make(k) for make, k in zip(KINDS.values(), codes, strict=True)]
    columns = [column.mask(rng.random(ROWS) < rng.choice([0, 0.1])) for column in columns]
    names = rng.permutation(NAMES).tolist()
    frame = pd.DataFrame({names[j]: columns[j] for j in rng.permutation(len(columns))})
    tables = [convert(frame) for convert in LIBRARIES.values()]
    models = [raw(missing="indicator").fit(table, y) for table in tables]
    expected = models[0].predict(frame)
    assert models[0].score(frame, y) > 0.5
    for model, table in zip(models, np.roll(range(len(tables)), seed % 4 + 1), strict=True):
        assert len(model.coef_names_) == len(models[0].coef_names_)
        np.testing.assert_allclose(np.asarray(model.predict(tables[table])), expected, atol=1e-6)


CODES = np.arange(ROWS) % 3
TARGET = 3.0 * CODES + np.sin(np.arange(ROWS))
STAMPS = pd.to_datetime(["2020-01-01", "2020-01-02", "2021-05-06"])


def one_column(values):
    return pd.DataFrame({"shop": pd.Series(values).iloc[CODES].reset_index(drop=True)})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (np.float32([0.1, 1 / 3, 2]), [0.1, 1 / 3, 2]),
        (np.float32([0.1, 1 / 3, 2]).astype(float), [0.1, 1 / 3, 2]),
        (objects(STAMPS.date), STAMPS),
        (STAMPS.as_unit("s"), STAMPS.as_unit("ns").astype(str)),
        (STAMPS.tz_localize("UTC"), STAMPS.tz_localize("UTC").tz_convert("+05:00")),
        (STAMPS - STAMPS[0], (STAMPS - STAMPS[0]).map(str)),
        (["10", "20", "2.5"], [10, 20, 2.5]),
        (objects([True, False, None]), ["True", "False", None]),
        (objects([Decimal("1.50"), Decimal(2), Decimal("0.1")]), [1.5, 2, 0.1]),
        (pd.cut([1, 20, 50], [0, 18, 40, 65]), ["(0.0, 18.0]", "(18.0, 40.0]", "(40.0, 65.0]"]),
        (pd.array([2**60, 2**60 + 1, None], "Int64"), objects([2**60, 2**60 + 1, None])),
    ],
)
def test_a_level_is_the_same_in_any_type(first, second):
    frames = one_column(first), one_column(second)
    for fitted, other in (frames, frames[::-1]):
        model = raw(categorical_features=["shop"]).fit(fitted, TARGET)
        assert len(model.coef_) == 3
        np.testing.assert_array_equal(model.predict(other), model.predict(fitted))


def test_texts_that_spell_one_number_stay_different_levels():
    model = raw().fit(one_column(["7", "a", "b"]), TARGET)
    predictions = model.predict(pd.DataFrame({"shop": ["007", "7", "a"]}))
    assert predictions[0] == model.intercept_ != predictions[1]


@libraries
def test_levels_that_mostly_match_nothing_get_one_warning(convert):
    frame = one_column(list("abc")).assign(price=TARGET % 1)
    other = convert(frame.assign(shop=frame["shop"].str.upper()))
    model = raw(offset_feature="price").fit(frame, TARGET)
    calls = [
        lambda: np.asarray(model.predict(other)),
        lambda: model.score(other, TARGET),
        lambda: clone(model).fit(frame, TARGET, X_val=other, y_val=TARGET),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match=r"\['shop'\] match no level") as caught:
            call()
        assert len(caught) == 1


def test_what_dask_turns_into_text_is_read_rightly_or_named():
    frame = pd.DataFrame(
        {kind: KINDS[kind](CODES * 2) for kind in ("decimal", "date", "flag object")}
    )
    frame.loc[0, "flag object"] = None
    lazy = dd.from_pandas(frame, 2)
    model = raw().fit(frame, TARGET)
    np.testing.assert_allclose(np.asarray(model.predict(lazy)), model.predict(frame))
    with pytest.warns(UserWarning, match=r"\['decimal', 'date'\] are text that spells"):
        raw().fit(lazy, TARGET)


def test_numbers_stay_numbers_beside_any_missing_value():
    frame = one_column(objects([1, Decimal("2.5"), np.float32(4)]))
    frame.loc[:1, "shop"] = [pd.NA, None]
    model = raw(missing="indicator").fit(frame, TARGET)
    assert model.coef_names_.tolist() == ["shop", "shop=<missing>"]
    again = pd.read_csv(io.StringIO(frame.to_csv(index=False)))
    np.testing.assert_allclose(model.predict(again), model.predict(frame))


@pytest.mark.parametrize("start", [np.datetime64("1970-01-01"), np.timedelta64(0, "D")])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_dates_and_durations_are_days(start, unit):
    days = 18000.0 + CODES[:, None]
    times = (start + days.astype("m8[D]")).astype(f"{start.dtype.kind}8[{unit}]")
    expected = raw().fit(days, TARGET).coef_
    for table in (times, pd.DataFrame(times), da.from_array(times, 40)):
        model = raw().fit(table, TARGET)
        np.testing.assert_allclose(model.coef_, expected)
    with pytest.raises(ValueError, match="'x0' holds numbers, but the model reads it as d"):
        model.predict(days)


def test_a_model_of_format_4_reads_dates_as_it_did():
    frame = pd.DataFrame({"opened": STAMPS.as_unit("s")[CODES]})
    seconds = frame.astype("int64")
    state = raw().fit(seconds, TARGET).__getstate__().copy()
    state["_start"] = state.pop("_record")["convex_lam"]
    del state["missing"]
    model = BilevelLpRegressor.__new__(BilevelLpRegressor)
    model.__setstate__(state | {"_levels": {}})
    model = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(model.predict(frame), model.predict(seconds))


def with_gaps():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 3)) + 5
    y = X.sum(axis=1) + 4 * (CODES == 0) + rng.normal(size=ROWS)
    X[CODES == 0, 1] = np.nan
    return X, y, rng.integers(4, size=ROWS)


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array, da.from_array, pd.DataFrame])
def test_a_missing_number_becomes_the_mean_and_a_dummy(container):
    X, y, weights = with_gaps()
    gaps = np.isnan(X[:, 1])
    mean = np.average(X[~gaps, 1], weights=weights[~gaps])
    by_hand = np.insert(np.nan_to_num(X, nan=mean), 2, gaps, axis=1)
    expected = raw().fit(by_hand, y, weights)
    model = raw(missing="indicator").fit(container(X), y, weights)
    assert model.coef_names_.tolist() == ["x0", "x1", "x1=<missing>", "x2"]
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-8)
    new = np.asarray(model.predict(container(np.array([[np.nan, 1.0, 2.0]]))))
    assert new == pytest.approx(expected.predict([[np.average(X[:, 0], None, weights), 1, 0, 2]]))
    assert np.isnan(X).any()
    with pytest.raises(ValueError, match=r"\['x1'\] have missing.*missing='indicator'"):
        raw().fit(container(X), y)


def test_the_dummy_of_a_gap_is_selected_on_its_own():
    X, y, _ = with_gaps()
    options = {"missing": "indicator", "coef_bounds": (None, {"x1": 0.1})}
    model = raw(**options).fit(X, y)
    assert model.coef_[1] == 0.1 and model.coef_[2] > 3
    assert not raw(missing="indicator", penalty_factor={1: np.inf}).fit(X, y).coef_[1:3].any()


def test_no_mean_stands_in_for_an_offset():
    X, y, _ = with_gaps()
    with pytest.raises(ValueError, match="offset_feature 'x1' contains NaN"):
        raw(missing="indicator", offset_feature=1).fit(X, y)
    model = raw(missing="indicator", offset_feature=2).fit(X, y)
    assert model.coef_[3] == 1
    with pytest.raises(ValueError, match="offset_feature 'x2' contains NaN"):
        model.predict(X[:, [0, 2, 1]])


@pytest.mark.parametrize("keyed", [dict, pd.Series])
@pytest.mark.parametrize(
    ("option", "by_name", "by_position"),
    [
        ("penalty_factor", {"c": np.inf, "a": 0}, [0, 1, np.inf]),
        ("feature_groups", {"c": "g", "a": "g"}, [0, 1, 0]),
        ("ridge_groups", {"c": "z", "a": "y"}, [1, 0, 2]),
        ("coef_bounds", {"c": 0.1}, [None, None, 0.1]),
        ("categorical_features", {"b": True, "a": False}, [1]),
    ],
)
def test_an_option_is_read_by_column_name(keyed, option, by_name, by_position):
    X, y, _ = with_gaps()
    frame = pd.DataFrame(X, columns=list("abc")).assign(b=CODES)

    def fitted(value):
        return raw(**{option: (None, value) if option == "coef_bounds" else value}).fit(frame, y)

    named, placed = fitted(keyed(by_name)), fitted(by_position)
    np.testing.assert_allclose(named.coef_, placed.coef_)
    np.testing.assert_allclose(named.lambda_, placed.lambda_)
    with pytest.raises(ValueError, match=rf"{option} names \['d'\]"):
        fitted(keyed(by_name | {"d": by_name.get("a", 1)}))


def test_a_series_with_other_labels_is_read_by_position():
    X, y, _ = with_gaps()
    frame = pd.DataFrame(np.nan_to_num(X), columns=list("abc"))
    model = raw(penalty_factor=pd.Series([np.inf, 1, 1], index=[2, 1, 0])).fit(frame, y)
    assert model.coef_[0] == 0 and model.coef_[2]


def test_a_plain_array_meets_no_frame_code(monkeypatch):
    monkeypatch.setattr(sources, "FrameSource", None)
    monkeypatch.setattr(sources, "Column", None)
    X = np.nan_to_num(with_gaps()[0])
    assert BilevelLpClassifier(cv=3).fit(X, CODES).score(X, CODES) > 0.5
