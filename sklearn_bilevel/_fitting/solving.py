"""The setup of a fit, and its two stages: tuning the weights, then choosing and refitting."""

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
from .._search.settings import CEILING
from .._selection.rules import Candidate, Rule, least_loss
from .._selection.selection import Selection
from .._streaming.search import StreamedRefit, search_on_models
from .._streaming.selection import StreamedSelection
from .._streaming.splits import StreamedSplits
from .._typing import Array
from .building import build_trainings
from .recipe import Recipe
from .scaled_training import ScaledTraining
from .standard_errors import StandardErrors


@dataclass(frozen=True)
class Setup:
    """The folds, the options and the problem of one fit."""

    recipe: Recipe
    job: Job
    folds: Folds
    bounds: Array
    used: UsedColumns
    # The automatic upper ends of the weights, as multiples of those at which they begin to tell.
    ceilings: Array | float = CEILING

    def with_family(self, family: BaseFamily) -> "Setup":
        return replace(self, recipe=replace(self.recipe, family=family))

    @cached_property
    def _trainings(self) -> list[ScaledTraining]:
        """The training problems. Their first use makes the first pass over the rows."""
        has_validation_set = len(self.folds.tables) > 1
        refit_folds = None if has_validation_set else self.folds.for_refit()
        return build_trainings(self.recipe, self.job, self.folds, refit_folds)

    @property
    def for_tuning(self) -> ScaledTraining:
        """The splits' training problems."""
        return self._trainings[0]

    @property
    def for_refit(self) -> ScaledTraining | None:
        """The problem on all rows; None with X_val, where the one split's model is kept."""
        return self._trainings[1] if len(self._trainings) > 1 else None

    @cached_property
    def problem(self) -> Problem:
        """The bilevel problem. Its first use fits the empty model, which sizes the box of λ."""
        return build_problem(self.for_tuning.training, self.bounds, self.ceilings)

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
    def final(self) -> ScaledTraining:
        """The problem whose solution the estimator keeps."""
        return self.for_refit or self.for_tuning


class Solution(NamedTuple):
    """The tuned weights, the final coefficients, and the certificate of both."""

    outcome: Outcome
    coefs: Array
    residual: float
    path: dict[str, Array] | None
    notes: list[str]

    @property
    def is_certified(self) -> bool:
        return bool(self.residual <= self.outcome.run.settings.tol)


def tune(problem: Problem, settings: Settings) -> Outcome:
    is_streamed = isinstance(problem.training.splits, StreamedSplits)
    return (search_on_models if is_streamed else search)(problem, settings)


def choose_and_refit(
    setup: Setup, best: Outcome, settings: Settings, rule: Rule | None
) -> Solution:
    """Refit at the ``best`` weights, or at those that the rule chooses."""
    problem = setup.problem
    is_streamed = isinstance(problem.training.splits, StreamedSplits)
    outcome = best
    refit, path, notes = None, None, []
    if setup.for_refit:
        carried = functools.partial(setup.for_tuning.carried_to, setup.for_refit)
        refit = (StreamedRefit if is_streamed else Refit)(
            problem, setup.for_refit.training, carried
        )
    if rule:
        error = StandardErrors(setup.folds, setup.recipe, setup.for_tuning)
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
