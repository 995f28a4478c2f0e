"""The contract of ``descent.minimise``, on each kind of model, with nothing to fall back on."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from sklearn.linear_model import ElasticNet

from sklearn_bilevel._kernels import coupled, descent, quadratic, table
from sklearn_bilevel._kernels.status import Status

NO_DUAL, FREE_DUAL = (np.inf, 0, 0, 0), (0, np.inf, 0, 0)


def call(model, w, thresholds, ridge, dual=NO_DUAL, tolerance=1e-12):
    arrays = w[None], np.ascontiguousarray(thresholds[:, None]), ridge[None], np.ones(1)
    return descent.minimise([model], [0], *arrays, tolerance, True, dual)[0]


def table_model(X, used, is_sparse, centre, scale, has_ones, n_outputs=1):
    stored = X.ravel(order="F"), None, None
    if is_sparse:
        X = sparse.csc_array(X)
        stored = X.data, X.indices.astype(np.intc), X.indptr.astype(np.intp)
    kind = table.TableQuadratic if n_outputs == 1 else coupled.CoupledQuadratic
    return kind(used.astype(np.intc), *stored, X.shape[0], centre, scale, has_ones, n_outputs)


def solve(model, design, row_hessian, first_slopes, thresholds, ridge, dual=NO_DUAL):
    """Give the model each new gradient, as the driver does, until it needs no step."""
    w = np.zeros(design.shape[1])
    for _ in range(30):
        slopes = first_slopes + row_hessian @ design @ w
        model.set_gradient(slopes @ design, slopes)
        status = call(model, w, thresholds, ridge, dual, 1e-10)
        if status != Status.IMPROVED:
            break
    assert status == Status.OPTIMAL
    return w, slopes @ design + ridge * w


def assert_optimal(w, gradient, thresholds):
    above, below = thresholds
    np.testing.assert_allclose(gradient[w > 0], -above[w > 0], atol=1e-8)
    np.testing.assert_allclose(gradient[w < 0], below[w < 0], atol=1e-8)
    assert ((-above - 1e-8 <= gradient) & (gradient <= below + 1e-8)).all()


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize("positive", [False, True])
def test_a_gram_model_matches_scikit_learn(shape, positive):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=shape) + rng.normal(size=(shape[0], 1)), rng.normal(size=shape[0])
    m, n = shape
    centre, gram = rng.normal(size=n), X.T @ X / m
    model = quadratic.GramQuadratic(gram, gram @ centre - y @ X / m, centre)
    w, thresholds = np.zeros(n), np.full((2, n), 0.01) * [[1], [np.inf if positive else 1]]
    assert call(model, w, thresholds, np.full(n, 0.01)) == Status.SOLVED
    peer = ElasticNet(0.02, fit_intercept=False, positive=positive, tol=1e-14, max_iter=10**6)
    np.testing.assert_allclose(w, peer.fit(X, y).coef_, atol=1e-8)
    before = w.copy()
    assert call(model, w, thresholds, np.full(n, 0.01), tolerance=1e-9) == Status.OPTIMAL
    np.testing.assert_array_equal(w, before)


@pytest.mark.parametrize("shape", [(60, 20), (20, 90)])
@pytest.mark.parametrize(
    ("is_sparse", "dual"), [(False, NO_DUAL), (False, FREE_DUAL), (True, NO_DUAL)]
)
@pytest.mark.parametrize("n_outputs", [1, 3])
def test_a_table_model_meets_the_optimality_conditions(shape, is_sparse, dual, n_outputs):
    rng = np.random.default_rng(0)
    m, n = shape
    X = (1 + rng.normal(size=shape)) * (rng.random(shape) < 0.6)
    centre, scale = rng.random(n), rng.uniform(0.5, 2, n)
    X[:, -1], centre[-1], scale[-1] = 1, 0, 1
    weights = rng.random(m) * (np.arange(m) % 5 > 0) / m
    model = table_model(X, np.flatnonzero(weights), is_sparse, centre, scale, True, n_outputs)
    design = block_diag(*[(X - centre) * scale] * n_outputs)
    slopes = rng.normal(size=(n_outputs, m)) * weights
    if n_outputs == 1:
        model.set_curvature(weights)
        row_hessian = np.diag(weights)
    else:
        chances = rng.dirichlet(np.ones(n_outputs), m).T
        coupling = np.sqrt(weights) * chances
        model.set_curvature((weights * chances).ravel())
        variances = weights * chances * (1 - chances)
        model.set_coupling(coupling.ravel(), chances.ravel(), variances.ravel())
        shared = np.hstack([np.diag(own) for own in coupling])
        row_hessian = np.diag((weights * chances).ravel()) - shared.T @ shared
        slopes -= slopes.mean(axis=0)
    if not is_sparse:
        hessian = np.empty((n_outputs * n,) * 2)
        model.fill_hessian(hessian)
        np.testing.assert_allclose(hessian, design.T @ row_hessian @ design, atol=1e-12)
    is_penalised = np.tile(np.arange(n) < n - 1, n_outputs)
    thresholds = rng.uniform(1e-3, 4e-3, (2, n_outputs * n)) * is_penalised
    thresholds[1, :4] = np.inf
    w, gradient = solve(
        model, design, row_hessian, slopes.ravel(), thresholds, 0.01 * is_penalised, dual
    )
    assert np.count_nonzero(w) > 10
    assert_optimal(w, gradient, thresholds)


@pytest.mark.parametrize(
    ("slope", "start", "status", "end"),
    [
        (0.5, 0.0, Status.OPTIMAL, 0.0),
        (-1.0, 2.0, Status.OPTIMAL, 2.0),
        (0.5, 2.0, Status.SOLVED, 0.0),
        (-1.5, 0.0, Status.UNBOUNDED, 0.0),
        (1.5, -2.0, Status.UNBOUNDED, -2.0),
    ],
)
def test_a_coordinate_of_zero_curvature_is_judged_by_its_slope(slope, start, status, end):
    model = quadratic.GramQuadratic(np.diag([1.0, 0.0]), np.array([0.0, slope]), np.zeros(2))
    w = np.array([0.0, start])
    assert call(model, w, np.ones((2, 2)), np.zeros(2)) == status
    assert w[1] == end


def test_a_model_without_a_minimum_is_never_reported_as_solved():
    model = quadratic.GramQuadratic(np.ones((2, 2)), np.array([1.0, -1.0]), np.zeros(2))
    assert call(model, np.zeros(2), np.zeros((2, 2)), np.zeros(2)) in (
        Status.STALLED,
        Status.UNBOUNDED,
    )


def test_only_the_listed_splits_move():
    model = quadratic.GramQuadratic(np.eye(1), np.array([-3.0]), np.zeros(1))
    coefs = np.zeros((3, 1))
    arrays = coefs, np.ones((2, 3, 1)), np.zeros((3, 1)), np.ones(3)
    assert descent.minimise([model] * 3, [2], *arrays, 1e-9, True, NO_DUAL) == [Status.SOLVED]
    assert coefs.ravel().tolist() == [0, 0, 2]
