"""Reading the JSON format back. Every field is checked, and none can name code to run."""

import json
from typing import Any, NamedTuple

import numpy as np

from .._columns.reader import Reader
from .._loss.links import LINKS
from .._model.fitted import record_of
from .._model.intervals import ErrorTable
from .._targets.base import Target
from .._targets.classes import Classes
from .._targets.numbers import Numbers
from .._targets.survival import Survival
from .._terms.axis import Axis
from .._terms.base import Term
from .._terms.kinds import Category, Stratum
from .._terms.tables import Curve, Pair, Unused
from .._terms.terms import Terms
from .._typing import Array
from .fields import Field
from .json_writing import FORMAT, MAX_LENGTH

# The numbers that describe each loss, with the shape of each.
_SMOOTHED: dict[str, Any] = {"quantile": (), "scale": (), "spread": (), "fence": (2,)}
_LOSSES: dict[str, dict[str, Any]] = {
    "power": {"power": ()},
    "negative_binomial": {"quantile": (), "scale": ()},
    "quantile": _SMOOTHED,
    "huber": _SMOOTHED,
    "own": {},
}


class Restored(NamedTuple):
    """All that makes a fitted estimator."""

    task: str
    parameters: dict[str, Any]
    attributes: dict[str, Any]


class _Part(NamedTuple):
    """A term with its outputs × nodes. One without a table has no ``details``."""

    term: Term | None
    effects: Array
    details: Field | None = None


def restored(text: Any) -> Restored:
    model = _document(text)
    details = model.at("details")
    reader, offset = _reader(model.at("columns"), details.at("has_names").of_type(bool))
    target, n_outputs = _target(model, reader)
    parts = _parts(model.at("terms"), reader, offset, n_outputs)
    terms = Terms(reader, {i: part.term for i, part in enumerate(parts) if part.term})
    effects = np.hstack([part.effects for part in parts])
    coefs, intercept = target.shaped(effects, model.at("intercept").numbers(n_outputs))
    if isinstance(target, Survival) and model.at("intercept").value != [0]:
        model.at("intercept").refuse("[0] in a Cox model")
    profile = _profile(parts)
    record = record_of(terms, target, coefs=coefs, offset_column=offset, had_offset=False)
    record |= {"profile": profile, "error_table": _error_table(details.at("error_table"))}
    if details.at("intercept_errors").value is not None:
        record["errors"] = _errors(parts, profile, details.at("intercept_errors"), n_outputs)
    if isinstance(target, Survival):
        ends = [stratum.at("follow_up") for stratum in model.at("baseline").items()]
        record["follow_up"] = np.array([np.inf if e.value is None else e.numbers() for e in ends])
    attributes = {
        "_record": record,
        "intercept_": intercept,
        "n_features_in_": reader.width,
        "lambda_": details.at("lambda_").numbers(5),
        "validation_loss_": float(details.at("validation_loss_").numbers(are_finite=False)),
        "bkkt_residual_": float(details.at("bkkt_residual_").numbers(are_finite=False)),
        "converged_": details.at("converged_").of_type(bool),
        "n_iter_": details.at("n_iter_").of_type(int),
    }
    if reader.names is not None:
        attributes["feature_names_in_"] = reader.names
    return Restored(target.task, _parameters(details), attributes)


def _parameters(details: Field) -> dict[str, Any]:
    parameters, keyed = dict(details.at("parameters").of_type(dict)), details.at("keyed_parameters")
    for name in keyed.of_type(dict):
        try:
            parameters[name] = dict(keyed.at(name).of_type(list))
        except (TypeError, ValueError):
            keyed.at(name).refuse("a list of keys, each with its value")
    return parameters


def _document(text: Any) -> Field:
    if not isinstance(text, str | bytes):
        raise TypeError(
            f"from_json takes the text that to_json returned; got {type(text).__name__}. If you "
            "have a file, read it first."
        )
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"The text is too large for a model: it has {len(text):,} characters, and the format "
            f"allows {MAX_LENGTH:,}."
        )
    try:
        model = Field(json.loads(text, parse_constant=_refuse_constant), "model")
    except (ValueError, RecursionError) as error:
        raise ValueError(f"The text is damaged, or is no JSON: {error}.") from None
    number = model.at("format").of_type(int)
    if number > FORMAT:
        raise ValueError(
            f"This model was exported in the newer format {number}, and this version of "
            f"sklearn-bilevel reads formats up to {FORMAT}. Upgrade the package."
        )
    if number < 1:
        model.at("format").refuse("at least 1")
    return model


