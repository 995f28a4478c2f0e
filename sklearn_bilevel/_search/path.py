"""A path of models from the empty one to the best, and the choice of a small one from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._lower.level import EXACT
from .._lower.reweighting import reweight
from .._lower.training import Training
from .._newton.problem import Problem
from .._newton.run import Settings
from .._typing import Array
from .outcome import Outcome, Start, run_from
from .samples import TIE, raised, weights_at
from .scan import NEGLIGIBLE, next_entry
from .search import refit

# The ratio between the pulls at which features enter, from one model to the next.
_STEP = 1.5
# How often the step beside the chosen model is halved.
_HALVINGS = 3


class Rule(NamedTuple):
    one_standard_error: bool
    max_features: float


class Measures(NamedTuple):
    """What only the estimator knows: of the splits' coefficients, and of the refit's."""

    standard_error: Callable[[Array], float]
    count_features: Callable[[Array], int]


@dataclass(frozen=True)
class Model:
    """``outcome`` is there once the weights that the rule leaves free are tuned and certified."""

    start: Start
    loss: float
    standard_error: float
    refit: Array
    size: int
    outcome: Outcome | None = None

    @property
    def weight(self) -> float:
        return self.start.lam[0]


class Path:
    """``whole`` is the training problem on all rows; None if the one split's model is kept."""

    def __init__(
        self, problem: Problem, whole: Training | None, measures: Measures, settings: Settings
    ) -> None:
        self.problem, self.whole, self.measures, self.settings = problem, whole, measures, settings
        self._ratio = _STEP ** (2 - problem.sparsity.p)
        self.models: list[Model] = []
        self._anchors: dict[tuple[bytes, int], Array] = {}

    def _follow(self, best: Outcome, rule: Rule) -> None:
        """Lower λ1 without ridge for as long as that helps, and then as ``best`` was reached."""
        problem, models = self.problem, self.models
        last = Start(best.run.anchor, best.run.rows[0].lam, best.coefs)
        sparse = best.sparse_start or last
        models.append(self._solve(sparse.anchor, problem.unit[0], sparse.lam[1:], None))
        empty_size = np.count_nonzero(problem.empty.coefs)
        while models[0].weight < problem.high[0] and (
            models[0].size or np.count_nonzero(models[0].start.coefs) > empty_size
        ):
            models.insert(0, self._next_to(models[0], models[0].weight * self._ratio))
        self._extend(sparse, best)
        end, nearest = self._finished(best), models[_least(models)]
        # At p = 1 a ridge keeps the model dense, and may lead by more than its standard error.
        # The rule is asked for a short list, so its path then does without.
        is_dense = problem.sparsity.p == 1 and (best.lam[1:] > sparse.lam[1:]).any()
        if rule.one_standard_error and is_dense and nearest.loss > end.loss + end.standard_error:
            return
        models[:] = [model for model in models if model.weight > best.lam[0]]
        self._extend(last, best)
        models.append(end)

    def _extend(self, leg: Start, best: Outcome) -> None:
        """Lower λ1 down to that of ``leg``, with its anchor and its ridge."""
        models = self.models
        while models and (weight := self._next_weight()) > leg.lam[0]:
            models.append(self._solve(leg.anchor, weight, leg.lam[1:], models[-1]))
        if models and models[-1].weight > leg.lam[0] > best.lam[0]:
            models.append(self._solve(leg.anchor, leg.lam[0], leg.lam[1:], models[-1]))

    def choose(self, best: Outcome, rule: Rule) -> tuple[Outcome, Array]:
        """Fill ``models``, and return the outcome and the refit that the rule picks from them."""
        self._follow(best, rule)
        self._narrow(rule)
        models, misses = self.models, 0
        while True:
            i = rival = self._pick(rule)
            if (outcome := models[i].outcome) and rule.one_standard_error:
                # With its own ridge, the best of the smaller models may come close enough too.
                smaller = [j for j, model in enumerate(models) if model.size < models[i].size]
                rival = min(smaller, key=lambda j: models[j].loss, default=i)
            if outcome and models[rival].outcome:
                break
            fixed = self.problem.with_sparse_range(models[rival].weight, models[rival].weight)
            models[rival] = self._finished(run_from(fixed, models[rival].start, self.settings))
            # A tuned ridge can let more features in.
            if models[rival].size > rule.max_features and (misses := misses + 1) <= _HALVINGS:
                self._narrow(rule._replace(one_standard_error=False))
        del models[max(i, _least(models)) + 1 :]
        return outcome, models[i].refit

    def _narrow(self, rule: Rule) -> None:
        """Halve the step in which the rule's choice lies."""
        models = self.models
        for _ in range(_HALVINGS):
            # The rule presses towards smaller models, and the limit holds it back from larger.
            i = self._pick(rule) - rule.one_standard_error
            if not 0 <= i < len(models) - 1:
                break
            upper, lower = models[i : i + 2]
            if rule.one_standard_error or lower.size > rule.max_features:
                middle = max(np.sqrt(upper.weight * lower.weight), upper.weight / _STEP)
                is_tuned = lower.outcome and lower is not models[-1]
                models.insert(i + 1, self._next_to(lower if is_tuned else upper, middle))

    def _pick(self, rule: Rule) -> int:
        allowed = [i for i, model in enumerate(self.models) if model.size <= rule.max_features]
        if not allowed:
            raise ValueError(
                f"No model within lambda_bounds has at most max_features={rule.max_features} "
                f"features; the smallest has {min(model.size for model in self.models)}. "
                "Raise the upper end of λ1, or max_features."
            )
        i = allowed[_least([self.models[i] for i in allowed])]
        if not rule.one_standard_error:
            return i
        limit = self.models[i].loss + self.models[i].standard_error
        close = [i for i in allowed if self.models[i].loss <= limit]
        return min(close, key=lambda i: (self.models[i].size, self.models[i].loss))

    def _next_weight(self) -> float:
        """Take a step, or more where the last one has changed next to nothing."""
        problem, last, ratio = self.problem, self.models[-1], self._ratio
        before, (_, lam, coefs) = self.models[max(len(self.models) - 2, 0)], last.start
        if before is last or abs(before.loss - last.loss) > NEGLIGIBLE * abs(last.loss):
            return last.weight / ratio
        if np.array_equal(coefs != 0, before.start.coefs != 0):
            return min(last.weight / ratio, next_entry(problem, coefs, lam))
        return last.weight / (min(before.weight / last.weight, ratio**4) * ratio)

    def _next_to(self, model: Model, weight: float) -> Model:
        return self._solve(model.start.anchor, weight, model.start.lam[1:], model)

    def _solve(self, anchor: Array, weight: float, ridge: Array, near: Model | None) -> Model:
        lam, training = weights_at(self.problem, weight, ridge), self.problem.training
        anchor = lam if self.problem.sparsity.is_l1 else anchor
        coefs = refitted = self._minimise(training, anchor, lam, near.start.coefs if near else None)
        if self.whole:
            refitted = self._minimise(self.whole, anchor, lam, near.refit if near else None)
        self.settings.report_scan(loss := training.validation_loss(coefs))
        return self._model(Start(anchor, lam, coefs), loss, refitted)

    def _minimise(self, training: Training, anchor: Array, lam: Array, near: Array | None) -> Array:
        sparsity, starts = self.problem.sparsity, training.origin if near is None else near
        if not sparsity.is_l1:
            if (key := (anchor.tobytes(), id(training))) not in self._anchors:
                self._anchors[key] = training.solve_from_zero(anchor)
            starts = reweight(training, sparsity, lam, self._anchors[key]).coefs
        return training.minimise(sparsity, lam, 0.0, starts, EXACT)

    def _finished(self, outcome: Outcome) -> Model:
        coefs = refit(self.problem, self.whole, outcome) if self.whole else outcome.coefs
        start = Start(outcome.run.anchor, outcome.lam, outcome.coefs)
        return replace(self._model(start, outcome.loss, coefs), outcome=outcome)

    def _model(self, start: Start, loss: float, refitted: Array) -> Model:
        error, size = (
            self.measures.standard_error(start.coefs),
            self.measures.count_features(refitted),
        )
        return Model(start, loss, error, refitted, size)


def _least(models: list[Model]) -> int:
    """Of models whose losses only rounding tells apart, the last is certified already."""
    limit = raised(min(model.loss for model in models), TIE)
    return max(i for i, model in enumerate(models) if model.loss <= limit)
