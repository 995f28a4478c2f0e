"""Every table enters an estimator here: X, X_val, and the rows to predict, score or draw."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import sklearn
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from .._columns.learning import learn_curves, learn_missing, learn_strata, learn_terms
from .._columns.options import Labels
from .._columns.partitions import is_lazy, paired_by_position, read_lazily, read_once, types_of
from .._columns.reader import Read, Reader
from .._columns.sources import as_sparse, collected, is_frame, source_of
from .._columns.spills import Spills
from .._columns.suspicions import doubtful_categories, lookalike_levels, odd_values, tally
from .._columns.terms import Number
from .._data.chunks import each_chunk, is_dask, is_dask_frame

# In ``fit``, tables of these types are not copied. Any other becomes the first.
_NUMBERS = [np.float64, np.float32, np.int64, np.int32, np.int16, np.int8, np.uint8, np.bool_]


class Input:
    """This is a caller's table whose shape and names have been checked, but not its values."""

    def __init__(self, estimator: Any, X: Any, reset: bool) -> None:
        X = _two_dimensional(collected(X))
        self.X = X.rechunk({1: -1}) if is_dask(X) else X
        self.source = types_of(X) if is_lazy(X) else as_sparse(source_of(X))
        named = self.source.table if is_dask_frame(X) else X
        if self.source.labels and _misses_names(named):
            named = _Names(self.source.labels, self.source.shape)
        validate_data(estimator, named, reset=reset, skip_check_array=True)
        self.labels = Labels(self.source.labels, self.source.shape[1])

    def learn(self, estimator: Any) -> tuple[Reader, list[str]]:
        """Return a reader of this table's columns, and what the caller should be warned of."""
        choice = estimator.categorical_features
        by_type = isinstance(choice, str) and choice == "from_dtype"
        categories: list[int] | None = None if by_type and self.source.labels else []
        if choice is not None and not by_type:
            categories = self.labels.chosen(choice, "categorical_features", "from_dtype")
        smoothed = self._named_curves(estimator) or []
        terms, n_values = learn_terms(self.X, self.source, categories, smoothed)
        if getattr(estimator, "strata_feature", None) is not None:
            j = self.labels.place(estimator.strata_feature, "strata_feature")
            terms[j] = learn_strata(self.source, j)
        names = getattr(estimator, "feature_names_in_", None)
        remedy = "If they are categories, name them in categorical_features"
        if by_type and not self.source.labels:
            remedy += ": 'from_dtype' needs a data frame"
        elif choice is None and self.source.labels:
            remedy += ", or set that to 'from_dtype'"
        reader = Reader(self.labels.width, names, terms, text_remedy=f"{remedy}.")
        texts = [
            j for j in n_values if not (j in reader.strata or self.source.column(j).is_category)
        ]
        notes = doubtful_categories(reader, {j: n_values[j] for j in texts}) if by_type else []
        return reader, notes + lookalike_levels(reader, texts)

    def _named_curves(self, estimator: Any) -> list[int] | None:
        """Return the columns that ``smooth_features`` names, or None if it is "auto"."""
        choice = estimator.smooth_features
        if isinstance(choice, str) and choice == "auto":
            return None
        return [] if choice is None else self.labels.chosen(choice, "smooth_features", "auto")

    def complete(
        self,
        estimator: Any,
        reader: Reader,
        cells: Any,
        weights: Any,
        offset: int | None,
        check_size: Callable[[Reader, list[int]], None],
    ) -> Reader:
        """Return the reader with what it must learn from the numbers: their means and curves."""
        if estimator.missing == "indicator":
            reader = learn_missing(reader, cells, weights, offset)
        if estimator.smooth_features is None:
            return reader
        named = self._named_curves(estimator)
        columns = range(reader.width) if named is None else named
        excluded = {offset, *reader.strata}
        excluded |= {j for j, term in reader.terms.items() if not isinstance(term, Number)}
        usable = [j for j in columns if j not in excluded]
        if named is not None and usable != named:
            raise ValueError(
                f"smooth_features names {reader.listed(sorted({*named} - {*usable}))}, but a curve "
                "has no meaning for an offset, for strata, or for categories with no declared "
                "order. Use numbers, an ordered pandas Categorical, or a Polars Enum."
            )
        return learn_curves(
            reader,
            cells,
            weights,
            usable,
            takes_few_values=named is not None,
            has_intercept=bool(estimator.fit_intercept),
            check_size=functools.partial(check_size, reader),
        )

    def read(self, reader: Reader, keeps_type: bool = False) -> Read:
        """Return the cells. Those of a Dask table stay lazy, and warn when they are computed."""
        if is_lazy(self.X):
            return Read(read_lazily(reader, self.X, warns=True))
        if reader.terms or self.source.irregular:
            cells = reader.read(self.source)
        else:
            dtype = _NUMBERS if keeps_type else np.float64
            cells = check_array(
                self.source.table, ("csr", "csc"), dtype=dtype, ensure_all_finite=False
            )
        return Read(cells, odd_values(reader, [tally(reader, cells)]))

    def read_with(
        self, reader: Reader, others: dict[str, Any], spills: Spills | None = None
    ) -> tuple[Read, dict[str, Any]]:
        """Return the cells, and the ``others``, which have an entry per row, in the same order."""
        others = {name: collected(other) for name, other in others.items()}
        if is_dask_frame(self.X):
            return read_once(reader, self.X, others, spills or Spills())
        others = paired_by_position(self.X, others)
        if not is_dask(self.X):
            return self.read(reader, keeps_type=True), others
        if np.isnan(self.X.shape).any():
            raise ValueError("It has chunks of unknown size; call compute_chunk_sizes() first.")
        cells = read_lazily(reader, self.X, warns=False)
        if not reader.categories and reader.means is None:
            return Read(cells), others
        tallies = each_chunk(functools.partial(tally, reader), cells)
        return Read(cells, odd_values(reader, tallies)), others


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


def _two_dimensional(X: Any) -> Any:
    """Return a data frame, or a dense, sparse or Dask array, with a row and a column at least."""
    if is_lazy(X):
        if X.ndim != 2 or (is_dask(X) and 0 in X.shape):
            raise ValueError(f"Expected a 2D table with rows and columns; got shape {X.shape}.")
        return X
    if sparse.issparse(X):
        X = X if X.format in ("csr", "csc") or X.ndim != 2 else X.tocsr()
    elif not (isinstance(X, np.ndarray) or is_frame(X)):
        array = np.asarray(X)
        # In a list, numbers beside strings must not become strings.
        X = np.asarray(X, dtype=object) if array.dtype.kind in "US" else array
    if len(X.shape) != 2 or 0 in X.shape:
        # scikit-learn has the messages that its users know.
        check_array(X, accept_sparse=True, dtype=None, ensure_all_finite=False)
    return X
