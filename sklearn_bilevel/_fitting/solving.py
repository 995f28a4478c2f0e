"""After its checks, a fit tunes the weights, refits, and chooses a small model if asked."""

import functools
import operator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._data.chunks import reduce_chunks
from .._data.empty import UsedColumns
from .._data.folds import Folds
from .._data.limits import Job
from .._loss.base import BaseFamily
from .._loss.scaled import SmoothedAbsolute
from .._newton.problem import Problem
from .._newton.run import Settings
from .._search.outcome import Outcome
from .._search.ranges import build_problem
from .._search.refit import Refit
from .._search.search import search
from .._selection.rules import Candidate, Rule, least_loss
from .._selection.selection import Selection
from .._streaming.search import StreamedRefit, search_on_models
from .._streaming.selection import StreamedSelection
from .._streaming.splits import StreamedSplits
from .._typing import Array
from .building import build_models
from .errors import StandardErrors
from .models import Models
from .recipe import Recipe


@dataclass(frozen=True)
class Setup:
    """The folds, the options and the problem of one fit."""

    recipe: Recipe
    job: Job
    # The folds, and then the refit's one fold, unless the one split's model is kept.
    batches: list[Folds]
    bounds: Array
    used: UsedColumns

    def with_family(self, family: BaseFamily) -> "Setup":
        return replace(self, recipe=replace(self.recipe, family=family))

    @property
    def folds(self) -> Folds:
        return self.batches[0]

    @cached_property
    def _models(self) -> list[Models]:
        return build_models(self.recipe, self.job, self.batches)

    @property
    def tuned(self) -> Models:
        return self._models[0]

    @property
    def refitted(self) -> Models | None:
        return self._models[1] if len(self.batches) > 1 else None

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.tuned.training, self.bounds)

    @cached_property
    def validation_shift(self) -> float:
        """The solver's validation loss lacks this constant."""
        family, folds = self.recipe.family, self.folds
        if not isinstance(family, SmoothedAbsolute):
            return self.problem.training.splits.validation_shift
        shares = folds.split_weights @ folds.shares[1] / len(folds)

        def left_out(y: Array, weights: Array, patterns: Array) -> float:
            return float(family.left_out(y.ravel()) @ (weights * shares[patterns]))

        rows = folds.tables[-1]
        return reduce_chunks(left_out, operator.add, (rows.y, rows.weights, rows.patterns))

    @property
    def final(self) -> Models:
        """The models that the estimator keeps."""
        return self.refitted or self.tuned


class Solution(NamedTuple):
    """The tuned weights, the final coefficients, and the certificate of both."""

    outcome: Outcome
    coefs: Array
    residual: float
    path: dict[str, Array] | None
    notes: list[str]


def tune(problem: Problem, settings: Settings) -> Outcome:
    is_streamed = isinstance(problem.training.splits, StreamedSplits)
    return (search_on_models if is_streamed else search)(problem, settings)


def solve(setup: Setup, best: Outcome, settings: Settings, rule: Rule | None) -> Solution:
    """Refit at the ``best`` weights, or at those that the rule chooses."""
    problem = setup.problem
    is_streamed = isinstance(problem.training.splits, StreamedSplits)
    outcome = best
    refit, path, notes = None, None, []
    if setup.refitted:
        carried = functools.partial(setup.tuned.carried_to, setup.refitted)
        refit = (StreamedRefit if is_streamed else Refit)(problem, setup.refitted.training, carried)
    if rule:
        error = StandardErrors(setup.folds, setup.recipe, setup.tuned)
        counting = setup.final.features, setup.final.count_features
        selection = StreamedSelection if is_streamed else Selection
        chosen, candidates = selection(problem, refit, settings, rule, error, *counting).choose(
            best
        )
        assert chosen.outcome is not None
        outcome, coefs = chosen.outcome, chosen.refit
        path = _path(setup, candidates, rule, error)
        notes = [] if chosen.size else _why_empty(problem, candidates, rule, error)
    else:
        coefs = refit.solve(best) if refit else best.coefs
    residual = outcome.certificate.residual
    if refit:
        residual = max(residual, refit.residual(outcome.lam, coefs, outcome.coefs))
    return Solution(outcome, coefs, residual, path, notes)


def _path(
    setup: Setup, candidates: list[Candidate], rule: Rule, error: StandardErrors
) -> dict[str, Array]:
    models = [setup.final.in_caller_units(candidate.refit) for candidate in candidates]
    shift = setup.validation_shift
    path = {
        "lambda": np.array([candidate.start.lam for candidate in candidates]),
        "validation_loss": np.array([candidate.loss + shift for candidate in candidates]),
        "standard_error": np.array([error(candidate) for candidate in candidates]),
        "n_nonzero": np.array([candidate.size for candidate in candidates]),
        "coef": setup.used.widened(np.array([coefs for coefs, _ in models])),
        "intercept": np.array([intercepts for _, intercepts in models]),
    }
    if rule.name == "paired":
        best = least_loss(rule.allowed(candidates))
        path["paired_error"] = np.array([error(candidate, best) for candidate in candidates])
    return path


def _why_empty(
    problem: Problem, candidates: list[Candidate], rule: Rule, error: StandardErrors
) -> list[str]:
    """Say so if the rule or the limit has emptied a model that the data supports."""
    if rule.name == "1se" and rule._replace(name="paired").pick(candidates, error).size:
        return [
            "The rule '1se' chose the empty model, because its standard error is mostly noise "
            "that all models share. rule='paired' leaves that noise out, and keeps some features."
        ]
    sizes = [candidate.size for candidate in candidates if candidate.size]
    if not sizes or min(sizes) <= rule.max_features:
        return []
    remedy = f"Raise max_features to {min(sizes)}"
    if not problem.training.penalty.zeros_are_final:
        remedy += ", or use p < 1, which searches subsets"
    return [
        f"The model is empty, because more than max_features={rule.max_features} features enter "
        f"the path at once. {remedy}."
    ]
