"""Columns that can be read, but probably not as they were meant, are named in one warning."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_bilevel import BilevelLpRegressor

PRICE, NOISE = np.random.default_rng(0).normal(size=(2, 60))
y = PRICE + np.arange(60) % 2 + 0.1 * NOISE


def fit(levels, form=lambda frame: frame, **options):
    frame = pd.DataFrame({"shop": np.resize(np.array(levels, object), 60), "price": PRICE})
    options = {"categorical_features": "from_dtype", "lambda_bounds": [(0.01, 0.01)] * 2} | options
    return BilevelLpRegressor(cv=2, **options).fit(form(frame), y), frame


@pytest.mark.parametrize(
    "levels",
    [
        ["1.5", "2", "-3e2", "?"],
        [1.5, 2, 3, "n/a"],
        ["$1,200", "$1,300.50", "($900)"],
        ["3,5 %", "12 %", " 7 % "],
        ["2020-01-31", "2020-02-01 10:30", "2020-02-02T10:30:00Z"],
        ["1/31/2020", "31.01.20", "2020-02"],
        ["5 Jan 2020", "March 3, 2021", "Dec-2011"],
    ],
)
def test_numbers_and_dates_that_are_left_as_text(levels):
    with pytest.warns(UserWarning, match=r"\['shop'\].*Convert.*declare") as caught:
        fit(levels)
    assert len(caught) == 1


@pytest.mark.parametrize("form", [lambda f: dd.from_pandas(f, 3), lambda f: pl.from_pandas(f)])
def test_ids(form):
    with pytest.warns(UserWarning, match=r"\['shop'\].*ids.*Drop.*declare"):
        fit([f"C{i}" for i in range(50)], form)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("levels", [["10115", "10117", "10119"], [f"C{i}" for i in range(60)]])
def test_a_declared_category_is_no_cause_to_warn(levels):
    assert fit(levels, categorical_features=["shop"])[0].converged_
    assert fit(levels, lambda frame: frame.astype({"shop": "category"}))[0].converged_
    assert fit(levels, lambda f: pl.from_pandas(f).cast({"shop": pl.Categorical}))[0].converged_


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("levels", [["1", "2", "3+"], ["18-24", "25-34", "35-44"], ["May", "June"]])
def test_ordinary_levels_are_no_cause_to_warn(levels):
    assert fit(levels)[0].converged_


def test_levels_that_differ_by_spaces_or_case():
    with pytest.warns(UserWarning, match=r"\['shop'\].*case, such as \['Oslo', 'oslo '\]"):
        fit(["Oslo", "Rome", "oslo "])
    model, frame = fit(["Oslo", "Rome"])
    frame.loc[0, "shop"] = "ROME "
    with pytest.warns(UserWarning, match=r"\['shop'\].*\['Rome'\] only by spaces"):
        assert model.predict_terms(frame)[0, 0] == 0


@pytest.mark.parametrize("has_text", [True, False])
def test_a_column_that_was_complete_and_arrives_empty(has_text):
    def form(frame):
        return frame if has_text else frame[["price"]]

    model, frame = fit(["a", "b"], form, missing="indicator")
    model.predict(form(frame.assign(price=frame["price"].mask(PRICE > 0))))
    with pytest.warns(UserWarning, match=r"\['price'\] had no missing value in fit"):
        model.predict(form(frame.assign(price=np.nan)))
