"""Dask tables, and tables that are read in passes, give the model that memory gives."""

import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest

from sklearn_bilevel import BilevelAdditiveRegressor, _methods
from tests.additive.audit import fitted_with_basis
from tests.additive.tables import QUICK, estimator_for, members, noisy, outcomes

X, SIGNAL = members(1500)
X = X[["plan", "band", "joined", "income"]].assign(age=X["age"].round(-1))


@pytest.mark.parametrize(
    ("task", "has_passes", "is_lazy"),
    [
        ("classes", False, True),
        ("squared_error", True, True),
        ("softmax", True, False),
        ("huber", True, False),
    ],
)
def test_dask_and_passes_give_the_same_model(task, has_passes, is_lazy, monkeypatch):
    table = X[["plan", "age", "band"]]
    y = outcomes(task, SIGNAL, np.random.default_rng(0))
    monkeypatch.setattr("sklearn_bilevel._additive.sampling.SAMPLE_ROWS", 1000)
    options = {"interactions": 1, "cv": 2} | ({"loss_scale": 1.0} if task == "huber" else {})
    expected = estimator_for(task, **options).fit(table, y)
    if has_passes:
        monkeypatch.setattr(_methods, "_MANY_KNOT_ROWS", 1200)
    frame = table.assign(y=y)
    frame = dd.from_pandas(frame, npartitions=2) if is_lazy else frame
    model = estimator_for(task, **options)
    fit = fitted_with_basis(model, frame[list(table)], frame["y"])
    assert model.converged_ and (fit.setup.job.access is _methods.Access.STREAM) == has_passes
    terms = np.asarray(model.predict_terms(frame[list(table)]))
    assert terms == pytest.approx(expected.predict_terms(table), abs=1e-4)


def test_a_sample_serves_for_knots_and_pairs_but_all_rows_are_fitted(monkeypatch):
    monkeypatch.setattr("sklearn_bilevel._additive.sampling.SAMPLE_ROWS", 300)
    y = noisy(SIGNAL)
    model = BilevelAdditiveRegressor(interactions=1, **QUICK).fit(X, y)
    assert model.terms_[-1] == ("plan", "age") and model.predict(X).mean() == pytest.approx(
        y.mean()
    )
    assert model.predict_terms(X).mean(axis=0) == pytest.approx(0, abs=1e-10)


def test_polars_and_threads_change_nothing():
    table, y = X.drop(columns="band")[:300], noisy(SIGNAL[:300])
    expected = BilevelAdditiveRegressor(interactions=1, **QUICK).fit(table, y).predict(table)
    other = pl.from_pandas(table)
    model = BilevelAdditiveRegressor(interactions=1, n_jobs=2, **QUICK).fit(other, y)
    assert model.predict(other) == pytest.approx(expected, abs=1e-12)


def test_the_sample_has_what_is_rare(monkeypatch):
    monkeypatch.setattr("sklearn_bilevel._additive.sampling.SAMPLE_ROWS", 100)
    x, is_rare = np.random.default_rng(0).normal(size=(3000, 2)), np.arange(3000) % 377 == 5
    x[:, 1] = is_rare
    model = BilevelAdditiveRegressor(interactions=0, cv=3).fit(x, noisy(x[:, 0] + 50 * is_rare))
    assert np.ptp(model.predict_terms(x)[:, 1]) == pytest.approx(50, abs=1)
    shifted = x[:, :1] + 4 * is_rare[:, None]
    assert estimator_for("classes", cv=3).fit(shifted, is_rare).predict_proba([[4.5]])[0, 1] > 0.2
