"""The first step of an additive fit: read the table as it comes, and check the options."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from .. import _parameters as parameters
from .._additive.basis import ColumnPair
from .._additive.learning import ColumnMaker
from .._additive.problems import WEIGHT_NAMES
from .._additive.sampling import sample_of
from .._columns.labels import Labels
from .._columns.learning import learn_means, learn_raw_reader
from .._columns.spills import Spills
from .._columns.tables import input_of
from .._data.chunks import each_chunk, is_compressed
from .._data.folds import Folds, Shuffled
from .._data.limits import Job
from .._model.fitted import all_offsets
from .._targets.base import Target
from .._typing import Array
from .reading import Arguments, naming, offset_column_of, read_rows, strata_column_of

# So many pairs are kept at most, unless the caller says otherwise.
_AUTOMATIC_PAIRS = 30


class RawTable(NamedTuple):
    """The arguments of ``fit`` once they are read. The rows of the ``folds`` hold X's cells."""

    target: Target
    maker: ColumnMaker
    folds: Folds
    cv: Any
    offset_column: int | None
    # The pairs that the caller has named, or else the most that may be found.
    pairs: int | list[ColumnPair]
    # The caller's weights were divided by this. None if there were none.
    weight_unit: float | None


def read_table(estimator: Any, arguments: Arguments, spills: Spills) -> RawTable:
    owner = type(estimator).__name__
    target = estimator._target()
    if arguments.y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    with naming("X"):
        table = input_of(arguments.X)
        names = table.checked_names(owner)
    if is_compressed(table.source.table) or is_compressed(table.X) and not table.source.labels:
        raise TypeError(
            f"{owner} takes no sparse matrix. Pass the table as it was before its categories "
            "became dummies, or call toarray(), or use a BilevelLp estimator."
        )
    labels = table.labels
    declared = labels.listed(estimator.categorical_features, "categorical_features")
    with naming("X"):
        learned = learn_raw_reader(table, names, declared, strata_column_of(estimator, labels))
    offset_column = offset_column_of(estimator.offset_feature, learned.reader, labels)
    cells, given, notes = read_rows(table, learned.reader, target, arguments, "", spills)
    reader = learn_means(learned.reader, cells, given.weights, offset_column)
    with naming("X"):
        each_chunk(lambda chunk: len(reader.checked_and_filled(chunk)), cells)
    learned = learned._replace(reader=reader, notes=learned.notes + notes)

    offsets = all_offsets(reader, offset_column, cells, None)
    target, rows = target.rows(cells, given._replace(offsets=offsets))
    if rows.y.ndim > 1:
        raise ValueError(
            f"y has {rows.y.shape[1]} columns, but {owner} predicts one. Fit one model for each."
        )
    cv = _splitter(estimator.cv, estimator.random_state)
    # The basis is not known yet, so only the number of splits can be too large.
    least_job = Job((len(rows), 1), n_stored=None, is_lazy=False, is_quadratic=True)
    folds = target.folds(cv, rows, given, least_job)

    factors = _factors(estimator.penalty_factor, labels)
    unused = [*reader.strata, *(j for j in reader.levels if not reader.levels[j]), offset_column]
    factors[[j for j in unused if j is not None]] = np.inf
    straight = labels.listed(estimator.linear_features, "linear_features")
    directions = _directions(estimator.monotonic_cst, labels, target, offset_column)
    # Flags with gaps are read as levels, but have an order all the same.
    flags = [j for j in reader.levels if directions[j] and set(reader.levels[j]) == {0, 1, None}]
    learned = learned._replace(ranked=sorted({*learned.ranked, *flags}))
    for name, listed in ("linear_features", straight), ("monotonic_cst", directions.nonzero()[0]):
        unordered = [j for j in listed if j in reader.levels and j not in learned.ranked]
        if unordered:
            raise ValueError(
                f"{name} names {reader.listed(unordered)}, which are categories with no order. If "
                "they have one, give them an ordered categorical type."
            )
    sample = sample_of(folds.tables[0], target.kinds(rows))
    maker = ColumnMaker(learned, sample, factors, straight, directions)
    pairs = _pairs(estimator.interactions, labels, maker)
    unit = None if arguments.sample_weight is None else given.unit
    return RawTable(target, maker, folds, cv, offset_column, pairs, unit)


def _directions(given: Any, labels: Labels, target: Target, offset: int | None) -> Array:
    entries = labels.per_column(given, "monotonic_cst", 0)
    entries = [0] * labels.width if entries is None else entries
    if np.shape(entries) != (labels.width,) or not all(entry in (-1, 0, 1) for entry in entries):
        raise ValueError(
            "monotonic_cst must be a dict from names of columns to 1 for a rising effect or -1 for "
            f"a falling one, or have 1, 0 or -1 for each column; got {given!r}."
        )
    directions = np.array(entries, dtype=int)
    if directions.any() and len(getattr(target, "classes", ())) > 2:
        raise ValueError(
            "monotonic_cst needs two classes. With more, a class's probability depends on the "
            "effects of all the others, so no limit on its own would hold."
        )
    if offset is not None and directions[offset] < 0:
        raise ValueError("monotonic_cst cannot make the offset_feature fall: its slope is 1.")
    return directions


def _splitter(cv: Any, random_state: Any) -> Any:
    count = 5 if cv is None else cv
    if not isinstance(count, Integral):
        return cv
    if int(count) < 2:
        raise ValueError(f"cv must be at least 2 folds, or a splitter; got {cv!r}.")
    return Shuffled(int(count), int(check_random_state(random_state).randint(2**31 - 1)))


def _factors(given: Any, labels: Labels) -> Array:
    return parameters.nonnegative_factors(
        labels.per_column(given, "penalty_factor", 1.0), labels.width
    )


def _pairs(given: Any, labels: Labels, maker: ColumnMaker) -> int | list[ColumnPair]:
    if given is None or (isinstance(given, str) and given == "auto"):
        return 0 if given is None else _AUTOMATIC_PAIRS
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0:
        return int(given)
    entries: list[Any] = (
        list(given) if np.iterable(given) and not isinstance(given, str) else [None]
    )
    if not all(
        isinstance(entry, tuple | list | np.ndarray) and len(entry) == 2 for entry in entries
    ):
        raise ValueError(
            "interactions must be 'auto', None, a number of pairs, or a list of pairs of columns "
            f"such as [('age', 'sex')]; got {given!r}."
        )
    pairs = set()
    for entry in entries:
        first, second = sorted(labels.place(name, "Each column in interactions") for name in entry)
        if first == second or np.isinf(maker.factors[[first, second]]).any():
            raise ValueError(
                f"interactions names {tuple(entry)}, but a pair needs two different columns, of "
                "which none is the offset, the strata or left out."
            )
        if maker.directions[[first, second]].any():
            raise ValueError(
                f"interactions names {tuple(entry)}, but a column in monotonic_cst can be in no "
                "pair, since that could undo its limit. Leave it out of one of the two."
            )
        pairs.add((first, second))
    return sorted(pairs)


def check_weight_bounds(given: Any) -> Array:
    """Return a (low, high) for each weight, from a dict of their names."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or set(given) - set(WEIGHT_NAMES):
        raise ValueError(
            f"lambda_bounds must be a dict from some of {WEIGHT_NAMES} to (low, high); "
            f"got {given!r}."
        )
    return parameters.check_bounds([given.get(name) for name in WEIGHT_NAMES], len(WEIGHT_NAMES))
