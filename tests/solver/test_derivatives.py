import numpy as np
import pytest

from sklearn_bilevel import _kernels
from sklearn_bilevel._newton.iterate import Iterate
from sklearn_bilevel._newton.kinks import nearby_kinks
from tests.problems import (
    PHIS,
    PSIS,
    assert_hyperderivatives_match,
    needs_core,
    regression,
    solved,
    solver_problem,
)

LAM = np.array([0.05, 0.02])


@pytest.mark.parametrize("psi", PSIS)
@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize(("phi", "mu"), [(phi, 0.3) for phi in PHIS] + [("sqrt", 0.0)])
def test_hypergradient_and_its_hessian(phi, mu, p, psi):
    X, y = regression()
    start = np.linalg.lstsq(X, y, rcond=None)[0]
    assert_hyperderivatives_match(solver_problem(X, y, p, phi, psi), LAM, mu, [start] * 3)


@needs_core
@pytest.mark.parametrize(("m", "n"), [(62, 8), (25, 80)])
def test_a_stack_gives_what_its_splits_give(m, n, monkeypatch):
    stacked = solver_problem(*regression(m=m, n=n))
    assert len(stacked.training.batches) == 1
    monkeypatch.setattr(_kernels, "AVAILABLE", False)
    problems = stacked, solver_problem(*regression(m=m, n=n))
    assert len(problems[1].training.batches) == 3
    together, apart = (Iterate.solve(problem, LAM, 0.0, np.zeros((3, n))) for problem in problems)
    np.testing.assert_allclose(together.coefs, apart.coefs, atol=1e-10)
    together, apart = (Iterate(problem, LAM, 0.1, apart.coefs) for problem in problems)
    for name in ("loss", "hypergradient", "hyperhessian"):
        np.testing.assert_allclose(getattr(together, name), getattr(apart, name))


@needs_core
def test_a_restricted_stack_drops_the_other_coefficients():
    (stack,), keep = (
        solver_problem(*regression(n=4)).training.batches,
        np.array([0, 1, 5, 7, 8, 11]),
    )
    w = np.zeros(12)
    w[keep] = np.arange(1, 7)
    gradient = stack.restrict(keep).gradient(w[keep], LAM)
    np.testing.assert_allclose(gradient, stack.gradient(w, LAM)[keep])


def test_hyperderivatives_on_wide_data():
    problem = solver_problem(*regression(m=24, n=80))
    assert_hyperderivatives_match(problem, np.array([0.01, 0.5]), 0.1, [np.zeros(80)] * 3)


@pytest.mark.parametrize("psi", PSIS)
@pytest.mark.parametrize("p", [1.0, 0.5])
@pytest.mark.parametrize("mu", [0.0, 0.7])
def test_penalty_derivatives(p, psi, mu):
    sparsity = solver_problem(*regression(), p, "gaussian", psi).sparsity
    w, h = np.array([-2.0, -0.4, 0.3, 1.0]), 1e-6

    def chain(w):
        return np.array([sparsity.jet(mu, w)[0], *sparsity.derivatives(mu, w, np.sign(w), 3)])

    np.testing.assert_allclose(chain(w)[1:], (chain(w + h) - chain(w - h))[:3] / (2 * h), atol=1e-6)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_hinge_predicts_the_slope_past_its_kink(direction):
    problem = solver_problem(*regression())
    lam = np.array([0.1, 0.02])
    point = solved(problem, lam, 0.0, [np.zeros(12)] * 3)
    kinks = nearby_kinks(point.pieces[0], np.array([1.0, 0.0]))
    distances = -direction * kinks.gaps / kinks.normals[:, 0]
    first = np.where(distances > 0, distances, np.inf).argmin()
    past = solved(problem, lam + [direction * distances[first] * (1 + 1e-6), 0], 0.0, point.coefs)
    before = solved(problem, lam + [direction * distances[first] * (1 - 1e-6), 0], 0.0, point.coefs)
    near = nearby_kinks(before.pieces[0], np.array([1e-3 * distances[first], 0.0]))
    assert len(near.gaps) == 1
    change = past.pieces[0].hypergradient - before.pieces[0].hypergradient
    np.testing.assert_allclose(change, -near.jumps[0] * near.normals[0], rtol=1e-2)
