"""A fitted model, and the record of plain data that an estimator stores of it."""

import functools
import warnings
import weakref
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .. import _kernels
from .._columns.cells import column_of
from .._columns.reader import Read, Reader
from .._columns.single_row import plain_row
from .._columns.spills import Spills
from .._columns.tables import Input, input_of
from .._data.chunks import computed, is_dask, is_lazy, map_rows
from .._targets.base import Target
from .._targets.classes import Classes
from .._targets.numbers import Numbers
from .._targets.per_row import check_per_row, floats_of
from .._targets.survival import Survival
from .._terms.base import Term
from .._terms.terms import Terms
from .._typing import Array

# ``migrations`` brings the earlier formats up to this one.
FORMAT = 6

# Each estimator's terms, with the record that they came from, so that splines are built once.
_opened: weakref.WeakKeyDictionary[Any, tuple[Any, Terms]] = weakref.WeakKeyDictionary()


def record_of(terms: Terms, target: Target, **others: Any) -> dict[str, Any]:
    """Return what an estimator stores as ``_record``. The ``others`` are plain data already.

    The columns' names and a public ``coef_`` stay beside it, because users may edit those.
    """
    unstored = "names", "text_remedy"
    reader = {own.name: getattr(terms.reader, own.name) for own in fields(Reader)}
    return {
        "format": FORMAT,
        "reader": {name: value for name, value in reader.items() if name not in unstored},
        "terms": {i: term.description() for i, term in terms.stored.items()},
        "target": target.description(),
    } | others


class FittedModel(NamedTuple):
    """All that predictions, summaries and pictures need."""

    terms: Terms
    # One of the subclasses of ``Target``.
    target: Any
    coefs: Array
    intercepts: Any
    # The column of X that is ``offset_feature``, and whether ``fit`` got the argument ``offset``.
    offset_column: int | None
    had_offset: bool
    # What the rows of ``fit`` were like; see ``profile``. Models of formats 1 to 4 have None.
    profile: dict[str, Any] | None
    # The name of the estimator's class, for messages.
    owner: str

    @classmethod
    def of(cls, estimator: Any) -> "FittedModel":
        """Open a fitted estimator's record."""
        if "_record" not in vars(estimator):
            check_is_fitted(estimator, "_record")
        record = estimator._record
        return cls(
            _terms_of(estimator),
            _target_of(estimator),
            # An additive model has no coef_.
            vars(estimator).get("coef_", record.get("coefs")),
            estimator.intercept_,
            record["offset_column"],
            record["had_offset"],
            record["profile"],
            type(estimator).__name__,
        )

    @property
    def reader(self) -> Reader:
        return self.terms.reader

    @property
    def is_additive(self) -> bool:
        """Only an additive model counts the rows behind its effects."""
        return "rows" in (self.profile or ())

    def _input(self, X: Any) -> Input:
        table = input_of(X)
        table.checked_names(self.owner, self.reader)
        return table

    def read(self, X: Any) -> Read:
        """Read new rows, unless ``paired`` has."""
        if isinstance(X, Read):
            return X
        table = self._input(X)
        row = plain_row(self.reader, table.X) if self.is_additive else None
        return table.read(self.reader) if row is None else Read(row)

    def _cells(self, X: Any) -> Any:
        """Return the cells of new rows, and warn once of values that the model cannot use."""
        cells, notes = self.read(X)
        if notes:
            warnings.warn(" ".join(notes), stacklevel=4)
        return cells

    def paired(self, X: Any, **others: Any) -> tuple[Any, ...]:
        """Return new rows and the other arguments in one order, if any of them is lazy."""
        if isinstance(X, Read) or not any(map(is_lazy, (X, *others.values()))):
            return X, *others.values()
        if is_dask(X) and np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        read, paired = self._input(X).read_paired(self.reader, others, Spills())
        return read, *map(computed, paired.values())

    def to_score(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Any, ...]:
        """Return the arguments of ``score``, paired."""
        if self.had_offset and offset is None:
            warnings.warn(
                "The offset that fit got is missing here, so this score is that of another model. "
                "Pass offset to score. Or make it a column of X and name that in offset_feature, "
                "which also works in cross-validation.",
                stacklevel=3,
            )
        return self.paired(X, y=y, sample_weight=sample_weight, offset=offset)

    def response(self, X: Any, offset: Any = None) -> Any:
        """Return the linear predictor of new rows. That of a Dask table is lazy."""
        if offset is not None and np.ndim(offset):
            X, offset = self.paired(X, offset=offset)
        method = _looked_up if self.is_additive and _kernels.AVAILABLE else _response
        respond = functools.partial(method, self.terms, self.coefs.T, self.intercepts)
        response = map_rows(respond, self._cells(X), self.coefs.shape[:-1])
        if offset is None:
            return response
        self.target.check_offset(offset)
        return (response.T + check_per_row(offset, response.shape[0], "offset")).T

    def term_values(self, X: Any) -> Any:
        """Return each term's part of the linear predictor: rows, any outputs, and terms."""
        coefs = np.atleast_2d(self.coefs)
        shape = (len(self.terms),) if len(coefs) == 1 else (len(coefs), len(self.terms))
        return map_rows(functools.partial(_term_values, self.terms, coefs), self._cells(X), shape)


def all_offsets(reader: Reader, column: int | None, cells: Any, offsets: Any) -> Any:
    """Add the ``column`` that is ``offset_feature`` to the offsets. No mean can stand in for it."""
    if column is None:
        return offsets
    values = floats_of(column_of(cells, column), f"The offset_feature {reader.name(column)!r}")
    return values if offsets is None else values + offsets


def _terms_of(estimator: Any) -> Terms:
    record, names = estimator._record, getattr(estimator, "feature_names_in_", None)
    # A subclass that defines equality cannot be a key.
    is_key = type(estimator).__eq__ is object.__eq__
    if is_key and estimator in _opened:
        source, terms = _opened[estimator]
        if source is record and terms.reader.names is names:
            return terms
    stored = {i: Term.restored(term) for i, term in record["terms"].items()}
    terms = Terms(Reader(names=names, **record["reader"]), stored)
    if is_key:
        _opened[estimator] = record, terms
    return terms


def _target_of(estimator: Any) -> Target:
    stored = dict(estimator._record["target"])
    task = stored.pop("task")
    if task == Numbers.task:
        return Numbers(**stored, given_loss=estimator.loss)
    if task == Classes.task:
        return Classes(**stored, given_weights=estimator.class_weight)
    return Survival(**stored)


def _by_blocks(function: Callable[[Any], Array], terms: Terms, cells: Any) -> Array:
    """Apply a function to the expanded table, which is never held whole."""
    if not terms.stored or sparse.issparse(cells):
        return function(terms.expand(cells))
    return np.concatenate(
        [function(terms.expand(cells[rows])) for rows in terms.blocks(len(cells))]
    )


def _response(terms: Terms, coefs: Array, intercepts: Any, cells: Any) -> Array:
    return _by_blocks(lambda table: table @ coefs, terms, cells) + intercepts


def _looked_up(terms: Terms, coefs: Array, intercepts: Any, cells: Any) -> Array:
    cells = cells.toarray() if sparse.issparse(cells) else cells
    terms.reader.checked_and_filled(cells)
    sums = terms.lookup.total(cells, np.atleast_2d(coefs.T))
    return sums.reshape(len(cells), *coefs.shape[1:]) + intercepts


def _term_values(terms: Terms, coefs: Array, cells: Any) -> Array:
    values = _by_blocks(lambda table: terms.by_term(table, coefs), terms, cells)
    return values[:, 0] if len(coefs) == 1 else values
