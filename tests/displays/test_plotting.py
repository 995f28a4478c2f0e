import matplotlib
import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, ElasticNetCV
from sklearn.model_selection import cross_val_score

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor
from sklearn_bilevel.plotting import (
    CoefficientPathDisplay,
    ConvergenceDisplay,
    EffectDisplay,
    RegularizationPathDisplay,
    ValidationSurfaceDisplay,
)
from tests.problems import regression

matplotlib.use("agg")
X, y = regression(n=6, noise=2.0)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize(
    ("kind", "target"), [(BilevelLpRegressor, y), (BilevelLpClassifier, np.digitize(y, [0, 3]))]
)
def test_the_path_ends_at_the_fitted_coefficients(p, kind, target):
    model = kind(p=p, cv=3, standardize=True).fit(X, target)
    display = CoefficientPathDisplay.from_estimator(model, X, target)
    assert display.coefs.shape == (len(model.history_["mu"]), len(display.names))
    np.testing.assert_allclose(
        display.coefs[-1], model.split_coefs_.mean(axis=0).ravel(), atol=1e-7
    )


def test_convergence_draws_the_history():
    model = BilevelLpRegressor(p=0.5).fit(X, y)
    line = ConvergenceDisplay.from_estimator(model).ax_.lines[0]
    np.testing.assert_array_equal(line.get_ydata(), model.history_["validation_loss"])


def test_the_surface_is_the_elastic_nets_loss():
    model, grid = BilevelLpRegressor().fit(X, y), ElasticNetCV(l1_ratio=[0.5, 1]).fit(X, y)
    display = ValidationSurfaceDisplay.from_estimator(model, X, y, grid=grid, resolution=6)
    sparse, ridge = display.sparse_weights[4], display.ridge_weights[3]
    net = ElasticNet(sparse + 2 * ridge, l1_ratio=sparse / (sparse + 2 * ridge), tol=1e-12)
    expected = -cross_val_score(net, X, y, scoring="neg_mean_squared_error").mean()
    assert display.losses[3, 4] == pytest.approx(expected)
    np.testing.assert_allclose(display.grid @ [1, 2], grid.alphas_.ravel())


def test_an_empty_model_can_be_drawn():
    constant = np.ones(len(y))
    model = BilevelLpRegressor().fit(X, constant)
    assert not CoefficientPathDisplay.from_estimator(model, X, constant).coefs.any()
    assert not ValidationSurfaceDisplay.from_estimator(
        model, X, constant, resolution=3
    ).losses.any()
    assert len(ConvergenceDisplay.from_estimator(model).ax_.lines) == 1


@pytest.mark.parametrize("options", [{}, {"rule": "1se"}, {"p": 0.5, "max_features": 2}])
@pytest.mark.parametrize(
    ("model", "target"),
    [
        (BilevelLpRegressor(), y),
        (BilevelLpRegressor(loss="poisson"), np.round(np.exp(y / 5))),
        (BilevelLpClassifier(multi_class="multinomial"), np.digitize(y, [0, 3])),
    ],
)
def test_the_regularization_path_marks_the_fitted_model(model, target, options):
    model = clone(model).set_params(cv=2, **options).fit(X, target)
    display = RegularizationPathDisplay.from_estimator(model, X, target)
    display.figure_.canvas.draw()
    np.testing.assert_allclose(display.path["coef"][display.chosen], model.coef_, rtol=1e-9)
    (star,) = (line for line in display.ax_.lines if line.get_label() == "chosen")
    assert star.get_ydata() == model.validation_loss_ and (model.path_ is None) == (not options)


@pytest.mark.parametrize("display", [CoefficientPathDisplay, RegularizationPathDisplay])
def test_names_stay_text(display):
    names = ["_age", "price_$_per_$1000", r"\frac$x$", "a", "b", "c"]
    frame = pd.DataFrame(X, columns=names)
    model = BilevelLpRegressor(lambda_bounds=((0, 1e-3), None)).fit(frame, y)
    figure = display.from_estimator(model, frame, y).figure_
    figure.canvas.draw()
    legend = next(ax for ax in figure.axes if ax.get_ylabel() == "coefficient").get_legend()
    assert set(names) <= {text.get_text() for text in legend.texts}


