import numpy as np
import pytest

from sklearn_bilevel._linalg import summary
from sklearn_bilevel._problem.losses import SquaredError


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
@pytest.mark.parametrize("dip", [0.0, -0.6, -100.0])
def test_factor_solves_exactly_when_the_block_is_definite(shape, dip):
    rng = np.random.default_rng(0)
    root, on = rng.normal(size=shape), np.arange(1, shape[1])
    extra = np.append(dip, np.zeros(len(on) - 1))
    hessian = SquaredError(root, np.zeros(shape[0])).hessian(None, np.full(shape[1], 0.5))
    block = root[:, on].T @ root[:, on] + np.diag(0.5 + extra)
    solve, rhs = hessian.factor(on, extra), rng.normal(size=(len(on), 2))
    assert (solve is not None) == (np.linalg.eigvalsh(block)[0] > 0)
    if solve is not None:
        np.testing.assert_allclose(solve(rhs), np.linalg.solve(block, rhs), atol=1e-10)


def test_summary_over_many_blocks_keeps_the_weighted_covariance(monkeypatch):
    monkeypatch.setattr(summary, "_BLOCK_SIZE", 1)
    rng = np.random.default_rng(0)
    table, weights, rows = rng.normal(size=(200, 5)) + 1e4, rng.random(200), np.arange(10, 200)
    X, y = table[:, :-1], table[:, -1]
    reduced = summary.summarise(X, y, weights, rows, summary.weighted_mean(X, y, weights, rows))
    expected = np.cov(table[rows].T, aweights=weights[rows], ddof=0)
    assert reduced.shape == (5, 5)
    np.testing.assert_allclose(reduced.T @ reduced, expected, atol=1e-10)
