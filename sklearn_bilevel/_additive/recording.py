"""The last step of an additive fit: its tables, and how far they can be trusted."""

from typing import Any

import numpy as np

from .._data.rows import Rows
from .._loss.links import LINKS
from .._model.fitted import record_of
from .._model.intervals import ErrorTable
from .._targets.numbers import Numbers
from .._targets.survival import Survival
from .._typing import Array
from .basis import knot_table
from .errors import standard_errors
from .fitting import AdditiveFit
from .learning import ColumnMaker
from .posterior import covariance
from .tabulation import tabulate


def recorded(
    fit: AdditiveFit,
    target: Any,
    maker: ColumnMaker,
    rows: Rows,
    offset: int | None,
    weight_unit: float | None,
) -> tuple[dict[str, Any], Any]:
    """Return the record and the intercept. The ``rows`` hold the cells of X."""
    coefs, intercepts = fit.setup.final.in_caller_units(fit.solution.coefs)
    exposures = _exposures(target, rows, weight_unit)
    tables = tabulate(fit.basis, coefs, maker.learned, rows, maker.sample, offset, exposures)
    others: dict[str, Any] = {}
    # A quantile's curvature is that of its smoothing, and says little about its error.
    if not (isinstance(target, Numbers) and target.loss["name"] == "quantile"):
        found = covariance(fit, target, rows, weight_unit or 1.0)
        if found is not None:
            others["errors"] = standard_errors(fit.basis, tables, found, maker.sample.X)
    if isinstance(target, Numbers):
        others["error_table"] = _error_table(fit, maker.sample, offset)
    if isinstance(target, Survival):
        others["follow_up"] = _follow_up(rows, fit.basis.reader.n_strata)
    target = target.finished(fit.setup, coefs, tables.shifts)
    coefs, intercept = target.shaped(tables.coefs, intercepts + tables.shifts)
    common = {"offset_column": offset, "had_offset": False, "profile": tables.profile}
    return record_of(tables.terms, target, coefs=coefs, **common, **others), intercept


def _exposures(target: Any, rows: Rows, weight_unit: float | None) -> Any:
    """Return each row's weight, times the exposure that its offset stands for; None if neither."""
    has_exposure = isinstance(target, Numbers) and target.family.link == "log"
    if has_exposure and rows.offsets is not None:
        return rows.weights * (weight_unit or 1.0) * np.exp(rows.offsets)
    if weight_unit is None:
        return None
    if getattr(target, "given_weights", None) is None:
        return rows.weights * weight_unit
    factors = np.divide(weight_unit, np.where(target.class_weights, target.class_weights, 1.0))
    return rows.weights * sum(factor * (rows.y == k) for k, factor in enumerate(factors))


def _error_table(fit: AdditiveFit, sample: Rows, offset: int | None) -> dict[str, Any] | None:
    """Learn from each split's predictions for its validation rows in the sample."""
    family = fit.setup.recipe.family
    coefs, intercepts = fit.setup.for_tuning.in_caller_units(fit.solution.outcome.coefs)
    weights = fit.setup.folds.validation.T[sample.patterns] * sample.weights[:, None]
    places, splits = np.nonzero(weights)
    if not len(places):
        return None
    predictor = knot_table(fit.basis.axes, fit.basis.functions, sample.X) @ coefs.T + intercepts
    offsets = np.zeros(len(sample)) if offset is None else sample.X[:, offset]
    # Least squares has taken the offsets off y.
    y = sample.y + offsets if family.is_quadratic else sample.y
    with np.errstate(over="ignore"):
        means = LINKS[family.link].mean(predictor[places, splits] + offsets[places]).clip(max=1e300)
    n_rows = len(np.unique(places))
    return ErrorTable.of(y[places], means, weights[places, splits], n_rows, family.link)._asdict()


def _follow_up(rows: Rows, n_strata: int) -> Array:
    """Return the last time at which each stratum had anyone at risk."""
    ends, outcomes = np.zeros(n_strata), rows.y[rows.weights > 0]
    np.maximum.at(ends, outcomes["stratum"].astype(np.intp), outcomes["time"])
    return ends
