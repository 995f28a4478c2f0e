"""The additive model's design, its solver and its certificate, against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from sklearn_bilevel import BilevelAdditiveRegressor, _kernels
from sklearn_bilevel._design.knots import KnotTable
from sklearn_bilevel._linalg.approximation import Approximation, Square, StiffBlock, Thin
from sklearn_bilevel._linalg.symmetric import Explicit
from sklearn_bilevel._lower.group_norms import NormModel
from tests.additive.audit import derivatives, expanded, fitted_with_basis, groups_of, recomputed
from tests.additive.tables import QUICK, estimator_for, members, noisy, outcomes

X, SIGNAL = members()
PAIRS = [("age", "plan"), ("age", "income"), ("plan", "band")]


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def design():
    model = BilevelAdditiveRegressor(loss="poisson", interactions=PAIRS, **QUICK)
    fit = fitted_with_basis(model, X, np.exp(SIGNAL))
    return fit.setup.for_tuning.training.splits.design.split(1)


@pytest.mark.parametrize("has_kernels", [True, False])
@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_products_are_those_of_the_expanded_table(design, count, has_kernels, monkeypatch):
    monkeypatch.setattr(_kernels, "AVAILABLE", has_kernels and _kernels.AVAILABLE)
    design = replace(design, table=KnotTable(design.table.functions, design.table.positions))
    rng = np.random.default_rng(count)
    dense = (
        np.column_stack([expanded(design.table), np.ones(len(X))]) - design.centre
    ) * design.scale
    on = np.flatnonzero(rng.random(dense.shape[1]) < 0.2 * count)
    coefs, slopes = rng.normal(size=(count, len(on))), rng.normal(size=(count, len(X)))
    weights = rng.random(len(X)) * (rng.random(len(X)) < 0.8)
    part = design.take(on)
    assert part.dot(coefs) == pytest.approx(coefs @ dense[:, on].T)
    assert part.transposed_dot(slopes) == pytest.approx(slopes @ dense[:, on])
    assert design.columns(on[::-1]) == pytest.approx(dense[:, on[::-1]].T)
    assert design.gram(on, weights) == pytest.approx((dense[:, on].T * weights) @ dense[:, on])

    squares, exact = design.squared_norms(weights), weights @ dense**2
    singles = slice(design.table.functions.n_singles)
    assert squares[singles] == pytest.approx(exact[singles])
    assert (exact <= squares * (1 + 1e-9)).all() and (squares <= 3 * exact).all()


def test_the_approximation_inverts_its_matrix_less_the_curvature_along_each_group():
    rng = np.random.default_rng(0)
    labels, places = np.repeat(np.arange(4), 5), np.array([0, 1, 5, 6, 7, 12])
    root = rng.normal(size=(30, 20))
    matrix = np.diag((root**2).sum(axis=0))
    matrix[np.ix_(places, places)] = root[:, places].T @ root[:, places]
    units = (labels == np.arange(4)[:, None]) * rng.normal(size=20)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    ridge, across = np.full(20, 0.3), np.array([2.0, 1e5, 0.0, 7.0])[labels]
    whole = matrix + np.diag(ridge) + across * (np.eye(20) - units.T @ units)
    for entries in (Square(matrix).take(places), Thin(root.T).take(places)):
        approximation = Approximation.of(
            StiffBlock(places, entries, matrix.diagonal()), ridge, across
        )
        solve = approximation.along(labels, units.sum(axis=0), 4).solver()
        assert solve(whole) == pytest.approx(np.eye(20), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_newton_on_the_norms_finds_the_groups_although_they_overlap(seed, monkeypatch):
    monkeypatch.setattr("sklearn_bilevel._lower.group_norms._NEAR", 1e-5)
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(30), 4)
    root = rng.normal(size=(200, 6)) @ rng.normal(size=(6, 120)) + 0.3 * rng.normal(size=(200, 120))
    y = root[:, :20] @ rng.normal(size=20) + rng.normal(size=200)
    gram, gradient, costs = root.T @ root / 200, -root.T @ y / 200, np.full(30, 0.05)

    def objective(w):
        return w @ (gram @ w / 2 + gradient) + costs @ np.sqrt(np.bincount(labels, w**2))

    best = np.ones(120)
    for _ in range(200):
        norms = np.sqrt(np.bincount(labels, best**2)) + 1e-100
        best = -np.linalg.solve(gram + np.diag((costs / norms)[labels]), gradient)
    found = NormModel(Explicit(gram), np.zeros(120), labels, costs).minimiser(0 * best, gradient)
    assert objective(found) <= objective(best) + 1e-7
    assert found[np.bincount(labels, best**2)[labels] > 0.01].all() and not found.all()


@pytest.mark.parametrize("task", ["squared_error", "classes"])
def test_at_fixed_weights_the_fit_is_that_of_another_solver(task):
    """That solver is iteratively reweighted least squares, with a dense solve in each step."""
    y = 1.0 * outcomes(task, SIGNAL, np.random.default_rng(0))
    table = X.drop(columns="joined")
    model = estimator_for(task, interactions=PAIRS[::2], **QUICK)
    fit = fitted_with_basis(model, table, y)
    matrix = np.column_stack([expanded(fit.setup.folds.tables[0].X), np.ones(len(y))])
    lam, w = model.lambda_, np.full(matrix.shape[1], 1e-2)
    for _ in range(2000):
        ridge = np.zeros(len(w))
        for on, cost, kind in groups_of(fit.basis, -1):
            ridge[on] = 2 * lam[1 + kind] + lam[0] * cost / max(np.linalg.norm(w[on]), 1e-30)
        _, first, second = derivatives(task == "classes", matrix @ w, y)
        hessian = (matrix.T * second) @ matrix / len(y) + np.diag(ridge)
        step = np.linalg.solve(hessian, matrix.T @ first / len(y) + ridge * w)
        w = w - step
        if np.abs(step).max() < 1e-10:
            break
    predictor = model.predict_terms(table).sum(axis=1) + model.intercept_
    assert predictor == pytest.approx(matrix @ w, abs=1e-6)
    assert len(model.terms_) > table.shape[1] and not fit.solution.coefs.all()


@pytest.mark.parametrize("task", ["squared_error", "classes"])
def test_the_certificate_can_be_recomputed(task):
    model = estimator_for(task, interactions=3, cv=3)
    fit = fitted_with_basis(model, X, outcomes(task, SIGNAL, np.random.default_rng(0)))
    loss, residual = recomputed(fit, task == "classes")
    assert model.converged_ and residual <= 1e-6
    assert loss == pytest.approx(model.validation_loss_, rel=1e-9)
    assert recomputed(fit, task == "classes", 1.1 * model.lambda_)[1] > 1e-5


def test_a_split_chooses_its_pairs_without_its_validation_rows():
    """A pair that only the validation rows of the first split have is no choice of that split."""
    rng = np.random.default_rng(0)
    table, rows = rng.normal(size=(400, 5)), np.arange(400)
    y = noisy(table[:, 0] * table[:, 1] + 8 * table[:, 2] * table[:, 3] * (rows < 100))
    cv = [(rows[100:], rows[:100]), *[(rows[:80], rows[80:100])] * 2]
    basis = fitted_with_basis(
        BilevelAdditiveRegressor(interactions=1, **QUICK | {"cv": cv}), table, y
    ).basis
    assert basis.lacking[(2, 3), 0][:3].tolist() == [True, False, False]
