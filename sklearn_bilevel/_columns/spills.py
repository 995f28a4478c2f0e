"""Large partitions of a Dask frame wait in temporary files, so that it need not fit in memory."""

import contextlib
import sys
import tempfile
import uuid
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array

# A partition of this many bytes waits on disk.
_SPILLED_BYTES = 2**25


class Spills:
    """The files of one call. Each goes with its array, or at the end of a ``with`` block."""

    def __init__(self, prefix: str | None = None) -> None:
        self._prefix = prefix or f"sklearn-bilevel-{uuid.uuid4().hex}-"
        self._is_used = False
        self._is_closed = False
        self._futures: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Spills, (self._prefix,)

    def persisted(self, parts: Any) -> Any:
        """Compute a Dask array whose tasks may call ``kept``."""
        self._is_used = True
        parts = parts.persist()
        if "distributed" in sys.modules:
            self._futures += sys.modules["distributed"].futures_of(parts)
        return parts

    def kept(self, cells: Array) -> Any:
        """Return an array, or if it is large and the disk has room, what loads it again."""
        if cells.nbytes < _SPILLED_BYTES:
            return cells
        try:
            spilled = _Spilled(cells, self._prefix)
        except OSError:
            return cells
        # After an error in one partition, another can still be under way.
        return cells if self._is_closed else spilled

    def __enter__(self) -> "Spills":
        return self

    def __exit__(self, *error: object) -> None:
        self._is_closed = True
        # A worker on another machine removes its files once it may forget their arrays.
        for future in self._futures:
            future.release()
        if self._is_used:
            for path in Path(tempfile.gettempdir()).glob(f"{self._prefix}*"):
                _remove(path)


class _Spilled:
    """An array in a temporary file, which is open only while it is read."""

    def __init__(self, cells: Array, prefix: str) -> None:
        self._prefix = prefix
        descriptor, self._path = tempfile.mkstemp(".npy", prefix)
        weakref.finalize(self, _remove, Path(self._path))
        with open(descriptor, "wb") as file:
            np.save(file, cells)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.load(self._path)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another worker may not see this one's disk.
        return Spills(self._prefix).kept, (np.asarray(self),)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
