"""The tables, the JSON and the SQL all are the model, whatever its columns hold."""

import functools
import itertools
import json
import sqlite3
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest

from sklearn_bilevel import BilevelAdditiveRegressor, _kernels, from_json
from sklearn_bilevel._export import json_reading
from sklearn_bilevel.plotting import EffectDisplay
from tests.additive.tables import QUICK, estimator_for, members, outcomes
from tests.export.checks import DIALECTS, by_scorer, by_sql, in_database, predictions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
TASKS = ["squared_error", "poisson", "quantile", "classes", "softmax", "cox"]
NAME = 'it\'s "a" name'
LEVELS = ["a:b", "a.b", "O'Neil", "7", "07", "7.0", "back\\slash", "A:B", "--; DROP", None]
PAIRS = [("age", "plan"), ("band", "income"), (NAME, "joined"), ("age", "income"), ("flag", "many")]


def awkward(height, seed):
    X, signal = members(height, seed)
    rng = np.random.default_rng(seed + 1)
    codes = rng.integers(len(LEVELS), size=height)
    X[NAME] = np.array(LEVELS, dtype=object)[codes]
    X["joined"] += pd.to_timedelta(rng.integers(10**11, size=height), "us")
    X["flag"] = rng.random(height) < 0.5
    X["large"] = 10**9 + rng.integers(20, size=height)
    X["many"] = pd.Categorical(rng.integers(45, size=height))
    X["ids"] = pd.Categorical(2**60 + rng.integers(3, size=height))
    X["small"] = rng.normal(size=height).astype(np.float32)
    X["dose"] = pd.Categorical(rng.choice([0.1, 1 / 3, 2.0], height))
    X["shift"] = rng.normal(0, 0.1, height)
    X.loc[::11, "band"] = None
    signal = signal + np.sin(codes) + X["flag"] - X["large"] % 10**9 / 20 + X["small"] / 2
    return X, (signal + X["ids"].cat.codes / 2 + X["dose"].cat.codes / 2 - 1.5).to_numpy()


def new_rows():
    """These have unknown levels, gaps where ``fit`` had none, and values beyond its range."""
    X = awkward(40, seed=5)[0]
    X.loc[:3, "age"] = np.nan, np.nan, -1e6, 1e6
    X.loc[1:4, "plan"] = None, "new", "PLUS", "plus "
    X.loc[:1, "income"] = np.nan
    X.loc[6, "joined"] = pd.NaT
    return X


@functools.cache
def fitted(task):
    X, signal = awkward(300, seed=0)
    y = outcomes(task, signal, np.random.default_rng(0))
    y = np.where(y, "yes", "no") if task == "classes" else y
    bounds = QUICK["lambda_bounds"] | {"sparsity": (1e-3, 1e-3)}
    offset = None if task == "softmax" else "shift"
    model = estimator_for(
        task, cv=2, lambda_bounds=bounds, interactions=PAIRS, offset_feature=offset
    )
    model.set_params(**{"loss_scale": 0.5} if task == "quantile" else {}).fit(X, y)
    assert len(model.terms_) >= X.shape[1] + 4
    return model


@pytest.mark.parametrize("task", TASKS)
def test_json_gives_the_same_model_again(task):
    model, X = fitted(task), new_rows()
    again = from_json(model.to_json())
    assert type(again) is type(model) and again.to_json() == model.to_json()
    np.testing.assert_array_equal(again.predict(X), model.predict(X))
    np.testing.assert_array_equal(again.predict_terms(X), model.predict_terms(X))
    pd.testing.assert_frame_equal(again.summary(), model.summary())
    matplotlib.pyplot.close(EffectDisplay.from_estimator(again).figure_)
    if task == "cox":
        pd.testing.assert_frame_equal(again.baseline_survival(), model.baseline_survival())
    if task == "poisson":
        np.testing.assert_array_equal(again.predict_interval(X), model.predict_interval(X))


@pytest.mark.parametrize("task", TASKS)
def test_the_documented_format_is_enough_to_score(task):
    model, X = fitted(task), new_rows()
    np.testing.assert_allclose(by_scorer(model, X), predictions(model, X), rtol=1e-9)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("task", TASKS)
def test_sql_scores_as_predict_does(task, dialect):
    model, X = fitted(task), new_rows()
    np.testing.assert_allclose(by_sql(model, X, dialect, NAME), predictions(model, X), rtol=1e-9)


@pytest.mark.parametrize("task", TASKS)
def test_the_kernel_predicts_as_numpy_does(task, monkeypatch):
    model, X = fitted(task), new_rows()
    compiled = predictions(model, X)
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    np.testing.assert_allclose(predictions(model, X), compiled, rtol=1e-11)


