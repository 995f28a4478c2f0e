"""What the estimators share: parameters, splitting, the search, the refit and the attributes."""

import copy
import functools
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _parameters as parameters
from .._data.categories import Levels, chosen_columns, coefficient_names, find_levels
from .._data.chunks import aligned, is_dask, is_dask_frame, map_chunks
from .._data.folds import Folds, with_held_out
from .._data.frames import group_codes, label_codes, read_once
from .._data.limits import Holding, Job, check_ridge_weights
from .._data.rows import Rows
from .._loss.base import BaseFamily
from .._loss.likelihood import Encode
from .._lower.training import Training
from .._newton.certificate import lower_residual
from .._newton.iterate import Iterate
from .._newton.problem import Problem
from .._newton.run import Settings
from .._penalty.base import Penalty
from .._search.modelled_path import ModelledPath
from .._search.outcome import Outcome
from .._search.path import Path, Rule
from .._search.ranges import build_problem
from .._search.search import explain_failure, refit, search
from .._search.subset_path import MAX_SUBSET, SubsetPath
from .._threads import Mapper, threads
from .._typing import Array
from .._versions import warn_once_without_core
from ..penalties import Penalty as Psi
from ..smoothing import Smoothing
from .arguments import Data
from .columns import Columns
from .diagnosis import too_many_unpenalised, unlike_units
from .holding import build_models
from .inputs import (
    as_indexable,
    check_features,
    check_offset_feature,
    check_per_row,
    check_table,
    check_weights,
    column_of,
)
from .models import Models
from .recipe import Recipe
from .selection import Selection, check_rule
from .splitting import split


