"""Arrays and the data frames of any library offer their columns here in one way."""

import datetime
import graphlib
import numbers
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._cached import cached_property
from .._typing import Array, Indices
from .levels import Level, as_level, in_utc, is_missing, parsed

_DAY = np.timedelta64(1, "D")
_EPOCH = datetime.datetime(1970, 1, 1)


class Content(Enum):
    """What a column holds."""

    NUMBERS = "numbers"
    DATES = "dates"
    DURATIONS = "durations"
    FLAGS = "flags"
    # Strings, categories, other objects, or a mixture.
    TEXT = "text"
    # No value but missing ones, and no type that would tell.
    NOTHING = "nothing"


_CONTENT_OF_TYPES: list[tuple[Any, Content]] = [
    (bool | np.bool_, Content.FLAGS),
    (datetime.date | np.datetime64, Content.DATES),
    (datetime.timedelta | np.timedelta64, Content.DURATIONS),
    (numbers.Real | Decimal, Content.NUMBERS),
    (object, Content.TEXT),
]

_CONTENT_OF_DTYPES: list[tuple[Any, Content]] = [
    (nw.Boolean, Content.FLAGS),
    (nw.Date, Content.DATES),
    (nw.Datetime, Content.DATES),
    (nw.Duration, Content.DURATIONS),
]


def _content_of(value_type: type) -> Content:
    return next(content for types, content in _CONTENT_OF_TYPES if issubclass(value_type, types))


def common_content(contents: set[Content]) -> Content:
    """Return what a column holds whose parts hold these."""
    contents = contents - {Content.NOTHING}
    if len(contents) > 1:
        return Content.NUMBERS if contents == {Content.NUMBERS, Content.FLAGS} else Content.TEXT
    return contents.pop() if contents else Content.NOTHING


class Encoded(NamedTuple):
    """A column is ``distinct[places]``. A place of -1 marks a missing value."""

    places: Indices
    distinct: Array


class Column:
    """A column that NumPy holds."""

    # Whether the column's type is categorical, whether it lists its levels, and ranks them too.
    is_category = False
    is_declared = False
    is_ordered = False

    def __init__(self, values: Array) -> None:
        self.values = values

    @cached_property
    def content(self) -> Content:
        if self.values.dtype != object:
            return _content_of(self.values.dtype.type)
        present = [value for value in self.encoded.distinct if not is_missing(value)]
        return common_content({_content_of(kind) for kind in set(map(type, present))})

    @cached_property
    def encoded(self) -> Encoded:
        return _encoded(self.values)

    @cached_property
    def levels(self) -> list[Level]:
        """The levels that ``encoded.places`` point to, with None last."""
        return [*map(as_level, self.encoded.distinct), None]

    def numbers(self) -> tuple[Array, Content]:
        """Return floats, with days for dates and durations, and what they stand for.

        Text counts as what it spells, because Dask turns all Python objects into text.
        """
        if self.content is not Content.TEXT and self.values.dtype != object:
            return _in_days(self.values), self.content
        places, distinct = self.encoded
        if distinct.dtype.kind not in "OUS":
            return np.append(_in_days(distinct), np.nan)[places], _content_of(distinct.dtype.type)
        values = [_spelt(value) for value in distinct.tolist()]
        types = {type(value) for value in values if not is_missing(value)}
        floats = np.array([*map(as_float, values), np.nan])
        return floats[places], common_content(set(map(_content_of, types)))


def _encoded(values: Array) -> Encoded:
    if values.dtype != object:
        distinct, places = np.unique(values, return_inverse=True)
        return Encoded(places, distinct)
    seen: dict[Any, int] = {}
    try:
        numbered = [seen.setdefault(value, len(seen)) for value in values]
    except TypeError as error:
        raise TypeError(f"Each argument must be a string or a number: {error}") from error
    return Encoded(np.array(numbered, dtype=np.intp), np.fromiter(seen, object, len(seen)))


