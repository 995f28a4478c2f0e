import numpy as np
import pytest

from sklearn_bilevel._data import summary


@pytest.mark.parametrize("width", [5, 70])
def test_summary_over_many_blocks_keeps_the_weighted_covariance(width, monkeypatch):
    monkeypatch.setattr(summary, "CACHE_SIZE", 1)
    rng = np.random.default_rng(0)
    table, weights = rng.normal(size=(80 * width, width)) + 1e4, rng.random(80 * width)
    rows = np.arange(10, len(table))
    reduced = summary.Summary.of(table[:, :-1], table[:, -1], weights, rows)
    root = reduced.about(reduced.mean)
    assert root.shape == (width, width)
    expected = np.cov(table[rows].T, aweights=weights[rows], ddof=0)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-10)
