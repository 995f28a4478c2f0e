"""Bringing the state of an older pickle up to today's format, one format at a time.

Formats 1 to 5 carry no number, and keep what is now the record in attributes of their own. Each
step adds only what a state lacks, so all steps can run on any of them.
"""

from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

from .fitted import FORMAT

State: TypeAlias = dict[str, Any]

# Each parameter that came after format 1, with the value that means the behaviour before it.
_LATER_PARAMETERS = {
    "positive": False,
    "rule": "min",
    "max_features": None,
    "loss": "squared_error",
    "power": 1.5,
    "multi_class": "ovr",
    "init": "scan",
    "mu_init": None,
    "lambda_init": None,
    "mu_decay": None,
    "offset_feature": None,
    "feature_groups": None,
    "categorical_features": None,
    "coef_bounds": None,
    "smooth_features": None,
    "missing": "error",
    "quantile": 0.5,
    "loss_scale": None,
    "strata_feature": None,
    "monotonic_cst": None,
}


def migrated(state: State, parameters: Collection[str]) -> State:
    """Return an estimator's state in today's format. Its class has these ``parameters``."""
    later: State = {name: old for name, old in _LATER_PARAMETERS.items() if name in parameters}
    state = later | state
    if "coef_" in state and "_record" not in state:
        for step in (_to_format_2, _to_format_5, _to_format_6):
            step(state)
    number = state.get("_record", {}).get("format", FORMAT)
    if number > FORMAT:
        raise ValueError(
            f"This model was stored in format {number}, and this version of sklearn-bilevel reads "
            f"formats up to {FORMAT}. Upgrade the package."
        )
    return state


def _to_format_2(state: State) -> None:
    state.setdefault("optimality_", "local" if state["converged_"] else "none")
    state.setdefault("path_", None)


def _to_format_5(state: State) -> None:
    """Formats 3 and 4 only added attributes, which ``_to_format_6`` can do without."""
    if "_columns" not in state:
        levels = state.pop("_levels", {})
        terms = {j: {"kind": "category", "levels": levels[j]} for j in levels}
        state["_columns"] = {"terms": terms, "means": None, "reads_days": False}
    if "loss" in state and "_loss" not in state:
        state["_loss"] = {"name": "power", "power": state.pop("_power", 0.0)}
        state["loss_scale_"] = None


def _to_format_6(state: State) -> None:
    columns = state.pop("_columns")
    reader = {"width": state["n_features_in_"], "levels": {}, "strata": {}, "times": {}}
    reader |= {"means": columns["means"], "incomplete": [], "reads_days": columns["reads_days"]}
    terms = {}
    n_coefs = np.ones(reader["width"], dtype=np.intp)
    for j, old in columns["terms"].items():
        term = terms[j] = {"inputs": [j], **old}
        if (content := term.pop("content", "numbers")) != "numbers":
            reader["times"][j] = content
        if term["kind"] == "stratum":
            reader["strata"][j] = term["levels"]
            terms[j] = {"kind": "stratum", "inputs": [j]}
        elif "levels" in term:
            reader["levels"][j] = term["levels"]
        elif term["has_indicator"]:
            reader["incomplete"].append(j)
        elif term["knots"] is None:
            del terms[j]
        n_coefs[j] = _n_coefs(term)
    # The offset was known by the place of its coefficient.
    offset = state.pop("_offset_column", None)
    state["_record"] = {
        "format": 6,
        "reader": reader,
        "terms": terms,
        "target": _target(state),
        "offset_column": offset and int(n_coefs.cumsum().searchsorted(offset, "right")),
        "had_offset": False,
        "profile": state.pop("_profile", None),
        "convex_lam": state.pop("_start"),
        "elastic_net": None,
    }


def _n_coefs(term: State) -> int:
    if term["kind"] == "category":
        return len(term["levels"])
    n_curved = 0 if term["knots"] is None else len(term["knots"]) - 2
    return 1 + n_curved + int(term["has_indicator"])


def _target(state: State) -> State:
    if "classes_" in state:
        return {
            "task": "classes",
            "multi_class": state.pop("_fitted_multi_class", "ovr"),
            "classes": state["classes_"],
            "class_weights": state.pop("_class_weights"),
        }
    if "_is_efron" in state:
        times = state.pop("_event_times")
        strata = state.pop("_event_strata", np.zeros(len(times), np.intp))
        baseline = {"strata": strata, "times": times, "log_hazards": state.pop("_log_hazards")}
        return {"task": "survival", "is_efron": state.pop("_is_efron"), "baseline": baseline}
    return {
        "task": "numbers",
        "loss": state.pop("_loss"),
        "given_scale": state["loss_scale"],
        "n_outputs": state.pop("_n_outputs", 1),
    }