def _refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is no number of JSON")


def _reader(field: Field, has_names: bool) -> tuple[Reader, int | None]:
    """Return the reader, and the place of the offset."""
    columns = field.items()
    names = [column.at("name").of_type(str) for column in columns]
    if not names or len(set(names)) < len(names):
        field.refuse("some columns with different names")
    means = np.zeros(len(names))
    reader = Reader(len(names), np.array(names, dtype=object) if has_names else None, means=means)
    for j, column in enumerate(columns):
        role = column.at("role").choice(["input", "offset", "strata"])
        types = {"offset": ["numbers", "dates", "durations"], "strata": ["levels"]}
        kind = column.at("type").choice(types.get(role, [*types["offset"], "levels"]))
        if kind == "levels":
            levels = column.at("levels").distinct_values()
            (reader.strata if role == "strata" else reader.levels)[j] = levels
        elif kind != "numbers":
            reader.times[j] = kind
        # Without a mean, a missing offset is refused.
        means[j] = np.nan if role == "offset" else 0.0
    offsets = np.flatnonzero(np.isnan(means)).tolist()
    if max(len(offsets), len(reader.strata)) > 1:
        field.refuse("columns of which at most one is the offset, and one the strata")
    return reader, offsets[0] if offsets else None


def _target(model: Field, reader: Reader) -> tuple[Target, int]:
    """Return the target, and the number of outputs."""
    task = model.at("task").choice([Numbers.task, Classes.task, Survival.task])
    details, link = model.at("details"), model.at("link")
    if task == Survival.task:
        link.choice(["identity"])
        count = reader.n_strata
        is_efron = details.at("parameters").at("ties").value != "breslow"
        return Survival(is_efron, _baseline(model.at("baseline"), count)), 1
    if task == Classes.task:
        labels = model.at("classes").distinct_values()
        if len(labels) < 2 or None in labels or len({type(label) is str for label in labels}) > 1:
            model.at("classes").refuse("at least two labels of one kind")
        link.choice(["logit" if len(labels) == 2 else "softmax"])
        classes = np.array(labels, dtype=object if isinstance(labels[0], str) else None)
        weights = details.at("class_weights").numbers(len(labels))
        return Classes("grouped", classes, weights), 1 if len(labels) == 2 else len(labels)
    stored = details.at("loss")
    loss: dict[str, Any] = {"name": stored.at("name").choice(_LOSSES)}
    for key, shape in _LOSSES[loss["name"]].items():
        loss[key] = stored.at(key).numbers(*shape, are_finite=key != "fence").tolist()
    if loss["name"] == "own":
        loss["link"] = link.choice(LINKS)
    link.choice([Numbers(loss).family.link])
    return Numbers(loss), 1


def _baseline(field: Field, n_strata: int) -> dict[str, Array]:
    if not n_strata or len(field.items()) != n_strata:
        field.refuse("a list with one entry for each stratum")
    times, logs = [], []
    for stratum in field.items():
        times.append(
            np.zeros(0) if stratum.at("times").value == [] else stratum.at("times").rising()
        )
        logs.append(stratum.at("log_hazards").numbers(len(times[-1])))
    strata = np.arange(n_strata, dtype=np.intp).repeat(list(map(len, times)))
    return {"strata": strata, "times": np.concatenate(times), "log_hazards": np.concatenate(logs)}