class Setup(NamedTuple):
    """``refitted`` is None if the one split's model is kept."""

    folds: Folds
    recipe: Recipe
    tuned: Models
    refitted: Models | None
    problem: Problem


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLinearModel(BaseEstimator, ABC):
    """The fields are the parameters."""

    p: float = 1.0
    phi: str | Smoothing = "triweight"
    psi: str | Psi = "identity"
    psi_scale: float = 1.0
    cv: Any = 5
    lambda_bounds: Any = None
    ridge_groups: ArrayLike | None = None
    penalty_factor: ArrayLike | None = None
    feature_groups: Any = None
    categorical_features: Any = None
    fit_intercept: bool = True
    standardize: bool = False
    positive: bool = False
    coef_bounds: Any = None
    init: str = "scan"
    mu_init: float | None = None
    lambda_init: ArrayLike | None = None
    mu_decay: float | None = None
    offset_feature: int | str | None = None
    rule: str = "min"
    max_features: int | None = None
    tol: float = 1e-6
    max_iter: int = 500
    n_jobs: int | None = None
    verbose: int = 0

    coef_: Array = field(init=False)
    intercept_: Any = field(init=False)
    _offset_column: int | None = field(init=False)
    _levels: Levels = field(init=False)

    @property
    def coef_names_(self) -> Array:
        """One name per column of ``coef_``, such as "age" or "city=Oslo"."""
        check_is_fitted(self, "coef_")
        numbered = (f"x{j}" for j in range(self.n_features_in_))
        names = list(getattr(self, "feature_names_in_", numbered))
        return np.array(coefficient_names(self._levels, names), dtype=object)

    @abstractmethod
    def _choose_family(self) -> None:
        """Check and store the parameters of the loss."""

    @abstractmethod
    def _family(self) -> BaseFamily:
        """Return what makes the loss. The targets must have been seen."""

    @abstractmethod
    def _encoder(self) -> Encode:
        """Return what turns y into the family's targets. It is sent to every worker."""

    def _penalty(self) -> Callable[[Array, Array | None], Penalty]:
        """Return what makes the penalty from its factors and its limits."""
        return parameters.check_sparsity(self.p, self.phi, self.psi, self.psi_scale).penalty

    @abstractmethod
    def _is_quadratic(self) -> bool:
        """Say whether the loss is the squared error, before any target has been seen."""

    def _shares_features(self) -> bool:
        """Say whether a feature is kept in all outputs or in none."""
        return True

    def _strata(self, rows: Rows) -> Any:
        """Return the small integers by which an integer ``cv`` is stratified."""
        return aligned(np.broadcast_to(np.uint8(0), len(rows)), rows.X)

    @abstractmethod
    def _rows(self, X: Any, y: Any, weights: Any, offsets: Any, suffix: str) -> Rows:
        """Encode the targets as numbers. ``suffix`` is "_val" for a validation set."""

    @abstractmethod
    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        """Set ``coef_`` and ``intercept_`` from one row per model."""

    def _diagnose(self, setup: Setup, outcome: Outcome) -> list[str]:
        """Return the ways in which the data defeats the tuning."""
        causes = too_many_unpenalised(setup.problem.training) or self._defeats(setup, outcome)
        return causes + ([] if self.standardize else unlike_units(setup.problem.training))

    @abstractmethod
    def _defeats(self, setup: Setup, outcome: Outcome) -> list[str]:
        """Return the first such way that is the family's own."""

    def _fit(self, data: Data) -> None:
        """Fit a copy and then become it, so that an error or Ctrl-C changes nothing."""
        warn_once_without_core()
        fitted = copy.copy(self)
        causes = fitted._fit_in_place(data)
        if causes:
            category = UserWarning if fitted.converged_ else ConvergenceWarning
            warnings.warn(" ".join(causes), category, stacklevel=3)
        self.__dict__ = fitted.__dict__

    def _fit_in_place(self, data: Data) -> list[str]:
        settings = parameters.check_settings(self.tol, self.max_iter, self.verbose)
        settings = parameters.check_start(settings, self.init, self.mu_init, self.mu_decay)
        rule = check_rule(self.rule, self.max_features)
        with threads(self.n_jobs) as map_splits:
            setup = self._set_up(data, map_splits, settings.count_pass)
            problem = setup.problem
            settings = parameters.check_first_weights(
                settings, self.lambda_init, self.lambda_bounds, len(problem.low)
            )
            whole = setup.refitted.training if setup.refitted else None
            final = setup.refitted or setup.tuned
            outcome = search(problem, settings)
            causes = self._diagnose(setup, outcome)
            if rule:
                selection = Selection(setup.folds, setup.recipe, setup.tuned, final)
                path = _path(problem, whole, selection, settings, rule)
                outcome, coefs = path.choose(outcome, rule)
            else:
                coefs = refit(problem, whole, outcome) if whole else outcome.coefs
            residual = outcome.certificate.residual
            if whole:
                end = Iterate.at(replace(problem, training=whole), outcome.lam, coefs)
                residual = max(residual, lower_residual(end))
        settings.report(0.0, outcome.loss, residual, True)

        self._store_models(*final.in_caller_units(coefs))
        self._store_outcome(setup, outcome, residual)
        self.path_ = selection.table(path.models, self.coef_.shape) if rule else None
        return causes if self.converged_ else [explain_failure(outcome, residual), *causes]

    def _store_outcome(self, setup: Setup, outcome: Outcome, residual: float) -> None:
        coefs, intercepts = setup.tuned.in_caller_units(outcome.coefs)
        shift = setup.problem.training.splits.validation_shift
        n_splits = len(setup.folds)
        shape = (n_splits, -1) if len(coefs) > n_splits else (n_splits,)
        self.split_coefs_ = coefs.reshape(*shape, coefs.shape[1]).copy()
        self.split_intercepts_ = intercepts.reshape(shape).copy()
        self.lambda_ = outcome.lam.copy()
        self.validation_loss_ = float(outcome.loss + shift)
        self.bkkt_residual_ = float(residual)
        self.converged_ = bool(residual <= outcome.run.settings.tol)
        self.optimality_ = _optimality(self.converged_, outcome.is_global)
        self.history_ = outcome.run.history()
        self.history_["validation_loss"] += shift
        self._start = outcome.run.anchor.copy()
        self.n_iter_ = max(outcome.run.n_steps, 1)

    def _set_up(
        self, data: Data, map_splits: Mapper = map, count_pass: Callable[[], None] = lambda: None
    ) -> Setup:
        """Check the parameters and the data, and build the problem."""
        penalty = self._penalty()
        rows, held_out, labels, groups = self._checked_rows(data)
        recipe = Recipe(
            self._family(),
            self._encoder(),
            penalty,
            parameters.check_flag(self.fit_intercept, "fit_intercept"),
            parameters.check_flag(self.standardize, "standardize"),
            self._shares_features(),
            Columns.of(self),
            map_splits,
            count_pass,
        )
        check_ridge_weights(recipe.n_weights - 1, "ridge_groups")
        bounds = parameters.check_bounds(self.lambda_bounds, recipe.n_weights)
        tables = [rows] if held_out is None else [rows, held_out]
        n_models, n_outputs, _ = recipe.encode(np.zeros(0)).shape
        job = Job.of(
            [own.X for own in tables],
            recipe.family.is_quadratic,
            is_row_sum=recipe.family.is_row_sum,
            n_models=n_models,
            n_outputs=n_outputs,
            n_weights=recipe.n_weights,
        )
        if job.is_lazy and job.n_stored is not None:
            job = replace(
                job, n_stored=sum(len(own) * own.sample.X.size / len(own.sample) for own in tables)
            )
        job.check(1)
        folds = (
            split(self, rows, self._strata(rows), labels, groups, job)
            if held_out is None
            else with_held_out(*tables)
        )
        job = replace(job, n_trained=folds.training_sizes[0])
        job.check(len(folds))
        if job.holding is Holding.TABLE:
            folds = folds.in_memory()
        batches = [folds, *[folds.for_refit()] * (held_out is None)]
        tuned, *refitted = build_models(recipe, job, batches)
        problem = build_problem(tuned.training, bounds)
        return Setup(folds, recipe, tuned, refitted[0] if refitted else None, problem)

    def _checked_rows(self, data: Data) -> tuple[Rows, Rows | None, Any, Any]:
        """Return the rows of X, those of X_val, and the caller's targets and groups."""
        self._choose_family()
        self._levels = {}
        if self.categorical_features is not None:
            table = as_indexable(data.X)
            self._levels = find_levels(table, chosen_columns(table, self.categorical_features))
        # What is too large for even one split is refused before any value is read.
        tables = [X for X in (data.X, data.X_val) if not (is_dask_frame(X) or self._levels)]
        tables = [X for X in tables if len(getattr(X, "shape", ())) == 2]
        if tables and not np.isnan([X.shape for X in tables]).any():
            Job.of(tables, self._is_quadratic()).check(1)
        rows, labels, groups = self._checked_table(data, "", data.groups)
        held_out = self._checked_table(data, "_val")[0] if data.has_validation_set() else None
        return rows, held_out, labels, groups

    def _checked_table(self, data: Data, suffix: str, groups: Any = None) -> tuple[Rows, Any, Any]:
        names = [name + suffix for name in ("X", "y", "sample_weight", "offset")]
        X, y, *per_row = (getattr(data, name) for name in names)
        labels = None
        if is_classifier(self) and is_dask_frame(y):
            y, labels = label_codes(y)
        columns = dict(zip(names[1:], (y, *per_row), strict=True))
        columns["groups"] = group_codes(groups) if is_dask_frame(groups) else groups
        X, columns = read_once(X, columns, self._levels)
        y, weights, offsets, groups = columns.values()
        X, y = check_table(self, X, y, (names[0], names[1]))
        if labels is not None:
            y = map_chunks(lambda codes: labels[codes.astype(np.intp)], y, labels.dtype)
        weights = self._checked_weights(weights, X, names[2])
        if offsets is not None:
            offsets = aligned(check_per_row(offsets, len(y), names[3], is_dask(X)), X)
        self._offset_column = check_offset_feature(self)
        if self._offset_column is not None:
            offsets = column_of(X, self._offset_column) + (0 if offsets is None else offsets)
        groups = np.asarray(groups) if is_dask(groups) else groups
        return self._rows(X, aligned(y, X), aligned(weights, X), offsets, suffix), y, groups

    def _checked_weights(self, weights: Any, X: Any, name: str) -> Any:
        return check_weights(weights, X.shape[0], name, is_dask(X))

    def _linear_response(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        table = check_features(self, X, reset=False)
        response = functools.partial(_response, self.coef_.T, self.intercept_)
        if not is_dask(table):
            return response(table)
        if self.coef_.ndim == 1:
            return table.map_blocks(response, drop_axis=1, meta=np.empty(0))
        chunks = table.chunks[0], (len(self.coef_),)
        return table.map_blocks(response, chunks=chunks, meta=np.empty((0, 0)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the parameters and attributes that came later."""
        super().__setstate__(state)
        constants = self.__dataclass_fields__.keys() - {own.name for own in fields(self)}
        # A subclass has its own signature, and need not take every parameter.
        for cls in type(self).__mro__:
            if issubclass(cls, BilevelLinearModel):
                for name, own in inspect.signature(cls).parameters.items():
                    if own.default is not own.empty and name not in constants:
                        self.__dict__.setdefault(name, own.default)
        if "coef_" in state:
            self.__dict__.setdefault("_offset_column", None)
            self.__dict__.setdefault("_levels", {})
        if "coef_" in state and "rule" not in state:
            self._choose_family()
            self.optimality_ = _optimality(self.converged_, False)
            self.path_ = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _response(coefs: Array, intercepts: Any, X: Any) -> Array:
    return X @ coefs + intercepts


def _path(
    problem: Problem, whole: Training | None, selection: Selection, settings: Settings, rule: Rule
) -> Path:
    # With several classes, a feature is more than one coefficient.
    takes_subsets = (
        problem.training.penalty.zeros_are_final
        and problem.training.penalty.is_plain
        and rule.max_features <= MAX_SUBSET
        and selection.final.intercepts.size == 1
    )
    kind = SubsetPath if takes_subsets else Path
    arguments = problem, whole, selection.measures, settings
    return (
        ModelledPath(kind, *arguments) if problem.training.splits.is_streamed else kind(*arguments)
    )


def _optimality(is_certified: bool, is_global: bool) -> str:
    return ("global" if is_global else "local") if is_certified else "none"
