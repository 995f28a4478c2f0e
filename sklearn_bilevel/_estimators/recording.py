"""The last step of a fit: turn its solution into the estimator's attributes."""

from typing import Any

from .._data.rows import Rows
from .._fitting.solving import Setup, Solution
from .._model.fitted import record_of
from .._terms.profile import profile
from .._typing import Array
from .reading import Data


def fitted_attributes(
    data: Data, setup: Setup, solution: Solution, had_offset: bool
) -> dict[str, Any]:
    """Return the attributes that the BilevelLp estimators have."""
    outcome, widened = solution.outcome, setup.used.widened
    coefs, intercepts = setup.final.in_caller_units(solution.coefs)
    target = data.target.finished(setup, coefs)
    coefs = widened(coefs)
    coef, intercept = target.shaped(coefs, intercepts)
    split_coefs, split_intercepts = setup.for_tuning.in_caller_units(outcome.coefs)
    n_splits = len(setup.folds)
    by_split = (n_splits, -1) if len(split_coefs) > n_splits else (n_splits,)
    history = outcome.run.history()
    history["validation_loss"] += setup.validation_shift
    # Where the solver's rows are the cells, their sample has been drawn already.
    is_expanded = data.terms.stored or setup.used.n_left_out
    cells = Rows(data.cells, None, data.given.weights) if is_expanded else setup.folds.tables[0]
    optimality = "global" if outcome.is_global else "local"
    return certificate_attributes(setup, solution) | {
        "coef_": coef,
        "intercept_": intercept,
        "split_coefs_": widened(split_coefs.reshape(*by_split, split_coefs.shape[1])),
        "split_intercepts_": split_intercepts.reshape(by_split).copy(),
        "optimality_": optimality if solution.is_certified else "none",
        "history_": history,
        "path_": shaped_path(solution.path, coef.shape),
        "n_features_in_": data.labels.width,
        "_record": record_of(
            data.terms,
            target,
            offset_column=data.offset_column,
            had_offset=had_offset,
            profile=profile(data.terms, cells, coefs, widened(setup.final.variances)),
            convex_lam=outcome.run.convex_lam.copy(),
            elastic_net=None,
        ),
    }


def certificate_attributes(setup: Setup, solution: Solution) -> dict[str, Any]:
    """Return the attributes that say how the tuning ended."""
    outcome = solution.outcome
    return {
        "lambda_": outcome.lam.copy(),
        "validation_loss_": float(outcome.loss + setup.validation_shift),
        "bkkt_residual_": float(solution.residual),
        "converged_": solution.is_certified,
        "n_iter_": max(outcome.run.n_steps, 1),
    }


def shaped_path(path: dict[str, Array] | None, shape: tuple[int, ...]) -> Any:
    """Give each model of a path the ``shape`` of ``coef_``."""
    if path is None:
        return None
    coefs, intercepts = path["coef"].reshape(-1, *shape), path["intercept"].reshape(-1, *shape[:-1])
    return path | {"coef": coefs, "intercept": intercepts}
