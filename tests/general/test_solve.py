from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import kl_div
from sklearn.exceptions import ConvergenceWarning

from sklearn_bilevel import BilevelLpRegressor, bkkt_residuals, solve_bilevel
from sklearn_bilevel._general.functions import checked_split
from sklearn_bilevel._lower.training import Training
from sklearn_bilevel._parameters import check_sparsity
from sklearn_bilevel._search.ranges import build_problem
from sklearn_bilevel.penalties import get_penalty
from sklearn_bilevel.smoothing import from_density, get_smoothing
from tests.problems import assert_hyperderivatives_match, regression, squares

N = 8


def poisson(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, N))
    y = rng.poisson(np.exp(X[:, :4] @ [0.2, 0.4, 0.4, 0.2]))
    return SimpleNamespace(
        value=lambda w: np.mean(kl_div(y, np.exp(X @ w))),
        gradient=lambda w: (np.exp(X @ w) - y) @ X / 60,
        hessian=lambda w: (X.T * np.exp(X @ w)) @ X / 60,
        hessian_derivative=lambda w, d: (X.T * (np.exp(X @ w) * (X @ d))) @ X / 60,
    )


def only(function, *names):
    return SimpleNamespace(**{name: getattr(function, name) for name in names})


ROUGHNESS = squares(np.diff(np.eye(N), axis=0), 0.0)
COSH = SimpleNamespace(
    value=lambda w: np.cosh(w).sum() - N, gradient=np.sinh, hessian=lambda w: np.diag(np.cosh(w))
)
RICH = poisson(0), poisson(1), [ROUGHNESS, COSH]
BARE = only(RICH[0], "value", "gradient"), only(RICH[1], "value", "gradient", "hessian"), RICH[2]


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_equals_the_regressor_on_least_squares(p):
    X, y = regression(m=64, n=N, noise=2.0)
    model = BilevelLpRegressor(p=p, fit_intercept=False).fit(
        X[:32], y[:32], X_val=X[32:], y_val=y[32:]
    )
    losses = squares(X[32:] / 32**0.5, y[32:] / 32**0.5), squares(X[:32] / 8, y[:32] / 8)
    result = solve_bilevel(*losses, [squares(np.eye(N), 0.0)], n_features=N, p=p)
    np.testing.assert_allclose(result.w, model.coef_, atol=1e-7)
    assert result.validation_loss == pytest.approx(model.validation_loss_)


@pytest.mark.parametrize("functions", [RICH, BARE])
@pytest.mark.parametrize("mu", [0.0, 0.1])
def test_hyperderivatives_with_and_without_the_optional_methods(functions, mu):
    split = checked_split(*functions, np.zeros(N))
    penalty = check_sparsity(1, "sqrt", "log", 1).penalty(np.ones((1, N)), None)
    problem = build_problem(Training(split, penalty), np.full((3, 2), np.nan))
    assert_hyperderivatives_match(problem, np.array([0.05, 0.1, 0.2]), mu, [np.zeros(N)])


def test_beats_brute_force_with_an_independent_solver():
    validation, training = poisson(0), poisson(1)

    def loss_at(sparse, smooth):
        def objective(parts):
            w = parts[:N] - parts[N:]
            slope = training.gradient(w) + smooth * ROUGHNESS.gradient(w)
            value = training.value(w) + smooth * ROUGHNESS.value(w) + sparse * parts.sum()
            return value, np.append(slope, -slope) + sparse

        options = {"ftol": 1e-15, "gtol": 1e-10}
        parts = minimize(
            objective, np.zeros(2 * N), jac=True, bounds=[(0, 9)] * 2 * N, options=options
        ).x
        return validation.value(parts[:N] - parts[N:])

    result = solve_bilevel(validation, training, [ROUGHNESS], n_features=N)
    assert result.validation_loss == pytest.approx(loss_at(*result.lambda_), rel=1e-6)
    grid = np.logspace(-3, 1, 12)
    assert result.validation_loss <= min(loss_at(a, b) for a in grid for b in grid)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("psi", ["identity", "log"])
def test_raw_residuals_vanish_at_the_solution(scaled, psi):
    result = solve_bilevel(*BARE, n_features=N, p=0.5, psi=psi)
    point = {name: getattr(result, name) for name in ("w", "lambda_", "zeta", "eta", "epsilon")}
    residuals = bkkt_residuals(*BARE, **point, p=0.5, psi=psi, scaled=scaled)
    assert result.status == "converged" and result.w.any()
    assert max(np.abs(values).max() for values in residuals.values()) < 1e-8


def test_raw_residuals_at_a_point_worked_by_hand():
    functions = squares(np.eye(2), 1.0), squares(np.eye(2), 3.0)
    point = {"w": [4.0, 0.0], "lambda_": [3.0], "zeta": [2.0, 5.0], "eta": [4.0]}
    # The penalty has slope 1/4 and curvature -1/32 at w = 4.
    expected = {
        "stationarity": [2 + 3 / 4, 0],
        "adjoint": [6 + (2 - 3 / 32) * 2, 0],
        "zeta_off_support": [0, 5],
        "eta": [2 / 4 - 4],
        "complementarity": [2],
        "threshold": [0, 0],
    }
    plain, scaled = (bkkt_residuals(*functions, **point, p=0.5, scaled=s) for s in (False, True))
    for name, values in expected.items():
        np.testing.assert_allclose(plain[name], values)
        factor = {"stationarity": 4, "adjoint": 16}.get(name, 1)
        np.testing.assert_allclose(scaled[name], factor * np.array(values))
    np.testing.assert_allclose(bkkt_residuals(*functions, **point)["threshold"], [0, 3])


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_hessian_may_be_a_numpy_matrix():
    def with_matrices(function):
        methods = {
            name: (lambda *w, method=method: np.asmatrix(method(*w)))
            if "hessian" in name
            else method
            for name, method in vars(function).items()
        }
        return SimpleNamespace(**methods)

    result = solve_bilevel(*map(with_matrices, RICH[:2]), [with_matrices(COSH)], n_features=N)
    np.testing.assert_allclose(result.w, solve_bilevel(*RICH[:2], [COSH], n_features=N).w)


def test_running_out_of_steps_is_reported():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert solve_bilevel(*RICH, n_features=N, max_iter=1).status == "max_iter"


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ((RICH[0], BARE[0]), "training_loss needs a method hessian"),
        ((*RICH[:2], ROUGHNESS), "regularizers must be a list"),
        ((*RICH[:2], [SimpleNamespace(value=np.abs)]), r"regularizers\[0\].value.*shape \(\)"),
        ((SimpleNamespace(value=lambda w: np.inf), RICH[1]), "validation_loss.value.*not finite"),
    ],
)
def test_bad_functions_are_named(functions, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve_bilevel(*functions, n_features=N)


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_own_objects_work_where_names_do(p):
    X, y = regression()
    methods = "value", "derivative", "second_derivative"
    psi = only(get_penalty("log", 0.5), *methods)
    named = BilevelLpRegressor(p=p, phi="sqrt", psi="log", psi_scale=0.5).fit(X, y)
    for phi in (
        only(get_smoothing("sqrt"), "kappa", *methods),
        from_density(lambda t: (1 + t * t) ** -1.5 / 2),
    ):
        own = BilevelLpRegressor(p=p, phi=phi, psi=psi).fit(X, y)
        np.testing.assert_allclose(own.coef_, named.coef_, atol=1e-7)
