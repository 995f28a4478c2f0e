"""Reweighting one convex solution gives a concave penalty's local minimisers along λ1."""

import numpy as np

from .._lower.objective import ROUGH
from .._lower.reweighting import reweight
from .._newton.problem import Problem
from .._weights import SPARSE
from .refinement import refine_along
from .samples import Sample
from .scan import negligible_gain
from .settings import FINE_GAIN, JUMP, SPARSE_STEP


def reweighted_sample(problem: Problem, convex: Sample, weight: float) -> Sample:
    """Reweight from ``convex`` and never from a neighbour, so that a refit can do the same.

    Where zeros are final, the loss is the one that is reached if λ1 falls while they stay.
    """
    training = problem.training
    lam = problem.clipped(weight, convex.ridge)
    point = reweight(training, lam, convex.coefs)
    sample = Sample(lam, point, convex.lam)
    problem.report(sample.loss)
    relaxed = problem.clipped(sample.weight / SPARSE_STEP**2, sample.ridge)
    if training.penalty.zeros_are_final and relaxed[SPARSE] < sample.weight and sample.size:
        tangent = training.with_thresholds(training.penalty.tangent(point.coefs))
        sample.loss = min(sample.loss, tangent.solve(relaxed, point.coefs, ROUGH).loss)
    return sample


def reweighted_samples(problem: Problem, convex: Sample, least_fit: float) -> list[Sample]:
    """Lower λ1 from the empty model until the fit nears ``least_fit``, and fill in between."""

    def at(weight: float, neighbour: Sample | None = None) -> Sample:
        return reweighted_sample(problem, convex, weight)

    empty_size = Sample(problem.low, problem.empty).size
    samples = [at(problem.unit[SPARSE])]
    while samples[0].size > empty_size and samples[0].weight < problem.high[SPARSE]:
        samples.insert(0, at(samples[0].weight * SPARSE_STEP))
    # Beyond half as many features as rows, the rows no longer single out a sparse solution.
    splits = problem.training.splits
    largest = max(convex.size, splits.n_rows / 2 if splits.is_wide else np.inf)
    while samples[-1].weight > problem.low[SPARSE] and samples[-1].size < largest:
        if samples[-1].fit - least_fit <= negligible_gain(problem, samples[-1]):
            break
        samples.append(at(samples[-1].weight / SPARSE_STEP))
    gain = JUMP / 4 if problem.training.penalty.power < 1 else FINE_GAIN
    refine_along(samples, at, np.inf, gain, jumps=True)
    return samples
