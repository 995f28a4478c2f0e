"""The first step of a fit: check and read its arguments, and learn the terms and the target."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .. import _parameters as parameters
from .._columns.cells import column_of
from .._columns.labels import Labels
from .._columns.learning import Learned, learn_means, learn_reader
from .._columns.reader import Reader
from .._columns.spills import Spills
from .._columns.tables import Input, input_of
from .._data.chunks import aligned, computed, is_dask_frame
from .._data.limits import Job
from .._data.rows import Rows
from .._model.fitted import FittedModel, all_offsets
from .._targets.base import PerRow, Target
from .._targets.per_row import check_per_row, weights_and_unit
from .._terms.kinds import Number
from .._terms.learning import straight_terms, with_curves
from .._terms.terms import Terms


class Arguments(NamedTuple):
    """The arguments of ``fit``."""

    X: Any
    y: Any
    sample_weight: Any = None
    X_val: Any = None
    y_val: Any = None
    sample_weight_val: Any = None
    groups: Any = None
    offset: Any = None
    offset_val: Any = None

    def has_validation_set(self) -> bool:
        if self.X_val is None and self.y_val is None:
            for name in ("sample_weight_val", "offset_val"):
                if getattr(self, name) is not None:
                    raise ValueError(f"{name} was given without X_val and y_val.")
            return False
        for pair in (("X_val", "y_val"), ("offset", "offset_val")):
            given = [name for name in pair if getattr(self, name) is not None]
            if len(given) == 1:
                (missing,) = set(pair) - set(given)
                raise ValueError(f"{given[0]} was given without {missing}; pass both or neither.")
        return True

    def known_splits(self, cv: Any) -> int | None:
        """Return the number of splits, if it takes no splitter to tell."""
        has_folds = isinstance(cv, Integral) and int(cv) > 1 and self.X_val is None
        return int(cv) if has_folds else None


class Data(NamedTuple):
    """The arguments of ``fit`` once they are read, and what has been learned from them."""

    terms: Terms
    target: Target
    offset_column: int | None
    # The solver's rows: those of X, and of X_val if there is one.
    row_sets: list[Rows]
    # Of X alone: its labels, its cells before the terms expanded them, and its rows' arguments.
    labels: Labels
    cells: Any
    given: PerRow
    # The number of splits, if it is known before there are any.
    n_splits: int | None
    # What the caller should be warned of.
    notes: list[str]


def read_data(
    estimator: Any, arguments: Arguments, spills: Spills, fitted: FittedModel | None = None
) -> Data:
    """Read X and y, and any validation set. A ``fitted`` model's terms and target are kept."""
    owner = type(estimator).__name__
    target = fitted.target if fitted else estimator._target()
    n_splits = arguments.known_splits(estimator.cv)
    _refuse_if_hopeless(estimator, arguments, target, n_splits)
    if arguments.y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    with naming("X"):
        table = input_of(arguments.X)
        names = table.checked_names(owner, fitted.reader if fitted else None)
    learned = Learned(fitted.reader, {}, [], []) if fitted else _learned(estimator, table, names)
    cells, given, notes = read_rows(table, learned.reader, target, arguments, "", spills)
    if fitted:
        terms, offset_column = fitted.terms, fitted.offset_column
    else:
        offset_column = offset_column_of(estimator.offset_feature, learned.reader, table.labels)
        terms = _straight(estimator.missing, learned, cells, given.weights, offset_column)
        if estimator.smooth_features is not None:
            job = Job.of([cells], target.family.is_quadratic)
            terms = _curved(
                estimator, terms, table.labels, cells, given, offset_column, job, n_splits
            )
        terms = estimator._terms(terms)
    target, rows = _rows(terms, target, offset_column, cells, given)
    tables = [rows]
    if arguments.has_validation_set():
        with naming("X_val"):
            held_out = input_of(arguments.X_val)
            held_out.checked_names(owner, terms.reader)
        *read, more_notes = read_rows(held_out, terms.reader, target, arguments, "_val", spills)
        tables.append(_rows(terms, target, offset_column, *read)[1])
        notes += more_notes
    notes = learned.notes + notes
    return Data(terms, target, offset_column, tables, table.labels, cells, given, n_splits, notes)


def _refuse_if_hopeless(
    estimator: Any, arguments: Arguments, target: Target, n_splits: int | None
) -> None:
    """Refuse what is surely too large, before any value is read."""
    tables = [X for X in (arguments.X, arguments.X_val) if not is_dask_frame(X)]
    tables = [X for X in tables if len(getattr(X, "shape", ())) == 2]
    is_sized = tables and not np.isnan([X.shape for X in tables]).any()
    if is_sized and estimator.categorical_features is None:
        Job.at_least(tables, target.family.is_quadratic).check(n_splits)


