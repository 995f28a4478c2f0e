import numpy as np
import pytest
from scipy import sparse

from sklearn_bilevel._linalg import summary, table_view
from sklearn_bilevel._linalg.design import DenseDesign
from sklearn_bilevel._linalg.gram import Gram
from sklearn_bilevel._linalg.hessian import Hessian


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
@pytest.mark.parametrize("dip", [0.0, -0.6, -100.0])
@pytest.mark.parametrize("iterative", [False, True])
def test_factor_solves_exactly_when_the_block_is_definite(shape, dip, iterative, monkeypatch):
    monkeypatch.setattr(DenseDesign, "block_fits", lambda self, size: not iterative)
    rng = np.random.default_rng(0)
    root = rng.normal(size=shape)
    hessian = Hessian(Gram(DenseDesign(root)), np.full(shape[1], 0.5))
    # Successive blocks overlap, so the later ones use remembered entries.
    for on in (np.arange(5), np.arange(7, 2, -1), np.arange(1, shape[1])):
        extra = np.append(dip, np.zeros(len(on) - 1))
        block = root[:, on].T @ root[:, on] + np.diag(0.5 + extra)
        solve, rhs = hessian.factor(on, extra), rng.normal(size=(len(on), 2))
        assert (solve is not None) == (np.linalg.eigvalsh(block)[0] > 0)
        if solve is not None:
            np.testing.assert_allclose(solve(rhs), np.linalg.solve(block, rhs), atol=1e-8)


@pytest.mark.parametrize("container", [np.asfortranarray, sparse.csc_array])
def test_a_view_acts_as_the_matrix_it_stands_for(container, monkeypatch):
    monkeypatch.setattr(table_view, "BLOCK_SIZE", 8)
    rng = np.random.default_rng(0)
    table = rng.normal(size=(9, 30)) * (rng.random((9, 30)) < 0.5)
    rows, on = np.array([0, 2, 3, 7]), np.arange(1, 30, 2)
    (row_scale, weights), (centre, column_scale) = rng.random((2, 4)), rng.random((2, 30))
    view = table_view.TableView(container(table), rows, row_scale, centre, column_scale)
    matrix = row_scale[:, None] * (table[rows] - centre) * column_scale
    for design, expected in ((view, matrix), (view.take(on), matrix[:, on])):
        np.testing.assert_allclose(design.dot(np.eye(expected.shape[1])), expected)
        np.testing.assert_allclose(design.transposed_dot(weights), weights @ expected)
        np.testing.assert_allclose(design.columns(on[:3]), expected[:, on[:3]])
        np.testing.assert_allclose(design.squared_norms(weights), weights @ expected**2)
    if container is sparse.csc_array:
        expected = (matrix[:, on].T * weights) @ matrix[:, on]
        np.testing.assert_allclose(view.sparse_gram(on, weights), expected)


def test_summary_over_many_blocks_keeps_the_weighted_covariance(monkeypatch):
    monkeypatch.setattr(summary, "_BLOCK_SIZE", 1)
    rng = np.random.default_rng(0)
    table, weights, rows = rng.normal(size=(400, 5)) + 1e4, rng.random(400), np.arange(10, 400)
    reduced = summary.Summary.of(table[:, :-1], table[:, -1], weights, rows)
    root = reduced.about(reduced.mean)
    assert root.shape == (5, 5)
    expected = np.cov(table[rows].T, aweights=weights[rows], ddof=0)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-10)
