"""The kernels for groups, risk sets, sparse Hessians and reflections, each against plain NumPy."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import MultiTaskElasticNet

from sklearn_bilevel._kernels import blocks, compressed, nested, quadratic, reflections
from sklearn_bilevel._kernels.status import Status
from tests.kernels.test_descent import assert_optimal, call, solve

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(40, 6)), rng.normal(size=(40, 3))
GRAM, SLOPES = X.T @ X / 40, np.ascontiguousarray(-Y.T @ X / 40)


def descend_by_blocks(slopes, starts, threshold, limit=np.inf):
    models = [[quadratic.GramQuadratic(GRAM, gradient, np.zeros(6)) for gradient in slopes]]
    w = np.zeros((1, slopes.size))
    limits = np.multiply.outer([limit, -limit], w + 1)
    layout = np.arange(6, dtype=np.intc), np.array(starts, np.intc), limits
    penalties = np.full((2, *w.shape), threshold), w + 0.02
    assert blocks.minimise(models, [0], w, *penalties, np.ones(1), 1e-10, True, layout) == [1]
    return w.reshape(slopes.shape)


def test_blocks_over_outputs_match_scikit_learn():
    w = descend_by_blocks(SLOPES, range(7), 0.25 / np.sqrt(3))
    peer = MultiTaskElasticNet(0.27, l1_ratio=0.25 / 0.27, fit_intercept=False, tol=1e-14)
    np.testing.assert_allclose(w, peer.fit(X, Y).coef_, atol=1e-8)
    assert 0 < w.any(axis=0).sum() < 6


def test_blocks_of_columns_meet_the_group_lasso_s_conditions():
    (w,) = descend_by_blocks(SLOPES[:1], [0, 3, 6], 0.05)
    gradient = GRAM @ w + SLOPES[0] + 0.02 * w
    for group, slopes in zip(w.reshape(2, 3), gradient.reshape(2, 3), strict=True):
        np.testing.assert_allclose(slopes, -0.05 * np.sqrt(3) * group / np.linalg.norm(group))


def test_blocks_stop_at_limits():
    (w,) = descend_by_blocks(SLOPES[:1], range(7), 0.01, limit=0.1)
    gradient = GRAM @ w + SLOPES[0] + 0.02 * w + 0.01 * np.sign(w)
    is_held = np.abs(w) == 0.1
    assert is_held.any() and (gradient * w)[is_held].max() < 0
    np.testing.assert_allclose(gradient[(w != 0) & ~is_held], 0, atol=1e-9)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_the_nested_model_has_the_hessian_of_a_sum_of_variances(is_sparse):
    risks, events = rng.uniform(0.5, 2, 40), rng.random(40) / 40
    chances = np.tril(np.tile(risks, (40, 1))) / risks.cumsum()[:, None]
    expected = events @ chances
    hessian = np.diag(expected) - (chances.T * events) @ chances
    stored = X.ravel(order="F"), None, None
    if is_sparse:
        table = sparse.csc_array(X)
        stored = table.data, table.indices.astype(np.intc), table.indptr.astype(np.intp)
    rows = np.arange(40, dtype=np.intc)
    model = nested.NestedQuadratic(rows, *stored, 40, np.zeros(6), np.ones(6), False, 1)
    model.set_curvature(expected)
    shares = chances.diagonal().copy()
    model.set_coupling(shares, np.sqrt(expected * (1 - shares)))
    thresholds = np.full((2, 6), 0.02)
    w, gradient = solve(model, X, hessian, hessian @ Y[:, 0], thresholds, np.full(6, 0.01))
    assert_optimal(w, gradient, thresholds)
    if not is_sparse:
        whole = np.empty((6, 6))
        model.fill_hessian(whole)
        np.testing.assert_allclose(whole, X.T @ hessian @ X, atol=1e-12)


def test_the_gram_matrices_of_a_sparse_table():
    dense, weights = X * (X > 0), np.abs(Y)
    table, grams = sparse.csr_array(dense), np.zeros((6, 6, 3))
    layout = table.indices.astype(np.intc), table.indptr.astype(np.intc)
    compressed.add_grams(table.data, *layout, weights, grams)
    expected = np.einsum("ia,ib,iv->vab", dense, dense, weights)
    np.testing.assert_allclose(grams.transpose(2, 0, 1), np.tril(expected))


def test_a_sparse_hessian_is_minimised():
    hessian = GRAM * (np.abs(GRAM) > 0.1)
    model = compressed.SparseQuadratic(sparse.csr_array(hessian), SLOPES[0], np.zeros(6))
    w, thresholds = np.zeros(6), np.full((2, 6), 0.05)
    assert call(model, w, thresholds, np.zeros(6)) == Status.SOLVED
    assert_optimal(w, hessian @ w + SLOPES[0], thresholds)


def test_reflections_match_their_matrix():
    labels, on = np.array([0, 1, 0, 1, 1], np.intp), np.array([0, 1, 3, 4, 5], np.intp)
    normals, before, after = rng.normal(size=(3, 5))
    is_same = labels[:, None] == labels
    matrix = after[:, None] * (np.eye(5) - is_same * np.outer(normals, normals)) * before
    vectors = X[:2, :5].copy()
    reflected = reflections.reflect(vectors, labels, normals, before, after, 2)
    np.testing.assert_allclose(reflected, vectors @ matrix.T)
    out, edges = np.empty((1, 5, 5)), np.array([0, 5], np.intp)
    reflections.turn(GRAM[None], on, edges, labels, normals, before, after, out)
    np.testing.assert_allclose(out[0], matrix @ GRAM[on][:, on] @ matrix.T)