def test_a_single_row_is_read_as_it_is_among_others():
    model, X = fitted("poisson"), new_rows()
    singly = [model.predict(X[i : i + 1])[0] for i in range(len(X))]
    np.testing.assert_allclose(singly, model.predict(X), rtol=1e-12)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_sql_reads_other_types_alike(dialect):
    model, X = fitted("squared_error"), new_rows()
    other = X.assign(flag=X["flag"].astype(int), many=X["many"].astype(float))
    other["joined"] = X["joined"].dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")
    types = (
        {}
        if dialect == "postgres"
        else {"plan": "TEXT COLLATE NOCASE", NAME: "TEXT COLLATE NOCASE"}
    )
    np.testing.assert_allclose(
        by_sql(model, other, dialect, types=types), predictions(model, X), 1e-9
    )


@pytest.mark.parametrize("dialect", DIALECTS[1:])
def test_sql_takes_nan_for_missing(dialect):
    model, X = fitted("squared_error"), new_rows()
    query = model.to_sql("rows", dialect).replace('source."income"', "CAST('NaN' AS FLOAT8)")
    found = np.sort(np.ravel(in_database(X, dialect, query)[1]))
    np.testing.assert_allclose(found, np.sort(model.predict(X.assign(income=np.nan))), 1e-9)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_sql_names_its_columns_and_survives_extreme_scores(dialect):
    X = new_rows()[:2].assign(shift=[-2000.0, 2000.0])
    names, rows = in_database(
        X, dialect, fitted("classes").to_sql("rows", dialect, ["shift", NAME])
    )
    assert names == ["shift", NAME, "probability_no", "probability_yes"]
    np.testing.assert_allclose([row[2:] for row in sorted(rows)], np.eye(2), atol=1e-300)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_sql_of_an_empty_model_and_of_a_thousand_terms(dialect):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=list("abc"))
    empty = BilevelAdditiveRegressor(**QUICK).fit(X, np.full(30, -2.0))
    np.testing.assert_allclose(by_sql(empty, X, dialect), np.full((30, 1), -2.0))
    document = json.loads(
        BilevelAdditiveRegressor(**QUICK, interactions=0).fit(X, X["a"]).to_json()
    )
    column, term = document["columns"][0], document["terms"][0]
    term |= {"axes": [{"knots": [-1, 1], "missing": False}], "effects": [[-1, 2]]}
    term["details"] |= {"rows": [1, 1], "errors": None}
    document["columns"] = [column | {"name": f"c{j}"} for j in range(1100)]
    document["terms"] = [term | {"axes": [term["axes"][0] | {"column": j}]} for j in range(1100)]
    wide, X = from_json(json.dumps(document)), pd.DataFrame(np.ones((2, 1100), int)).add_prefix("c")
    np.testing.assert_allclose(
        by_sql(wide, X, dialect, types=dict.fromkeys(X, "SMALLINT")), predictions(wide, X)
    )


def test_sql_refuses_what_a_database_would_get_wrong():
    X = pd.DataFrame({"age": np.arange(30.0), "Age": np.arange(30.0) % 7})
    model = BilevelAdditiveRegressor(**QUICK).fit(X, X["age"])
    with pytest.raises(ValueError, match="cannot tell the columns"):
        model.to_sql("rows", "sqlite")
    with pytest.raises(ValueError, match="duckdb"):
        model.to_sql("rows", "oracle")
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        by_sql(fitted("poisson"), new_rows().drop(columns="plan"), "sqlite")
    X = pd.DataFrame({"wait": pd.to_timedelta(np.arange(30), "h")})
    model.fit(X, np.arange(30.0))
    with pytest.raises(ValueError, match="durations"):
        model.to_sql("rows", "sqlite")
    for dialect in DIALECTS[1:]:
        np.testing.assert_allclose(by_sql(model, X, dialect), predictions(model, X), 1e-9)


def shares_of(index, value):
    """Return how much of each line of a table a value takes."""
    if pd.isna(value):
        return 1.0 * (index == "<missing>")
    if index.name not in ("age", "income", "joined", "large", "small", "flag"):
        return 1.0 * (index == value)
    knots = [knot for knot in index if not isinstance(knot, str)]
    knots, value = [
        np.array(own, "M8[ns]" if index.name == "joined" else float).astype(float)
        for own in (knots, value)
    ]
    return np.array([np.interp(value, knots, line[: len(knots)]) for line in np.eye(len(index))])


@pytest.mark.parametrize("task", ["poisson", "softmax"])
def test_the_tables_give_the_terms(task):
    model, X = fitted(task), new_rows()[:12]
    terms = model.predict_terms(X)
    terms = terms[:, 1] if task == "softmax" else terms
    for names, values in zip(model.terms_, terms.T, strict=True):
        if names == ("shift",):
            continue
        table = model.term_table(*names[::-1])
        table = table[1] if task == "softmax" else table
        for (_, row), value in zip(X.iterrows(), values, strict=True):
            lines = shares_of(table.index, row[names[-1]]) @ table.to_numpy()
            found = lines[0] if len(names) == 1 else lines @ shares_of(table.columns, row[names[0]])
            assert found == pytest.approx(value, abs=1e-9)
    assert np.sum(model.term_table("plan").filter(like="rows").to_numpy()[:, 0]) == 300