def _in_days(values: Array) -> Array:
    if values.dtype.kind == "M":
        values = values.astype("M8[us]") - np.datetime64(_EPOCH)
    return values / _DAY if values.dtype.kind == "m" else np.asarray(values, dtype=float)


def _spelt(value: Any) -> Any:
    if not isinstance(value, str | bytes):
        return value
    try:
        return float(value)
    except ValueError:
        return parsed(str(value))


def as_float(value: Any) -> float:
    """Return one object as a float. The caller refuses any column that holds text."""
    if is_missing(value) or _content_of(type(value)) is Content.TEXT:
        return np.nan
    if isinstance(value, np.datetime64 | np.timedelta64):
        return float(_in_days(np.asarray(value)))
    if isinstance(value, datetime.datetime):
        value = in_utc(value) - _EPOCH
    elif isinstance(value, datetime.date):
        value = value - _EPOCH.date()
    is_duration = isinstance(value, datetime.timedelta)
    return value / datetime.timedelta(days=1) if is_duration else float(value)


class FrameColumn(Column):
    """A column of a data frame. Its own library finds its distinct values quickest."""

    def __init__(self, series: Any) -> None:
        # Arrow knows its own types best: those of pandas' ArrowDtype, and Polars' extensions.
        dtype = getattr(series.to_native(), "dtype", None)
        if hasattr(dtype, "pyarrow_dtype") or hasattr(dtype, "ext_name"):
            import pyarrow

            array = series.to_arrow()
            if not isinstance(array, pyarrow.ChunkedArray):
                array = pyarrow.chunked_array([array])
            series = nw.from_native(array, series_only=True)
        elif series.implementation.is_polars():
            # Polars takes some names for patterns.
            series = series.alias("column")
        self._series = series
        self._native = series.to_native()
        self._is_pandas = series.implementation.is_pandas_like()
        self._is_arrow = series.implementation.is_pyarrow()
        self.is_category = series.dtype in (nw.Categorical, nw.Enum)
        # Polars declares levels in an Enum alone.
        self.is_declared = series.dtype == nw.Enum or (
            self.is_category and (self._is_pandas or self._is_arrow)
        )
        self.is_ordered = self.is_declared and nw.is_ordered_categorical(series)
        if self.is_ordered and self._is_arrow and self._native.num_chunks > 1:
            self.is_ordered = _common_order(self._native) is not None

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        if self._is_pandas and self._series.dtype == nw.Unknown:
            return np.asarray(self._native)
        return self._series.to_numpy()

    @cached_property
    def content(self) -> Content:
        # Of a pandas column of objects, narwhals looks only at the first values.
        if self._is_pandas and self._native.dtype == object:
            return super().content
        is_extension = self._is_arrow and _is_extension(self._native.type)
        if self.is_category or is_extension or self._series.dtype == nw.String:
            return Content.TEXT
        # The values of an empty column, such as stands for a Dask frame's, would not show these.
        for dtype, content in _CONTENT_OF_DTYPES:
            if self._series.dtype == dtype:
                return content
        return super().content

    @cached_property
    def encoded(self) -> Encoded:
        series = self._series
        if self._is_pandas:
            return _encoded_by_pandas(self._native, self.is_category)
        if self._is_arrow:
            encoded = _encoded_by_arrow(self._native.combine_chunks(), self.is_category)
            if self.is_ordered and self._native.num_chunks > 1:
                return _reordered(encoded, self._native)
            return encoded
        is_present = ~series.is_null().to_numpy()
        present = series.drop_nulls()
        places = np.full(len(series), -1, dtype=np.intp)
        if not (self.is_category or series.dtype == nw.String):
            places[is_present], distinct = _encoded(present.to_numpy())
            return Encoded(places, distinct)
        texts = list(series.dtype.categories) if self.is_declared else present.unique().to_list()
        if len(present):
            numbered = present.cast(nw.String).replace_strict(texts, list(range(len(texts))))
            places[is_present] = numbered.to_numpy()
        return Encoded(places, np.array(texts, dtype=object))


