"""What the estimators share: parameters, splitting, the search, the refit and the attributes."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _parameters as parameters
from .._problem.bilevel import Problem
from .._problem.linear_split import LinearSplit
from .._problem.losses import Loss
from .._solver.certificate import lower_residual
from .._solver.continuation import replay
from .._solver.search import explain_failure, search
from .._typing import Array
from ..penalties import Penalty
from ..smoothing import Smoothing
from .data import Rows, check_table, check_weights, split_rows


@dataclass(frozen=True)
class Block:
    """One linear model on one split, in the solver's coordinates ``(X - centre) / scale``.

    Its intercept is ``offset`` plus, if the losses have a column for it, the last coefficient.
    """

    train: Loss
    validation: Loss
    centre: Array
    scale: Array
    offset: float
    has_intercept_column: bool = False

    def in_caller_units(self, w: Array) -> tuple[Array, float]:
        coef = w[: len(self.scale)] / self.scale
        intercept = self.offset + (w[-1] if self.has_intercept_column else 0.0)
        return coef + 0.0, float(intercept - self.centre @ coef)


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

    @abstractmethod
    def _rows(self, X: Array, y: Any, weights: Array, is_training: bool) -> Rows:
        """Encode the targets as numbers."""

    @abstractmethod
    def _blocks(self, train: Rows, validation: Rows) -> list[Block]:
        """Return the linear models to fit on one split."""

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
        X : array-like of shape (n_samples, n_features)
            Training rows.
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
        settings = parameters.check_settings(self.tol, self.max_iter)
        parameters.check_flag(self.fit_intercept, "fit_intercept")
        parameters.check_flag(self.standardize, "standardize")
        table, targets = check_table(self, X, y, ("X", "y"))
        weights = check_weights(sample_weight, len(table), "sample_weight")
        rows = self._rows(table, targets, weights, is_training=True)
        ridge_groups = parameters.check_groups(self.ridge_groups, table.shape[1])
        factors = parameters.check_factors(self.penalty_factor, table.shape[1])
        bounds = parameters.check_bounds(self.lambda_bounds, ridge_groups.max() + 2)

        def as_split(block: Block) -> LinearSplit:
            padding = (0, int(block.has_intercept_column))
            penalties = np.pad(factors, padding), np.pad(ridge_groups, padding)
            return LinearSplit(block.train, block.validation, *penalties, len(bounds))

        held_out = self._held_out(X_val, y_val, sample_weight_val)
        pairs = [(rows, held_out)] if held_out else self._folds(rows, targets, groups)
        blocks = [block for pair in pairs for block in self._blocks(*pair)]
        problem = Problem.build([as_split(block) for block in blocks], sparsity, bounds)
        outcome = search(problem, settings)
        point, residual = outcome.point, outcome.certificate.residual

        coefs, intercepts = _in_caller_units(blocks, point.coefs)
        shape = (len(pairs), -1) if len(blocks) > len(pairs) else (len(pairs),)
        self.split_coefs_ = coefs.reshape(*shape, table.shape[1])
        self.split_intercepts_ = intercepts.reshape(shape)
        if not held_out:
            # The refit is never validated, so one row will do for that part.
            blocks = self._blocks(rows, rows.subset(rows.index[:1]))
            whole = replace(problem, splits=[as_split(block) for block in blocks])
            refit = replay(whole, outcome.run, point.coefs[: len(blocks)])
            residual = max(residual, *(lower_residual(piece) for piece in refit.pieces))
            coefs, intercepts = _in_caller_units(blocks, refit.coefs)
        self._store_models(coefs, intercepts)
        self.lambda_ = point.lam.copy()
        self.validation_loss_ = float(point.loss)
        self.bkkt_residual_ = float(residual)
        self.converged_ = bool(residual <= settings.tol)
        self.history_ = outcome.run.history()
        self.n_iter_ = max(outcome.run.n_steps, 1)
        if not self.converged_:
            warnings.warn(explain_failure(outcome, residual), ConvergenceWarning, stacklevel=2)
        return self

    def _held_out(self, X_val: Any, y_val: Any, weights: Any) -> Rows | None:
        if X_val is None and y_val is None:
            if weights is not None:
                raise ValueError("sample_weight_val was given without X_val and y_val.")
            return None
        if X_val is None or y_val is None:
            given, missing = ("y_val", "X_val") if X_val is None else ("X_val", "y_val")
            raise ValueError(f"{given} was given without {missing}; pass both or neither.")
        table, targets = check_table(self, X_val, y_val, ("X_val", "y_val"))
        weights = check_weights(weights, len(table), "sample_weight_val")
        return self._rows(table, targets, weights, is_training=False)

    def _folds(self, rows: Rows, targets: Any, groups: Any) -> list[tuple[Rows, Rows]]:
        if groups is not None and len(groups) != len(targets):
            raise ValueError(f"groups has {len(groups)} entries, but X has {len(targets)} rows.")
        splitter = check_cv(self.cv, targets, classifier=is_classifier(self))
        return split_rows(rows, splitter.split(rows.X, targets, groups))

    def _linear_response(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        table = validate_data(self, X, reset=False, dtype=np.float64)
        return table @ self.coef_.T + self.intercept_


def _in_caller_units(blocks: list[Block], solutions: Any) -> tuple[Array, Array]:
    models = [block.in_caller_units(w) for block, w in zip(blocks, solutions, strict=True)]
    return np.array([coef for coef, _ in models]), np.array([offset for _, offset in models])
