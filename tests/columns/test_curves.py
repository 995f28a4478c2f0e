"""A smooth feature is a penalised spline, whose line and curved part are selected apart."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.integrate import quad_vec
from scipy.interpolate import make_interp_spline
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor
from tests.memory import peak_bytes


def wavy(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 4))
    truth = np.sin(2 * X[:, 0]) + X[:, 1]
    return X, truth + 0.3 * rng.normal(size=rows), truth


X, y, truth = wavy()


def smooth(kind=BilevelLpRegressor, **options):
    return kind(**{"smooth_features": "auto", "standardize": True, "cv": 3} | options)


def kinds(model):
    """Return the names of the kept parts, such as "x0" and "x0:curve"."""
    names = model.coef_names_[np.atleast_2d(model.coef_).any(axis=0)]
    return {name.rstrip("0123456789") if ":" in name else name for name in names}


def test_at_fixed_weights_the_fit_is_a_penalised_spline():
    x = X[:, 0]
    knots = np.sort(x)[np.linspace(0, 299, 10).round().astype(int)]
    splines = make_interp_spline(knots, np.eye(10), bc_type="natural")
    roughness = sum(
        (b - a) * quad_vec(lambda t: np.outer(splines(t, 2), splines(t, 2)), a, b)[0]
        for a, b in zip(knots, knots[1:], strict=False)
    )
    basis = splines(x)
    # Its unit makes the curved parts of unit roughness have a total variance of 1.
    line = np.column_stack([np.ones(300), x])
    curved = basis - line @ np.linalg.lstsq(line, basis, rcond=None)[0]
    roughness *= np.trace(np.linalg.pinv(roughness, 1e-10) @ curved.T @ curved) / 300
    expected = basis @ np.linalg.solve(basis.T @ basis + 600 * 0.01 * roughness, basis.T @ y)
    model = smooth(lambda_bounds=[(1e-12, 1e-12), (0, 0), (0.01, 0.01)]).fit(X[:, :1], y)
    np.testing.assert_allclose(model.predict(X[:, :1]), expected, atol=1e-7)


def test_each_column_ends_dropped_straight_or_curved():
    model = smooth(p=0.5, rule="paired").fit(X, y)
    assert kinds(model) - {"x0"} == {"x0:curve", "x1"} and len(model.lambda_) == 3
    assert np.mean((model.predict(X) - truth) ** 2) < 0.01


def test_a_curve_goes_on_straight_beyond_the_data():
    model = smooth().fit(X, y)
    for edge, side in ((X[:, 0].min(), -1), (X[:, 0].max(), 1)):
        rows = np.zeros((4, 4))
        rows[:, 0] = edge + side * np.array([-1e-5, 0, 1, 100])
        slopes = np.diff(model.predict(rows)) / np.diff(rows[:, 0])
        np.testing.assert_allclose(slopes, slopes[-1], rtol=1e-6)


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_units_and_repeated_rows_change_no_curve(p):
    expected = smooth(p=p).fit(X, y).predict(X)
    moved = X * [1e-6, -3, 1e5, 1] + [0, 1e4, 7, -1]
    np.testing.assert_allclose(smooth(p=p).fit(moved, y).predict(moved), expected, atol=1e-6)
    counts, held_out = np.arange(200) % 3, {"X_val": X[200:], "y_val": y[200:]}
    weighed = smooth(p=p).fit(X[:200], y[:200], counts, **held_out)
    repeated = smooth(p=p).fit(X[:200].repeat(counts, 0), y[:200].repeat(counts), **held_out)
    np.testing.assert_allclose(weighed.predict(X), repeated.predict(X), atol=1e-6)


@pytest.mark.parametrize(
    ("model", "target"),
    [
        (smooth(loss="poisson", max_features=2), np.random.default_rng(0).poisson(np.exp(truth))),
        (smooth(p=0.5, max_features=2), y),
        (smooth(BilevelLpClassifier, rule="paired"), y > 0),
        (smooth(BilevelLpClassifier, multi_class="grouped"), np.digitize(y, [-0.6, 0.6])),
        (smooth(BilevelLpCox, p=0.5), np.column_stack([np.exp(-y), X[:, 3] < 1])),
        (smooth(standardize=False, init="continuation"), y),
        (smooth(), np.column_stack([y, -y])),
    ],
)
def test_every_model_finds_the_curve(model, target):
    assert {"x0:curve", "x1"} <= kinds(model.fit(X, target)) and model.converged_


@pytest.mark.parametrize("oddity", ["spike", "outlier", "few values", "gaps", "constant"])
def test_odd_columns_are_ordinary_input(oddity):
    table = X.copy()
    table[:, 0] = {
        "spike": np.maximum(X[:, 0], 0),
        "outlier": np.where(np.arange(300) == 7, 1e6, X[:, 0]),
        "few values": np.clip(X[:, 0].round(), -2, 2),
        "gaps": np.where(X[:, 2] > 1, np.nan, X[:, 0]),
        "constant": 1.0,
    }[oddity]
    exact = np.nan_to_num(np.sin(2 * table[:, 0]), nan=2.0) + X[:, 1]
    model = smooth(smooth_features=[0], missing="indicator").fit(table, exact + y - truth)
    assert model.converged_ and np.median(np.abs(model.predict(table) - exact)) < 0.15


def test_auto_leaves_out_few_values_categories_and_the_offset():
    table = np.column_stack([X[:, :2], np.arange(300) % 10, np.arange(300) % 12])
    model = smooth(offset_feature=1, categorical_features=[3]).fit(table, y)
    assert {name[:2] for name in model.coef_names_ if ":" in name} == {"x0"}
    model = smooth().fit(table[:, 2:3], y)
    assert model.converged_ and model.coef_.shape == (1,) and model.lambda_[2] == 0


@pytest.mark.parametrize("library", ["pandas", "polars", "dask"])
def test_an_ordered_category_is_smoothed_along_its_order(library):
    names = ["none", "few", "some", "half", "many", "most", "all"]
    ranks = np.arange(300) % 7
    ranks[ranks == 4] = -1
    bands = pd.Categorical.from_codes(ranks, names, ordered=True)
    frame = pd.DataFrame({"band": bands, "x": X[:, 0]})
    table = {
        "pandas": frame,
        "polars": pl.from_pandas(frame).cast({"band": pl.Enum(names)}),
        "dask": dd.from_pandas(frame, 2),
    }[library]
    model = smooth(smooth_features=["band"]).fit(table, np.abs(ranks - 3) ** 2 + y - truth)
    predictions = model.predict(pd.DataFrame({"band": [*names, None], "x": 0.0}))
    np.testing.assert_allclose(predictions, [9, 4, 1, 0, 1, 4, 9, 16], atol=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef_bounds": ({"x": 0}, None)}, r"no meaning for the curves \['x'\]"),
        ({"positive": True, "categorical_features": None}, "no meaning for the curves"),
        ({"smooth_features": ["shop"]}, r"names \['shop'\].*no declared order"),
        ({"smooth_features": ["x"], "offset_feature": "x"}, "no meaning for an offset"),
        ({"smooth_features": "all"}, "smooth_features must be None, 'auto'"),
        ({"lambda_bounds": [None, None]}, "3 entries"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    frame = pd.DataFrame({"x": X[:, 0], "shop": np.arange(300) % 3})
    with pytest.raises(ValueError, match=message):
        smooth(**{"categorical_features": ["shop"]} | options).fit(frame, y)


@pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])
def test_many_rows_give_one_model_wherever_they_are(kind, monkeypatch):
    table, target, _ = wavy(33_000)
    table, target = table[:, :2], 1.0 * (target > 0)
    model = smooth(kind, cv=2, smooth_features=[0])
    expected = clone(model).fit(table, target).coef_
    monkeypatch.setattr("sklearn_bilevel._terms.terms.BLOCK_SIZE", 0)
    for given in (table, sparse.csc_array(table), da.from_array(table, (20_000, 1))):
        np.testing.assert_allclose(model.fit(given, target).coef_, expected, atol=1e-5)


def test_the_basis_is_never_stored_for_all_rows():
    table, target, _ = wavy(600_000)
    assert peak_bytes(smooth().fit, table, target) < 9 * table.nbytes / 3
