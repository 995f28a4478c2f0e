"""A report of what is installed."""

import functools
import importlib.metadata
import platform
import warnings
from pathlib import Path

from threadpoolctl import threadpool_info

from . import _kernels


def show_versions() -> None:
    """Print the versions, the BLAS, and whether the compiled core is loaded.

    Examples
    --------
    >>> from sklearn_bilevel import show_versions
    >>> show_versions()  # doctest: +ELLIPSIS
    sklearn-bilevel: ...
    compiled core: ...
    """
    from . import __version__

    print(f"sklearn-bilevel: {__version__}, in {Path(__file__).parent}")
    print(f"compiled core: {'loaded' if _kernels.AVAILABLE else 'not loaded'}")
    print(f"python: {platform.python_version()}, on {platform.platform()}")
    for name in ("numpy", "scipy", "scikit-learn", "joblib", "threadpoolctl", "narwhals"):
        print(f"{name}: {importlib.metadata.version(name)}")
    for library in threadpool_info():
        if library["user_api"] == "blas":
            name = f"{library['internal_api']} {library['version']}"
            print(f"BLAS: {name}, {library['num_threads']} threads")


def warn_once_without_core() -> None:
    if not _kernels.AVAILABLE:
        _warn_without_core()


@functools.cache
def _warn_without_core() -> None:
    warnings.warn(
        f"sklearn_bilevel in {Path(__file__).parent} has no compiled core, so fits take 2 to 7 "
        "times as long. If that is a checkout, run from another folder, or build it there with "
        "'pip install -e .'. Otherwise install a C compiler, and then the package again.",
        stacklevel=5,
    )
