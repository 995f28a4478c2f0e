"""No narrower box beats the search, in any units, and what it calls global is."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, solve_bilevel
from tests.audit import recomputed_residual
from tests.oracles import least_path_loss
from tests.problems import folds_of, needs_core, regression, squares
from tests.random_problems import LOSSES, hard_problem, least_boxed_loss, random_problem

pytestmark = pytest.mark.filterwarnings("ignore:The columns' spreads")
LASSO = (None, (0, 0))
both = pytest.mark.parametrize("p", [1.0, 0.5])
either = pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])


def table(kind=BilevelLpRegressor, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(150, 8))
    y = 2 * X[:, :3].sum(axis=1) + rng.normal(size=150)
    return X, y if kind is BilevelLpRegressor else y > 0


@both
@either
@pytest.mark.parametrize("spread", [1e-9, 1e6, 3e16])
def test_a_useless_column_in_other_units_hides_nothing(p, kind, spread):
    X, y = table(kind)
    stamps = spread * (50 + np.random.default_rng(1).random(150))
    model = kind(p=p, cv=3).fit(np.column_stack([X, stamps]), y)
    assert model.coef_.ravel()[:3].all()
    assert model.validation_loss_ < 1.2 * kind(p=p, cv=3).fit(X, y).validation_loss_


@both
def test_a_strong_unpenalised_feature_changes_nothing(p):
    X, y = table()
    X += 0.5 * X[:, [7]]
    model = BilevelLpRegressor(p=p, penalty_factor=[1] * 7 + [0])
    plain = model.fit(X, y).validation_loss_
    assert model.fit(X, y + 1e4 * X[:, 7]).validation_loss_ == pytest.approx(plain, rel=1e-6)


@both
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_common_penalty_factor_changes_nothing(p, factor):
    X, y = table()
    X[:, 7] *= 1000
    plain, scaled = (BilevelLpRegressor(p=p, penalty_factor=[f] * 8).fit(X, y) for f in (1, factor))
    np.testing.assert_allclose(scaled.coef_, plain.coef_, atol=1e-6)


@both
@pytest.mark.parametrize("mean", [100, 1e6])
def test_an_own_intercept_takes_up_any_mean(p, mean):
    X, y = table()
    A, options = np.column_stack([X + 5, np.ones(150)]), {"penalty_factor": [1] * 8 + [0], "p": p}
    shifted, plain = (
        solve_bilevel(squares(A[75:], t[75:]), squares(A[:75], t[:75]), n_features=9, **options)
        for t in (y + mean, y)
    )
    assert shifted.validation_loss == pytest.approx(plain.validation_loss, rel=1e-5)


@both
@pytest.mark.parametrize("code", [9999, -99999])
def test_one_wild_cell_does_not_spoil_the_refit(p, code):
    X, y = table(BilevelLpClassifier)
    X[5, 0], y[5] = code, code > 0
    assert BilevelLpClassifier(p=p).fit(X, y).score(X, y) > 0.8


@needs_core
@pytest.mark.parametrize("ridge", [0.0, 0.01, 3.0])
@pytest.mark.parametrize("shape", [(60, 12), (40, 90), (25, 400)])
def test_a_fixed_ridge_gives_the_global_optimum(shape, ridge):
    X, y = regression(*shape, noise=2.0, correlation=0.7)
    folds = folds_of(X, 3)
    model = BilevelLpRegressor(cv=folds, lambda_bounds=(None, (ridge, ridge))).fit(X, y)
    assert model.optimality_ == "global" and not model.history_["mu"].any()
    assert model.validation_loss_ == pytest.approx(least_path_loss(X, y, folds, ridge), rel=1e-7)


@needs_core
@pytest.mark.parametrize("seed", range(6))
def test_repeated_columns_leave_the_lasso_as_it_is(seed):
    X, y = regression(40, 15, noise=2.0, seed=seed)
    repeated, folds = np.column_stack([X, X[:, :8], -X[:, 4:]]), folds_of(X)
    model = BilevelLpRegressor(cv=folds, lambda_bounds=LASSO).fit(repeated, y)
    assert model.optimality_ == "global"
    assert model.validation_loss_ == pytest.approx(least_path_loss(X, y, folds), rel=1e-7)


@needs_core
def test_features_that_tie_enter_together():
    # In a full factorial design, equal effects pull exactly equally.
    X = 2.0 * (np.arange(32)[:, None] >> np.arange(5) & 1) - 1
    effects, truth = np.array([2, 2, -2, 1, 1]), np.array([1.5, 1.4, -1.6, 0.2, 0.4])
    model = BilevelLpRegressor(lambda_bounds=LASSO).fit(X, X @ effects, X_val=X, y_val=X @ truth)
    assert model.optimality_ == "global"
    assert model.lambda_[0] == pytest.approx(np.mean(np.abs(effects - truth)))


@needs_core
@pytest.mark.parametrize("seed", range(6))
def test_with_both_weights_free_the_sparse_one_is_all_but_best_at_the_ridge(seed):
    X, y = regression(40, 30, noise=3.0, correlation=0.8, seed=seed)
    model = BilevelLpRegressor(cv=folds_of(X)).fit(X, y)
    assert model.optimality_ == "local"
    assert model.validation_loss_ <= 1.001 * least_path_loss(X, y, model.cv, model.lambda_[1])


def test_nothing_else_is_called_global():
    X, y = table()
    fits = [
        BilevelLpRegressor(p=0.5, lambda_bounds=LASSO).fit(X, y),
        BilevelLpRegressor(psi="log", lambda_bounds=LASSO).fit(X, y),
        BilevelLpRegressor(lambda_bounds=LASSO).fit(sparse.csr_array(X), y),
        BilevelLpClassifier(lambda_bounds=LASSO).fit(X, y > 0),
    ]
    assert {model.optimality_ for model in fits} == {"local"}


@needs_core
@pytest.mark.parametrize(("p", "margin"), [(1.0, 0.001), (0.5, 0.05)])
@pytest.mark.parametrize("seed", range(20, 32))
def test_no_narrower_box_is_better(seed, p, margin):
    model, data, _ = random_problem(seed, p)
    assert model.fit(*data).converged_
    assert least_boxed_loss(model, data, 3, seed) >= (1 - margin) * model.validation_loss_


@needs_core
def test_both_weights_do_no_worse_than_the_lasso_where_twins_differ_in_validation_rows():
    model, data, _ = random_problem(20044, p=1.0)
    lasso = clone(model).set_params(lambda_bounds=LASSO).fit(*data)
    assert lasso.optimality_ == "local"
    assert model.fit(*data).validation_loss_ <= lasso.validation_loss_ * (1 + 1e-6)


@pytest.mark.parametrize("seed", [30112, 30349, 30378])
def test_a_wild_validation_row_hides_no_weak_ridge(seed):
    model, data, _ = random_problem(seed, p=1.0)
    assert model.fit(*data).validation_loss_ <= 1.001 * least_boxed_loss(model, data, 6, seed)


@needs_core
@pytest.mark.parametrize("seed", [5033, 5111])
def test_the_exact_path_finds_the_narrow_valley_of_one_heavy_row(seed):
    model, data, _ = hard_problem(seed)
    lasso = clone(model).set_params(lambda_bounds=LASSO).fit(*data)
    assert model.fit(*data).validation_loss_ <= lasso.validation_loss_ * (1 + 1e-6)


@pytest.mark.parametrize("seed", [72351, 72422, 72911])
def test_ridge_regression_is_certified_where_a_coefficient_changes_sign(seed):
    model, (X, y, weights), _ = random_problem(seed, p=1.0)
    model.fit(X, y, weights)
    point = model.split_coefs_, model.lambda_, 1.0
    assert model.converged_ and recomputed_residual(X, y, model.cv, *point, weights) <= 1e-6


@needs_core
@pytest.mark.parametrize("seed", [80176, 80736, 60811])
def test_a_bound_is_a_kink_even_where_the_sparse_weight_is_negligible(seed):
    model, data, _ = random_problem(seed, losses=LOSSES, positive=0.25)
    assert model.fit(*data).converged_ and model.positive
    sparse_weight, ridge = model.lambda_
    for other in (0.999 * ridge, 1.001 * ridge):
        fixed = clone(model).set_params(lambda_bounds=((sparse_weight,) * 2, (other,) * 2))
        assert fixed.fit(*data).validation_loss_ > model.validation_loss_


@needs_core
def test_a_wide_tweedie_row_whose_end_has_no_minimum_is_left():
    model, data, _ = random_problem(40691, losses=LOSSES, positive=0.25)
    assert model.fit(*data).converged_


def test_a_huge_column_that_every_class_uses_is_certified():
    model, data, _ = random_problem(50303, losses=LOSSES, positive=0.25)
    with pytest.warns(UserWarning, match="spreads"):
        assert model.fit(*data).converged_
