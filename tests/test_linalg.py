import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from sklearn_bilevel._linalg import block_diagonal, gram, summary, table_view
from sklearn_bilevel._linalg.design import DenseDesign
from sklearn_bilevel._linalg.gram import Gram
from sklearn_bilevel._linalg.hessian import Explicit, Hessian
from sklearn_bilevel._linalg.orthant import newton_point
from sklearn_bilevel._linalg.outer_product import OuterProduct
from sklearn_bilevel._linalg.softmax_root import ClassDesign, SoftmaxRoot
from tests.memory import peak_bytes
from tests.problems import needs_core


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
@pytest.mark.parametrize("dip", [0.0, -0.6, -100.0])
@pytest.mark.parametrize(("iterative", "lasts"), [(False, False), (False, True), (True, True)])
def test_factor_solves_exactly_if_the_block_is_definite(shape, dip, iterative, lasts, monkeypatch):
    monkeypatch.setattr(DenseDesign, "block_fits", lambda self, size: not iterative)
    monkeypatch.setattr(gram, "_SMALL_BLOCK", 0)
    rng = np.random.default_rng(0)
    root = rng.normal(size=shape)
    hessian = Hessian(Gram(DenseDesign(root), lasts=lasts), np.full(shape[1], 0.5))
    # Successive blocks overlap, so the later ones use remembered entries.
    every = np.arange(shape[1])
    for on in (every[:5], every[7:2:-1], every[1:], every[:-2], every[2:]):
        extra = np.append(dip, np.zeros(len(on) - 1))
        block = root[:, on].T @ root[:, on] + np.diag(0.5 + extra)
        solve, rhs = hessian.factor(on, extra), rng.normal(size=(len(on), 2))
        assert (solve is not None) == (np.linalg.eigvalsh(block)[0] > 0)
        if solve is not None:
            np.testing.assert_allclose(solve(rhs), np.linalg.solve(block, rhs), atol=1e-8)


def test_an_outer_product_keeps_its_digits_through_updates():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(6, 40)) * np.append(1e7, np.ones(39))
    product, shares = OuterProduct(DenseDesign(columns)), rng.uniform(1, 2, 40)
    for _ in range(30):
        on = np.flatnonzero(rng.random(40) < 0.9)
        shares = shares * rng.uniform(0.1, 10) * np.where(rng.random(40) < 0.05, 2, 1)
        expected = (columns[:, on] * shares[on]) @ columns[:, on].T
        np.testing.assert_allclose(product.at(on, shares[on]), expected, rtol=1e-9)


def test_the_softmax_hessian_keeps_its_digits_on_confident_rows():
    chances = np.array([[1 - 3e-15], [1e-15], [2e-15]])
    models = ClassDesign(DenseDesign(np.ones((1, 1))), 3, np.arange(3))
    root = SoftmaxRoot(models, chances, np.ones(1))
    expected = 1e-15 * np.array([[3, -1, -2], [-1, 1, 0], [-2, 0, 2]])
    np.testing.assert_allclose(root.quick_gram(np.arange(3), None), expected, atol=1e-27)
    np.testing.assert_allclose(root.squared_norms(), expected.diagonal())


@needs_core
def test_a_block_diagonal_acts_as_the_matrix_it_stands_for():
    rng = np.random.default_rng(0)
    roots, on = rng.normal(size=(3, 6, 4)), np.array([0, 2, 3, 9, 11])
    matrix = block_diagonal.BlockDiagonal(roots.transpose(0, 2, 1) @ roots)
    whole, vector = block_diag(*(root.T @ root for root in roots)), rng.normal(size=len(on))
    block = whole[np.ix_(on, on)]
    np.testing.assert_allclose(matrix.dot(np.eye(12)), whole)
    np.testing.assert_allclose(matrix.diagonal(), whole.diagonal())
    np.testing.assert_allclose(matrix.block(np.arange(12), on), whole[:, on])
    assert matrix.quadratic_form(on, vector) == pytest.approx(vector @ block @ vector)
    solve = matrix.factor(on, np.ones(5), 0.0)
    np.testing.assert_allclose(solve(vector), np.linalg.solve(block + np.eye(5), vector))
    assert matrix.factor(on, np.array([1, 1, 1, 1, -1e3]), 0.0) is None


