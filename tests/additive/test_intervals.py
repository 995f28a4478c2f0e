"""The standard errors of effects, and the intervals for a new y."""

import json
from pathlib import Path

import dask.dataframe as dd
import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from sklearn_bilevel import BilevelAdditiveRegressor
from sklearn_bilevel._additive import posterior
from sklearn_bilevel.plotting import EffectDisplay
from tests.additive.tables import HELD, QUICK, estimator_for, members, noisy, outcomes

FREE = {
    "penalty_factor": [0] * 3,
    "linear_features": ["age", "income"],
    "interactions": None,
    "cv": 2,
}
LOG = sm.families.links.Log()
FAMILIES = {
    "squared_error": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(LOG),
    "tweedie": sm.families.Tweedie(LOG, 1.5),
    "negative_binomial": sm.families.NegativeBinomial(alpha=0.5),
    "classes": sm.families.Binomial(),
}


def plain_table(task):
    X, signal = members(200)
    rng = np.random.default_rng(1)
    X = X[["age", "plan", "income"]].assign(income=np.log(X["income"].fillna(1e4)))
    return X, outcomes(task, signal / 2, rng), rng.integers(1, 4, len(X))


def by_name(summary):
    names = summary["feature"].where(summary["kind"] != "categorical", summary["level"])
    return summary.set_index(names)


@pytest.mark.parametrize("task", FAMILIES)
def test_unpenalised_errors_are_those_of_statsmodels(task):
    X, y, weights = plain_table(task)
    scale = {"loss_scale": 0.5} if task == "negative_binomial" else {}
    ours = by_name(estimator_for(task, **FREE, **scale).fit(X, y, weights).summary())
    reference = ours["reference"].dropna().iloc[0]
    design = pd.get_dummies(X, prefix="", prefix_sep="").drop(columns=reference).assign(intercept=1)
    kind = "freq_weights" if task == "classes" else "var_weights"
    theirs = sm.GLM(1.0 * y, design.astype(float), FAMILIES[task], **{kind: weights})
    theirs = theirs.fit(scale=1.0 if task == "classes" else "X2", tol=1e-12)
    ours = ours.loc[design.columns]
    np.testing.assert_allclose(ours["std_error"], theirs.bse, rtol=1e-5)
    np.testing.assert_allclose(ours[["lower", "upper"]], theirs.conf_int(), rtol=1e-4)
    assert ours.loc["age", "exposure"] == pytest.approx(weights.sum())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_unpenalised_errors_are_those_of_coxph(ties):
    """``tests/fixtures/errors.R`` made the fixture."""
    stored = json.loads((Path(__file__).parents[1] / "fixtures" / "errors.json").read_text())
    table = pd.DataFrame(stored["table"])
    names = ["age", "karno", "prior"]
    options = FREE | {"linear_features": names, "penalty_factor": dict.fromkeys(names, 0)}
    model = estimator_for("cox", ties=ties, strata_feature="trt", **options)
    ours = by_name(model.fit(table[[*names, "trt"]], table[["time", "status"]]).summary()).loc[
        names
    ]
    np.testing.assert_allclose(ours["std_error"], stored[ties], rtol=1e-5)
    np.testing.assert_allclose(ours["ratio_upper"], np.exp(ours["upper"]))


def test_softmax_errors_are_those_of_statsmodels():
    X, y, _ = plain_table("softmax")
    options = FREE | {"penalty_factor": [0], "linear_features": ["age"]}
    ours = (
        estimator_for("softmax", **options).fit(X[["age"]], y).summary().query("feature == 'age'")
    )
    slopes = np.asarray(sm.MNLogit(y, sm.add_constant(X[["age"]])).fit(disp=0).cov_params())[
        1::2, 1::2
    ]
    centring = (np.eye(3) - 1 / 3)[:, 1:]
    np.testing.assert_allclose(
        ours["std_error"] ** 2, np.diag(centring @ slopes @ centring.T), 1e-4
    )


def test_class_weights_add_no_information():
    X, y, _ = plain_table("classes")
    plain, weighted = (
        estimator_for("classes", **FREE, class_weight=weight).fit(X, y).summary()["std_error"]
        for weight in (None, {False: 9, True: 9})
    )
    np.testing.assert_allclose(weighted, plain, rtol=0.03)


