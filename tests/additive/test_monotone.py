"""A limit in ``monotonic_cst`` holds for the whole prediction."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

from sklearn_bilevel import BilevelAdditiveRegressor
from tests.additive.tables import HELD, QUICK, TASKS, estimator_for, members, noisy, outcomes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("seed", "task"), list(enumerate(t for t in TASKS if t != "softmax")))
def test_no_value_of_the_other_columns_breaks_a_limit(seed, task):
    rng = np.random.default_rng(seed)
    X, signal = members(150, seed)
    X["age"] = X["age"].mask(rng.random(150) < 0.1, -999)
    X["other"] = rng.normal(size=150)
    X = X[rng.permutation(X.columns)]
    signs = dict(zip(["age", "band", "joined", "income"], rng.choice([-1, 1], 4), strict=True))
    model = estimator_for(task, monotonic_cst=signs, cv=2, p=[1, 1, 0.5][seed % 3])
    model.fit(X, outcomes(task, signal + X["other"] * (X["plan"] == "max"), rng))
    assert model.converged_ and not any(
        len(term) > 1 and set(term) & set(signs) for term in model.terms_
    )
    for name, sign in signs.items():
        values = X[name].dropna().sort_values()
        for row in range(3):
            rows = X.iloc[[row] * len(values)].assign(**{name: values.array})
            scores = getattr(model, "decision_function", model.predict)(rows)
            assert (sign * np.diff(scores) >= -1e-14 * np.abs(scores).max()).all()


def test_with_next_to_no_penalty_it_is_isotonic_regression():
    x = np.arange(120) % 12
    y = noisy(np.sin(x / 2) + x / 4, 0.5)
    bounds = dict.fromkeys(HELD, (1e-10, 1e-10))
    model = BilevelAdditiveRegressor(monotonic_cst=[1], lambda_bounds=bounds).fit(x[:, None], y)
    expected = isotonic_regression(np.bincount(x, y) / 10).x
    np.testing.assert_allclose(model.predict(np.arange(12)[:, None]), expected, atol=1e-5)
    assert np.diff(expected).min() == 0 and model.summary()["std_error"][1:].isna().all()


def test_a_missing_value_is_free_of_the_limit():
    x = np.where(np.arange(200) % 5, np.linspace(0, 1, 200), np.nan)
    for gap in (-3, 3):
        model = BilevelAdditiveRegressor(monotonic_cst={"x0": 1}, **QUICK)
        model.fit(x[:, None], noisy(np.nan_to_num(x, nan=gap)))
        assert model.predict([[np.nan]])[0] == pytest.approx(gap, abs=0.3)


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("softmax", {"monotonic_cst": {"age": 1}}, "two classes"),
        ("gamma", {"monotonic_cst": {"plan": 1}}, "no order"),
        ("gamma", {"monotonic_cst": {"age": 2}}, "-1"),
        ("gamma", {"monotonic_cst": {"size": 1}}, "size"),
        (
            "gamma",
            {"monotonic_cst": pd.Series({"age": 1}), "interactions": [("age", "plan")]},
            "no pair",
        ),
    ],
)
def test_a_limit_that_cannot_hold_is_refused(task, options, cause):
    X, signal = members(60)
    with pytest.raises(ValueError, match=cause):
        estimator_for(task, **options).fit(X, outcomes(task, signal, np.random.default_rng(0)))


def test_flags_with_gaps_have_an_order():
    X = pd.DataFrame({"flag": pd.array([False, True, None] * 20, dtype="boolean")})
    model = BilevelAdditiveRegressor(monotonic_cst={"flag": 1}, **QUICK).fit(X, [1, 0, 5] * 20)
    np.testing.assert_allclose(model.predict(X[:3]), [0.5, 0.5, 5], atol=0.1)
