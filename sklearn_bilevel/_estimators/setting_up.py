"""The second step of a fit: make the folds, and decide what the solver sees and how."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _parameters as parameters
from .._data.chunks import is_compressed
from .._data.empty import UsedColumns, filled_columns
from .._data.folds import with_held_out
from .._data.limits import Job
from .._fitting.recipe import Recipe
from .._fitting.solving import Setup
from .._loss.scaled import SmoothedAbsolute
from .._methods import Access
from .._threads import Mapper
from .._typing import Array
from .._weights import SPARSE
from .options import coefficients_of
from .reading import Data


def set_up(
    estimator: Any,
    data: Data,
    map_splits: Mapper = map,
    count_pass: Callable[[], None] = lambda: None,
) -> Setup:
    """Return all that the solver needs. Its matrices are built when they are first used."""
    target, tables = data.target, data.row_sets
    coefficients, n_weights = coefficients_of(
        estimator, data.terms, data.labels, data.offset_column
    )
    bounds = parameters.check_bounds(estimator.lambda_bounds, n_weights)
    if estimator.smooth_features is not None and not data.terms.n_curves:
        # The weight on roughness has nothing to be tuned for.
        bounds[-1] = np.nan_to_num(bounds[-1, 0])

    used = UsedColumns.every(len(data.terms.owners))
    if is_compressed(data.cells):
        used = used._replace(places=coefficients.needed_beside(filled_columns(tables[0].X)))
        coefficients = coefficients.take(used.places)
        tables = [used.narrowed(rows) for rows in tables]

    # Encoding no rows shows how many separate models and outputs there are.
    n_models, n_outputs, _ = target.encode(np.zeros(0)).shape
    job = Job.of_rows(
        tables,
        target.family.is_quadratic,
        is_row_sum=target.family.is_row_sum,
        is_kinked=isinstance(target.family, SmoothedAbsolute),
        n_models=n_models,
        n_outputs=n_outputs,
        n_weights=n_weights,
        n_empty=used.n_left_out,
        n_curves=data.terms.n_curves,
    )
    job.check(data.n_splits)
    # To compare columns on Dask would cost a pass.
    if _merges_copies(estimator, bounds) and not job.is_lazy:
        coefficients = coefficients.with_copies_merged(tables)

    if len(tables) > 1:
        folds = with_held_out(*tables)
    else:
        folds = target.folds(estimator.cv, tables[0], data.given, job)
    job = replace(job, n_trained=folds.training_sizes[0])
    job.check(len(folds))
    if job.access is Access.TABLE:
        folds = folds.in_memory()

    recipe = Recipe(
        target.family,
        target.encode,
        estimator._penalty(),
        parameters.check_flag(estimator.fit_intercept, "fit_intercept"),
        target.shares_features,
        coefficients,
        n_weights,
        map_splits,
        count_pass,
    )
    return Setup(recipe, job, folds, bounds, used)


def _merges_copies(estimator: Any, bounds: Array) -> bool:
    """Say whether identical columns share their total equally, and there is tuning to save.

    A concave penalty or a rule for small models would rather keep one of them.
    """
    # An automatic end is NaN, and so differs from the other.
    is_tuned = bounds[SPARSE, 0] != bounds[SPARSE, 1]
    keeps_best = estimator.rule == "min" and estimator.max_features is None
    return estimator._has_convex_penalty() and is_tuned and keeps_best
