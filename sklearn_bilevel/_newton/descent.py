"""Descend in λ within a trust region: to a tolerance at a fixed μ, or all the way at μ = 0."""

from typing import NamedTuple

import numpy as np

from .certificate import Certificate
from .iterate import Iterate
from .run import Kind, Run
from .step import Step, newton_step, step_unit

_FIRST_RADIUS = 0.7
_MAX_RADIUS = 4.0
_MIN_RADIUS = 1e-13
# The next μ takes over from a level that this many steps have not solved.
STEPS_PER_MU = 6
# Until the model's gain falls below this share of the loss, the point is not worth certifying.
_CERTIFIABLE_GAIN = 1e-7
# Changes in the loss below this share of it are rounding noise.
_LOSS_NOISE = 1e-11
# Newton's last steps are cheap, and they make the fit independent of the route.
_POLISH = 1e-4
# Steps that neither lower the loss nor halve the residual, before giving up, and the most that
# are spent on polishing.
_PATIENCE = 4
# A branch has ended if a step this short still changes the solution by a jump.
_JUMP_RADIUS = 3e-2
_JUMP_RATIO = 5.0
# At p = 1 a coefficient can jump back in, so jumps can cycle.
_MAX_JUMPS = 6


def _next_radius(radius: float, step: Step, gain: float) -> float:
    if gain < step.gain / 4:
        return step.length / (2 if gain > 0 else 4)
    if gain > step.gain * 0.75:
        return min(max(radius, 2 * step.length), _MAX_RADIUS)
    return radius


def descend_smoothed(point: Iterate, run: Run, least_gain: float | None = None) -> Iterate:
    """Take Newton steps until they meet the point's tolerance, as Algorithm 2 of the paper does.

    With a ``least_gain``, go on for as long as a step promises that share of the loss.
    """
    tolerance = least_gain or point.tolerance
    least_gain = least_gain or tolerance**2
    residual = run.record(point, Kind.MU).upper
    # A radius that the last μ had to shrink recovers a little.
    run.radius = max(run.radius, min(4 * run.radius, _FIRST_RADIUS)) or _FIRST_RADIUS
    for _ in range(STEPS_PER_MU):
        if residual <= tolerance or run.exhausted:
            break
        step = newton_step(point, run.radius)
        # Beside a sharp turn the slope stays large, however little is left to gain.
        if not step.gain > least_gain * point.excess:
            break
        run.n_steps += 1
        trial = point.moved_to(step.lam)
        run.radius = _next_radius(run.radius, step, point.loss - trial.loss)
        if trial.loss < point.loss:
            point = trial
            residual = run.record(point, step.kind).upper
        elif step.gain < run.records[0].loss - point.loss:
            # Little is left to gain, and the next μ will move the turn that this step has met.
            break
    return point


class _Visit(NamedTuple):
    """An accepted point, with the length of the run's record at that time."""

    point: Iterate
    certificate: Certificate
    n_records: int


def finish(point: Iterate, run: Run, kind: Kind) -> tuple[Iterate, Certificate]:
    """Descend on the unsmoothed problem until it is certified, or nothing helps any more.

    ``kind`` says how the point was reached. An uncertified run returns the point of least
    loss that it saw.
    """
    tol = run.settings.tol
    polished = tol if point.objective.splits.has_dear_digits else _POLISH * tol
    radius = _FIRST_RADIUS
    here = lowest = _Visit(point, run.record(point, kind), len(run.records))
    # The least residual since the loss last fell, and the steps since either of them did.
    closest = np.inf
    idle = jumps = 0
    certified: list[_Visit] = []
    while not run.exhausted and radius > _MIN_RADIUS and max(idle, len(certified)) < _PATIENCE:
        point = here.point
        step = newton_step(point, radius)
        noise = _LOSS_NOISE * point.excess
        is_close = not step.gain > _CERTIFIABLE_GAIN * point.excess
        if is_close:
            residual = here.certificate.residual
            if residual < closest / 2:
                closest = residual
                idle = 0
            if residual <= tol:
                certified.append(here)
            if residual <= polished:
                break
            # While the model's steps get nowhere, every other step is the certificate's.
            if residual > tol and idle % 2 == 0 and (idle or not step.gain > 0):
                step = _steepest_step(point, here.certificate, radius)
            if not step.length:
                idle += 1
                continue

        run.n_steps += 1
        trial = point.moved_to(step.lam)
        kind = step.kind
        if not point.penalty.zeros_are_final and point.loss - trial.loss < step.gain / 4 - noise:
            trial = _corrected(trial, step)
            kind = Kind.SAFEGUARD
        gain = point.loss - trial.loss
        # The loss is too coarse to judge so small a step, and the next residual will.
        if abs(step.gain) <= noise and gain >= -_CERTIFIABLE_GAIN * point.excess:
            idle += 1
        elif gain > 0:
            radius = _next_radius(radius, step, gain)
            idle = 0
            closest = np.inf
        elif step.length <= _JUMP_RADIUS and _jumped(point, trial):
            # No stationary point lies at the end of a branch: go on from the next one.
            radius = _FIRST_RADIUS
            idle = 0
            closest = np.inf
            jumps += 1
            if _may_jump_back(point) and jumps > _MAX_JUMPS:
                break
        else:
            radius = step.length / 4
            if step.gain <= noise:
                idle += 1
            continue
        here = _Visit(trial, run.record(trial, kind), len(run.records))
        lowest = here if trial.loss < lowest.point.loss else lowest
        # The last model saw nothing more to gain here, so another would only confirm it.
        if is_close and here.certificate.residual <= polished:
            break

    end = here if here.certificate.residual <= tol else certified[-1] if certified else lowest
    del run.records[end.n_records :]
    run.end_level(end.certificate.residual)
    return end.point, end.certificate


def _corrected(trial: Iterate, step: Step) -> Iterate:
    """Follow a poor step by a short one: a straight step slides off a curved kink."""
    corrected = trial.moved_to(newton_step(trial, step.length / 4).lam)
    return corrected if corrected.loss < trial.loss else trial


def _steepest_step(point: Iterate, certificate: Certificate, radius: float) -> Step:
    """Step where the certificate points; the model can miss kinks that interact."""
    problem = point.problem
    unit = step_unit(point)
    direction = certificate.descent
    length = np.abs(direction / unit).max()
    if not length:
        return Step(point.lam, 0.0, 0.0)
    direction = direction * min(1.0, -np.expm1(-radius) / length)
    lam = np.clip(point.lam + direction, problem.low, problem.high)
    change = lam - point.lam
    return Step(lam, np.abs(change / unit).max(), -float(certificate.hypergradient @ change) / 2)


def _may_jump_back(point: Iterate) -> bool:
    """Say whether a jump can be undone. A group can jump between two sizes that are not zero."""
    return not (point.penalty.zeros_are_final and point.penalty.is_separable)


def _jumped(point: Iterate, trial: Iterate) -> bool:
    """Say whether some split's solution has left its branch."""
    if point.penalty.is_convex:
        return False
    if point.penalty.zeros_are_final and trial.n_nonzero < point.n_nonzero:
        return True
    if not _may_jump_back(point):
        return False
    predicted = np.tensordot(np.abs(trial.lam - point.lam), np.abs(point.piece.motion), 1)
    moved = np.linalg.norm(trial.coefs - point.coefs, axis=1)
    return bool((moved > _JUMP_RATIO * np.linalg.norm(predicted, axis=1)).any())
