"""The path along λ1 gives candidates from the empty model down to the best one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._newton.problem import Problem
from .._search.outcome import Outcome
from .._search.samples import Start
from .._search.settings import NEGLIGIBLE
from .._weights import RIDGE, SPARSE, weights
from .rules import Candidate

# The ratio between the slopes at which features enter, from one candidate to the next.
_STEP = 1.5


@dataclass(frozen=True)
class Path:
    """``solve`` turns a start into a candidate, with the help of a neighbour if there is one."""

    problem: Problem
    solve: Callable[[Start, Candidate | None], Candidate]

    @property
    def _ratio(self) -> float:
        return _STEP ** (2 - self.problem.training.penalty.power)

    def towards(self, best: Outcome) -> list[Candidate]:
        """Lower λ1 with little ridge while that helps, and then with the best model's ridge.

        A strong ridge would shrink the small models too far. So at first each ridge weight keeps
        only what the search has found it to need beyond the others.
        """
        problem = self.problem
        assert best.sparse_start is not None
        shared = (best.lam[RIDGE] / problem.proportions).min() * problem.proportions
        ridge = np.where(np.isclose(best.lam[RIDGE], shared, atol=0), 0, best.lam[RIDGE] - shared)
        sparse = best.sparse_start._replace(lam=problem.clipped(best.sparse_start.weight, ridge))
        path = self.up_to_empty([self._at(sparse, problem.unit[SPARSE], None)])
        self._extend(path, sparse, best)
        path = [candidate for candidate in path if candidate.start.weight > best.lam[SPARSE]]
        if len(best.run.convex_lam):
            self._extend(
                path, Start(best.run.convex_lam, best.run.records[0].lam, best.coefs), best
            )
        return path

    def up_to_empty(self, path: list[Candidate]) -> list[Candidate]:
        """Put candidates with larger λ1 in front, until the first has no feature in any split."""
        penalised = self.problem.training.penalty.penalised
        while path[0].start.weight < self.problem.high[SPARSE] and (
            path[0].size or path[0].start.coefs[penalised].any()
        ):
            path.insert(0, self.above(path[0]))
        return path

    def above(self, candidate: Candidate) -> Candidate:
        """Return the candidate with the same ridge and the next larger λ1."""
        return self._at(candidate.start, candidate.start.weight * self._ratio, candidate)

    def between(self, upper: Candidate, lower: Candidate) -> Candidate:
        """Return the candidate halfway from one to the next, or a step on if they are far apart."""
        middle = np.sqrt(upper.start.weight * lower.start.weight)
        return self._at(upper.start, max(middle, upper.start.weight / _STEP), upper)

    def _extend(self, path: list[Candidate], end: Start, best: Outcome) -> None:
        while path and path[-1].start.weight > end.weight:
            weight = max(self._next_weight(path), end.weight)
            if weight <= best.lam[SPARSE]:
                break
            path.append(self._at(end, weight, path[-1]))

    def _next_weight(self, path: list[Candidate]) -> float:
        """Take a step, or more where the last one has changed next to nothing."""
        before, last = path[max(len(path) - 2, 0)], path[-1]
        weight = last.start.weight / self._ratio
        negligible = NEGLIGIBLE * self.problem.training.splits.excess(last.loss)
        if before is last or abs(before.loss - last.loss) > negligible:
            return weight
        return weight / min(before.start.weight / last.start.weight, self._ratio**4)

    def _at(self, like: Start, weight: float, near: Candidate | None) -> Candidate:
        lam = np.clip(weights(weight, like.lam[RIDGE]), self.problem.low, self.problem.high)
        return self.solve(like._replace(lam=lam), near)
