"""One loop makes candidates, picks one by the rule, and certifies it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._lower.reweighting import reweight
from .._lower.training import Training
from .._newton.continuation import GIVEN_SUPPORTS
from .._newton.problem import Problem
from .._newton.run import Settings
from .._search.outcome import Outcome, cleaned, run_from, run_on_supports
from .._search.ranges import relaxed_problem
from .._search.refit import Refit
from .._search.samples import Start
from .._typing import Array, Indices
from .._weights import RIDGE, SPARSE
from .path import Path
from .rules import Candidate, Rule, StandardError, least_loss
from .subsets import MAX_SUBSET, best_subsets

# How often the step of the path beside the chosen candidate is halved.
_HALVINGS = 3


@dataclass(frozen=True)
class Selection:
    """The choice of a small model. ``refit`` is None if the one split's model is kept."""

    problem: Problem
    refit: Refit | None
    settings: Settings
    rule: Rule
    error: StandardError
    # The feature that each coefficient of one fold belongs to, or -1 if it counts as none.
    features: Indices
    count_features: Callable[[Array], int]
    # The convex solutions from which a concave penalty's minimisers are reached.
    _convex: dict[tuple[bytes, int], Array] = field(default_factory=dict)

    def choose(self, best: Outcome) -> tuple[Candidate, list[Candidate]]:
        """Return the certified choice, and the candidates from the empty model to the best."""
        refitted = self.refit.solve(best) if self.refit else best.coefs
        end = self._candidate(Start(best.run.convex_lam, best.lam, best.coefs), refitted)
        end = replace(end, outcome=best)
        candidates = self._lay_out(end)
        chosen = self._pick_certified(candidates)
        return chosen, _listed(candidates, chosen, end, self.rule)

    def _pick_certified(self, candidates: list[Candidate]) -> Candidate:
        """Tune the rule's choice and its rival, in place, until both have been."""
        while True:
            chosen = self.rule.pick(candidates, self.error)
            pending = self.rule.rival(candidates, chosen) if chosen.outcome else chosen
            if pending.outcome:
                return chosen
            candidates[candidates.index(pending)] = self._tuned(pending)

    def _lay_out(self, best: Candidate) -> list[Candidate]:
        """Return the candidates, of which ``best`` is the last."""
        assert best.outcome is not None
        path = [*Path(self.problem, self._on_path).towards(best.outcome), best]
        # Where zeros are final, any support carries a local minimiser, so the best can be sought.
        if not (self.problem.training.penalty.zeros_are_final and self.rule.max_features < np.inf):
            return self._narrowed(self._ridged(path))
        # If the splits keep more features than the refit, their loss would flatter its size.
        honest = [other for other in path[:-1] if self._size_in_splits(other) <= other.size]
        candidates = [*self._subsets(), *self._choices_of_rules(path), *honest, best]
        # Whatever a smaller limit would tune is tuned, so that a larger one is never worse.
        limit: float = min(candidate.size for candidate in candidates)
        while limit < self.rule.max_features:
            replace(self, rule=Rule("min", limit))._pick_certified(candidates)
            limit = min((c.size for c in candidates if c.size > limit), default=np.inf)
        return candidates

    def _size_in_splits(self, candidate: Candidate) -> float:
        by_fold = candidate.start.coefs.reshape(-1, len(self.features))
        return float(np.mean([self.count_features(coefs) for coefs in by_fold]))

    def _choices_of_rules(self, path: list[Candidate]) -> list[Candidate]:
        """Return what the rules choose without a limit, so that no limit loses to them."""
        choices = []
        for name in ("1se", "paired"):
            free = replace(self, rule=Rule(name, np.inf))
            choices.append(free._pick_certified(free._narrowed(free._ridged(list(path)))))
        return choices

    def _ridged(self, candidates: list[Candidate]) -> list[Candidate]:
        """If only a ridge brings a model within the rule's margin, try it at larger λ1 too."""
        path = Path(self.problem, self._on_path)
        while self.rule.name != "min":
            chosen = self.rule.pick(candidates, self.error)
            i = candidates.index(chosen)
            before = candidates[max(i - 1, 0)]
            has_more_ridge = (chosen.start.lam[RIDGE] > before.start.lam[RIDGE]).any()
            can_rise = chosen.start.weight < self.problem.high[SPARSE]
            if not (has_more_ridge and can_rise and before.size < chosen.size):
                break
            candidates.insert(i, path.above(chosen))
        return candidates

    def _narrowed(self, candidates: list[Candidate]) -> list[Candidate]:
        """Halve the step of the path in which the rule's choice lies."""
        path = Path(self.problem, self._on_path)
        for count in range(_HALVINGS**2):
            chosen = self.rule.pick(candidates, self.error)
            # A margin presses towards smaller models, and the limit holds them back from larger.
            too_large = (i for i, c in enumerate(candidates) if c.size > self.rule.max_features)
            has_margin = self.rule.name != "min" and chosen.size
            i = candidates.index(chosen) if has_margin else next(too_large, 0)
            if not i or (count >= _HALVINGS and chosen.size):
                break
            candidates.insert(i, path.between(*candidates[i - 1 : i + 1]))
        return candidates

    def _on_path(self, start: Start, near: Candidate | None) -> Candidate:
        """Solve the splits, and all rows, at the weights of ``start``."""
        coefs = self._minimise(self.problem.training, start, near.start.coefs if near else None)
        refitted = coefs
        if self.refit:
            refitted = self._minimise(self.refit.training, start, near.refit if near else None)
            refitted = self.refit.mended(start.lam, refitted, coefs)
        return self._candidate(start._replace(coefs=coefs), refitted)

    def _minimise(self, training: Training, start: Start, near: Array | None) -> Array:
        coefs = training.splits.origin if near is None else near
        if not training.penalty.is_convex:
            key = start.convex_lam.tobytes(), id(training)
            if key not in self._convex:
                self._convex[key] = training.solve_from_zero(start.convex_lam)
            coefs = reweight(training, start.lam, self._convex[key]).coefs
        return self._solved(training, start.lam, coefs)

    def _solved(self, training: Training, lam: Array, coefs: Array) -> Array:
        return cleaned(training.objective(lam), training.solve(lam, coefs).coefs, self.settings.tol)

    def _subsets(self) -> list[Candidate]:
        """Return the best subset of each size, at the least weights that the box allows."""
        floor = relaxed_problem(self.problem).low
        lam = self.problem.low
        largest = int(min(self.rule.max_features, MAX_SUBSET))

        def solutions(training: Training) -> list[Array]:
            subsets = best_subsets(training, self.features, floor, largest)
            return [self._solved(training, lam, coefs) for coefs in subsets]

        splits = solutions(self.problem.training)
        refits = solutions(self.refit.training) if self.refit else splits
        return [
            replace(self._candidate(Start(GIVEN_SUPPORTS, lam, coefs), refitted), is_subset=True)
            for coefs, refitted in zip(splits, refits, strict=False)
        ]

    def _tuned(self, candidate: Candidate) -> Candidate:
        """Tune and certify the ridge weights. λ1 stays, because it has made the model small."""
        start = candidate.start
        problem = self.problem.with_sparse_range(start.weight, start.weight)
        tuned = self._certified(problem, candidate)
        if tuned.size <= self.rule.max_features and (tuned.size or not candidate.size):
            return tuned
        # Any ridge at all lets a column's twin in, and so the limit can fix every weight.
        return self._certified(replace(problem, low=start.lam, high=start.lam), candidate)

    def _certified(self, problem: Problem, candidate: Candidate) -> Candidate:
        outcome = self._run(problem, candidate)
        refitted = outcome.coefs
        if self.refit:
            refitted = self._solved(self.refit.training, outcome.lam, candidate.refit)
            refitted = self.refit.mended(outcome.lam, refitted, outcome.coefs)
        start = candidate.start._replace(lam=outcome.lam, coefs=outcome.coefs)
        tuned = self._candidate(start, refitted)
        return replace(tuned, is_subset=candidate.is_subset, outcome=outcome)

    def _run(self, problem: Problem, candidate: Candidate) -> Outcome:
        start = candidate.start
        if candidate.is_subset:
            return run_on_supports(problem, start, self.settings)
        is_fixed = bool((problem.low == problem.high).all())
        return run_from(problem, start, self.settings, is_proved=is_fixed)

    def _candidate(self, start: Start, refitted: Array) -> Candidate:
        point = self.problem.training.at(start.coefs)
        self.settings.report_scan(point.loss)
        return Candidate(start, point.validation_losses, refitted, self.count_features(refitted))


def _listed(
    candidates: list[Candidate], chosen: Candidate, best: Candidate, rule: Rule
) -> list[Candidate]:
    """Return the candidates of ``path_``: those up to the best, or the best of each size."""
    if not any(candidate.is_subset for candidate in candidates):
        candidates = sorted(candidates, key=lambda candidate: -candidate.start.weight)
        last = max(candidates.index(chosen), candidates.index(least_loss(candidates)))
        return candidates[: last + 1]
    candidates = [*rule.allowed(candidates), best]
    by_size = {c.size: c for c in sorted(candidates, key=lambda c: (c is chosen, -c.loss))}
    return [by_size[size] for size in sorted(by_size)]
