"""The estimators share their parameters, the steps of a fit, and their attributes."""

import inspect
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import get_routing_for_object

from .. import _parameters as parameters
from .._columns.profile import profile
from .._columns.reader import Reader
from .._columns.spills import Spills
from .._columns.terms import Category
from .._data.chunks import aligned, is_compressed, is_dask
from .._data.empty import UsedColumns, filled_columns
from .._data.folds import Folds, with_held_out
from .._data.limits import Access, Job, check_ridge_weights
from .._data.rows import Rows
from .._loss.likelihood import Encode
from .._newton.run import Settings
from .._penalty.base import SparsePenalty
from .._search.outcome import Outcome
from .._search.search import explain_failure
from .._selection.rules import Rule
from .._threads import Mapper, threads
from .._typing import Array
from .._versions import warn_once_without_core
from ..penalties import Penalty as Psi
from ..smoothing import Smoothing
from .arguments import Data
from .coefficients import Coefficients
from .diagnosis import too_many_unpenalised, unlike_units
from .reading import Checked, ReadsTrainingData
from .recipe import Recipe
from .solving import Setup, solve, tune
from .splitting import split


@dataclass(kw_only=True, repr=False, eq=False)
class BilevelLinearModel(ReadsTrainingData, BaseEstimator):
    """This is the base of the three estimators. Its fields are their parameters."""

    p: float = 1.0
    phi: str | Smoothing = "triweight"
    psi: str | Psi = "identity"
    psi_scale: float = 1.0
    cv: Any = 5
    lambda_bounds: Any = None
    ridge_groups: Any = None
    penalty_factor: Any = None
    feature_groups: Any = None
    categorical_features: Any = None
    smooth_features: Any = None
    missing: str = "error"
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

    @abstractmethod
    def _choose_family(self) -> None:
        """Check and store the parameters of the loss."""

    def _adapt_family(self, rows: Rows) -> None:
        """Store what the loss must know of the targets before any fit."""

    @abstractmethod
    def _encoder(self) -> Encode:
        """Return what turns y into the family's targets. It is sent to every worker."""

    def _penalty(self) -> Callable[[Array, Array | None], SparsePenalty]:
        """Return what makes the penalty from its factors and its limits."""
        return parameters.check_sparsity(self.p, self.phi, self.psi, self.psi_scale).penalty

    def _shares_features(self) -> bool:
        """Say whether a feature is kept in all outputs or in none."""
        return True

    def _kinds_of_row(self, rows: Rows) -> Any:
        """Return the small integers by which an integer ``cv`` is stratified."""
        return aligned(np.broadcast_to(np.uint8(0), len(rows)), rows.X)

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

    def _may_stratify(self, setup: Setup, by_default: bool = True) -> bool:
        """Say whether there are folds that are not stratified. An integer's are ``by_default``."""
        if setup.refitted is None:
            return False
        if self.cv is None or isinstance(self.cv, Integral):
            return not by_default
        return "Stratified" not in type(self.cv).__name__

    def _fit(self, data: Data) -> None:
        """Fit a copy and then become it, so that an error or Ctrl-C changes nothing."""
        warn_once_without_core()
        fitted = object.__new__(type(self))
        fitted.__dict__ = dict(self.__dict__)
        with Spills() as spills:
            causes = fitted._fit_in_place(data._replace(spills=spills))
        if causes:
            category = UserWarning if fitted.converged_ else ConvergenceWarning
            warnings.warn(" ".join(causes), category, stacklevel=3)
        self.__dict__ = fitted.__dict__

    def _fit_in_place(self, data: Data, rule: Rule | None = None) -> list[str]:
        settings = parameters.check_settings(self.tol, self.max_iter, self.verbose)
        settings = parameters.check_start(settings, self.init, self.mu_init, self.mu_decay)
        rule = rule or parameters.check_rule(self.rule, self.max_features)
        with threads(self.n_jobs) as map_splits:
            setup = self._set_up(data, map_splits, settings.count_pass)
            settings = parameters.check_first_weights(
                settings, self.lambda_init, self.lambda_bounds, len(setup.problem.low)
            )
            setup, best = self._tune(setup, settings)
            outcome, coefs, residual, path, notes = solve(setup, best, settings, rule)
            causes = setup.notes + self._diagnose(setup, best) + notes
        settings.report(0.0, outcome.loss, residual, True)
        coefs, intercepts = setup.final.in_caller_units(coefs)
        self._store_models(setup.used.widened(coefs), intercepts)
        self._store_outcome(setup, outcome, residual)
        if path:
            path["coef"] = path["coef"].reshape(-1, *self.coef_.shape)
            path["intercept"] = path["intercept"].reshape(-1, *self.coef_.shape[:-1])
        self.path_ = path
        self._had_offset = data.offset is not None
        described = setup.cells, np.atleast_2d(self.coef_)
        self._profile = profile(self._reader, *described, setup.used.widened(setup.final.variances))
        if self.converged_:
            return causes
        is_convex = self._has_convex_penalty()
        return [explain_failure(outcome, residual, is_convex, not self.standardize), *causes]

    def _tune(self, setup: Setup, settings: Settings) -> tuple[Setup, Outcome]:
        """Return the problem that was solved in the end, and its solution."""
        return setup, tune(setup.problem, settings)

    def _store_outcome(self, setup: Setup, outcome: Outcome, residual: float) -> None:
        coefs, intercepts = setup.tuned.in_caller_units(outcome.coefs)
        shift = setup.validation_shift
        n_splits = len(setup.folds)
        shape = (n_splits, -1) if len(coefs) > n_splits else (n_splits,)
        self.split_coefs_ = setup.used.widened(coefs.reshape(*shape, coefs.shape[1]))
        self.split_intercepts_ = intercepts.reshape(shape).copy()
        self.lambda_ = outcome.lam.copy()
        self.validation_loss_ = float(outcome.loss + shift)
        self.bkkt_residual_ = float(residual)
        self.converged_ = bool(residual <= outcome.run.settings.tol)
        self.optimality_ = _optimality(self.converged_, outcome.is_global)
        self.history_ = outcome.run.history()
        self.history_["validation_loss"] += shift
        self._start = outcome.run.convex_lam.copy()
        self.n_iter_ = max(outcome.run.n_steps, 1)

    def _set_up(
        self, data: Data, map_splits: Mapper = map, count_pass: Callable[[], None] = lambda: None
    ) -> Setup:
        """Check the parameters and the data, and build the problem."""
        penalty = self._penalty()
        if not data.keeps_reader:
            self._choose_family()
        checked, held_out = self._checked_tables(data)
        rows = checked.rows
        if not data.keeps_reader:
            self._adapt_family(rows)
        recipe = Recipe(
            self._family(),
            self._encoder(),
            penalty,
            parameters.check_flag(self.fit_intercept, "fit_intercept"),
            self._shares_features(),
            Coefficients.of(self, self._reader, checked.columns),
            map_splits,
            count_pass,
        )
        check_ridge_weights(recipe.n_weights - 1, "ridge_groups")
        bounds = parameters.check_bounds(self.lambda_bounds, recipe.n_weights)
        if recipe.coefficients.ridge_groups.max() < recipe.n_weights - 2:
            # No column has a curve, so the weight on roughness has nothing to be tuned for.
            bounds[-1] = np.nan_to_num(bounds[-1, 0])
        tables = [rows] if held_out is None else [rows, held_out.rows]
        used = UsedColumns.every(rows.X.shape[1])
        if is_compressed(checked.cells):
            used = used._replace(places=recipe.coefficients.needed_beside(filled_columns(rows.X)))
            recipe = replace(recipe, coefficients=recipe.coefficients.take(used.places))
            tables = [used.narrowed(table) for table in tables]
            checked = checked._replace(rows=tables[0])
        if self._merges_copies(bounds) and not any(is_dask(table.X) for table in tables):
            recipe = replace(recipe, coefficients=recipe.coefficients.with_copies_merged(tables))
        n_models, n_outputs, _ = recipe.encode(np.zeros(0)).shape
        job = Job.of(
            [table.X for table in tables],
            recipe.family.is_quadratic,
            is_row_sum=recipe.family.is_row_sum,
            n_models=n_models,
            n_outputs=n_outputs,
            n_weights=recipe.n_weights,
            n_empty=used.n_left_out,
            n_curves=self._reader.n_curves,
        )
        if job.is_lazy and job.n_stored is not None:
            job = replace(
                job,
                n_stored=sum(
                    len(table) * table.sample.X.size / len(table.sample) for table in tables
                ),
            )
        job.check(self._known_splits(data))
        folds = self._folds(self.cv, checked, job) if held_out is None else with_held_out(*tables)
        job = replace(job, n_trained=folds.training_sizes[0])
        job.check(len(folds))
        if job.access is Access.TABLE:
            folds = folds.in_memory()
        batches = [folds, *[folds.for_refit()] * (held_out is None)]
        notes = checked.notes + (held_out.notes if held_out else [])
        is_plain = not (self._reader.expanded or used.n_left_out)
        cells = folds.tables[0] if is_plain else Rows(checked.cells, None, rows.weights)
        return Setup(recipe, job, batches, bounds, notes, cells, used)

    def _merges_copies(self, bounds: Array) -> bool:
        """Say whether identical columns share their total equally, and there is tuning to save.

        A concave penalty or a rule for small models would rather keep one of them.
        """
        is_tuned = (bounds[:2, 0] != bounds[:2, 1]).all()
        keeps_best = self.rule == "min" and self.max_features is None
        return self._has_convex_penalty() and is_tuned and keeps_best

    def _has_convex_penalty(self) -> bool:
        return self._penalty()(np.ones((1, 1)), None).is_convex

    def _folds(self, cv: Any, checked: Checked, job: Job) -> Folds:
        labels = self._kinds_of_row(checked.rows), self._split_labels(checked), checked.groups
        return split(cv, checked.rows, *labels, job, is_classifier(self))

    def _split_labels(self, checked: Checked) -> Any:
        """Return the y that a splitter gets."""
        return checked.y

    def get_metadata_routing(self) -> Any:
        """Return the requests for metadata. Unless it is set, that for ``groups`` follows ``cv``.

        Returns
        -------
        MetadataRequest
        """
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups", False) is None:
            request.fit.add_request(param="groups", alias=self._request_for_groups())
        return request

    def _request_for_groups(self) -> bool | str:
        if not hasattr(self.cv, "split"):
            return False
        return get_routing_for_object(self.cv).split.requests.get("groups") or False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the parameters and attributes that came later."""
        super().__setstate__(state)
        constants = self.__dataclass_fields__.keys() - {known.name for known in fields(self)}
        # A subclass has its own signature, and need not take every parameter.
        for cls in type(self).__mro__:
            if issubclass(cls, BilevelLinearModel):
                for name, parameter in inspect.signature(cls).parameters.items():
                    if parameter.default is not parameter.empty and name not in constants:
                        self.__dict__.setdefault(name, parameter.default)
        if "coef_" in state:
            self.__dict__.setdefault("_offset_column", None)
            self.__dict__.setdefault("_profile", None)
            self.__dict__.setdefault("_had_offset", False)
        if "coef_" in state and "_columns" not in state:
            levels = self.__dict__.pop("_levels", {})
            terms: dict[int, Any] = {j: Category(levels[j]) for j in levels}
            self._columns = Reader(self.n_features_in_, None, terms, reads_days=False).description()
        if "coef_" in state and "rule" not in state:
            self._choose_family()
            self.optimality_ = _optimality(self.converged_, False)
            self.path_ = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = (
            self.missing == "indicator" or self.categorical_features is not None
        )
        return tags


def _optimality(is_certified: bool, is_global: bool) -> str:
    return ("global" if is_global else "local") if is_certified else "none"
