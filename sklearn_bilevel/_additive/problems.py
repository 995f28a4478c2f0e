"""The bilevel problem of an additive model, for any basis and any rows."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._data.chunks import chunks_of, map_rows
from .._data.empty import UsedColumns
from .._data.folds import Folds
from .._data.limits import Job
from .._data.rows import Rows
from .._fitting.recipe import Recipe
from .._fitting.solving import Setup
from .._lower.group_norms import MAX_GROUPS
from .._methods import Access
from .._newton.problem import Problem
from .._penalty.base import Lasso, SparsePenalty
from .._search.settings import CEILING
from .._targets.base import Target
from .._threads import Mapper
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights
from .basis import Basis, knot_table
from .columns import Kind

WEIGHT_NAMES = ["sparsity", *(kind.name.lower() for kind in Kind)]


@dataclass(frozen=True)
class Problems:
    """All that the problems of one fit share."""

    target: Target
    penalty: Callable[[Array, Array | None], SparsePenalty]
    # A (low, high) for each weight, with NaN for an automatic end.
    bounds: Array
    map_splits: Mapper
    count_pass: Callable[[], None]

    def relaxed(self) -> "Problems":
        """Return the same at p = 1. If that is another penalty, the bounds on λ1 do not apply."""
        penalty = self.penalty(np.ones((1, 1)), None)
        if penalty.is_convex:
            return self
        bounds = self.bounds.copy()
        bounds[SPARSE] = np.nan
        return replace(self, penalty=functools.partial(Lasso, phi=penalty.phi), bounds=bounds)

    def within(self, problem: Problem) -> "Problems":
        """Return the same, but with the upper ends that the ridge weights have in a problem."""
        bounds = self.bounds.copy()
        bounds[RIDGE, 1] = problem.high[RIDGE]
        return replace(self, bounds=bounds)

    def set_up(self, basis: Basis, folds: Folds) -> Setup:
        """Return the problem of a basis, on folds whose rows hold the cells of X."""
        target = self.target
        options = basis.options(len(folds))
        bounds = self.bounds.copy()
        # A weight that nothing has is not tuned.
        counts = np.bincount(
            [group.kind for group in basis.groups if group.factor], minlength=len(Kind)
        )
        is_idle = weights(counts.sum(), counts) == 0
        bounds[is_idle] = np.nan_to_num(bounds[is_idle, :1])
        job = self._job(basis, folds)
        job.check(len(folds))
        recipe = Recipe(
            target.family,
            target.encode,
            self.penalty,
            fit_intercept=True,
            shares_features=True,
            coefficients=options,
            n_weights=len(WEIGHT_NAMES),
            map_splits=self.map_splits,
            count_pass=self.count_pass,
        )
        used = UsedColumns.every(len(basis.labels))
        # A kind with k groups may have a ridge that shrinks each about k-fold. A stronger one would
        # keep terms that do nothing, and to drop those is the job of λ1.
        ceilings = weights(CEILING, counts)
        return Setup(recipe, job, _located(basis, folds, job), bounds, used, ceilings)

    def _job(self, basis: Basis, folds: Folds) -> Job:
        rows, family = folds.tables[0], self.target.family
        job = Job(
            (len(rows), len(basis.labels)),
            None,
            chunks_of(rows.X).is_remote,
            family.is_quadratic,
            family.is_row_sum,
            n_outputs=self.target.encode(np.zeros(0)).shape[1],
            n_weights=len(WEIGHT_NAMES),
            n_trained=folds.training_sizes[0],
        )
        # Thousands of lines are the lasso's case, and no larger once they are expanded.
        if len(basis.groups) > 2 * MAX_GROUPS:
            return job
        return replace(job, n_stored=len(rows) * len(basis.axes), is_on_knots=True)


def _located(basis: Basis, folds: Folds, job: Job) -> Folds:
    """Return the folds with the basis' matrix in place of the cells."""
    locate = functools.partial(knot_table, basis.axes, basis.functions)
    rows = folds.tables[0]
    if job.access is Access.TABLE or not job.is_lazy:
        rows = rows.in_memory()
        table = locate(rows.X)
        X = np.asarray(table) if job.access is Access.TABLE and not job.is_on_knots else table
        return replace(folds, tables=[replace(rows, X=X)])
    rows = replace(rows, X=map_rows(locate, rows.X, job.shape[1:]))
    # Hundreds of passes would each read and locate the cells again.
    rows = Rows(*chunks_of(rows.X).persisted(rows.columns)) if job.is_on_knots else rows
    return replace(folds, tables=[rows])
