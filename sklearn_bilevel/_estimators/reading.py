"""An estimator checks and reads the arguments of ``fit`` here."""

import contextlib
import functools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from .. import _parameters as parameters
from .._columns.options import Labels
from .._columns.reader import Reader
from .._data.chunks import aligned, is_dask, is_dask_frame
from .._data.limits import Job
from .._data.rows import Rows
from .arguments import Data
from .fitted import FittedModel
from .inputs import check_per_row, check_targets, check_weights
from .tables import Input


class Checked(NamedTuple):
    """This is X or X_val, with all that belongs to its rows, after the checks."""

    rows: Rows
    # X as it was read, before its columns were expanded.
    cells: Any
    # The targets and the groups as the caller gave them, for a splitter.
    y: Any
    groups: Any
    columns: Labels
    notes: list[str]


class ReadsTrainingData(FittedModel):
    """This part of an estimator turns X, y and the rest into rows for the solver."""

    categorical_features: Any
    cv: Any
    missing: str
    offset_feature: int | str | None

    @abstractmethod
    def _is_quadratic(self) -> bool:
        """Say whether the loss is the squared error, before any target has been seen."""

    @abstractmethod
    def _rows(self, X: Any, y: Any, weights: Any, offsets: Any, suffix: str) -> Rows:
        """Encode the targets as numbers. ``suffix`` is "_val" for a validation set."""

    def _checked_tables(self, data: Data) -> tuple[Checked, Checked | None]:
        """Check and read X, and X_val if there is one."""
        parameters.check_choice(self.missing, "missing", ("error", "indicator"))
        # What is surely too large is refused before any value is read.
        tables = [X for X in (data.X, data.X_val) if not is_dask_frame(X)]
        tables = [X for X in tables if len(getattr(X, "shape", ())) == 2]
        is_sized = tables and not np.isnan([X.shape for X in tables]).any()
        if is_sized and self.categorical_features is None:
            Job.at_least(tables, self._is_quadratic()).check(self._known_splits(data))
        checked = self._checked_table(data, "")
        return checked, self._checked_table(data, "_val") if data.has_validation_set() else None

    def _checked_table(self, data: Data, suffix: str) -> Checked:
        """Check X and its rows' arguments, or with the suffix "_val" those of X_val."""
        x_name, *names = (name + suffix for name in ("X", "y", "sample_weight", "offset"))
        given = {name: getattr(data, name) for name in names}
        given["groups"] = None if suffix else data.groups
        if given[names[0]] is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        learns = not (suffix or data.keeps_reader)
        with _naming(x_name):
            table = Input(self, getattr(data, x_name), reset=learns)
            reader, notes = table.learn(self) if learns else (self._reader, [])
            (cells, unknown), given = table.read_with(reader, given, data.spills)
        y, weights, offsets, groups = given.values()
        y = check_targets(y, cells, (x_name, names[0]), not is_classifier(self))
        weights = aligned(self._checked_weights(weights, cells, names[1]), cells)
        if offsets is not None:
            offsets = aligned(check_per_row(offsets, len(y), names[2], is_dask(cells)), cells)
        if learns:
            offset_column = self._find_offset_column(reader, table.labels)
            check_size = functools.partial(self._check_curves, data, cells)
            reader = table.complete(self, reader, cells, weights, offset_column, check_size)
            self._columns = reader.description()
            self._offset_column = None
            if offset_column is not None:
                self._offset_column = int(reader.starts[offset_column])
        offsets = self._all_offsets(reader, cells, offsets)
        with _naming(x_name):
            X = reader.expand_when_read(cells)
        rows = self._rows(X, aligned(y, X), weights, offsets, suffix)
        groups = np.asarray(groups) if is_dask(groups) else groups
        notes += [f"In {x_name}: {note}" for note in unknown]
        return Checked(rows, cells, y, groups, table.labels, notes)

    def _check_curves(self, data: Data, cells: Any, reader: Reader, n_knots: list[int]) -> None:
        """Refuse too many curves before their bases are built. A sparse table is checked later."""
        job = Job.of([cells], self._is_quadratic(), n_curves=len(n_knots))
        if n_knots and job.n_stored is None and not reader.makes_sparse:
            width = len(reader.owners) + sum(n_knots) - 2 * len(n_knots)
            replace(job, shape=(job.shape[0], width)).check(self._known_splits(data))

    def _known_splits(self, data: Data) -> int | None:
        """Return the number of splits, if it takes no splitter to tell."""
        has_folds = isinstance(self.cv, Integral) and int(self.cv) > 1 and data.X_val is None
        return int(self.cv) if has_folds else None

    def _checked_weights(self, weights: Any, X: Any, name: str) -> Any:
        return check_weights(weights, X.shape[0], name, is_dask(X))

    def _find_offset_column(self, reader: Reader, labels: Labels) -> int | None:
        """Return the column of X that ``offset_feature`` names."""
        if self.offset_feature is None:
            return None
        j = labels.place(self.offset_feature, "offset_feature")
        if j in reader.strata:
            raise ValueError(f"offset_feature={self.offset_feature!r} is also the strata_feature.")
        if j in reader.categories:
            raise ValueError(
                f"offset_feature={self.offset_feature!r} is one of the categorical_features."
            )
        return j


@contextlib.contextmanager
def _naming(argument: str) -> Iterator[None]:
    """Say in an error which table it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{argument} cannot be used: {error}") from error
