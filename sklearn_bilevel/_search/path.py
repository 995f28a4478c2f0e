"""A path of models from the empty one to the best, and the choice of a small one from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._lower.reweighting import reweight
from .._lower.training import Training
from .._newton.problem import Problem
from .._newton.run import Settings
from .._typing import Array
from .._weights import RIDGE, SPARSE
from .outcome import Outcome, Start, cleaned, run_from
from .refit import Refit
from .samples import TIE, raised
from .scan import NEGLIGIBLE, next_entry

# The ratio between the slopes at which features enter, from one model to the next.
STEP = 1.5
# How often the step beside the chosen model is halved.
_HALVINGS = 3


class Rule(NamedTuple):
    one_standard_error: bool
    max_features: float


class Measures(NamedTuple):
    """What only the estimator knows: of the splits' coefficients and losses, and of the refit's."""

    standard_error: Callable[[Array, Array], float]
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
        return self.start.lam[SPARSE]


class Path:
    """``whole`` is the training problem on all rows; None if the one split's model is kept."""

    def __init__(
        self, problem: Problem, refit: Refit | None, measures: Measures, settings: Settings
    ) -> None:
        self.problem = problem
        self.refit = refit
        self.whole = refit and refit.training
        self.measures = measures
        self.settings = settings
        self._penalty = problem.training.penalty
        self._ratio = STEP ** (2 - self._penalty.power)
        self.models: list[Model] = []
        self._anchors: dict[tuple[bytes, int], Array] = {}

    def _follow(self, best: Outcome, rule: Rule) -> None:
        """Lower λ1 without ridge for as long as that helps, and then as ``best`` was reached."""
        problem = self.problem
        models = self.models
        sparse = best.sparse_start
        assert sparse is not None
        last = Start(best.run.anchor, best.run.rows[0].lam, best.coefs)
        last = last if len(last.anchor) else sparse
        models.append(self._solve(sparse.anchor, problem.unit[SPARSE], sparse.lam[RIDGE], None))
        empty_size = np.count_nonzero(problem.empty.coefs)
        while models[0].weight < problem.high[SPARSE] and (
            models[0].size or np.count_nonzero(models[0].start.coefs) > empty_size
        ):
            models.insert(0, self._next_to(models[0], models[0].weight * self._ratio))
        self._extend(sparse, best)
        end = self._finished(best)
        nearest = models[least_loss(models)]
        # At p = 1 a ridge keeps the model dense, and may lead by more than its standard error.
        # The rule is asked for a short list, so its path then does without.
        is_dense = not self._penalty.zeros_are_final and (best.lam[RIDGE] > sparse.lam[RIDGE]).any()
        if rule.one_standard_error and is_dense and nearest.loss > end.loss + end.standard_error:
            return
        models[:] = [model for model in models if model.weight > best.lam[SPARSE]]
        self._extend(last, best)
        models.append(end)

    def _extend(self, leg: Start, best: Outcome) -> None:
        """Lower λ1 down to that of ``leg``, with its anchor and its ridge."""
        models = self.models
        while models:
            weight = self._next_weight()
            if weight <= leg.lam[SPARSE]:
                break
            models.append(self._solve(leg.anchor, weight, leg.lam[RIDGE], models[-1]))
        if models and models[-1].weight > leg.lam[SPARSE] > best.lam[SPARSE]:
            models.append(self._solve(leg.anchor, leg.lam[SPARSE], leg.lam[RIDGE], models[-1]))

    def choose(self, best: Outcome, rule: Rule) -> tuple[Outcome, Array]:
        """Fill ``models``, and return the outcome and the refit that the rule picks from them."""
        self._follow(best, rule)
        self._narrow(rule)
        models = self.models
        misses = 0
        while True:
            i = rival = self._pick(rule)
            outcome = models[i].outcome
            if outcome and rule.one_standard_error:
                # With its own ridge, the best of the smaller models may come close enough too.
                smaller = [j for j, model in enumerate(models) if model.size < models[i].size]
                rival = min(smaller, key=lambda j: models[j].loss, default=i)
            if outcome and models[rival].outcome:
                break
            fixed = self.problem.with_sparse_range(models[rival].weight, models[rival].weight)
            start = models[rival].start
            models[rival] = self._finished(run_from(fixed, start, self.settings))
            # A tuned ridge can let more features in.
            if models[rival].size > rule.max_features and misses < _HALVINGS:
                misses += 1
                self._narrow(rule._replace(one_standard_error=False))
            elif models[rival].size > rule.max_features:
                # Any ridge at all lets a column's twin in, so the limit fixes the ridge too.
                fixed = replace(fixed, low=start.lam, high=start.lam)
                models[rival] = self._finished(run_from(fixed, start, self.settings))
        del models[max(i, least_loss(models)) + 1 :]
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
                middle = max(np.sqrt(upper.weight * lower.weight), upper.weight / STEP)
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
        i = allowed[least_loss([self.models[i] for i in allowed])]
        if not rule.one_standard_error:
            return i
        limit = self.models[i].loss + self.models[i].standard_error
        close = [i for i in allowed if self.models[i].loss <= limit]
        return min(close, key=lambda i: (self.models[i].size, self.models[i].loss))

    def _next_weight(self) -> float:
        """Take a step, or more where the last one has changed next to nothing."""
        ratio = self._ratio
        last = self.models[-1]
        before = self.models[max(len(self.models) - 2, 0)]
        _, lam, coefs = last.start
        if before is last or abs(before.loss - last.loss) > NEGLIGIBLE * abs(last.loss):
            return last.weight / ratio
        if np.array_equal(coefs != 0, before.start.coefs != 0):
            return min(last.weight / ratio, next_entry(self.problem, coefs, lam))
        return last.weight / (min(before.weight / last.weight, ratio**4) * ratio)

    def _next_to(self, model: Model, weight: float) -> Model:
        return self._solve(model.start.anchor, weight, model.start.lam[RIDGE], model)

    def _solve(self, anchor: Array, weight: float, ridge: Array, near: Model | None) -> Model:
        lam = self.problem.clipped(weight, ridge)
        training = self.problem.training
        anchor = lam if self._penalty.is_convex else anchor
        coefs = refitted = self._minimise(training, anchor, lam, near.start.coefs if near else None)
        if self.refit:
            starts = near.refit if near else None
            refitted = self._minimise(self.refit.training, anchor, lam, starts)
            refitted = self.refit.mended(lam, refitted, coefs)
        point = training.at(coefs)
        self.settings.report_scan(point.loss)
        return self._model(Start(anchor, lam, coefs), point.validation_losses, refitted)

    def _minimise(self, training: Training, anchor: Array, lam: Array, near: Array | None) -> Array:
        starts = training.splits.origin if near is None else near
        if not self._penalty.is_convex:
            key = anchor.tobytes(), id(training)
            if key not in self._anchors:
                self._anchors[key] = training.solve_from_zero(anchor)
            starts = reweight(training, lam, self._anchors[key]).coefs
        return cleaned(
            training.objective(lam), training.solve(lam, starts).coefs, self.settings.tol
        )

    def _finished(self, outcome: Outcome) -> Model:
        coefs = self.refit.solve(outcome) if self.refit else outcome.coefs
        anchor = outcome.run.anchor if len(outcome.run.anchor) else self.models[0].start.anchor
        start = Start(anchor, outcome.lam, outcome.coefs)
        losses = self.problem.training.at(outcome.coefs).validation_losses
        return replace(self._model(start, losses, coefs), loss=outcome.loss, outcome=outcome)

    def _model(self, start: Start, losses: Array, refitted: Array) -> Model:
        error = self.measures.standard_error(start.coefs, losses)
        return Model(
            start, float(losses.mean()), error, refitted, self.measures.count_features(refitted)
        )


def least_loss(models: list[Model]) -> int:
    """Of models whose losses only rounding tells apart, the last is certified already."""
    limit = raised(min(model.loss for model in models), TIE)
    return max(i for i, model in enumerate(models) if model.loss <= limit)
