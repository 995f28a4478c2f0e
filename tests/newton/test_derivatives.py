import numpy as np
import pytest

from sklearn_bilevel import _kernels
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
def test_the_kernels_give_the_derivatives_that_numpy_gives(m, n, monkeypatch):
    points = []
    for has_core in (True, False):
        monkeypatch.setattr(_kernels, "AVAILABLE", has_core)
        point = solved(solver_problem(*regression(m=m, n=n)), LAM, 0.1, np.zeros((3, n)))
        points.append([point.coefs, point.loss, point.hypergradient, point.hyperhessian])
    for compiled, plain in zip(*points, strict=True):
        np.testing.assert_allclose(compiled, plain, atol=1e-10)


def test_hyperderivatives_on_wide_data():
    problem = solver_problem(*regression(m=24, n=80))
    assert_hyperderivatives_match(problem, np.array([0.01, 0.5]), 0.1, [np.zeros(80)] * 3)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_hinge_predicts_the_slope_past_its_kink(direction):
    problem = solver_problem(*regression())
    lam = np.array([0.1, 0.02])
    point = solved(problem, lam, 0.0, [np.zeros(12)] * 3)
    kinks = nearby_kinks(point.piece, np.array([1.0, 0.0]))
    distances = -direction * kinks.gaps / kinks.normals[:, 0]
    first = np.where(distances > 0, distances, np.inf).argmin()
    past = solved(problem, lam + [direction * distances[first] * (1 + 1e-6), 0], 0.0, point.coefs)
    before = solved(problem, lam + [direction * distances[first] * (1 - 1e-6), 0], 0.0, point.coefs)
    near = nearby_kinks(before.piece, np.array([1e-3 * distances[first], 0.0]))
    assert len(near.gaps) == 1
    change = past.hypergradient - before.hypergradient
    np.testing.assert_allclose(change, -near.jumps[0] * near.normals[0], rtol=1e-2)
