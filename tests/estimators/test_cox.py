import itertools

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold, cross_val_score

from sklearn_bilevel import BilevelLpCox, _kernels
from sklearn_bilevel._targets.censoring import as_outcomes, concordance
from tests.oracles import cox_likelihood
from tests.problems import (
    GLMNET_WEIGHTS,
    assert_hyperderivatives_match,
    folds_of,
    r_answer,
    r_table,
    setup_of,
    survival,
)

X, y = survival()
TIES = ["efron", "breslow"]


@pytest.mark.parametrize("ties", TIES)
def test_without_a_penalty_it_is_coxph(ties):
    X, y, weights = r_table()
    model = BilevelLpCox(ties=ties, lambda_bounds=[(1e-12, 1e-12), (0, 0)]).fit(X, y, weights)
    np.testing.assert_allclose(model.coef_, r_answer(f"{ties} coef"), atol=1e-8)
    curves = model.predict_survival_function(X[:2], [0, 2.5, 7, 15])
    np.testing.assert_allclose(curves.ravel(), r_answer(f"{ties} survival"), atol=1e-8)
    functions = model.predict_survival_function(X[:2])
    np.testing.assert_array_equal([own([0, 2.5, 7, 15]) for own in functions], curves)
    assert (model.predict_survival_function(X, -1) == 1).all()
    likelihood = cox_likelihood(model.predict(X), y, weights, ties)
    assert [likelihood] == pytest.approx(r_answer(f"{ties} likelihood"))


@pytest.mark.parametrize("ties", TIES)
def test_with_a_penalty_it_is_glmnet(ties):
    model = BilevelLpCox(ties=ties, lambda_bounds=GLMNET_WEIGHTS).fit(*r_table())
    np.testing.assert_allclose(model.coef_, r_answer(f"{ties} glmnet"), atol=1e-6)


@pytest.mark.parametrize("ties", TIES)
def test_the_validation_loss_is_what_a_fold_adds(ties):
    weights = np.random.default_rng(0).uniform(0, 4, 80) * (np.arange(80) % 9 > 0)
    offset = X[:, 2] / 2

    def added(w, train, val):
        losses = [
            cox_likelihood((X @ w + offset)[own], y[own], weights[own], ties)
            for own in (np.append(train, val), train)
        ]
        return (losses[0] - losses[1]) / weights[val].sum()

    model = BilevelLpCox(ties=ties, cv=3).fit(X, y, weights, offset=offset)
    folds = list(StratifiedKFold(3).split(X, y[:, 1]))
    losses = [added(w, *fold) for w, fold in zip(model.split_coefs_, folds, strict=True)]
    assert model.validation_loss_ == pytest.approx(np.mean(losses))
    assert model.history_["validation_loss"][-1] == pytest.approx(np.mean(losses))
    for factor in ([0.9, 1], [1.1, 1], [1, 2]):
        lam = model.lambda_ * factor + [0, 1e-3 * (factor[1] > 1)]
        other = clone(model).set_params(lambda_bounds=np.column_stack([lam, lam]))
        assert other.fit(X, y, weights, offset=offset).validation_loss_ > model.validation_loss_

    a, b = folds[0]
    held_out = {"X_val": X[b], "y_val": y[b], "sample_weight_val": weights[b]}
    model.set_params(rule="1se")
    model.fit(X[a], y[a], weights[a], offset=offset[a], offset_val=offset[b], **held_out)
    assert model.validation_loss_ == pytest.approx(added(model.coef_, a, b))
    assert model.path_["validation_loss"][0] == pytest.approx(added(np.zeros(8), a, b))
    assert 0 < model.path_["standard_error"][0] < model.validation_loss_ / 4


