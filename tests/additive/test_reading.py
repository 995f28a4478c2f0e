"""An additive model's summary and pictures say what it predicts."""

import matplotlib.pyplot
import numpy as np
import pytest
from sklearn.base import clone

from sklearn_bilevel import BilevelAdditiveClassifier, BilevelAdditiveRegressor
from sklearn_bilevel.plotting import EffectDisplay, RegularizationPathDisplay
from tests.additive.tables import QUICK, members, noisy, outcomes

matplotlib.use("agg")
X, SIGNAL = members()


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    matplotlib.pyplot.close("all")


@pytest.fixture(scope="module")
def classifier():
    signal = SIGNAL + (X["age"] - 50) * (X["joined"].rank(pct=True) - 0.5) / 10
    y = np.where(outcomes("classes", signal, np.random.default_rng(0)), "yes", "no")
    pairs = [("age", "plan"), ("age", "joined")]
    return BilevelAdditiveClassifier(interactions=pairs, **QUICK).fit(X, y)


def test_the_summary_is_enough_to_predict_a_row():
    table = X[["age", "plan", "band", "income"]]
    model = BilevelAdditiveRegressor(interactions=0, linear_features=["income"], **QUICK)
    lines = (
        model.fit(table, noisy(SIGNAL + X["income"].fillna(0) / 1e5)).summary().groupby("feature")
    )
    age, income = lines.get_group("age"), lines.get_group("income")
    slope, gap = income["effect"]
    total = lines.get_group("intercept")["effect"].item()
    total += np.interp(table["age"], age["level"].astype(float), age["effect"])
    total += (slope * table["income"]).fillna(slope * income["reference"].iloc[1] + gap)
    for name in ("plan", "band"):
        effects = lines.get_group(name).set_index("level")
        total += effects["effect"][table[name]].to_numpy()
        assert effects["rows"].to_dict() == table[name].value_counts().to_dict()
    assert total.to_numpy() == pytest.approx(model.predict(table))
    assert income["rows"].tolist() == pytest.approx(table["income"].isna().value_counts().tolist())
    assert income["reference"].iloc[1] == pytest.approx(table["income"].median(), rel=0.02)


def test_the_summary_goes_by_importance_and_names_its_class(classifier):
    summary = classifier.summary()[1:]
    assert summary["importance"].is_monotonic_decreasing and set(summary["output"]) == {"yes"}
    assert set(summary.query("kind == 'pair'")["feature"]) == {"age:plan", "age:joined"}


def test_refits_may_have_other_pairs(classifier):
    other = clone(classifier).set_params(interactions=[("age", "joined")])
    refits = [classifier, other.fit(X, classifier.predict(X))]
    selected = classifier.summary(refits).groupby("feature")["selected"].first()
    assert selected[["age:plan", "age:joined"]].tolist() == [0.5, 1.0]


def test_a_pair_is_drawn_as_curves_or_as_a_heat_map_of_ratios(classifier):
    features = [("plan", "age"), ("age", "joined"), "band"]
    curves, heat, band = EffectDisplay.from_estimator(classifier, features=features).axes_
    assert curves.get_yscale() == band.get_yscale() == "log" and len(heat.images) == 1
    assert curves.get_ylabel() == "odds ratio of yes"
    place = classifier.terms_.index(("age", "plan"))
    for line, label in zip(curves.lines, curves.get_legend().get_texts(), strict=False):
        ages, ratios = line.get_data()
        rows = X[: len(ages)].assign(age=ages, plan=label.get_text())
        assert np.log(ratios) == pytest.approx(classifier.predict_terms(rows)[:, place])
    band.figure.canvas.draw()


def test_displays_of_the_path_refuse_an_additive_model(classifier):
    with pytest.raises(TypeError, match="BilevelLp"):
        RegularizationPathDisplay.from_estimator(classifier)


def test_verbose_shows_progress(capsys):
    BilevelAdditiveRegressor(verbose=1, interactions=0, **QUICK).fit(X, SIGNAL)
    assert "[####################]" in capsys.readouterr().err
