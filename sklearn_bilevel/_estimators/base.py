"""What the estimators share: parameters, splitting, the search, the refit and the attributes."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _parameters as parameters
from .._data.memory import check_memory
from .._data.reduction import is_dask
from .._data.rows import Pair, Rows, split_rows
from .._lower.training import Training
from .._newton.certificate import lower_residual
from .._newton.problem import Problem
from .._problem.sparsity import Sparsity
from .._search.ranges import build_problem
from .._search.search import explain_failure, refit, search
from .._threads import Mapper, threads
from .._typing import Array
from ..penalties import Penalty
from ..smoothing import Smoothing
from .blocks import Block, Recipe, in_caller_units
from .inputs import check_features, check_table, check_weights


class BilevelLinearModel(BaseEstimator, ABC):
    def __init__(
        self,
        *,
        p: float = 1.0,
        phi: str | Smoothing = "triweight",
        psi: str | Penalty = "identity",
        psi_scale: float = 1.0,
        cv: Any = 5,
        lambda_bounds: Any = None,
        ridge_groups: ArrayLike | None = None,
        penalty_factor: ArrayLike | None = None,
        fit_intercept: bool = True,
        standardize: bool = False,
        tol: float = 1e-6,
        max_iter: int = 500,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.p = p
        self.phi = phi
        self.psi = psi
        self.psi_scale = psi_scale
        self.cv = cv
        self.lambda_bounds = lambda_bounds
        self.ridge_groups = ridge_groups
        self.penalty_factor = penalty_factor
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    @abstractmethod
    def _rows(self, X: Array, y: Any, weights: Array, is_training: bool) -> Rows:
        """Encode the targets as numbers."""

    @abstractmethod
    def _blocks(self, pairs: list[Pair], recipe: Recipe) -> list[Block]:
        """Return the linear models to fit, pair by pair."""

    @abstractmethod
    def _store_models(self, coefs: Array, intercepts: Array) -> None:
        """Set ``coef_`` and ``intercept_`` from one row per block."""

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        X_val: ArrayLike | None = None,
        y_val: ArrayLike | None = None,
        sample_weight_val: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> "BilevelLinearModel":
        """Solve for the penalty weights and the coefficients.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Training rows. The regressor also takes a Dask array.
        y : array-like of shape (n_samples,)
            Targets.
        sample_weight : array-like of shape (n_samples,), optional
            Non-negative weights, used on both levels. Only their ratios matter.
        X_val, y_val : array-like, optional
            One validation set, in place of ``cv``. The model is then fitted on ``X`` alone.
        sample_weight_val : array-like, optional
            Weights of the rows of ``X_val``.
        groups : array-like of shape (n_samples,), optional
            Labels for a ``cv`` such as ``GroupKFold``.

        Returns
        -------
        self
        """
        sparsity = parameters.check_sparsity(self.p, self.phi, self.psi, self.psi_scale)
        settings = parameters.check_settings(self.tol, self.max_iter, self.verbose)
        rows, pairs = self._splits(X, y, sample_weight, X_val, y_val, sample_weight_val, groups)
        n_splits, n_features = len(pairs), rows.X.shape[1]
        if X_val is None:
            # The refit is never validated, so one row will do for that part.
            pairs.append((rows, rows.subset(rows.index[:1])))

        with threads(self.n_jobs) as map_splits:
            blocks, problem = self._problem(pairs, n_splits, sparsity, map_splits)
            n_tuned = len(problem.training.splits)
            outcome = search(problem, settings)
            residual = outcome.certificate.residual
            coefs, intercepts = in_caller_units(blocks[:n_tuned], outcome.coefs)
            shape = (n_splits, -1) if len(coefs) > n_splits else (n_splits,)
            self.split_coefs_ = coefs.reshape(*shape, n_features).copy()
            self.split_intercepts_ = intercepts.reshape(shape).copy()
            if refitted := blocks[n_tuned:]:
                final = refit(problem, Training([b.split for b in refitted], map_splits), outcome)
                residual = max(residual, *(lower_residual(piece) for piece in final.pieces))
                coefs, intercepts = in_caller_units(refitted, final.coefs)
        settings.report(0.0, outcome.loss, residual, True)

        self._store_models(coefs, intercepts)
        self.lambda_ = outcome.lam.copy()
        self.validation_loss_ = float(outcome.loss)
        self.bkkt_residual_ = float(residual)
        self.converged_ = bool(residual <= settings.tol)
        self.optimality_ = (
            ("global" if outcome.is_global else "local") if self.converged_ else "none"
        )
        self.history_ = outcome.run.history()
        self._start = outcome.run.anchor.copy()
        self.n_iter_ = max(outcome.run.n_steps, 1)
        if not self.converged_:
            warnings.warn(explain_failure(outcome, residual), ConvergenceWarning, stacklevel=2)
        return self

    def _splits(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        sample_weight_val: Any = None,
        groups: Any = None,
    ) -> tuple[Rows, list[Pair]]:
        """Check the data, and return all rows of X and each split's rows."""
        # What is too large for even one split is refused before any value is read.
        check_memory(X, n_models=1, n_weights=2, is_summarised=True)
        table, targets = check_table(self, X, y, ("X", "y"))
        weights = check_weights(sample_weight, len(targets), "sample_weight")
        rows = self._rows(table, targets, weights, is_training=True)
        held_out = self._held_out(X_val, y_val, sample_weight_val)
        if held_out is None:
            return rows, self._folds(rows, targets, groups)
        if any(map(is_dask, (rows.X, held_out.X))) and any(map(issparse, (rows.X, held_out.X))):
            raise TypeError("X and X_val cannot be a Dask array and a sparse matrix.")
        return rows, [(rows, held_out)]

    def _problem(
        self, pairs: list[Pair], n_tuned: int, sparsity: Sparsity, map_splits: Mapper = map
    ) -> tuple[list[Block], Problem]:
        """Return the blocks of all pairs, and the bilevel problem of the first ``n_tuned``."""
        X, n_features = pairs[0][0].X, self.n_features_in_
        recipe = Recipe(
            parameters.check_flag(self.fit_intercept, "fit_intercept"),
            parameters.check_flag(self.standardize, "standardize"),
            False,
            parameters.check_factors(self.penalty_factor, n_features),
            parameters.check_groups(self.ridge_groups, n_features),
        )
        bounds = parameters.check_bounds(self.lambda_bounds, recipe.n_weights)
        check_memory(X, len(pairs), recipe.n_weights, is_summarised=not is_classifier(self))
        blocks = self._blocks(pairs, recipe)
        tuned = blocks[: n_tuned * len(blocks) // len(pairs)]
        return blocks, build_problem(
            Training([block.split for block in tuned], map_splits), sparsity, bounds
        )

    def _held_out(self, X_val: Any, y_val: Any, weights: Any) -> Rows | None:
        if X_val is None and y_val is None:
            if weights is not None:
                raise ValueError("sample_weight_val was given without X_val and y_val.")
            return None
        if X_val is None or y_val is None:
            given, missing = ("y_val", "X_val") if X_val is None else ("X_val", "y_val")
            raise ValueError(f"{given} was given without {missing}; pass both or neither.")
        table, targets = check_table(self, X_val, y_val, ("X_val", "y_val"))
        weights = check_weights(weights, len(targets), "sample_weight_val")
        return self._rows(table, targets, weights, is_training=False)

    def _folds(self, rows: Rows, targets: Any, groups: Any) -> list[Pair]:
        if groups is not None and len(groups) != len(targets):
            raise ValueError(f"groups has {len(groups)} entries, but X has {len(targets)} rows.")
        splitter = check_cv(self.cv, targets, classifier=is_classifier(self))
        return split_rows(rows, splitter.split(rows.X, targets, groups))

    def _linear_response(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
