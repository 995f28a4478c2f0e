"""The path under ``max_features`` where zeros are final: one model of every size."""

from dataclasses import replace

from .._newton.continuation import GIVEN_SUPPORTS
from .._typing import Array
from .outcome import Outcome, Start, run_on_supports
from .path import Model, Path, Rule
from .ranges import build_problem, unbounded_sparse
from .subsets import Subsets

# The search takes the fourth power of the size in time. Past this, the path along λ1 serves.
MAX_SUBSET = 50


class SubsetPath(Path):
    def choose(self, best: Outcome, rule: Rule) -> tuple[Outcome, Array]:
        """Compare the sizes at the least weights, and tune those that could win."""
        self._fill(int(rule.max_features))
        self._offer(self._finished(best))
        tuned: list[Start] = []
        while True:
            i = self._pick(rule)
            chosen = self.models[i]
            # Tuning can gain a standard error, and most on the larger subsets.
            rivals = [
                model
                for model in self.models[i + 1 :]
                if model.loss <= chosen.loss + chosen.standard_error
                and not (model.outcome or any(model.start is start for start in tuned))
            ]
            if chosen.outcome and not rivals:
                return chosen.outcome, chosen.refit
            model = rivals[-1] if rivals else chosen
            tuned.append(model.start)
            outcome = run_on_supports(self.problem, model.start, self.settings)
            end = replace(self._solved(outcome.lam, outcome.coefs, model.refit), outcome=outcome)
            if model is chosen and (end.size == model.size or end.loss >= model.loss):
                del self.models[i]
            self._offer(end)

    def _fill(self, cap: int) -> None:
        training = self.problem.training
        usable = (training.penalty.penalised & (training.splits.curvatures > 0)).sum(axis=1).max()
        largest = int(min(cap, usable, training.splits.n_rows - 1))
        floor = build_problem(training.relaxation(), unbounded_sparse(self.problem)).low
        points = Subsets(training, floor, largest).points
        refits = Subsets(self.whole, floor, largest).points if self.whole else points
        for point, refitted in zip(points, refits, strict=True):
            self._offer(self._solved(self.problem.low, point.coefs, refitted.coefs))

    def _solved(self, lam: Array, coefs: Array, refitted: Array) -> Model:
        """Solve the splits, and all rows, on the supports that they have."""
        point = self.problem.training.solve(lam, coefs)
        refitted = self.whole.solve(lam, refitted).coefs if self.whole else point.coefs
        self.settings.report_scan(point.loss)
        return self._model(
            Start(GIVEN_SUPPORTS, lam, point.coefs), point.validation_losses, refitted
        )

    def _offer(self, new: Model) -> None:
        """Keep the better model of each size, in the order of size."""
        if all(new.loss <= model.loss for model in self.models if model.size == new.size):
            others = [model for model in self.models if model.size != new.size]
            self.models[:] = sorted([*others, new], key=lambda model: model.size)
