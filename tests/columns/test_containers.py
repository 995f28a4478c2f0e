"""A table gives one model, whichever library holds it and however it was stored."""

import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor

rng = np.random.default_rng(0)
CODES = rng.integers(3, size=80)
FRAME = pd.DataFrame(
    {
        "price": np.where(CODES > 0, rng.normal(size=80), np.nan),
        "size": rng.normal(size=80),
        "shop": pd.Categorical.from_codes(CODES[::-1] - 1, ["b", "a"]),
        "day": [datetime.date(2020, 1, 1 + i % 9) for i in range(80)],
        "flag": np.array([True, False, None])[np.roll(CODES, 1)],
    }
)
y = FRAME["size"].to_numpy() + CODES + CODES[::-1] + np.roll(CODES, 1) + np.arange(80) % 9
MODEL = BilevelLpRegressor(categorical_features="from_dtype", missing="indicator", cv=2)


def assert_same(model, expected):
    assert model.coef_names_.tolist() == expected.coef_names_.tolist()
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)


def test_parquet_read_as_arrow_and_through_dask(tmp_path):
    expected = clone(MODEL).fit(FRAME, y)
    FRAME.to_parquet(tmp_path / "0.parquet")
    assert_same(clone(MODEL).fit(pd.read_parquet(tmp_path, dtype_backend="pyarrow"), y), expected)
    assert_same(clone(MODEL).fit(dd.read_parquet(tmp_path), y), expected)


def test_partitions_that_dask_would_merge_for_y_alone(tmp_path):
    dd.from_pandas(FRAME[["size"]].assign(y=y, a=1.0, b=2.0, c=3.0), 8).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path)
    model = clone(MODEL).fit(lazy.map_partitions(lambda part: part[["size"]]), lazy["y"])
    assert_same(model, clone(MODEL).fit(FRAME[["size"]], y))


@pytest.mark.parametrize("dtype", ["Sparse[float]", "Float64"])
def test_floats_with_gaps_in_the_types_of_pandas(dtype):
    numbers = FRAME[["price", "size"]]
    assert_same(clone(MODEL).fit(numbers.astype(dtype), y), clone(MODEL).fit(numbers, y))


def grades(*dictionaries):
    chunks = [
        pa.DictionaryArray.from_arrays(np.arange(40) % len(levels), levels, ordered=True)
        for levels in dictionaries
    ]
    return pa.table({"grade": pa.chunked_array(chunks)})


def test_chunks_with_different_ordered_levels():
    model = BilevelLpRegressor(smooth_features=["grade"], cv=2)
    table = grades(["low", "high"], ["low", "mid", "high"])
    ranks = np.array([["low", "mid", "high"].index(level) for level in table["grade"].to_pylist()])
    summary = model.fit(table, ranks + 0.01 * y).summary()[1:]
    assert summary["level"].tolist() == ["low", "mid", "high"]
    np.testing.assert_allclose(summary["effect"], [0, 1, 2], atol=0.1)
    with pytest.raises(ValueError, match="grade"):
        model.fit(grades(["low", "high"], ["low", "mid"]), y)


def test_a_null_label_in_an_arrow_dictionary():
    labels = pa.chunked_array([pa.array([None, *"pq" * 39, "p"]).dictionary_encode()])
    with pytest.raises(ValueError, match="missing"):
        BilevelLpClassifier().fit(FRAME[["size"]], labels)


def test_a_selector_passes_categories_with_gaps():
    model = BilevelLpRegressor(categorical_features="from_dtype", cv=2)
    selector = SelectFromModel(model, importance_getter="feature_importances_", threshold=1e-10)
    assert selector.fit_transform(FRAME[["size", "shop"]], y).shape == (80, 2)


@pytest.mark.parametrize("form", [pl.from_pandas, pa.Table.from_pandas])
def test_swapped_columns_are_refused_in_any_library(form):
    model = clone(MODEL).fit(form(FRAME[["price", "size"]]), y)
    assert model.feature_names_in_.tolist() == ["price", "size"]
    with pytest.raises(ValueError, match="same order"):
        model.predict(form(FRAME[["size", "price"]]))


@pytest.mark.parametrize(
    "form",
    [
        lambda days: days.dt.as_unit("s"),
        lambda days: days.to_numpy("m8[ms]"),
        lambda days: list(days),
        lambda days: days.astype("duration[us][pyarrow]"),
        pl.from_pandas,
        lambda days: dd.from_pandas(days, 2),
    ],
)
def test_durations_as_y_and_as_an_offset_are_days(form):
    X, days, extra = FRAME[["size"]], y.round() + 5, CODES / 2
    stay, offset = (pd.Series(pd.to_timedelta(values, "D")) for values in (days, extra))
    expected = BilevelLpRegressor(cv=2).fit(X, days, offset=extra)
    model = clone(expected).fit(X, form(stay), offset=form(offset))
    score = model.score(X, form(stay), offset=form(offset))
    assert score == pytest.approx(expected.score(X, days, offset=extra))
    with pytest.raises(ValueError, match="missing"):
        model.fit(X, form(stay.mask(CODES == 0)))
    with pytest.raises(ValueError, match="missing"):
        model.fit(X, days, offset=form(offset.mask(CODES == 0)))


def test_the_summary_shows_the_knots_of_dates_as_dates():
    model = BilevelLpRegressor(smooth_features=["day"], cv=2)
    levels = model.fit(FRAME[["day"]], (np.arange(80) % 9 - 4) ** 2 + y).summary()["level"][1:]
    assert levels.tolist() == list(pd.date_range("2020-01-01", periods=9))