@pytest.mark.parametrize(
    ("names", "cause"), [(["shift"], "offset"), (["age", "flag"], "no term"), (["nope"], "nope")]
)
def test_a_table_that_does_not_exist_is_refused(names, cause):
    with pytest.raises(ValueError, match=cause):
        fitted("poisson").term_table(*names)


def test_a_risk_by_hand_and_a_time_past_the_follow_up():
    X, signal = members(200)
    y = outcomes("cox", signal, np.random.default_rng(0))
    model = estimator_for("cox", **QUICK, strata_feature="plan", interactions=None).fit(X, y)
    for own in model, from_json(model.to_json()):
        baseline = own.baseline_survival([0.5]).loc[0.5, X["plan"]].to_numpy()
        by_hand = baseline ** np.exp(own.predict(X))
        np.testing.assert_allclose(model.predict_survival_function(X, 0.5)[:, 0], by_hand)
        for ask in own.baseline_survival, functools.partial(own.predict_survival_function, X):
            with pytest.warns(UserWarning, match="past the last follow-up"):
                ask([0.5, 1.01 * y[:, 0].max()])


@pytest.mark.parametrize("task", ["poisson", "softmax", "cox"])
def test_a_stored_file_of_format_1_opens(task):
    stored = json.loads((FIXTURES / "exports-1.json").read_text())[task]
    model, rows = from_json(stored["text"]), members(200)[0][:20]
    np.testing.assert_allclose(predictions(model, rows), stored["predictions"], rtol=1e-12)
    assert model.summary()["std_error"].notna().any() and ("age", "plan") in model.terms_


def places_in(value, path=()):
    """Yield the path of each field. Of a long list, the first entry stands for all."""
    yield path
    if isinstance(value, dict | list):
        keys = value if isinstance(value, dict) else range(len(value))
        for key in itertools.islice(
            keys, 1 if path[-1:] != ("terms",) and isinstance(value, list) else None
        ):
            yield from places_in(value[key], (*path, key))


@pytest.mark.parametrize("task", ["poisson", "cox"])
def test_any_damage_is_refused_or_leaves_a_model_that_works(task):
    text, rows = json.loads((FIXTURES / "exports-1.json").read_text())[task]["text"], members(5)[0]
    n_refused = 0
    for i, path in enumerate(list(places_in(json.loads(text)))[1:]):
        for damage in [None, "x", -1, 10**400, [], {}, [[0.5]], True][i % 2 :: 2]:
            document = parent = json.loads(text)
            for key in path[:-1]:
                parent = parent[key]
            parent[path[-1]] = damage
            try:
                model = from_json(json.dumps(document))
            except ValueError as error:
                n_refused += "model" in str(error)
            else:
                if path[-1] not in ("name", "has_names"):
                    assert np.isfinite(model.predict(rows)).all(), path
    assert n_refused > 300


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": 2}', "newer format 2"),
        ('{"format": 1', "damaged"),
        ("[" * 10**5, "damaged"),
        ("[]", "dict"),
        ('{"format": NaN}', "NaN"),
        (" " * 10**6, "too large"),
    ],
    ids=range(6),
)
def test_a_bad_text_gets_a_clear_error(text, cause, monkeypatch):
    monkeypatch.setattr(json_reading, "MAX_LENGTH", 10**6 - 1)
    with pytest.raises(ValueError, match=cause):
        from_json(text)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    ("levels", "stored"),
    [
        (["no", "yes"], [False, True]),
        (["False", "True"], [0, 1]),
        (["01", "02"], [1, 2]),
        (["1", "2.5"], [1.0, 2.5]),
    ],
)
def test_sql_knows_text_that_a_database_has_made_numbers(levels, stored, dialect):
    X = pd.DataFrame({"code": levels * 10})
    model = BilevelAdditiveRegressor(**QUICK).fit(X, np.arange(20) % 2)
    found = by_sql(model, pd.DataFrame({"code": stored}), dialect)
    np.testing.assert_allclose(found, predictions(model, X[:2]))


def test_sqlite_takes_text_among_numbers_for_missing():
    model, X = fitted("squared_error"), new_rows()[:3]
    found = by_sql(model, X.assign(income=["NA", "", "2e4"]), "sqlite")
    np.testing.assert_allclose(found, predictions(model, X.assign(income=[np.nan, np.nan, 2e4])))


def test_json_keeps_parameters_in_any_container():
    X, signal = members(60)
    model = estimator_for("classes", **QUICK, class_weight={False: 1, True: 2}, interactions=None)
    model.set_params(
        monotonic_cst={0: 1}, linear_features=X.columns[:1], penalty_factor={"joined": np.inf}
    )
    again = from_json(model.fit(X, signal > 0.5).to_json())
    np.testing.assert_array_equal(
        again.fit(X, signal > 0.5).predict_terms(X), model.predict_terms(X)
    )
