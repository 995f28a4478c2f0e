"""The search looks everywhere, runs the paper's method from the best places, and chooses."""

from dataclasses import replace

from .._newton.problem import Problem
from .._newton.run import Settings
from .concave import search_concave
from .convex import search_convex
from .outcome import Outcome, better
from .settings import FAR_WORSE
from .single import search_from_start
from .unscanned import search_unscanned


def search(problem: Problem, settings: Settings) -> Outcome:
    problem = replace(problem, report=settings.report_scan)
    if settings.near:
        return search_from_start(problem, settings)
    if not settings.scans:
        return search_unscanned(problem, settings)
    is_convex = problem.training.penalty.is_convex
    end = (search_convex if is_convex else search_concave)(problem, settings)
    if end.is_global or (settings.mu_init is None and settings.lambda_init is None):
        return end
    # The caller's start competes with the scan's.
    return better(end, search_unscanned(problem, settings))


def explain_failure(
    outcome: Outcome, residual: float, is_convex: bool, may_standardize: bool = False
) -> str:
    """Return the cause of a residual above the tolerance, and its remedy."""
    settings, certificate = outcome.run.settings, outcome.certificate
    remedy = "Set standardize=True, or raise" if may_standardize else "Raise"
    more_ridge = "the lower end of the ridge weight in lambda_bounds"
    if outcome.run.exhausted:
        cause = f"it used all max_iter={settings.max_iter} Newton steps. Raise max_iter"
    elif outcome.converged and residual > FAR_WORSE and not is_convex:
        cause = (
            "the refit on all rows is not the model that the splits validated. Use a convex "
            f"penalty, which is p=1 with psi='identity', or raise {more_ridge}"
        )
    elif certificate.upper < residual:
        cause = (
            "the training problem is too ill-conditioned to solve that exactly. "
            f"{remedy} {more_ridge}"
        )
    else:
        cause = (
            f"no step lowers the validation loss any further. {remedy} tol, or narrow lambda_bounds"
        )
    return (
        f"The fit is not certified (residual {residual:.1e} > tol={settings.tol:g}): {cause}. "
        "The best point seen is returned."
    )
