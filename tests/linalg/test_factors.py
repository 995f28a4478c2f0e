import numpy as np
import pytest
from scipy.linalg import block_diag

from sklearn_bilevel._design import base
from sklearn_bilevel._design.base import DenseDesign
from sklearn_bilevel._linalg.gram import Gram
from sklearn_bilevel._linalg.hessian import Hessian
from sklearn_bilevel._linalg.solvers import PRECISE, Ending, conjugate_gradients


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
@pytest.mark.parametrize("concavity", [0.0, -0.6, -100.0])
@pytest.mark.parametrize(("iterative", "lasts"), [(False, False), (False, True), (True, True)])
def test_a_factor_solves_exactly_if_the_block_is_definite(
    shape, concavity, iterative, lasts, monkeypatch
):
    monkeypatch.setattr(DenseDesign, "block_fits", lambda self, size, n_rows: not iterative)
    monkeypatch.setattr(base, "BLOCK_SIZE", 100)
    rng = np.random.default_rng(0)
    root = rng.normal(size=shape)
    matrix = Gram(DenseDesign(root.T), lasts=lasts)
    # Successive blocks overlap, so the later ones use remembered entries.
    every = np.arange(shape[1])
    for on in (every[:5], every[1:4], every[1:], every[:-2], every[2:]):
        diagonal = 0.5 + np.append(concavity, np.zeros(len(on) - 1))
        block = root[:, on].T @ root[:, on] + np.diag(diagonal)
        solve, rhs = matrix.factor(on, diagonal, PRECISE), rng.normal(size=(2, len(on)))
        assert (solve is not None) == (np.linalg.eigvalsh(block)[0] > 0)
        if solve is not None:
            np.testing.assert_allclose(solve(rhs, PRECISE) @ block, rhs, atol=1e-7)


@pytest.mark.parametrize("is_stacked", [True, False])
def test_a_hessian_acts_as_the_block_diagonal_matrix_it_stands_for(is_stacked):
    rng = np.random.default_rng(0)
    roots, ridge, on = rng.normal(size=(3, 4, 6)), rng.random((3, 4)), np.array([0, 2, 3, 9, 11])
    matrices = roots @ roots.transpose(0, 2, 1)
    hessian = Hessian(matrices if is_stacked else [Gram(DenseDesign(own)) for own in roots], ridge)
    whole, rhs = block_diag(*matrices) + np.diag(ridge.ravel()), rng.normal(size=(2, 5))
    np.testing.assert_allclose(hessian.diagonal(on), whole.diagonal()[on])
    np.testing.assert_allclose(hessian.block(np.array([9, 1]), on), whole[[9, 1]][:, on])
    factors = hessian.factor(on, np.array([1, 1, 1, 1, -1e3]), PRECISE, fallback=np.ones(5))
    assert factors.failed.tolist() == [False, False, True] and not factors.shifts.any()
    block = whole[np.ix_(on, on)] + np.eye(5)
    np.testing.assert_allclose(factors.solve(rhs, PRECISE) @ block, rhs)
    assert hessian.factor(on, np.array([1, 1, 1, 1, -1e3]), PRECISE).shifts.nonzero()[0] == [2]


def test_a_diagonal_too_small_to_divide_by_counts_as_zero():
    root = np.random.default_rng(0).normal(size=(4, 12))
    diagonal = np.append(1e-320, np.ones(11))
    solve = Gram(DenseDesign(root.T)).factor(np.arange(12), diagonal, PRECISE)
    expected = np.linalg.solve(root.T @ root + np.diag(diagonal), np.ones(12))
    np.testing.assert_allclose(solve(np.ones(12), PRECISE), expected)


def test_conjugate_gradients_say_when_they_have_only_used_up_their_steps():
    rng = np.random.default_rng(0)
    root, rhs = rng.normal(size=(40, 30)), rng.normal(size=30)
    matrix = root.T @ root
    task = (lambda vectors: vectors @ matrix), matrix.diagonal(), rhs, PRECISE
    assert conjugate_gradients(*task, max_steps=3)[1] is Ending.OUT_OF_STEPS
    result, ending = conjugate_gradients(*task)
    assert ending is Ending.SOLVED
    np.testing.assert_allclose(result, np.linalg.solve(matrix, rhs), rtol=1e-6)


def test_a_block_on_which_iterating_stalls_is_factored(monkeypatch):
    monkeypatch.setattr(DenseDesign, "block_fits", lambda self, size, n_rows: False)
    rng = np.random.default_rng(0)
    root = rng.normal(size=(200, 150)) * np.logspace(0, -5, 150) @ rng.normal(size=(150, 150))
    matrix, wanted = Gram(DenseDesign(root.T)), rng.normal(size=150)
    ridge = np.full(150, 1e-5)
    assert matrix.is_iterative(150)
    solve = matrix.factor(np.arange(150), ridge, PRECISE)
    found = solve(root.T @ (root @ wanted) + ridge * wanted, PRECISE)
    np.testing.assert_allclose(found, wanted, atol=1e-4)
    assert not matrix.is_iterative(150)
