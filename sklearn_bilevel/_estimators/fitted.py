"""A fitted model reads new rows, predicts them term by term, and describes itself."""

import functools
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._columns.cells import column_of
from .._columns.partitions import is_lazy
from .._columns.reader import Read, Reader
from .._data.chunks import is_dask
from .._loss.base import BaseFamily
from .._typing import Array
from .effects import summary
from .inputs import check_per_row, floats_of
from .tables import Input


class FittedModel(ABC):
    """This part of an estimator needs nothing but what ``fit`` has stored."""

    coef_: Array
    intercept_: Any
    n_features_in_: int
    # The place in ``coef_`` of the column ``offset_feature``.
    _offset_column: int | None
    # Whether ``fit`` got the argument ``offset``.
    _had_offset: bool
    # The reader's description of the columns of X.
    _columns: dict[str, Any]
    # What the rows of ``fit`` were like. Models of formats 1 to 4 have None.
    _profile: dict[str, Any] | None

    @property
    def coef_names_(self) -> Array:
        """These are the names of the columns of ``coef_``, such as "age" or "city=Oslo"."""
        check_is_fitted(self, "coef_")
        return np.array(self._reader.coef_names(), dtype=object)

    @property
    def _reader(self) -> Reader:
        names = getattr(self, "feature_names_in_", None)
        return Reader.restored(self.n_features_in_, names, self._columns)

    @property
    def feature_importances_(self) -> Array:
        """This is the standard deviation of each column's term, over the rows of ``fit``.

        It is 0 for a dropped column. The rows count with their weights, and several outputs with
        the mean of their variances.
        """
        check_is_fitted(self, "coef_")
        if self._profile is None:
            raise AttributeError(
                "This model was stored before feature_importances_ existed. Fit it again."
            )
        return self._profile["importances"].copy()

    def predict_terms(self, X: ArrayLike) -> Array:
        """Split each row's linear predictor into one part for each column of X.

        Returns
        -------
        ndarray of shape (n_samples, n_features) or (n_samples, n_outputs, n_features)
            The sum over the last axis, plus ``intercept_``, is the linear predictor. The middle
            axis is there for several outputs, or more than two classes.
        """
        cells = self._read(X)
        split = functools.partial(_terms, self._reader, np.atleast_2d(self.coef_))
        if not is_dask(cells):
            return split(cells)
        outputs = ((len(self.coef_),),) * (self.coef_.size > self.coef_.shape[-1])
        chunks = cells.chunks[0], *outputs, cells.chunks[1]
        meta = np.empty((0,) * len(chunks))
        return cells.map_blocks(
            split, chunks=chunks, new_axis=[1] * len(outputs) or None, meta=meta
        )

    def summary(self, refits: Any = None) -> Any:
        """Return the model as a table of effects. This needs pandas.

        Parameters
        ----------
        refits : list of estimators, optional
            Copies of this model that were fitted on other draws of the rows, such as
            ``cross_validate(..., return_estimator=True)["estimator"]``.

        Returns
        -------
        DataFrame
            It has a line for the intercept. Then it has one for each straight column, for each
            level of a category, and for each of the points at which a curve is shown. Its columns
            are these:

            - ``feature``: the column of X.
            - ``kind``: "dropped", "linear", "curved" or "categorical".
            - ``level``: the level, or the point on the curve. A straight column has none.
            - ``effect``: on the linear predictor. It is per unit of a straight column. For a level
              it is the difference from the first declared level, or else from the most frequent.
              For a curve it is the difference from its value at the median. The level
              "<missing>" of a straight column compares a missing value with the value 0. The
              intercept goes with all these references, so it can differ from ``intercept_``.
            - ``ratio``: ``exp(effect)``, for counts, costs, classes and Cox.
            - ``importance``: the column's entry in ``feature_importances_``.
            - ``output``: the output or class, if there are several.
            - ``selected``, ``low``, ``high``: the share of the ``refits`` that keep the column,
              and the 5% and 95% points of their effects. This range is the spread of a shrunken
              estimate, and **not a confidence interval**.
        """
        check_is_fitted(self, "coef_")
        link = self._family().link
        return summary(self, refits, link != "identity", self._family().is_row_sum)

    @abstractmethod
    def _family(self) -> BaseFamily:
        """Return what makes the loss. The targets must have been seen."""

    def _response_name(self) -> str:
        """Say what the linear predictor is, for the axis of a picture."""
        return {"identity": "y", "log": "log(mean)", "logit": "the log odds"}[self._family().link]

    def _check_offset(self, offset: Any) -> None:  # noqa: B027
        """Refuse an offset that has no meaning for this model."""

    def _warn_if_offset_is_missing(self, offset: Any) -> None:
        check_is_fitted(self, "coef_")
        if self._had_offset and offset is None:
            warnings.warn(
                "The offset that fit got is missing here, so this score is that of another model. "
                "Pass offset to score. Or make it a column of X and name that in offset_feature, "
                "which also works in cross-validation.",
                stacklevel=3,
            )

    def _all_offsets(self, reader: Reader, cells: Any, offsets: Any) -> Any:
        """Add the column ``offset_feature`` to the offsets. No mean can stand in for it."""
        if self._offset_column is None:
            return offsets
        j = reader.owners[self._offset_column]
        column = floats_of(column_of(cells, j), f"The offset_feature {reader.name(j)!r}")
        return column if offsets is None else column + offsets

    def _read(self, X: Any) -> Any:
        """Return the cells of new rows, and warn once of levels that ``fit`` did not see."""
        check_is_fitted(self, "coef_")
        read = X if isinstance(X, Read) else Input(self, X, reset=False).read(self._reader)
        if read.notes:
            warnings.warn(" ".join(read.notes), stacklevel=4)
        return read.cells

    def _paired(self, X: Any, **others: Any) -> tuple[Any, ...]:
        """Return new rows and the other arguments in one order, if any of them is lazy."""
        check_is_fitted(self, "coef_")
        if isinstance(X, Read) or not any(map(is_lazy, (X, *others.values()))):
            return X, *others.values()
        if is_dask(X) and np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        read, paired = Input(self, X, reset=False).read_with(self._reader, others)
        return read, *(np.asarray(other) if is_dask(other) else other for other in paired.values())

    def _linear_response(self, X: Any, offset: Any = None) -> Any:
        """Return the linear predictor of new rows. That of a Dask table is lazy."""
        if np.ndim(offset):
            X, offset = self._paired(X, offset=offset)
        cells = self._read(X)
        table = self._reader.expand(cells)
        respond = functools.partial(_response, self.coef_.T, self.intercept_)
        if not is_dask(table):
            response = respond(table)
        elif self.coef_.ndim == 1:
            response = table.map_blocks(respond, drop_axis=1, meta=np.empty(0))
        else:
            chunks = table.chunks[0], (len(self.coef_),)
            response = table.map_blocks(respond, chunks=chunks, meta=np.empty((0, 0)))
        if offset is None:
            return response
        self._check_offset(offset)
        return (response.T + check_per_row(offset, response.shape[0], "offset")).T


def _response(coefs: Array, intercepts: Any, X: Any) -> Array:
    return X @ coefs + intercepts


def _terms(reader: Reader, coefs: Array, cells: Any) -> Array:
    table = reader.expand(cells)
    places = np.arange(coefs.shape[1], dtype=np.intp), reader.owners
    terms = [table @ sparse.csr_array((row, places)) for row in coefs]
    terms = [part.toarray() if sparse.issparse(part) else part for part in terms]
    return terms[0] if len(terms) == 1 else np.stack(terms, axis=1)
