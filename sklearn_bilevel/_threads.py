"""Threads over splits, with BLAS held to one thread meanwhile.

The factorisations are many and small, so BLAS threads cost more than they give, and NumPy's and
SciPy's pools would compete. One thread also makes the result independent of ``n_jobs``.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any, TypeAlias

from threadpoolctl import ThreadpoolController

Mapper: TypeAlias = Callable[..., Iterator[Any]]


# Finding the libraries takes longer than a small fit.
_blas = functools.cache(ThreadpoolController)


class _SingleBlasThread:
    """The limit is global, so of fits that overlap, the first sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_blas().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_single_blas_thread = _SingleBlasThread()


@contextlib.contextmanager
def threads(n_jobs: Any) -> Iterator[Mapper]:
    """Yield a ``map`` on ``n_jobs`` threads, counted as in scikit-learn."""
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    count = int(n_jobs or 1)
    if count < 0:
        count += (os.cpu_count() or 1) + 1
    with _single_blas_thread:
        if count <= 1:
            yield map
        else:
            pool = ThreadPoolExecutor(count)
            try:
                yield pool.map
            finally:
                # After Ctrl-C, do not wait for the splits that are under way.
                pool.shutdown(wait=False, cancel_futures=True)
