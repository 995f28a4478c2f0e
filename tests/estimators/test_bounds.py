import numpy as np
import pytest
from scipy.optimize import lsq_linear
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor, _kernels
from tests.audit import recomputed_residual
from tests.problems import GLMNET_WEIGHTS, folds_of, r_answer, r_table, regression

X, y = regression(70, 12, n_true=6, noise=2)
X = X * (-1.0) ** np.arange(12)
LOW, HIGH = np.tile([-1, -np.inf, 0], 4), np.tile([0.8, 0, 1.5, np.inf], 3)
FOLDS = folds_of(X, 3)


def test_bounded_fits_match_glmnet():
    X, y, weights = r_table()
    cox = BilevelLpCox(ties="breslow", coef_bounds=(-0.2, [0.5, 1, 1, 1]))
    poisson = BilevelLpRegressor(loss="poisson", coef_bounds=(-0.6, [1, 0, 0.2, 1]))
    for model, target, name in ((cox, y, "cox"), (poisson, y[:, 0], "poisson")):
        model.set_params(lambda_bounds=GLMNET_WEIGHTS).fit(X, target, weights)
        np.testing.assert_allclose(model.coef_, r_answer(f"bounded {name}"), atol=1e-6)


@pytest.mark.parametrize("has_core", [True, False])
def test_limits_hold_exactly_in_the_units_of_the_caller(has_core, monkeypatch):
    monkeypatch.setattr(_kernels, "AVAILABLE", _kernels.AVAILABLE and has_core)
    units = 3.0 ** np.arange(-6, 6)
    low, high = (LOW - 0.1) / units, HIGH / units
    model = BilevelLpRegressor(standardize=True, lambda_bounds=[(1e-12, 1e-12), (0, 0)], cv=3)
    coef = model.set_params(coef_bounds=(low, high)).fit(X * units, y).coef_
    expected = lsq_linear(X - X.mean(axis=0), y - y.mean(), (LOW - 0.1, HIGH), "bvls")
    np.testing.assert_allclose(coef * units, expected.x, atol=1e-9)
    np.testing.assert_array_equal(1 * (coef == high) - (coef == low), expected.active_mask)


@pytest.mark.parametrize("init", ["scan", "continuation"])
@pytest.mark.parametrize("p", [1, 0.5])
def test_the_audit_confirms_bounded_fits(p, init):
    model = BilevelLpRegressor(p=p, init=init, mu_decay=0.3, coef_bounds=(LOW, HIGH), cv=FOLDS)
    coefs = model.fit(X, y).split_coefs_
    assert ((coefs >= LOW) & (coefs <= HIGH)).all() and (coefs == 0.8).any()
    assert recomputed_residual(X, y, FOLDS, coefs, model.lambda_, p, bounds=(LOW, HIGH)) < 1e-6
    assert recomputed_residual(X, y, FOLDS, coefs, model.lambda_, p) > 1e-3


@pytest.mark.parametrize("has_core", [True, False])
@pytest.mark.parametrize("options", [{}, {"p": 0.5}, {"init": "continuation", "mu_decay": 0.3}])
def test_single_columns_keep_their_limits_beside_groups(options, has_core, monkeypatch):
    monkeypatch.setattr(_kernels, "AVAILABLE", _kernels.AVAILABLE and has_core)
    groups = np.array([0, 1, 2, 3, 4, 5, 6, 6, 6, 5, 7, 7])
    low, high = np.where(groups < 5, [LOW, HIGH], [[-np.inf], [np.inf]])
    model = BilevelLpRegressor(feature_groups=groups, coef_bounds=(low, high), cv=FOLDS, **options)
    coefs = model.fit(X, y).split_coefs_
    assert ((coefs >= low) & (coefs <= high)).all() and (coefs == -1).any()
    point = X, y, FOLDS, coefs, model.lambda_, model.p
    assert recomputed_residual(*point, groups=groups, bounds=(low, high)) < 1e-6
    assert recomputed_residual(*point, groups=groups) > 1e-3
    assert recomputed_residual(*point, bounds=(low, high)) > 1e-3
    with pytest.raises(ValueError, match="None for those in groups"):
        model.set_params(coef_bounds=(LOW, HIGH)).fit(X, y)


def test_an_optimum_where_a_coefficient_reaches_its_limit():
    """With orthonormal columns, w = min(own - λ1, high), and the loss turns where w0 leaves 1."""
    columns = np.sqrt(2) * np.eye(2)
    model = BilevelLpRegressor(fit_intercept=False, lambda_bounds=[None, (0, 0)])
    model.set_params(coef_bounds=(None, [1, None]))
    model.fit(columns, columns @ [2, 3], X_val=columns, y_val=columns @ [2, 1.5])
    np.testing.assert_allclose([model.lambda_[0], *model.coef_], [1, 1, 2])


def test_positive_is_a_special_case():
    model = BilevelLpRegressor(positive=True, cv=FOLDS, p=0.5, max_features=2).fit(X, y)
    other = clone(model).set_params(positive=False)
    np.testing.assert_array_equal(
        other.set_params(coef_bounds=(0, None)).fit(X, y).coef_, model.coef_
    )
    np.testing.assert_allclose(
        other.set_params(coef_bounds=(None, 0)).fit(-X, y).coef_, -model.coef_
    )


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
@pytest.mark.parametrize("n_rows", [100, 1600])
def test_classes_keep_the_limits_of_unpenalised_features_too(n_rows, multi_class):
    X, y = regression(n_rows, 3, n_true=3)
    model = BilevelLpClassifier(multi_class=multi_class, cv=3, penalty_factor=[0, 1, 1], rule="1se")
    coefs = model.set_params(coef_bounds=(-0.3, 0.4)).fit(X, np.digitize(y, [-1, 2])).path_["coef"]
    assert coefs.min() == -0.3 and coefs.max() == 0.4


@pytest.mark.parametrize(
    "bounds", [(0.1, 1), (-1, -0.5), (np.nan, 1), 1, (0, 1, 2), (0, [1, 2]), (0, 0)]
)
def test_bad_limits_are_refused(bounds):
    with pytest.raises(ValueError, match="coef_bounds"):
        BilevelLpRegressor(coef_bounds=bounds).fit(X, y)
