"""The one way in for every table: X, X_val, and the rows to predict, score or draw."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from .._data.chunks import computed, is_dask_frame, is_lazy
from .labels import Labels
from .reader import Read, Reader
from .sources import Source, as_sparse, collected, is_frame, source_of
from .spills import Spills
from .suspicions import odd_values, tally

T = TypeVar("T")

# In ``fit``, tables of these types are not copied. Any other becomes the first.
_NUMBERS = [np.float64, np.float32, np.int64, np.int32, np.int16, np.int8, np.uint8, np.bool_]


class Input:
    """A caller's table in memory, whose values have not been read. Dask's are its subclasses."""

    def __init__(self, X: Any, source: Source) -> None:
        self.X = X
        self.source = source
        self.labels = Labels(source.labels, source.shape[1])

    @property
    def _with_names(self) -> Any:
        """A table in memory that has these columns."""
        return self.X

    def checked_names(self, owner: str, reader: Reader | None = None) -> Any:
        """Return the columns' names, or None. With a ``reader``, refuse any others than its own.

        scikit-learn does the work, so that the messages are its own. They name the ``owner``.
        """
        labels, shape = self.source.labels, self.source.shape
        expected = [] if reader is None or reader.names is None else list(reader.names)
        if reader and shape[1] == reader.width and list(labels) == expected:
            return reader.names
        stand_in = _estimator_called(owner)()
        if reader:
            stand_in.n_features_in_ = reader.width
            if expected:
                stand_in.feature_names_in_ = reader.names
        table = self._with_names
        if labels and _misses_names(table):
            table = _Names(labels, shape)
        validate_data(stand_in, table, reset=reader is None, skip_check_array=True)
        return getattr(stand_in, "feature_names_in_", None)

    def each_part(self, look: Callable[[Source], T]) -> list[T]:
        """Return a small result for each part of the rows."""
        return [look(self.source)]

    def read(self, reader: Reader) -> Read:
        """Return the cells, as floats."""
        source = self.source
        # scikit-learn's check of a frame would take longer than predicting a row does.
        if reader.must_convert(source) or is_frame(source.table):
            return _noted(reader, reader.read(source))
        return self._read_numbers(reader, np.float64)

    def read_paired(
        self, reader: Reader, others: dict[str, Any], spills: Spills
    ) -> tuple[Read, dict[str, Any]]:
        """Return the cells, and the ``others``, which have an entry per row, in the same order.

        Those are lazy only if the cells are. A table of plain numbers is not copied.
        """
        others = {name: collected(other) for name, other in others.items()}
        return self._read_paired(reader, others, spills)

    def _read_paired(
        self, reader: Reader, others: dict[str, Any], spills: Spills
    ) -> tuple[Read, dict[str, Any]]:
        others = {name: computed(other) for name, other in self._by_position(others).items()}
        if reader.must_convert(self.source):
            return self.read(reader), others
        return self._read_numbers(reader, _NUMBERS), others

    def _read_numbers(self, reader: Reader, dtype: Any) -> Read:
        table = self.source.table
        if len(set(self.source.native_dtypes)) == 1 and self.source.is_numpy:
            table = table.to_numpy()
        cells = check_array(table, ("csr", "csc"), dtype=dtype, ensure_all_finite=False)
        return _noted(reader, cells)

    def _by_position(self, others: dict[str, Any]) -> dict[str, Any]:
        if not any(map(is_dask_frame, others.values())):
            return others
        from .partitions import paired_by_position

        return paired_by_position(self.X, others)


def input_of(X: Any) -> Input:
    """Wrap a data frame, or a dense, sparse or Dask array, with a row and a column at least."""
    X = collected(X)
    if is_lazy(X):
        from .partitions import lazy_input

        return lazy_input(X)
    if sparse.issparse(X):
        X = X if X.format in ("csr", "csc") or X.ndim != 2 else X.tocsr()
    elif not (isinstance(X, np.ndarray) or is_frame(X)):
        array = np.asarray(X)
        # In a list, numbers beside strings must not become strings.
        X = np.asarray(X, dtype=object) if array.dtype.kind in "US" else array
    if len(X.shape) != 2 or 0 in X.shape:
        # scikit-learn has the messages that its users know.
        check_array(X, accept_sparse=True, dtype=None, ensure_all_finite=False)
    return Input(X, as_sparse(source_of(X)))


def _noted(reader: Reader, cells: Any) -> Read:
    if not reader.levels and reader.means is None:
        return Read(cells)
    return Read(cells, odd_values(reader, [tally(reader, cells)]))


@functools.cache
def _estimator_called(name: str) -> Any:
    return type(name, (BaseEstimator,), {})


def _misses_names(frame: Any) -> bool:
    """Say whether scikit-learn could overlook a frame's names. From 1.9 on it asks narwhals."""
    is_old = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)
    return is_old and not nw.dependencies.is_pandas_dataframe(frame)


class _Names:
    """A frame's names, offered by the interchange protocol, which Polars has dropped."""

    def __init__(self, names: Sequence[str], shape: tuple[int, int]) -> None:
        self._names = names
        self.shape = shape

    def __dataframe__(self) -> "_Names":
        return self

    def column_names(self) -> Sequence[str]:
        return self._names