@pytest.mark.parametrize(
    "display", [CoefficientPathDisplay, RegularizationPathDisplay, ValidationSurfaceDisplay]
)
@pytest.mark.parametrize("data", [(X, -y), (X[:50], y[:50]), (X[::-1], y)])
def test_other_data_than_fit_got_is_pointed_out(display, data):
    with pytest.warns(UserWarning, match="differ from those that fit") as caught:
        display.from_estimator(BilevelLpRegressor().fit(X, y), *data)
    assert len(caught) == 1


def test_refusals():
    with pytest.raises(ValueError, match="no path_.*Pass the X and y"):
        RegularizationPathDisplay.from_estimator(BilevelLpRegressor().fit(X, y))
    with pytest.raises(TypeError, match="ElasticNet"):
        ConvergenceDisplay.from_estimator(ElasticNet().fit(X, y))
    with pytest.raises(ValueError, match="needs 2 weights"):
        ValidationSurfaceDisplay.from_estimator(
            BilevelLpRegressor(ridge_groups=[0, 1] * 3).fit(X, y), X, y
        )


def test_standardised_paths_do_not_depend_on_the_units_and_mark_the_true_weight():
    lines = []
    for table in (X, X * np.logspace(-3, 3, 6)):
        model = BilevelLpRegressor(standardize=True).fit(table, y)
        display = RegularizationPathDisplay.from_estimator(model, table, y)
        top, bottom = display.figure_.axes[:2]
        (best,) = (line for line in top.lines if line.get_label() == "best")
        np.testing.assert_allclose(best.get_xdata(), model.lambda_[0], 1e-6)
        lines.append(bottom.dataLim.intervaly)
    np.testing.assert_allclose(*lines, 1e-4)


def test_effects_are_the_terms_and_the_figure_says_what_it_leaves_out():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(2000, 20))).add_prefix("$\\x^$")
    codes = rng.integers(200, size=2000)
    target = table @ np.linspace(2, 1, 20) + 4 * np.sin(codes)
    table["shop"] = [f"$_{code}_$" for code in codes]
    model = BilevelLpRegressor(categorical_features="from_dtype").fit(table, target)
    display = EffectDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    assert display.note == "12 of 21 kept columns"
    assert display.axes_[0].get_xlabel().startswith("14 of 200 levels")
    order = np.argsort(-model.feature_importances_)
    assert [ax.get_title() for ax in display.axes_] == table.columns[order[:12]].tolist()
    x, effect = display.axes_[1].lines[0].get_data()
    np.testing.assert_allclose(np.diff(effect) / np.diff(x), model.coef_[order[1]])


def test_effects_leave_out_the_offset_and_show_flags_as_levels_and_dates_at_any_epoch(monkeypatch):
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(100), "D")
    table = pd.DataFrame({"day": days, "flag": np.arange(100) % 2, "size": rng.normal(0, 9, 100)})
    target = np.arange(100) / 10 + table["flag"] + table["size"] + 0.1 * rng.normal(size=100)
    model = BilevelLpRegressor(offset_feature="size", standardize=True).fit(table, target)
    monkeypatch.setattr(matplotlib.dates, "_epoch", "2000-01-01")
    day, flag = EffectDisplay.from_estimator(model).axes_
    assert matplotlib.dates.num2date(day.lines[0].get_xdata()[0]).date() == days[0].date()
    assert [label.get_text() for label in flag.get_xticklabels()] == ["0", "1"]
    np.testing.assert_allclose(flag.lines[0].get_ydata(), [0, model.coef_[1]])


def test_dollar_signs_in_levels_survive_shared_axes():
    table = pd.DataFrame({"band": ["$0_$9", "$10_$19"] * 30})
    model = BilevelLpRegressor(categorical_features="from_dtype").fit(table, np.arange(60) % 2)
    figure, (upper, lower) = matplotlib.pyplot.subplots(2, sharex=True)
    EffectDisplay.from_estimator(model, ax=upper)
    figure.canvas.draw()
    assert len(lower.get_xticklabels()) == 2


def test_the_legend_of_the_convergence_covers_no_step():
    display = ConvergenceDisplay.from_estimator(BilevelLpRegressor().fit(*regression()))
    display.figure_.canvas.draw()
    legend = display.figure_.axes[1].get_legend().get_window_extent()
    assert legend.y0 >= 0 and not legend.overlaps(display.ax_.get_tightbbox())