def _learned(estimator: Any, table: Input, names: Any) -> Learned:
    labels = table.labels
    categories = labels.chosen(estimator.categorical_features, "categorical_features", "from_dtype")
    smoothed = labels.chosen(estimator.smooth_features, "smooth_features", "auto")
    strata = strata_column_of(estimator, labels)
    with naming("X"):
        return learn_reader(
            table, names, categories, smoothed if isinstance(smoothed, list) else [], strata
        )


def _straight(
    missing: str, learned: Learned, cells: Any, weights: Any, offset_column: int | None
) -> Terms:
    """Return each column's term without a curve, with means for the gaps if those are allowed."""
    if parameters.check_choice(missing, "missing", ("error", "indicator")) == "indicator":
        reader = learn_means(learned.reader, cells, weights, offset_column)
        learned = learned._replace(reader=reader)
    return straight_terms(learned)


def read_rows(
    table: Input, reader: Reader, target: Target, arguments: Arguments, suffix: str, spills: Spills
) -> tuple[Any, PerRow, list[str]]:
    """Return the cells of X, or with the suffix "_val" of X_val, their arguments, and warnings."""
    x_name, *names = (name + suffix for name in ("X", "y", "sample_weight", "offset"))
    others = {name: getattr(arguments, name) for name in names}
    others["groups"] = None if suffix else arguments.groups
    with naming(x_name):
        (cells, notes), others = table.read_paired(reader, others, spills)
    y, weights, offsets, groups = others.values()
    y = target.checked(y, names[0])
    if len(y) != cells.shape[0]:
        raise ValueError(
            f"{x_name} and {names[0]} have inconsistent numbers of samples: {cells.shape[0]} and "
            f"{len(y)}. Their rows cannot be paired."
        )
    weights, unit = weights_and_unit(weights, len(y), names[1], target.keeps_weights_unit)
    weights = aligned(weights, cells)
    if offsets is not None:
        offsets = aligned(check_per_row(offsets, len(y), names[2]), cells)
    strata = column_of(cells, *reader.strata) if reader.strata else 0
    given = PerRow(y, weights, offsets, computed(groups), strata, suffix, unit)
    return cells, given, [f"In {x_name}: {note}" for note in notes]


def _rows(
    terms: Terms, target: Target, offset_column: int | None, cells: Any, given: PerRow
) -> tuple[Target, Rows]:
    """Expand the cells, which refuses NaN and infinity, and let the target encode y."""
    offsets = all_offsets(terms.reader, offset_column, cells, given.offsets)
    with naming(f"X{given.suffix}"):
        X = terms.expand_or_defer(cells)
    return target.rows(X, given._replace(offsets=offsets))


def strata_column_of(estimator: Any, labels: Labels) -> int | None:
    strata = getattr(estimator, "strata_feature", None)
    return None if strata is None else labels.place(strata, "strata_feature")


def offset_column_of(offset_feature: Any, reader: Reader, labels: Labels) -> int | None:
    if offset_feature is None:
        return None
    j = labels.place(offset_feature, "offset_feature")
    if j in reader.strata:
        raise ValueError(f"offset_feature={offset_feature!r} is also the strata_feature.")
    if j in reader.levels:
        raise ValueError(f"offset_feature={offset_feature!r} is one of the categorical_features.")
    return j


def _curved(
    estimator: Any,
    terms: Terms,
    labels: Labels,
    cells: Any,
    given: PerRow,
    offset_column: int | None,
    job: Job,
    n_splits: int | None,
) -> Terms:
    """Give a curve to the columns of ``smooth_features``."""
    named = labels.chosen(estimator.smooth_features, "smooth_features", "auto")
    is_named = isinstance(named, list)
    columns = named if isinstance(named, list) else range(labels.width)
    excluded = {j for j, term in terms.stored.items() if not isinstance(term, Number)}
    if offset_column is not None:
        excluded.add(offset_column)
    if is_named and excluded & {*columns}:
        raise ValueError(
            f"smooth_features names {terms.reader.listed(sorted(excluded & {*columns}))}, but a "
            "curve has no meaning for an offset, for strata, or for categories with no declared "
            "order. Use numbers, an ordered pandas Categorical, or a Polars Enum."
        )

    def check_size(n_knots: list[int]) -> None:
        # The size of a sparse table is checked once it is known.
        if n_knots and job.n_stored is None and not terms.makes_sparse:
            width = len(terms.owners) + sum(n_knots) - 2 * len(n_knots)
            replace(job, shape=(job.shape[0], width), n_curves=len(n_knots)).check(n_splits)

    usable = [j for j in columns if j not in excluded]
    has_intercept = bool(estimator.fit_intercept)
    return with_curves(terms, cells, given.weights, usable, is_named, has_intercept, check_size)


@contextlib.contextmanager
def naming(argument: str) -> Iterator[None]:
    """Say in an error which table it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{argument} cannot be used: {error}") from error
