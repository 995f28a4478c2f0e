"""Algorithms 1 and 2 of the paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import ElasticNet

from sklearn_bilevel import BilevelLpClassifier, BilevelLpRegressor, solve_bilevel
from sklearn_bilevel._newton.fischer_burmeister import box_system
from sklearn_bilevel._newton.iterate import Iterate
from sklearn_bilevel._newton.step import newton_step
from sklearn_bilevel.datasets import make_sparse_splits
from tests.audit import recomputed_residual
from tests.problems import PHIS, PSIS, folds_of, regression, solver_problem, squares

both = pytest.mark.parametrize("p", [1.0, 0.5])
X, y = regression(noise=2.0)


def unscanned(kind=BilevelLpRegressor, **parameters):
    return kind(**{"init": "continuation", "cv": 3} | parameters)


@pytest.mark.parametrize("seed", range(10))
def test_the_generalised_jacobian_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    root, (gradient, step) = rng.normal(size=(5, 3)), rng.normal(size=(2, 3))
    fixed = gradient, root.T @ root, -rng.random(3), rng.random(3)
    changes = [
        box_system(*fixed, step + h)[0] - box_system(*fixed, step - h)[0] for h in 1e-6 * np.eye(3)
    ]
    np.testing.assert_allclose(box_system(*fixed, step)[1], np.transpose(changes) / 2e-6, atol=1e-7)


def test_the_jacobian_is_regular_where_the_function_has_no_derivative():
    zero = np.zeros(1)
    residual, jacobian = box_system(zero, np.eye(1), zero, np.ones(1), zero)
    assert residual == 0 and jacobian > 0


@both
@pytest.mark.parametrize("phi", PHIS)
def test_newton_converges_superlinearly_near_a_smoothed_solution(p, phi):
    problem = solver_problem(X, y - 1, p, phi)
    point = Iterate.solve(problem, np.array([0.2, 0.0]), 0.5, np.zeros((3, 12)))
    for _ in range(40):
        point = point.moved_to(newton_step(point, 0.3).lam)
    best, errors = point.lam, []
    point = point.moved_to(best * 1.03)
    for _ in range(3):
        errors.append(np.abs(point.lam - best).sum() / best.sum())
        point = point.moved_to(newton_step(point, 1.0).lam)
    assert errors[1] < 0.2 * errors[0]
    assert errors[2] < max(3 * errors[1] ** 1.5, 1e-11)


@given(st.integers(0, 999), st.sampled_from(PHIS), st.floats(0.01, 1.0), st.floats(0.01, 0.5))
def test_smoothed_solutions_approach_the_elastic_net(seed, phi, sparse, ridge):
    """A κμ-close objective that is 2 λ2-strongly convex has a minimiser within this bound."""
    X, y = regression(30, 6, seed=seed)
    problem, lam = solver_problem(X, y, phi=phi), np.array([sparse, ridge])
    peer = ElasticNet(sparse + 2 * ridge, l1_ratio=sparse / (sparse + 2 * ridge), tol=1e-13)
    peer.set_params(fit_intercept=False, max_iter=10**5)
    exact = np.array([peer.fit(X[train], y[train]).coef_ for train, _ in folds_of(X, 3)])
    coefs, kappa = np.zeros((3, 6)), problem.training.penalty.phi.kappa
    for mu in 0.1 ** np.arange(9):
        coefs = Iterate.solve(problem, lam, mu, coefs).coefs
        assert (((coefs - exact) ** 2).sum(axis=1) <= 6 * sparse * kappa * mu / ridge).all()


@both
@pytest.mark.parametrize(("phi", "psi"), list(zip(PHIS, PSIS + PSIS[:2], strict=True)))
@pytest.mark.parametrize("kind", [BilevelLpRegressor, BilevelLpClassifier])
def test_continuation_is_certified_for_every_penalty(kind, p, phi, psi):
    X, y = regression(150, noise=1.0)
    model = unscanned(kind, p=p, phi=phi, psi=psi).fit(
        X, y if kind is BilevelLpRegressor else y > 1
    )
    mu = np.unique(model.history_["mu"])[1:]
    assert model.converged_ and model.coef_.any() and len(mu) > 5
    np.testing.assert_allclose(mu[:-1] / mu[1:], 0.8)


@both
@pytest.mark.parametrize("shape", [(80, 40), (35, 50)])
def test_continuation_finds_what_the_scan_finds_on_the_papers_problem(p, shape):
    data = make_sparse_splits(*shape, random_state=0)
    fits = [
        unscanned(p=p, init=init, fit_intercept=False).fit(
            data.X, data.y, X_val=data.X_val, y_val=data.y_val
        )
        for init in ("continuation", "scan")
    ]
    assert fits[0].validation_loss_ <= 1.02 * fits[1].validation_loss_
    if p < 1:
        np.testing.assert_array_equal(fits[0].coef_ != 0, data.coef != 0)


@both
def test_the_audit_confirms_the_certificate_and_the_refit_follows_the_route(p):
    X, y = regression(90, 30, noise=0.5)
    model = unscanned(p=p, cv=folds_of(X)).fit(X, y)
    assert recomputed_residual(X, y, model.cv, model.split_coefs_, model.lambda_, p) < 1e-5
    np.testing.assert_allclose(model.coef_, model.split_coefs_.mean(axis=0), atol=0.1)


def test_collinear_columns_start_from_a_ridge_and_do_not_leap_to_the_floor():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(20, 20)))[0]
    factors = rng.normal(size=(120, 20))
    X = factors * np.geomspace(1, 1e-5, 20) @ turn
    y = factors[:, :12] @ np.geomspace(3, 1, 12) + rng.normal(size=120)
    assert (
        unscanned().fit(X, y).validation_loss_
        < 1.1 * unscanned(init="scan").fit(X, y).validation_loss_
    )


@both
def test_the_callers_start_is_used(p):
    history = unscanned(p=p, mu_init=0.1, lambda_init=[0.3, 0.02], mu_decay=0.5).fit(X, y).history_
    assert history["mu"][0] == 0.1 and history["lambda"][0].tolist() == [0.3, 0.02]
    assert np.unique(history["mu"])[-2] == 0.05


def test_a_warm_start_returns_to_its_fit_in_few_steps():
    cold = unscanned().fit(X, y)
    warm = unscanned(mu_init=1e-4, lambda_init=cold.lambda_).fit(X, y)
    assert warm.n_iter_ < cold.n_iter_ / 2
    np.testing.assert_allclose(warm.coef_, cold.coef_, atol=1e-6)


def test_a_poor_start_does_the_scan_no_harm():
    alone, both = (unscanned(init="scan", lambda_init=own).fit(X, y) for own in (None, [1e3, 1e3]))
    assert both.validation_loss_ <= alone.validation_loss_


@both
@pytest.mark.parametrize("options", [{"rule": "1se"}, {"max_features": 2}, {"positive": True}])
def test_continuation_serves_the_other_options(p, options):
    model = unscanned(p=p, **options).fit(X, y)
    assert model.converged_ and 0 < np.count_nonzero(model.coef_) <= options.get("max_features", 12)


@both
def test_solve_bilevel_runs_the_same_algorithm(p):
    functions = squares(X[30:], y[30:]), squares(X[:30], y[:30])
    result = solve_bilevel(*functions, n_features=12, p=p, init="continuation", mu_init=2.0)
    assert result.status == "converged" and result.history["mu"][0] == 2.0


@both
@pytest.mark.parametrize("init", ["scan", "continuation"])
def test_the_history_shows_each_steps_kind_and_residuals(p, init):
    model = unscanned(p=p, init=init).fit(X, y)
    history, mu = model.history_, model.history_["mu"]
    is_first, is_last = np.diff(mu, prepend=np.inf) < 0, np.diff(mu, append=-1) < 0
    assert np.count_nonzero(np.unique(mu)) >= 3
    np.testing.assert_array_equal(history["kind"] == "mu", is_first)
    assert "newton" in history["kind"] and set(history["kind"]) <= {"mu", "newton", "safeguard"}
    np.testing.assert_array_equal(np.isfinite(history["sbkkt_residual"]), is_last)
    assert history["residual"][-1] == history["sbkkt_residual"][-1] <= model.bkkt_residual_
    assert (history["sbkkt_residual"][is_last] >= history["residual"][is_last]).all()


def test_the_sbkkt_residual_falls_with_mu():
    history = unscanned(p=0.5).fit(*regression()).history_
    residuals = history["sbkkt_residual"][np.isfinite(history["sbkkt_residual"])]
    assert residuals[-2] < residuals[0] / 20


@both
def test_by_default_the_smoothed_steps_do_most_of_the_tuning(p):
    shares = []
    for seed in range(8):
        history = (
            unscanned(p=p, init="scan").fit(*regression(60, 30, noise=2.0, seed=seed)).history_
        )
        losses, is_step = (
            history["validation_loss"],
            (history["kind"] != "mu") & (history["mu"] > 0),
        )
        shares.append(-np.diff(losses)[is_step[1:]].sum() > (losses[0] - losses[-1]) / 2)
    assert sum(shares) >= 6


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ({"init": "grid"}, "init='grid'"),
        *(({"mu_decay": value}, "mu_decay") for value in (0, 1, 1.5, "fast", np.nan)),
        *(({"mu_init": value}, "mu_init") for value in (0, -1, np.inf)),
        *(({"lambda_init": value}, "lambda_init") for value in ([1], [-1, 0], [np.nan, 1], "a")),
        ({"lambda_init": [3, 0], "lambda_bounds": [(1, 2), None]}, "lambda_init.*lambda_bounds"),
    ],
)
def test_a_bad_start_is_refused_by_name(parameters, name):
    with pytest.raises(ValueError, match=name):
        unscanned(**parameters).fit(X, y)
