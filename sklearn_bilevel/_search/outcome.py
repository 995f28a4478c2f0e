"""One run of the paper's method from one start, and the record of what came of it."""

from dataclasses import dataclass, replace

import numpy as np

from .._lower.objective import EXACT, Objective
from .._newton.certificate import Certificate
from .._newton.continuation import continue_from
from .._newton.descent import finish
from .._newton.iterate import Iterate
from .._newton.kinks import KINK_TOLERANCE
from .._newton.problem import Problem
from .._newton.route import BasinRoute, Route
from .._newton.run import Kind, Run, Settings
from .._splits.base import Point, Splits
from .._typing import Array
from .._weights import RIDGE, SPARSE
from .samples import Start, raised
from .settings import FAR, RIDGE_FLOOR, SCHEDULE_AT_ONE, SCHEDULE_BELOW_ONE, SPARSE_FLOOR, TIE

# Setting a coefficient to zero may use up this share of the certificate's tolerance.
_DUST = 1e-2


@dataclass(frozen=True)
class Outcome:
    lam: Array
    coefs: Array
    loss: float
    certificate: Certificate
    run: Run
    is_global: bool = False
    # The best start with the least ridge, where a path of small models heads first.
    sparse_start: Start | None = None

    @property
    def converged(self) -> bool:
        return self.certificate.residual <= self.run.settings.tol

    @property
    def size(self) -> float:
        return np.count_nonzero(self.coefs) / len(self.coefs)


def better(kept: Outcome, challenger: Outcome) -> Outcome:
    def worth(end: Outcome) -> float:
        return raised(end.loss, 0.0 if end.converged else FAR)

    return challenger if worth(challenger) < raised(worth(kept), -TIE) else kept


def follow(route: Route, run: Run, mu: float, decay: float) -> Outcome:
    """Smooth from ``mu`` down, unless that is 0, and finish at μ = 0."""
    point = continue_from(route, run, mu, decay) if mu else route.enter(0.0, EXACT)
    return _finished(route, point, run)


def _finished(route: Route, point: Iterate, run: Run, kind: Kind = Kind.MU) -> Outcome:
    end, certificate = finish(point, run, kind)
    coefs = cleaned(end.objective, end.coefs, run.settings.tol)
    return Outcome(end.lam, route.in_full(coefs), end.loss, certificate, run)


def resumed(problem: Problem, outcome: Outcome, start: Start) -> Outcome:
    """Go on with an unsmoothed run from a better point that is known."""
    problem = replace(problem, low=_floors(problem, start))
    point = Iterate.solve(problem, np.maximum(start.lam, problem.low), 0.0, start.coefs)
    rows = [*outcome.run.records[:-1], outcome.run.records[-1]._replace(sbkkt_residual=np.nan)]
    run = replace(outcome.run, records=rows)
    return _finished(Route(problem, point.lam), point, run, Kind.SAFEGUARD)


def run_from(
    problem: Problem, start: Start, settings: Settings, is_proved: bool = False
) -> Outcome:
    """Tune within the basin of a start. Weights that are proved best need no smoothing."""
    problem = replace(problem, low=_floors(problem, start))
    route = BasinRoute(problem, np.maximum(start.lam, problem.low), start.coefs)
    zone, decay = SCHEDULE_BELOW_ONE if problem.training.penalty.power < 1 else SCHEDULE_AT_ONE
    run = Run(settings, start.convex_lam)
    end = follow(route, run, 0.0 if is_proved else route.mu_for(zone), settings.mu_decay or decay)
    if end.converged or run.exhausted or not problem.training.penalty.is_convex:
        return end
    # Among hundreds of kinks a run can wedge itself, and another way down mostly does not.
    return better(end, resumed(problem, end, start))


def run_on_supports(problem: Problem, start: Start, settings: Settings) -> Outcome:
    """Tune with each split held to its support. There the penalty is smooth as it is."""
    route = BasinRoute(problem, start.lam, start.coefs, n_spare=0)
    return _finished(route, route.start, Run(settings, start.convex_lam))


def _floors(problem: Problem, start: Start) -> Array:
    """Return a run's least weights. On wide data they alone decide the fit, and need digits."""
    training = problem.training
    low = problem.low.copy()
    needs_ridge = (
        training.penalty.groups.count(start.coefs != 0) > len(start.coefs) * training.splits.n_rows
    )
    needs_sparse = training.splits.is_wide and training.penalty.is_convex
    if not ((needs_ridge or needs_sparse) and problem.empty.loss > 0):
        return low
    point = training.at(start.coefs)
    unexplained = min(training.splits.excess(point.loss) / problem.empty.loss, 1.0) ** 0.5
    if needs_ridge:
        least = RIDGE_FLOOR * unexplained
        share = least / max(_ridge_slope(training.splits, point, start.lam), least)
        low[RIDGE] = np.maximum(low[RIDGE], share * start.lam[RIDGE])
        if low[RIDGE].all():
            return low
    if needs_sparse:
        floor = SPARSE_FLOOR * problem.weakest * unexplained
        low[SPARSE] = np.clip(floor, low[SPARSE], problem.high[SPARSE])
    return low


def _ridge_slope(splits: Splits, point: Point, lam: Array) -> float:
    """Return the ridge's steepest slope, in the unit in which the gradient is rounded.

    Where a loss has flattened out, as on separable classes, its rounding has shrunk with it.
    """
    slopes = np.abs(splits.ridge(lam) * point.coefs) / splits.gradient_scale
    on = np.flatnonzero(slopes)
    flattening = splits.ridged_curvatures(lam).take(on) / point.hessian(lam).diagonal(on)
    return float(
        np.max(slopes.take(on) * np.maximum(flattening, 1.0), initial=np.finfo(float).tiny)
    )


def cleaned(objective: Objective, coefs: Array, tol: float) -> Array:
    """Set to zero each penalised coefficient that only rounding keeps from being zero."""
    penalty, splits = objective.penalty, objective.splits
    # Where zeros are final, so small a coefficient is no local minimiser.
    if penalty.zeros_are_final:
        return coefs
    curvatures = penalty.groups.pooled(splits.ridged_curvatures(objective.lam))
    gaps = penalty.groups.sizes(coefs) * curvatures
    at_kink = KINK_TOLERANCE * objective.weight * penalty.factors
    # Beside a tiny λ1, a gap can be large and still be lost in the gradient's rounding.
    is_dust = penalty.penalised & (gaps < np.maximum(at_kink, EXACT * splits.gradient_scale))
    is_harmless = gaps < _DUST * tol * splits.gradient_scale
    return np.where(penalty.groups.support(~(is_dust & is_harmless)), coefs, 0.0)
