"""Fits work beside other threads, and where NumPy's default integer has 32 bits."""

import threading

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_bilevel import BilevelLpClassifier, BilevelLpCox, BilevelLpRegressor
from sklearn_bilevel._threads import _give_up_control, threads
from tests.problems import regression, survival


def blas_threads():
    return [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ]


@pytest.fixture
def two_blas_threads():
    """With one thread, as on a small machine, a limit that stayed would not show."""
    limit = threadpool_limits(2, "blas")
    _give_up_control()
    yield
    limit.restore_original_limits()
    _give_up_control()


def test_the_last_of_two_overlapping_fits_lifts_the_limit_on_blas(two_blas_threads):
    before = blas_threads()
    assert set(before) == {2}
    has_begun, may_end = threading.Event(), threading.Event()

    def second():
        with threads(None):
            has_begun.set()
            may_end.wait()

    other = threading.Thread(target=second)
    with threads(None):
        other.start()
        has_begun.wait()
    meanwhile = blas_threads()
    may_end.set()
    other.join()
    assert set(meanwhile) == {1} and blas_threads() == before


X, y = regression(40, 300)
FITS = [
    (BilevelLpRegressor(p=0.5, max_features=2), X[:, :9], y),
    (BilevelLpRegressor(), sparse.csr_array(X), y),
    (BilevelLpRegressor(feature_groups=np.arange(12) // 3), X[:, :12], y),
    (BilevelLpRegressor(), X[:, :12], np.column_stack([y, -y * y])),
    (BilevelLpClassifier(multi_class="grouped"), X[:, :6], np.arange(40) % 3),
    (BilevelLpCox(), *survival()),
]


@pytest.mark.parametrize(("model", "table", "target"), FITS)
def test_default_integers_of_32_bits(model, table, target, monkeypatch):
    def narrowed(function):
        def call(*arguments, **options):
            result = function(*arguments, **options)
            is_default = "dtype" not in options and np.intp not in map(_type, arguments)
            return result.astype(np.int32) if is_default and result.dtype == np.int64 else result

        return call

    expected = model.fit(table, target).coef_
    for name in ("arange", "cumsum", "indices", "full"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    np.testing.assert_array_equal(model.fit(table, target).coef_, expected)


def _type(argument):
    return argument if isinstance(argument, type) else None