@pytest.mark.parametrize(("p", "mu"), [(1, 0), (0.5, 0.3)])
@pytest.mark.parametrize("shape", [(80, 8), (24, 70)])
def test_derivatives_in_the_weights(shape, p, mu):
    X, y = survival(*shape)
    model = BilevelLpCox(p=p, phi="sqrt", cv=folds_of(X, 3))
    problem = setup_of(model, X, y, np.arange(len(X)) % 3 + 0.5).problem
    lam = np.array([0.01, 0.3])
    assert_hyperderivatives_match(problem, lam, mu, problem.training.solve_from_zero(lam), 1e-4)


def test_risks_that_no_single_shift_could_hold():
    splits = setup_of(BilevelLpCox(cv=folds_of(X, 2)), X, y).problem.training.splits
    scores = np.tile(300 * X[:, 0] - 2000 * y[:, 0], (2, 1))
    training, null = (splits.loss.expand(own)[0] for own in (scores, 0 * scores))
    for k, (train, _) in enumerate(folds_of(X, 2)):

        def loss(own, train=train):
            return cox_likelihood(own[train], y[train], ties="efron") / 40

        change = loss(scores[k]) - loss(0 * scores[k])
        assert training.values[k] - null.values[k] == pytest.approx(change)
        slope = (loss(scores[k] + 1e-4 * X[:, 1]) - loss(scores[k] - 1e-4 * X[:, 1])) / 2e-4
        assert training.gradient[k] @ X[:, 1] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("shape", [(80, 8), (40, 320)])
def test_every_form_of_the_data_gives_one_model(shape, monkeypatch, fallbacks):
    X, y = survival(*shape)
    X = X * (np.abs(X) > 0.4)
    model = BilevelLpCox(cv=3, lambda_bounds=[None, (0.05, 0.05)])
    expected = clone(model).fit(X, y).coef_
    assert expected.any() and not fallbacks
    structured = np.array(list(zip(y[:, 1], y[:, 0], strict=True)), [("dead", "?"), ("days", "f8")])
    frame = pd.DataFrame({"time": y[:, 0], "event": y[:, 1] > 0})
    for data in ((sparse.csr_array(X), structured), (X + 1e3, frame)):
        np.testing.assert_allclose(model.fit(*data).coef_, expected, atol=1e-6)
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    np.testing.assert_allclose(model.fit(X, y).coef_, expected, atol=1e-6)


def test_categories_and_an_offset_column():
    frame = pd.DataFrame({"stage": np.where(X[:, 0] > 0, "late", "early"), "known": -X[:, 1]})
    frame["ward"] = pd.Categorical(np.arange(80) % 3)
    model = BilevelLpCox(categorical_features="from_dtype", p=0.5, max_features=1, cv=3)
    given = clone(model).fit(frame.drop(columns="known"), y, offset=frame["known"])
    model.set_params(offset_feature="known").fit(frame, y)
    assert model.coef_names_[model.coef_ > 0].tolist() == ["stage=late", "known"]
    curves = given.predict_survival_function(frame.drop(columns="known"), 1, offset=frame["known"])
    np.testing.assert_allclose(model.predict_survival_function(frame, 1), curves)
    assert cross_val_score(model, frame, y, cv=2).min() > 0.65


@pytest.mark.parametrize("seed", range(5))
def test_the_concordance_counts_every_pair(seed):
    rng = np.random.default_rng(seed)
    times, events, risks, weights = rng.integers([[6], [2], [2 + 9 * seed], [4]], size=(4, 40))
    pairs = [
        (weights[i] * weights[j], (np.sign(risks[i] - risks[j]) + 1) / 2)
        for i, j in itertools.permutations(range(40), 2)
        if events[i] and (times[i], False) < (times[j], not events[j])
    ]
    shares, marks = np.transpose(pairs)
    found = concordance(as_outcomes(np.column_stack([times, events])), 1.0 * risks, 1.0 * weights)
    assert found == pytest.approx(shares @ marks / shares.sum())


