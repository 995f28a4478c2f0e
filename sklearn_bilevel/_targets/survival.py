"""A y of censored times, under Cox's partial likelihood."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import get_config

from .._data.folds import Folds
from .._data.limits import Job
from .._data.rows import Rows
from .._fitting.diagnosis import (
    lonely_events,
    may_stratify,
    missing_events,
    ordered_events,
    unbounded_unpenalised,
)
from .._fitting.solving import Setup
from .._loss.cox import Cox, PartialLikelihood
from .._loss.likelihood import Encode
from .._loss.risk_sets import Cohort
from .._loss.timeline import Timeline
from .._search.outcome import Outcome
from .._typing import Array
from .base import Owned, PerRow, Target, split
from .censoring import as_outcomes, check_outcomes, survival_chances


@dataclass(frozen=True)
class Survival(Target):
    """The time of an event or of censoring for each row, and perhaps a start."""

    task = "survival"
    # The unit adds a constant to the loss, and relates X_val to X.
    keeps_weights_unit = True
    is_efron: bool
    # The baseline: the "strata" and "times" of the events, and the "log_hazards" built up by then.
    baseline: dict[str, Array] = field(default_factory=dict)

    @property
    def family(self) -> Cox:
        return Cox(self.is_efron)

    @property
    def encode(self) -> Encode:
        return _as_targets

    @property
    def response_name(self) -> str:
        return "log(hazard)"

    @property
    def ratio_name(self) -> str:
        return "hazard ratio"

    def checked(self, y: Any, name: str) -> Array:
        return check_outcomes(y, name)

    def rows(self, X: Any, given: PerRow) -> tuple["Survival", Rows]:
        if not (given.suffix or given.weights @ given.y[:, -1]):
            raise ValueError(
                "y has no event of positive weight: every row is censored, so there is nothing to "
                "fit. The last column must be 1 where the event was seen."
            )
        outcomes = as_outcomes(given.y)
        outcomes["stratum"] = given.strata
        return self, Rows(X, outcomes, given.weights, given.offsets)

    def kinds(self, rows: Rows) -> Any:
        return rows.y["event"]

    def folds(self, cv: Any, rows: Rows, given: PerRow, job: Job) -> Folds:
        count, groups = 5 if cv is None else cv, given.groups
        if groups is not None and isinstance(count, Integral) and int(count) > 1:
            if given.y.shape[1] == 3:
                cv = _folds_by_subject(int(count), groups, rows.y["event"])
            elif get_config()["enable_metadata_routing"]:
                # They were asked for before y was known, and are no cause to warn.
                groups = None
        events = rows.y["event"].astype(np.uint8)
        return split(cv, rows, events, events, groups, job, has_classes=False)

    def diagnose(self, setup: Setup, outcome: Outcome, terms: Owned, cv: Any) -> list[str]:
        return (
            missing_events(setup.folds, _is_event, may_stratify(cv, setup.folds, True))
            or lonely_events(setup.problem.training, bool(terms.reader.strata))
            or _absorbed_unpenalised(setup, terms)
            or unbounded_unpenalised(setup.problem, setup.recipe.coefficients)
            or ordered_events(setup.problem.training, outcome)
        )

    def finished(self, setup: Setup, coefs: Array, shift: Any = 0.0) -> "Survival":
        rows = setup.folds.tables[0]
        # The offset's column is in the offsets already.
        scores = rows.X @ (coefs[0] - setup.recipe.coefficients.pinned) - shift
        scores += 0.0 if rows.offsets is None else rows.offsets
        timeline = Timeline(rows.y)
        cohort = Cohort(timeline, rows.weights[None], self.is_efron)
        log_hazards = PartialLikelihood(cohort, scores[None, timeline.order]).log_hazards[0]
        baseline = {"strata": timeline.strata, "times": timeline.times, "log_hazards": log_hazards}
        return replace(self, baseline=baseline)

    def shaped(self, coefs: Array, intercepts: Array) -> tuple[Array, Any]:
        return coefs[0], 0.0

    def chances(self, stratum: int, reads_days: bool) -> Callable[[Any, Any], Array]:
        """Return a stratum's chance to survive, as a function of the risk scores and the times."""
        span = slice(*self.baseline["strata"].searchsorted([stratum, stratum + 1]))
        steps = self.baseline["times"][span], self.baseline["log_hazards"][span]
        return functools.partial(survival_chances, *steps, reads_days)


def _absorbed_unpenalised(setup: Setup, terms: Owned) -> list[str]:
    """Name the unpenalised columns that vary, but never within a risk set."""
    models = setup.final
    is_absorbed = (models.coefficients.penalties.costs == 0) & (models.variances > 0)
    is_absorbed &= ~models.scales.any(axis=0)
    columns = np.unique(terms.owners[setup.used.places[is_absorbed]])
    if not len(columns):
        return []
    return [
        f"The columns {terms.reader.listed(columns)} are constant among the rows that are "
        "compared, such as those of one stratum. So the baseline hazard absorbs their effects, "
        "and their coefficients are 0. Drop them, or use coarser strata."
    ]


def _folds_by_subject(n_splits: int, groups: Any, events: Any) -> list[tuple[Any, Any]]:
    """Deal whole subjects out to the folds, first those with an event, so that these are even."""
    _, firsts, subjects = np.unique(np.asarray(groups), return_index=True, return_inverse=True)
    if len(subjects) != len(events):
        raise ValueError(f"groups has {len(subjects)} entries, but X has {len(events)} rows.")
    if len(firsts) < n_splits:
        raise ValueError(f"cv={n_splits} needs as many subjects, but groups has {len(firsts)}.")
    turns = np.lexsort((firsts, np.bincount(subjects, events) == 0)).argsort()
    folds = turns[subjects] % n_splits
    return [(folds != k, folds == k) for k in range(n_splits)]


def _as_targets(y: Array) -> Array:
    return y[None, None]


def _is_event(y: Array) -> Array:
    return y["event"]
