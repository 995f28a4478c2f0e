"""Each design acts as the matrices that it stands for."""

import numpy as np
import pytest
from scipy import sparse

from sklearn_bilevel._design import base, table
from sklearn_bilevel._design.base import DenseDesign
from sklearn_bilevel._design.table import DenseTable, SparseTable
from sklearn_bilevel._design.views import Outputs, WeightedRows
from tests.memory import peak_bytes

rng = np.random.default_rng(0)
RAW = rng.normal(size=(9, 30)) * (rng.random((9, 30)) < 0.5)
CENTRE, SCALE = rng.random((2, 3, 30))
MATRICES = (RAW - CENTRE[:, None]) * SCALE[:, None]
DENSE = DenseTable(np.asfortranarray(RAW), CENTRE, SCALE)
DESIGNS = {
    "copies": (DenseDesign(MATRICES.transpose(0, 2, 1)), MATRICES),
    "dense": (DENSE, MATRICES),
    "sparse": (SparseTable(sparse.csc_array(RAW), CENTRE, SCALE), MATRICES),
    "outputs": (Outputs(DENSE, 2), np.array([np.kron(np.eye(2), own) for own in MATRICES])),
}


def assert_products_match(design, matrices):
    rng = np.random.default_rng(1)
    assert design.shape == matrices.shape[-2:]
    for several in ((), (2,)):
        coefs = rng.normal(size=(*several, *matrices.shape[:-2], design.shape[1]))
        slopes = rng.random((*several, *matrices.shape[:-1]))
        for own in (coefs, coefs * (np.arange(design.shape[1]) == 1)):
            np.testing.assert_allclose(
                design.dot(own), (matrices @ own[..., None])[..., 0], atol=1e-14
            )
        expected = (slopes[..., None, :] @ matrices)[..., 0, :]
        np.testing.assert_allclose(design.transposed_dot(slopes), expected)
    expected = (slopes[0][..., None, :] @ matrices**2)[..., 0, :]
    np.testing.assert_allclose(design.squared_norms(slopes[0]), expected)


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize("counts_as_large", [False, True])
def test_products_subsets_and_gram_matrices(kind, counts_as_large, monkeypatch):
    if counts_as_large:
        for module, name in ((base, "SMALL"), (table, "BLOCK_SIZE"), (table, "CACHE_SIZE")):
            monkeypatch.setattr(module, name, 8)
    design, matrices = DESIGNS[kind]
    height, width = design.shape
    assert_products_match(design, matrices)
    for count in (4, 20):
        kept = np.sort(np.random.default_rng(2).random((3, width)).argsort()[:, :count])
        assert_products_match(
            design.take_each(kept), np.take_along_axis(matrices, kept[:, None], 2)
        )

    weights = np.arange(height) % 3 / 2
    rows, on = np.flatnonzero(weights), np.arange(1, width, 3)
    weighted = WeightedRows(design.split(1), rows, weights)
    roots = (np.sqrt(weights)[:, None] * matrices[1])[rows]
    for single, matrix in ((design.split(1), matrices[1]), (weighted, roots)):
        assert_products_match(single, matrix)
        assert_products_match(single.take(on), matrix[:, on])
        np.testing.assert_allclose(single.columns(on), matrix[:, on].T)
        np.testing.assert_allclose(single.gram(on), matrix[:, on].T @ matrix[:, on], atol=1e-12)


@pytest.mark.parametrize("n_rows", [1, 30])
def test_a_block_of_few_rows_takes_little_memory(n_rows):
    rng = np.random.default_rng(0)
    raw = np.asfortranarray(rng.normal(size=(4000, 1000)))
    rows, on = np.sort(rng.permutation(4000)[:n_rows]), np.arange(900)
    view = WeightedRows(DenseTable(raw, np.zeros(1000), np.ones(1000)), rows, np.ones(4000))
    assert peak_bytes(view.take, on) < raw.nbytes / 10
    np.testing.assert_array_equal(view.columns(on), raw[rows][:, on].T)
