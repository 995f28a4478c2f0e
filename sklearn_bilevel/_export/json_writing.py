"""Writing an additive model in the JSON format that ``docs/handing-over.md`` describes."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._columns.levels import as_level
from .._model.fitted import FittedModel
from .._terms.axis import Axis
from .._terms.kinds import Category
from .._terms.tables import Curve
from .tables import EffectTable, effect_tables

# Stored files must open for ever, so a change needs a new number, and a reader for the old one.
FORMAT = 1
# No longer text is written or read.
MAX_LENGTH = 10**8
CERTIFICATE = "lambda_", "validation_loss_", "bkkt_residual_", "converged_", "n_iter_"


def to_json(estimator: Any) -> str:
    model, record = FittedModel.of(estimator), estimator._record
    classes = getattr(model.target, "classes", None)
    document = {
        "format": FORMAT,
        "task": model.target.task,
        "link": link_of(model),
        "classes": None if classes is None else list(map(as_level, classes.tolist())),
        "intercept": np.atleast_1d(model.intercepts),
        "columns": [_column(model, j) for j in range(model.reader.width)],
        "terms": [_term(model, table, record.get("errors")) for table in effect_tables(model)],
        "baseline": _baseline(model, record.get("follow_up")),
        "details": {
            "has_names": model.reader.names is not None,
            **_parameters(estimator.get_params(deep=False)),
            "loss": record["target"].get("loss"),
            "class_weights": record["target"].get("class_weights"),
            "intercept_errors": record.get("errors", {}).get("intercept"),
            "error_table": record.get("error_table"),
        }
        | {name: getattr(estimator, name) for name in CERTIFICATE},
    }
    if classes is not None and classes.dtype.kind == "f":
        document["classes"] = classes
    text = json.dumps(_plain(document), allow_nan=False)
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"This model takes {len(text):,} characters, and the format allows {MAX_LENGTH:,}. Fit "
            "one with fewer pairs or classes."
        )
    return text


def link_of(model: FittedModel) -> str:
    """Return what turns the linear predictor into a prediction. A risk score is left as it is."""
    if model.target.task == "survival":
        return "identity"
    return "softmax" if len(np.atleast_2d(model.coefs)) > 1 else model.target.family.link


def _column(model: FittedModel, j: int) -> dict[str, Any]:
    reader = model.reader
    column: dict[str, Any] = {"name": reader.name(j), "type": reader.times.get(j, "numbers")}
    if j in reader.levels or j in reader.strata:
        column |= {"type": "levels", "levels": (reader.levels | reader.strata)[j]}
    role = "strata" if j in reader.strata else "offset" if j == model.offset_column else "input"
    return column | {"role": role}


def _term(model: FittedModel, table: EffectTable, errors: Any) -> dict[str, Any]:
    i, profile, term = table.place, model.profile, model.terms[table.place]
    assert profile is not None
    details: dict[str, Any] = {
        name: profile[name][model.terms.span(i)] for name in ("rows", "exposure") if name in profile
    }
    details |= {
        "importance": profile["importances"][i],
        "errors": errors and errors["columns"].get(i),
    }
    if isinstance(term, Curve):
        details |= {"median": term.median, "quantiles": profile["quantiles"].get(i)}
    if isinstance(term, Category):
        details |= {"order": term.declared_order, "shares": profile["shares"][i]}
    return {"axes": list(map(_axis, table.axes)), "effects": table.effects, "details": details}


def _axis(axis: Axis) -> dict[str, Any]:
    if axis.level_nodes is not None:
        return {"column": axis.column, "nodes": axis.level_nodes}
    return {"column": axis.column, "knots": axis.knots, "missing": axis.has_gap}


def _baseline(model: FittedModel, follow_up: Any) -> list[dict[str, Any]] | None:
    if model.target.task != "survival":
        return None
    strata, times, logs = map(model.target.baseline.get, ("strata", "times", "log_hazards"))
    return [
        {
            "times": times[(strata == k) & (logs > -np.inf)],
            "log_hazards": logs[(strata == k) & (logs > -np.inf)],
            "follow_up": None if follow_up is None else follow_up[k],
        }
        for k in range(model.reader.n_strata)
    ]


def _parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters that are data. JSON's keys are text, so some dicts become pairs."""

    def is_data(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return all(map(is_data, value))
        return value is None or isinstance(value, str | int | float | np.number | np.bool_)

    plain, keyed = {}, {}
    for name, value in parameters.items():
        if hasattr(value, "items"):
            if is_data(items := list(value.items())):
                keyed[name] = items
        elif is_data(value := value.tolist() if hasattr(value, "tolist") else value):
            plain[name] = value
    return {"parameters": plain, "keyed_parameters": keyed}


def _plain(value: Any) -> Any:
    """Return lists for arrays. JSON has no infinity and no NaN, so those become text."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "biuf" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
