"""The search: look everywhere, run the paper's method from the best places, and choose."""

from collections import deque
from dataclasses import replace

from .._lower.training import Training
from .._newton.continuation import retrace
from .._newton.problem import Problem
from .._newton.run import Settings
from .._typing import Array
from .concave import search_concave
from .convex import search_convex
from .modelled import model_at, pooled, search_on_models, solved
from .outcome import Outcome, better, cleaned
from .unscanned import search_unscanned


def search(problem: Problem, settings: Settings) -> Outcome:
    if problem.training.splits.is_streamed:
        return search_on_models(problem, settings, _search)
    return _search(problem, settings)


def _search(problem: Problem, settings: Settings) -> Outcome:
    if not settings.scans:
        return search_unscanned(problem, settings)
    is_convex = problem.training.penalty.is_convex
    end = (search_convex if is_convex else search_concave)(problem, settings)
    if end.is_global or (settings.mu_init is None and settings.lambda_init is None):
        return end
    # The caller's start competes with the scan's.
    return better(end, search_unscanned(problem, settings))


def refit(problem: Problem, training: Training, outcome: Outcome) -> Array:
    """Solve other splits at the outcome's weights.

    A concave penalty has many local minimisers. Following the run's own route picks the one that
    corresponds to those that were validated.
    """
    if training.splits.is_streamed:
        model = model_at(training, training.at(pooled(outcome.coefs, training)))
        coefs = solved(training, outcome.lam, refit(problem, model, outcome)).coefs
        return cleaned(training.objective(outcome.lam), coefs, outcome.run.settings.tol)
    if training.penalty.is_convex:
        coefs = training.solve_from_zero(outcome.lam)
        return cleaned(training.objective(outcome.lam), coefs, outcome.run.settings.tol)
    route = retrace(
        replace(problem, training=training),
        outcome.run.anchor,
        outcome.run.history(),
        training.splits.origin,
    )
    return deque(route, maxlen=1)[0]


def explain_failure(outcome: Outcome, residual: float) -> str:
    """Return the cause of a residual above the tolerance, and its remedy."""
    settings = outcome.run.settings
    if outcome.run.exhausted:
        cause = f"it used all max_iter={settings.max_iter} Newton steps. Raise max_iter"
    elif outcome.certificate.upper < residual:
        cause = (
            "the training problem is too ill-conditioned to solve that exactly. Standardise the "
            "columns, or give the ridge weight a positive lower end in lambda_bounds"
        )
    else:
        cause = (
            "no step lowers the validation loss any further. Raise tol, standardise the columns, "
            "or narrow lambda_bounds"
        )
    return (
        f"The fit is not certified (residual {residual:.1e} > tol={settings.tol:g}): {cause}. "
        "The best point seen is returned."
    )
