"""One run of the paper's method from a start, and what came of it."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._newton.certificate import Certificate
from .._newton.continuation import Route, continue_from
from .._newton.descent import finish
from .._newton.iterate import Iterate
from .._newton.problem import Problem
from .._newton.run import Run, Settings
from .._problem.split import Split
from .._typing import Array
from .samples import TIE, raised

# The first smoothing zone, as a share of the size at which a feature enters. The search has found
# the basin, and a wide zone would hide it again. The second is for basins narrower than the first.
_ZONES = (1e-2, 1e-7)
# The least pull of the ridge, in a run that cannot do without, as a share of a column's pull on
# the validation residual. With less, rounding would decide which features enter.
_RIDGE_FLOOR = 1e-7
# The same for λ1 and the weakest column.
_SPARSE_FLOOR = 1e-9
# A certified end wins over an uncertified one unless its loss is higher by this share.
_CERTIFICATE_WORTH = 0.1


class Start(NamedTuple):
    """``coefs`` roughly solve the problem at ``lam``, from the convex solution at ``anchor``."""

    anchor: Array
    lam: Array
    coefs: Array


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
    old, new = (
        raised(end.loss, 0.0 if end.converged else _CERTIFICATE_WORTH) for end in (kept, challenger)
    )
    return challenger if new < raised(old, -TIE) else kept


def run_from(problem: Problem, start: Start, settings: Settings) -> Outcome:
    """Smooth, let μ fall, and finish at μ = 0."""
    problem = replace(problem, low=_floors(problem, start))
    route, best = Route(problem, np.maximum(start.lam, problem.low), start.coefs), None
    for zone in _ZONES:
        run = Run(settings, start.anchor)
        end, certificate = finish(continue_from(route, run, zone), run)
        outcome = Outcome(end.lam, route.in_full(_cleaned(end)), end.loss, certificate, run)
        best = better(best, outcome) if best else outcome
        if run.exhausted or (best.converged and best.loss <= raised(route.start.loss, TIE)):
            break
    assert best is not None
    return best


def _floors(problem: Problem, start: Start) -> Array:
    """With more features than rows, the penalties alone decide the solution, and need digits."""
    training, low = problem.training, problem.low.copy()
    rows = training.splits[0].saturation
    needs_ridge = np.count_nonzero(start.coefs) > len(start.coefs) * rows
    needs_sparse = rows < np.inf and problem.sparsity.is_l1
    if not ((needs_ridge or needs_sparse) and problem.empty.loss > 0):
        return low
    unexplained = min(training.validation_loss(start.coefs) / problem.empty.loss, 1.0) ** 0.5
    if needs_ridge:
        work = functools.partial(_ridge_pull, lam=start.lam)
        pull = max(training.map(work, training.by_batch(start.coefs)))
        least = _RIDGE_FLOOR * unexplained
        low[1:] = np.maximum(low[1:], start.lam[1:] * (least / pull if pull > least else 1.0))
        if low[1:].all():
            return low
    if needs_sparse:
        low[0] = np.clip(_SPARSE_FLOOR * problem.weakest * unexplained, low[0], problem.high[0])
    return low


def _ridge_pull(split: Split, w: Array, lam: Array) -> float:
    """Return the ridge's strongest pull, in the unit in which the gradient is rounded.

    Where a loss has flattened out, as on separable classes, its rounding has shrunk with it.
    """
    on, hessian = np.flatnonzero(w), split.hessian(w, lam)
    on = on[hessian.ridge[on] > 0]
    flattening = (split.curvature_scale[on] + hessian.ridge[on]) / hessian.diagonal_at(on)
    pulls = hessian.ridge[on] * np.abs(w[on]) / split.gradient_scale[on]
    return float(np.max(pulls * np.maximum(flattening, 1.0), initial=0.0))


def _cleaned(end: Iterate) -> Array:
    """At a kink, rounding decides whether a coefficient is zero or almost: make it zero."""
    training = end.problem.training
    if not end.problem.sparsity.is_l1:
        return end.coefs
    pulls = np.abs(end.coefs) * training.ridged_curvatures(end.lam)
    return np.where(pulls < TIE * end.lam[0] * training.factors, 0.0, end.coefs)
