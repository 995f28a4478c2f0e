"""What the estimators share: parameters, splitting, the search, the refit and the attributes."""

import copy
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sized
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _parameters as parameters
from .._data.frames import group_codes, read_once
from .._data.limits import Job, check_ridge_weights
from .._data.reduction import is_dask, is_dask_frame
from .._data.rows import Pair, Rows, split_rows
from .._loss.row_sum import Family
from .._newton.certificate import lower_residual
from .._newton.iterate import Iterate
from .._newton.problem import Problem
from .._penalty.base import Penalty
from .._search.outcome import Outcome
from .._search.path import Path
from .._search.ranges import build_problem
from .._search.search import explain_failure, refit, search
from .._search.subset_path import MAX_SUBSET, SubsetPath
from .._splits.linear import SMALL_GRAM
from .._threads import Mapper, threads
from .._typing import Array
from .._versions import warn_once_without_core
from ..penalties import Penalty as Psi
from ..smoothing import Smoothing
from .diagnosis import too_many_unpenalised, unlike_units
from .inputs import (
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


class Data(NamedTuple):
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


class Setup(NamedTuple):
    """``refitted`` is None if the one split's model is kept."""

    pairs: list[Pair]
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
    fit_intercept: bool = True
    standardize: bool = False
    positive: bool = False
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

    @abstractmethod
    def _choose_family(self) -> None:
        """Check and store the parameters of the loss."""

    @abstractmethod
    def _family(self) -> Family:
        """Return the loss of one row. The targets must have been seen."""

    @abstractmethod
    def _encode(self, y: Array) -> Array:
        """Return the family's targets, of shape (separate models, outputs, rows)."""

    def _penalty(self) -> Callable[[Array, Array], Penalty]:
        """Return what makes the penalty from its factors and its bounds."""
        return parameters.check_sparsity(self.p, self.phi, self.psi, self.psi_scale).penalty

    def _takes_dask(self) -> bool:
        return False

    @abstractmethod
    def _rows(self, X: Any, y: Any, weights: Array, offsets: Array | None, suffix: str) -> Rows:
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
            setup = self._set_up(data, map_splits)
            problem = setup.problem
            settings = parameters.check_first_weights(
                settings, self.lambda_init, self.lambda_bounds, len(problem.low)
            )
            whole = setup.refitted.training if setup.refitted else None
            final = setup.refitted or setup.tuned
            outcome = search(problem, settings)
            causes = self._diagnose(setup, outcome)
            if rule:
                selection = Selection(setup.pairs, setup.recipe, setup.tuned, final)
                # With several classes, a feature is more than one coefficient.
                takes_subsets = (
                    problem.training.penalty.zeros_are_final
                    and rule.max_features <= MAX_SUBSET
                    and final.intercepts.size == 1
                )
                path = (SubsetPath if takes_subsets else Path)(
                    problem, whole, selection.measures, settings
                )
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
        n_splits = len(setup.pairs)
        shape = (n_splits, -1) if len(coefs) > n_splits else (n_splits,)
        self.split_coefs_ = coefs.reshape(*shape, coefs.shape[1]).copy()
        self.split_intercepts_ = intercepts.reshape(shape).copy()
        self.lambda_ = outcome.lam.copy()
        self.validation_loss_ = float(outcome.loss)
        self.bkkt_residual_ = float(residual)
        self.converged_ = bool(residual <= outcome.run.settings.tol)
        self.optimality_ = _optimality(self.converged_, outcome.is_global)
        self.history_ = outcome.run.history()
        self._start = outcome.run.anchor.copy()
        self.n_iter_ = max(outcome.run.n_steps, 1)

    def _set_up(self, data: Data, map_splits: Mapper = map) -> Setup:
        """Check the parameters and the data, and build the problem."""
        penalty = self._penalty()
        rows, held_out, labels, groups = self._checked_rows(data)
        recipe = Recipe(
            self._family(),
            self._encode,
            penalty,
            parameters.check_flag(self.fit_intercept, "fit_intercept"),
            parameters.check_flag(self.standardize, "standardize"),
            parameters.check_flag(self.positive, "positive"),
            parameters.check_factors(self.penalty_factor, self.n_features_in_, self._offset_column),
            1.0 * (np.arange(self.n_features_in_) == self._offset_column),
            parameters.check_groups(self.ridge_groups, self.n_features_in_),
            map_splits,
        )
        check_ridge_weights(recipe.n_weights - 1, "ridge_groups")
        bounds = parameters.check_bounds(self.lambda_bounds, recipe.n_weights)
        tables = [own.X for own in (rows, held_out or rows)]
        n_models, n_outputs, _ = self._encode(np.zeros(0)).shape
        job = Job.of(
            tables[: 1 + bool(held_out)],
            _is_summarised(recipe.family, tables, rows.X.shape[0]),
            n_classes=n_models * n_outputs,
            is_softmax=n_outputs > 1,
            n_weights=recipe.n_weights,
        )
        job.check(1)
        pairs = [(rows, held_out)] if held_out else self._folds(rows, labels, groups, job)
        # The refit is never validated, so one row will do for that part.
        batches = [pairs] if held_out else [pairs, [(rows, rows.subset(rows.index[:1]))]]
        is_summarised = _is_summarised(recipe.family, tables, len(pairs[0][0].index))
        tuned, *refitted = (recipe.summarised if is_summarised else recipe.on_table)(batches)
        problem = build_problem(tuned.training, bounds)
        return Setup(pairs, recipe, tuned, None if held_out else refitted[0], problem)

    def _checked_rows(self, data: Data) -> tuple[Rows, Rows | None, Any, Any]:
        """Return the rows of X, those of X_val, and the caller's targets and groups."""
        self._choose_family()
        # What is too large for even one split is refused before any value is read.
        tables = [X for X in (data.X, data.X_val) if not is_dask_frame(X)]
        tables = [X for X in tables if len(getattr(X, "shape", ())) == 2]
        if tables:
            is_tall = tables[0].shape[1] <= max(SMALL_GRAM, tables[0].shape[0])
            Job.of(tables, self._takes_dask() and (is_tall or is_dask(tables[0]))).check(1)

        def checked(suffix: str, groups: Any = None) -> tuple[Rows, Any, Any]:
            names = [name + suffix for name in ("X", "y", "sample_weight", "offset")]
            X, *per_row = (getattr(data, name) for name in names)
            columns = dict(zip(names[1:], per_row, strict=True))
            columns["groups"] = group_codes(groups) if is_dask_frame(groups) else groups
            if self._takes_dask():
                X, columns = read_once(X, columns)
            y, weights, offsets, groups = columns.values()
            X, y = check_table(self, X, y, (names[0], names[1]), self._takes_dask())
            weights = check_weights(weights, len(y), names[2])
            offsets = None if offsets is None else check_per_row(offsets, len(y), names[3])
            self._offset_column = check_offset_feature(self)
            if self._offset_column is not None:
                offsets = column_of(X, self._offset_column) + (0 if offsets is None else offsets)
            groups = np.asarray(groups) if is_dask(groups) else groups
            return self._rows(X, y, weights, offsets, suffix), y, groups

        rows, labels, groups = checked("", data.groups)
        if not _has_validation_set(data):
            return rows, None, labels, groups
        held_out = checked("_val")[0]
        if any(map(is_dask, (rows.X, held_out.X))) and any(map(issparse, (rows.X, held_out.X))):
            raise TypeError("X and X_val cannot be a Dask array and a sparse matrix.")
        return rows, held_out, labels, groups

    def _folds(self, rows: Rows, labels: Any, groups: Any, job: Job) -> list[Pair]:
        if groups is not None and len(groups) != len(labels):
            raise ValueError(f"groups has {len(groups)} entries, but X has {len(labels)} rows.")
        folds = self.cv
        # check_cv would make a list of all the folds in an iterable.
        if hasattr(folds, "split") or not isinstance(folds, Iterable):
            splitter = check_cv(folds, labels, classifier=is_classifier(self))
            if hasattr(splitter, "get_n_splits"):
                job.check(splitter.get_n_splits(rows.X, labels, groups))
            folds = splitter.split(rows.X, labels, groups)
        elif isinstance(folds, Sized):
            job.check(len(folds))
        return split_rows(rows, folds, job.check)

    def _linear_response(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False) @ self.coef_.T + self.intercept_

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the parameters and attributes that came later."""
        super().__setstate__(state)
        # A subclass has its own signature, and need not take every parameter.
        for cls in type(self).__mro__:
            if issubclass(cls, BilevelLinearModel):
                for name, own in inspect.signature(cls).parameters.items():
                    if own.default is not own.empty:
                        self.__dict__.setdefault(name, own.default)
        if "coef_" in state:
            self.__dict__.setdefault("_offset_column", None)
        if "coef_" in state and "rule" not in state:
            self._choose_family()
            self.optimality_ = _optimality(self.converged_, False)
            self.path_ = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _is_summarised(family: Family, tables: list[Any], n_training_rows: int) -> bool:
    """Least squares reduces the rows if that shrinks them, or if they are not here."""
    if any(map(is_dask, tables)):
        return True
    is_tall = tables[0].shape[1] <= max(SMALL_GRAM, n_training_rows)
    return family.is_quadratic and is_tall and not any(map(issparse, tables))


def _optimality(is_certified: bool, is_global: bool) -> str:
    return ("global" if is_global else "local") if is_certified else "none"


def _has_validation_set(data: Data) -> bool:
    if data.X_val is None and data.y_val is None:
        for name in ("sample_weight_val", "offset_val"):
            if getattr(data, name) is not None:
                raise ValueError(f"{name} was given without X_val and y_val.")
        return False
    for pair in (("X_val", "y_val"), ("offset", "offset_val")):
        given = [name for name in pair if getattr(data, name) is not None]
        if len(given) == 1:
            (missing,) = set(pair) - set(given)
            raise ValueError(f"{given[0]} was given without {missing}; pass both or neither.")
    return True