def _encoded_by_pandas(series: Any, is_category: bool) -> Encoded:
    # The declared bands keep their spelling, which the values change beside a missing one.
    coded = (series.cat.codes, series.cat.categories) if is_category else series.factorize()
    return Encoded(np.asarray(coded[0], dtype=np.intp), np.asarray(coded[1]))


def _is_extension(arrow_type: Any) -> bool:
    """Such are pandas' bands and periods in Arrow's form, which only pandas can decode."""
    return hasattr(arrow_type, "extension_name")


def _encoded_by_arrow(array: Any, is_category: bool) -> Encoded:
    if _is_extension(array.type):
        places = np.full(len(array), -1, dtype=np.intp)
        is_present = array.is_valid().to_numpy(zero_copy_only=False)
        places[is_present], distinct = _encoded_by_pandas(array.drop_null().to_pandas(), False)
        return Encoded(places, distinct)
    array = array if is_category else array.dictionary_encode()
    places = np.asarray(array.indices.cast("int64").fill_null(-1), dtype=np.intp)
    if _is_extension(array.dictionary.type):
        return Encoded(places, np.asarray(array.dictionary.to_pandas()))
    return Encoded(places, array.dictionary.to_numpy(zero_copy_only=False))


def _common_order(chunked: Any) -> list[Any] | None:
    """Return the one order of all levels that each chunk's dictionary agrees with, if any."""
    sorter: graphlib.TopologicalSorter[Any] = graphlib.TopologicalSorter()
    for chunk in chunked.chunks:
        levels = chunk.dictionary.to_pylist()
        for place, level in enumerate(map(repr, levels)):
            sorter.add(level, *map(repr, levels[max(place - 1, 0) : place]))
    order = []
    try:
        sorter.prepare()
    except graphlib.CycleError:
        return None
    while sorter.is_active():
        first, *tied = sorter.get_ready()
        if tied:
            return None
        order.append(first)
        sorter.done(first)
    return order


def _reordered(encoded: Encoded, chunked: Any) -> Encoded:
    """Put the levels in their common order. Arrow lists them as they first appear."""
    ranks = {level: rank for rank, level in enumerate(_common_order(chunked) or ())}
    levels = chunked.unify_dictionaries().chunks[0].dictionary.to_pylist()
    new_places = np.array([*(ranks[repr(level)] for level in levels), -1], dtype=np.intp)
    return Encoded(new_places[encoded.places], encoded.distinct[new_places[:-1].argsort()])


class Source:
    """A dense or sparse array in memory. Each of its columns is looked at only once."""

    # The columns' labels, which only a data frame has.
    labels: Sequence[Any] = ()
    # Their types, if it is one of pandas.
    native_dtypes: Sequence[Any] = ()
    is_numpy = False

    def __init__(self, table: Any) -> None:
        self.table = table
        self.shape = table.shape
        self._columns: dict[int, Column] = {}

    def column(self, j: int) -> Column:
        if j not in self._columns:
            self._columns[j] = self._new_column(j)
        return self._columns[j]

    def _new_column(self, j: int) -> Column:
        table = self.table
        return Column(table[:, [j]].toarray().ravel() if sparse.issparse(table) else table[:, j])

    @cached_property
    def irregular(self) -> list[int]:
        """The columns whose type alone does not show them to be plain numbers."""
        return [] if self.table.dtype.kind in "biufc" else list(range(self.shape[1]))

    def copy_numbers(self, columns: list[int], out: Array) -> None:
        """Write some columns that are not ``irregular`` to ``out``, and perhaps the others too."""
        out[:, columns] = self.table[:, columns]