@pytest.mark.parametrize("dip", [0.0, -0.3, -3.0])
@pytest.mark.parametrize("iterative", [False, True])
def test_a_newton_point_lowers_the_model_within_the_walls(dip, iterative, monkeypatch):
    monkeypatch.setattr(DenseDesign, "block_fits", lambda self, size: not iterative)
    rng, on = np.random.default_rng(0), np.arange(12)
    for size in np.repeat([0.01, 0.3, 10.0], 20):
        root, (position, gradient) = rng.normal(size=(15, 12)), rng.normal(size=(2, 12))
        bend, walls = dip * rng.random(12), np.sign(position)
        hessian = Hessian(Gram(DenseDesign(root)), np.zeros(12))
        target, is_definite = newton_point(
            hessian, on, bend, position, size * gradient, walls.copy(), on >= 0
        )
        step, matrix = target - position, root.T @ root + np.diag(bend)
        assert (target * walls >= 0).all()
        assert size * gradient @ step + step @ matrix @ step / 2 < 0
        assert not is_definite or np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("seed", range(20))
def test_a_newton_point_lowers_a_singular_model(seed):
    # As in a softmax model, moving all entries alike changes nothing, and all meet their walls.
    rng, on = np.random.default_rng(seed), np.arange(5)
    matrix, position, noise = np.eye(5) - 0.2, 1 + rng.random(5), rng.normal(size=5)
    gradient = 1e-3 * (noise - noise.mean()) + 1e-6
    hessian = Hessian(Explicit(matrix), np.zeros(5))
    target = newton_point(hessian, on, np.zeros(5), position, gradient, np.ones(5), on >= 0)[0]
    step = target - position
    assert target.min() == 0
    assert gradient @ step + step @ matrix @ step / 2 < 0


def test_a_barely_indefinite_model_is_left_in_one_step():
    # The eigenvalues are 2 and -0.001, and the slow direction (-1, 1) leads to the first wall.
    hessian = Hessian(Explicit(np.array([[1.5, 1.0], [1.0, 1.0]])), np.zeros(2))
    on, bend, gradient = np.arange(2), np.array([-0.502, 0.0]), np.array([0.011, 0.009])
    target, is_definite = newton_point(hessian, on, bend, np.ones(2), gradient, np.ones(2), on >= 0)
    assert not is_definite
    np.testing.assert_allclose(target, [0.0, 2.0], atol=0.03)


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
        np.testing.assert_allclose(view.quick_gram(on, weights), expected)


@pytest.mark.parametrize("width", [5, 70])
def test_summary_over_many_blocks_keeps_the_weighted_covariance(width, monkeypatch):
    monkeypatch.setattr(summary, "_BLOCK_SIZE", 1)
    rng = np.random.default_rng(0)
    table, weights = rng.normal(size=(80 * width, width)) + 1e4, rng.random(80 * width)
    rows = np.arange(10, len(table))
    reduced = summary.Summary.of(table[:, :-1], table[:, -1], weights, rows)
    root = reduced.about(reduced.mean)
    assert root.shape == (width, width)
    expected = np.cov(table[rows].T, aweights=weights[rows], ddof=0)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-10)


@pytest.mark.parametrize("container", [np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("n_rows", [0, 1, 30])
def test_a_block_of_few_rows_reads_only_those_rows(container, n_rows):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(2000, 1000)) * (rng.random((2000, 1000)) < 0.01)
    rows, on = rng.permutation(2000)[:n_rows], rng.permutation(1000)[:900]
    row_scale, (centre, column_scale) = rng.random(n_rows), rng.random((2, 1000))
    view = table_view.TableView(container(table), rows, row_scale, centre, column_scale)
    assert peak_bytes(view.take, on) < table.nbytes / 10
    expected = row_scale[:, None] * (table[rows] - centre) * column_scale
    np.testing.assert_allclose(view.columns(on), expected[:, on])
