"""Refuse a fit that cannot fit in memory, before it starts."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any

from scipy import sparse

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
# Per split: the rows' summary, the Gram matrix, and the factors of two iterates.
_SQUARES_PER_SPLIT = 5
# Per split and weight: solutions, sensitivities and the columns of the nearest kinks.
_VECTORS_PER_SPLIT = 20


def machine_memory() -> float:
    """Return the bytes that this process could use, or infinity where that is unknown."""
    limit = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        limit = min(limit, int(_CONTAINER_LIMIT.read_text()))
    return limit


def check_memory(X: Any, n_models: int, n_weights: int, is_summarised: bool) -> None:
    """Raise if the dense work for ``n_models`` training problems on X is too large."""
    if len(getattr(X, "shape", ())) != 2:
        return
    n_rows, n_columns = X.shape
    numbers = n_models * _VECTORS_PER_SPLIT * n_weights * n_columns
    if not sparse.issparse(X):
        numbers += n_models * _SQUARES_PER_SPLIT * min(n_rows, n_columns) ** 2
        if n_columns > n_rows or not is_summarised:
            numbers += n_rows * n_columns
    if (needed := 8 * numbers) > (available := machine_memory()):
        raise MemoryError(
            f"Fitting X of shape {X.shape} needs about {needed / 1e9:,.1f} GB, and this machine "
            f"has {available / 1e9:,.1f} GB. Use fewer splits or one X_val, keep fewer features, "
            "or pass X as a SciPy sparse matrix if it is mostly zeros."
        )