class FrameSource(Source):
    """A pandas, Polars or pyarrow table in memory."""

    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self._is_pandas = nw.dependencies.is_pandas_like_dataframe(table)
        self.labels = table.columns.tolist() if self._is_pandas else nw.from_native(table).columns
        self.native_dtypes = table.dtypes.tolist() if self._is_pandas else []
        # A pandas frame of NumPy's numbers needs no look at its columns.
        self.is_numpy = self._is_pandas and all(map(_is_numpy_number, self.native_dtypes))

    @cached_property
    def _frame(self) -> Any:
        table = self.table
        if len(set(self.labels)) < len(self.labels):
            table = table.set_axis(range(len(self.labels)), axis=1)
        return nw.from_native(table, eager_only=True)

    @cached_property
    def _schema(self) -> list[tuple[Any, Any]]:
        return list(self._frame.schema.items())

    def _new_column(self, j: int) -> Column:
        return FrameColumn(self._frame.get_column(self._schema[j][0]))

    @cached_property
    def irregular(self) -> list[int]:
        if self.is_numpy:
            return []
        dtypes = [dtype for _, dtype in self._schema]
        is_plain = [dtype.is_integer() or dtype.is_float() for dtype in dtypes]
        # narwhals knows no sparse types, nor that NumPy's flags are never missing.
        for j, native in enumerate(self.native_dtypes):
            is_plain[j] |= _is_numpy_number(native) or _omits_zeros(native)
        return [j for j, plain in enumerate(is_plain) if not plain]

    def copy_numbers(self, columns: list[int], out: Array) -> None:
        if self.is_numpy:
            out[:] = self.table.to_numpy(float)
            return
        # Columns of one type convert together, which is quick however many they are.
        by_type: dict[Any, list[int]] = {}
        for j in columns:
            by_type.setdefault(self._schema[j][1], []).append(j)
        for group in by_type.values():
            if self._is_pandas:
                out.T[group] = self.table.iloc[:, group].to_numpy(float, na_value=np.nan).T
            else:
                out.T[group] = self._frame[:, group].to_numpy().T


def _is_numpy_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _omits_zeros(dtype: Any) -> bool:
    """Say whether a type of pandas is sparse in the way that SciPy's matrices are."""
    if not hasattr(dtype, "fill_value") or dtype.subtype.kind not in "biuf":
        return False
    return not is_missing(dtype.fill_value) and dtype.fill_value == 0


def as_sparse(source: Source) -> Source:
    """Return a pandas frame whose columns all omit their zeros as a sparse matrix with labels."""
    if not (source.native_dtypes and all(map(_omits_zeros, source.native_dtypes))):
        return source
    matrix = Source(sparse.csr_array(source.table.sparse.to_coo()))
    matrix.labels = source.labels
    return matrix


def is_frame(table: Any) -> bool:
    """Say whether a table is a data frame in memory."""
    return not isinstance(table, np.ndarray) and nw.dependencies.is_into_dataframe(table)


def collected(table: Any) -> Any:
    """Return a lazy Polars frame's rows, and any other table as it is."""
    return table.collect() if nw.dependencies.is_polars_lazyframe(table) else table


def source_of(table: Any) -> Source:
    """Wrap a data frame, or a dense or sparse array of two dimensions."""
    return FrameSource(table) if is_frame(table) else Source(table)


def floats_or_days(values: Any) -> Array:
    """Return a number, a column or a table of any library as floats, with times in days."""
    if nw.dependencies.is_into_series(values):
        return _numbers(FrameColumn(nw.from_native(values, series_only=True)))
    if is_frame(values):
        source = FrameSource(values)
        return np.column_stack([_numbers(source.column(j)) for j in range(source.shape[1])])
    array = np.asarray(values)
    if array.ndim == 2:
        return np.column_stack([_numbers(Column(column)) for column in array.T])
    return _numbers(Column(array.ravel())).reshape(array.shape)


def _numbers(column: Column) -> Array:
    floats, content = column.numbers()
    if content is Content.TEXT:
        raise ValueError("it holds text, or a mixture of types")
    return floats
