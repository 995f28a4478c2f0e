"""The splits run on threads, and BLAS is held to one thread meanwhile.

The factorisations are many and small, so BLAS threads cost more than they give, and NumPy's and
SciPy's pools would compete. One thread also makes the result independent of ``n_jobs``.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any, TypeAlias

from joblib import cpu_count, effective_n_jobs
from threadpoolctl import ThreadpoolController

Mapper: TypeAlias = Callable[..., Iterator[Any]]


@functools.cache
def _blas(is_per_thread: bool) -> Any:
    """Return the BLAS libraries with a limit for each thread, as under OpenMP, or one for all."""
    libraries = ThreadpoolController().select(user_api="blas")
    paths = [
        library["filepath"]
        for library in libraries.info()
        if (library.get("threading_layer") == "openmp") == is_per_thread
    ]
    return libraries.select(filepath=paths)


def _limit_this_thread() -> Any:
    return _blas(is_per_thread=True).limit(limits=1)


class _SingleBlasThread:
    """Of fits that overlap, the first sets the limit for all threads, and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas(is_per_thread=False).limit(limits=1)
                _give_up_control()
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()
                _give_up_control()


def _give_up_control() -> None:
    """Let another thread change the limit.

    Since threadpoolctl 3.8, a thread that sets a limit owns it until it leaves a ``with`` block.
    """
    with _blas(is_per_thread=False).limit(limits=None):
        pass


_single_blas_thread = _SingleBlasThread()


def _count_threads(n_jobs: Any) -> int:
    """Count as joblib does. Its own count is for processes, which a daemon may not start."""
    if n_jobs is None:
        return effective_n_jobs(None)
    return n_jobs if n_jobs > 0 else cpu_count() + 1 + n_jobs


@contextlib.contextmanager
def threads(n_jobs: Any) -> Iterator[Mapper]:
    """Yield a ``map`` on ``n_jobs`` threads, counted as in joblib."""
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    count = _count_threads(n_jobs)
    with _single_blas_thread, _limit_this_thread():
        if count <= 1:
            yield map
        else:
            pool = ThreadPoolExecutor(count, initializer=_limit_this_thread)
            try:
                yield pool.map
            finally:
                # After Ctrl-C, do not wait for the splits that are under way.
                pool.shutdown(wait=False, cancel_futures=True)