@pytest.mark.parametrize("p", [1, 0.5])
@pytest.mark.parametrize(
    "data",
    [
        (X, np.column_stack([y[:, 0] > 0.5, y[:, 1]])),
        (X, np.column_stack([y[:, 0], y[:, 1] * (y[:, 1].cumsum() <= 4)])),
        survival(25, 400),
    ],
    ids=["two times, one of them 0", "four events in five folds", "wide"],
)
def test_hard_data_is_certified(data, p):
    model = BilevelLpCox(p=p).fit(*data)
    assert model.converged_ and np.isfinite(model.predict_survival_function(data[0], 1)).all()


@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        (np.column_stack([np.exp(-X[:, 0]), y[:, 1]]), {}, "order the events perfectly"),
        (np.column_stack([y[:, 0], np.arange(80) == 5]), {}, "have no event"),
        (y, {"X_val": X, "y_val": y * [1, 0]}, "No validation row has an event"),
    ],
)
def test_data_that_defeats_the_tuning_warns_once(outcomes, options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        BilevelLpCox(cv=3).fit(X, outcomes, **options)
    assert len(caught) == 1


def test_an_unpenalised_treatment_without_events_is_named():
    is_treated = (y[:, 1] == 0) & (np.arange(80) % 2 == 0)
    model = BilevelLpCox(cv=3, penalty_factor=np.arange(X.shape[1] + 1) > 0)
    with pytest.warns(UserWarning, match="no finite value"):
        model.fit(np.column_stack([is_treated, X]), y)
    # One treated row with an event in each training set bounds the coefficient.
    is_treated[np.flatnonzero(y[:, 1])[[0, -1]]] = True
    assert abs(model.fit(np.column_stack([is_treated, X]), y).coef_[0]) < 10


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (y + [0, 1], "coded 1 and 2"),
        (y[:, ::-1], "swapped"),
        (y - [1, 0], "negative times"),
        (y * [1, 0], "no event"),
        (y * [1, 3], "holds 3"),
        (y[:, 0], "two columns time and event"),
        (y * [np.nan, 1], "NaN"),
        (y[1:], "inconsistent"),
        (np.zeros(80, [("a", "f8"), ("b", "f8")]), "a boolean event and a time"),
        (da.from_array(y), "no Dask input"),
    ],
)
def test_bad_outcomes_are_refused_by_name(outcomes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BilevelLpCox().fit(X, outcomes)


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_durations_are_read_as_days(unit):
    days = np.ceil(30 * y[:, 0])
    durations = days.astype("m8[D]").astype(f"m8[{unit}]")
    expected = BilevelLpCox().fit(X, np.column_stack([days, y[:, 1]]))
    frame = pd.DataFrame({"time": durations, "event": y[:, 1] > 0})
    for target in (frame, frame.to_records(index=False), pl.from_pandas(frame)):
        model = BilevelLpCox().fit(X, target)
        for times in (np.array([5, 20], "m8[D]"), pd.to_timedelta([5, 20], unit="D"), [5, 20]):
            curves = model.predict_survival_function(X, times)
            np.testing.assert_allclose(curves, expected.predict_survival_function(X, [5, 20]))


def test_times_that_differ_by_rounding_are_ties():
    entry = np.random.default_rng(0).integers(400, 800, len(y)) / 10
    rounded = np.column_stack([entry + y[:, 0] - entry, y[:, 1]])
    assert len(np.unique(rounded[:, 0])) > len(np.unique(y[:, 0]))
    exact, other = BilevelLpCox().fit(X, y), BilevelLpCox().fit(X, rounded)
    np.testing.assert_allclose(other.coef_, exact.coef_)
    curves = [model.predict_survival_function(X, y[:, 0]) for model in (exact, other)]
    np.testing.assert_allclose(*curves)
    assert exact.score(X, rounded) == exact.score(X, y)


def test_risks_that_differ_by_rounding_are_ties():
    times, ones = np.arange(3.0), np.ones(3)
    assert concordance(
        as_outcomes(np.c_[times, ones]), np.array([0, 0.6e-8, 1.2e-8]), ones
    ) == pytest.approx(1 / 3)