def _parts(field: Field, reader: Reader, offset: int | None, n_outputs: int) -> list[_Part]:
    """Return one part for each column, and then the pairs."""
    found: dict[tuple[int, ...], _Part] = {}
    in_pairs: dict[int, Any] = {}
    for entry in field.items():
        axes = [_axis(axis, reader) for axis in entry.at("axes").items()]
        inputs = tuple(axis.column for axis in axes)
        is_new = (
            inputs not in found and offset not in inputs and not set(inputs) & set(reader.strata)
        )
        if not (is_new and len(inputs) in (1, 2) and list(inputs) == sorted(set(inputs))):
            entry.at("axes").refuse("one or two inputs in rising order, which no other term has")
        for j, axis in zip(inputs, entry.at("axes").items(), strict=True):
            if len(inputs) == 2 and in_pairs.setdefault(j, axis.value) != axis.value:
                axis.refuse("the same in all pairs of its column")
        effects = entry.at("effects").numbers(n_outputs, *(axis.n_nodes for axis in axes))
        term = _term(axes, entry, reader)
        found[inputs] = _Part(term, effects.reshape(n_outputs, -1), entry.at("details"))
    parts = []
    for j in range(reader.width):
        idle = None if j == offset else (Stratum if j in reader.strata else Unused)([j])
        parts.append(found.pop((j,), _Part(idle, np.full((n_outputs, 1), float(j == offset)))))
    return parts + list(found.values())


def _axis(field: Field, reader: Reader) -> Axis:
    j = int(field.at("column").places(reader.width))
    levels = reader.levels.get(j)
    if levels == []:
        field.at("column").refuse("a column that has some levels")
    if levels and field.at("knots").value is None:
        return Axis(j, level_nodes=field.at("nodes").places(len(levels), len(levels)))
    knots, has_gap = field.at("knots").rising(), field.at("missing").of_type(bool)
    if not levels:
        if has_gap and j not in reader.incomplete:
            reader.incomplete.append(j)
        return Axis(j, knots, has_gap)
    n_ranks = len(levels) - has_gap
    field.at("knots").places(n_ranks, len(knots))
    if None in levels[:n_ranks] or (has_gap and levels[-1] is not None):
        field.at("missing").refuse("true if and only if the column's last level is null")
    return Axis(j, knots, has_gap, n_ranks)


def _term(axes: list[Axis], entry: Field, reader: Reader) -> Term:
    if len(axes) == 2:
        return Pair([axis.column for axis in axes], [axis._asdict() for axis in axes])
    (axis,), details = axes, entry.at("details")
    levels = reader.levels.get(axis.column)
    if levels is None:
        assert axis.knots is not None
        return Curve([axis.column], axis.knots, axis.has_gap, float(details.at("median").numbers()))
    if axis.level_nodes is None or axis.level_nodes.tolist() != list(range(len(levels))):
        entry.at("axes").refuse("one node for each level, in their order")
    order = details.at("order")
    return Category([axis.column], levels, order.places(len(levels), len(order.items())).tolist())


def _profile(parts: list[_Part]) -> dict[str, Any]:
    def joined(name: str) -> Array:
        return np.concatenate(
            [own.at(name).numbers(e.shape[1]) if own else np.zeros(1) for _, e, own in parts]
        )

    tables = {i: part.details for i, part in enumerate(parts) if part.details}
    profile = {
        "importances": np.array(
            [p.details.at("importance").numbers() if p.details else 0.0 for p in parts]
        ),
        "shares": {
            i: details.at("shares").numbers(parts[i].effects.shape[1])
            for i, details in tables.items()
            if isinstance(parts[i].term, Category)
        },
        "quantiles": {
            i: details.at("quantiles").numbers(None)
            for i, details in tables.items()
            if details.at("quantiles").value is not None
        },
        "rows": joined("rows"),
    }
    if any(details.at("exposure").value is not None for details in tables.values()):
        profile["exposure"] = joined("exposure")
    return profile


def _errors(
    parts: list[_Part], profile: dict[str, Any], intercept: Field, n_outputs: int
) -> dict[str, Any]:
    columns = {}
    for i, (term, effects, details) in enumerate(parts):
        if term and details and details.at("errors").value is not None:
            count = len(term.contrast(effects, profile["shares"].get(i)).points)
            columns[i] = details.at("errors").numbers(count, n_outputs, are_finite=False)
    return {"columns": columns, "intercept": intercept.numbers(n_outputs, are_finite=False)}


def _error_table(field: Field) -> dict[str, Any] | None:
    if field.value is None:
        return None
    predictions, bands, levels = (
        field.at(name).rising(is_strict=False) for name in ("predictions", "bands", "levels")
    )
    return ErrorTable(
        int(field.at("n_rows").places(2**53)),
        predictions,
        field.at("sizes").numbers(len(predictions)),
        bands,
        levels,
        field.at("quantiles").numbers(len(bands) + 1, len(levels)),
        float(field.at("least_share").numbers()),
    )._asdict()