def test_a_large_category_and_dask_change_no_error(monkeypatch):
    rng = np.random.default_rng(0)
    levels = rng.integers(30, size=600)
    # This column is constant within each level, so its error depends on theirs.
    X = pd.DataFrame({"shop": pd.Categorical(levels), "size": np.sin(levels)})
    y = noisy(X["size"] + rng.normal(size=30)[levels])
    model = BilevelAdditiveRegressor(**QUICK, interactions=None, linear_features=["size"])
    whole = model.fit(X, y).summary()["std_error"]
    lazy = dd.from_pandas(X.assign(y=y), npartitions=3)
    np.testing.assert_allclose(
        model.fit(lazy[list(X)], lazy["y"]).summary()["std_error"], whole, 1e-5
    )
    monkeypatch.setattr(posterior, "_MAX_SIDE", 8)
    np.testing.assert_allclose(model.fit(X, y).summary()["std_error"], whole, rtol=1e-6)


def test_the_bands_hold_a_true_curve_beside_a_pair_of_correlated_columns():
    held = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-2, 2, (300, 2))
        X[:, 1] += X[:, 0] / 2
        bounds = HELD | {"sparsity": (1e-3, 1e-3), "curves": (1e-3, 1e-3)}
        model = BilevelAdditiveRegressor(cv=2, lambda_bounds=bounds, interactions=[(0, 1)])
        curve = (
            model.fit(X, noisy(np.sin(2 * X[:, 0]), seed=seed + 9))
            .summary()
            .query("feature == 'x0'")
        )
        truth = np.sin(2 * curve["level"].astype(float)) - np.sin(
            2 * curve["reference"].astype(float)
        )
        held += ((curve["lower"] <= truth) & (truth <= curve["upper"])).tolist()
    assert 0.88 < np.mean(held) < 1


def test_no_errors_where_none_would_be_honest_and_bands_elsewhere():
    X, signal = members(200)
    X["constant"] = 1.0
    model = BilevelAdditiveRegressor(**QUICK).fit(X, noisy(signal))
    summary = model.summary()
    assert (summary["std_error"].isna() == summary["kind"].isin(["dropped", "pair"])).all()
    display = EffectDisplay.from_estimator(model, features=["age", "plan"])
    matplotlib.pyplot.close(display.figure_)
    age, curve = display.panels[0], summary.query("feature == 'age'")
    at_knots = age["x"].searchsorted(curve["level"].astype(float))
    np.testing.assert_allclose(age["range"][:, at_knots, 0].T, curve[["lower", "upper"]])
    model.set_params(loss="quantile", loss_scale=0.5).fit(X, noisy(signal))
    assert model.summary()["std_error"].isna().all()


@pytest.mark.parametrize("task", ["squared_error", "poisson", "gamma"])
def test_intervals_cover_at_small_and_at_large_predictions(task):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(0, 3, 22000), "shift": rng.uniform(-0.5, 0.5, 22000)})
    signal = X.sum(axis=1).to_numpy()
    y = (
        signal + (0.7 + signal) / 4 * rng.normal(size=len(X))
        if task == "squared_error"
        else outcomes(task, signal - 0.5, rng)
    )
    model = estimator_for(task, offset_feature="shift", **QUICK).fit(X[:2000], y[:2000])
    low, high = model.predict_interval(X[2000:], 0.8).T
    is_inside = (low <= y[2000:]) & (y[2000:] <= high)
    for third in np.array_split(np.argsort(signal[2000:]), 3):
        assert is_inside[third].mean() == pytest.approx(0.8, abs=0.04)
    least = model.predict_interval(X, 0.998).min()
    assert {"squared_error": least < 0, "poisson": least == 0, "gamma": least > 0}[task]


def test_too_few_rows_for_a_coverage_warn():
    X = np.arange(15.0)[:, None]
    model = BilevelAdditiveRegressor(**QUICK).fit(X, noisy(X[:, 0]))
    assert model.predict_interval(X, 0.8).shape == (15, 2)
    with pytest.warns(UserWarning, match="needs 199 validated rows"):
        model.predict_interval(X, 0.99)
    with pytest.raises(ValueError, match="coverage"):
        model.predict_interval(X, 95)


def test_a_gap_without_an_effect_of_its_own_has_no_limits_and_a_reference_has_rows():
    rng = np.random.default_rng(1)
    x = rng.exponential(size=200)
    bands = pd.Categorical.from_codes(
        rng.integers(1, 3, 200), ["unused", "low", "high"], ordered=True
    )
    X = pd.DataFrame({"x": np.where(rng.random(200) < 0.1, np.nan, x), "band": bands})
    y = noisy(X["x"].fillna(X["x"].mean()) + bands.codes, 0.1, seed=2)
    model = BilevelAdditiveRegressor(**QUICK, interactions=None, linear_features=["x"])
    summary = model.fit(X, y).summary()
    assert summary.query("feature == 'x'")["std_error"].isna().tolist() == [False, True]
    assert set(summary.query("feature == 'band'")["reference"]) == {"low"}
