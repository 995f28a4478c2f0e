"""On many rows, the candidates for a small model are made on a quadratic model, then corrected."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._design.base import BLOCK_SIZE
from .._lower.objective import ROUGH
from .._lower.training import Training
from .._newton.problem import Problem
from .._search.outcome import Outcome, cleaned
from .._selection.path import Path
from .._selection.rules import Candidate
from .._selection.selection import Selection
from .._typing import Array
from .._weights import SPARSE
from .search import MAX_MODELS, corrected, is_trusted, model_at, on_model, solved


class StreamedSelection(Selection):
    def _lay_out(self, best: Candidate) -> list[Candidate]:
        """Use the model at the best point, or if that is poor, the one at the rule's choice."""
        training = self.problem.training
        point = training.at(best.start.coefs)
        for _ in range(MAX_MODELS):
            model = on_model(self.problem, point)
            refit: Any = self.refit
            shared = self.settings, self.rule, self.error, self.features, self.count_features
            guesses = Selection(model, refit and refit.on_model(point.coefs), *shared)._lay_out(
                best
            )
            chosen = self.rule.pick(guesses, self.error).start
            point = training.at(chosen.coefs)
            if is_trusted(model.training.at(chosen.coefs), point):
                break
            point = solved(training, chosen.lam, chosen.coefs, ROUGH)
        candidates = [*self._corrected(guesses[:-1]), best]
        if not training.penalty.is_convex:
            return candidates
        # The true loss may have features where the model has none, or let them in in other order.
        candidates = Path(self.problem, self._on_path).up_to_empty(candidates)
        is_short = self.rule.pick(candidates, self.error).size < self.rule.max_features < np.inf
        return self._narrowed(candidates) if is_short else candidates

    def _corrected(self, guesses: list[Candidate]) -> list[Candidate]:
        lams = [guess.start.lam for guess in guesses]
        coefs, losses = self._all(self.problem.training, lams, [g.start.coefs for g in guesses])
        refits = coefs
        if self.refit:
            refits = self._all(self.refit.training, lams, [guess.refit for guess in guesses])[0]
        return [
            Candidate(
                guess.start._replace(coefs=coefs[i]),
                losses[i],
                refits[i],
                self.count_features(refits[i]),
                guess.is_subset,
            )
            for i, guess in enumerate(guesses)
        ]

    def _all(
        self, training: Training, lams: Sequence[Array], starts: Sequence[Array]
    ) -> tuple[list[Array], list[Array]]:
        """Return many solutions and their validation losses, which share their passes."""
        splits: Any = training.splits
        n_splits, width = splits.shape
        count = max(4 * BLOCK_SIZE // (n_splits * width * width), 1)
        coefs: list[Array] = []
        losses: list[Array] = []
        for first in range(0, len(lams), count):
            batch_lams = lams[first : first + count]
            penalty = training.penalty.repeated([lam[SPARSE] for lam in batch_lams])
            batch = Training(splits.repeated(batch_lams), penalty)
            point = solved(batch, np.ones(2), np.concatenate(starts[first : first + count]))
            solutions = cleaned(batch.objective(np.ones(2)), point.coefs, self.settings.tol)
            coefs += np.split(solutions, len(batch_lams))
            losses += np.split(point.validation_losses, len(batch_lams))
        return coefs, losses

    def _run(self, problem: Problem, candidate: Candidate) -> Outcome:
        point = problem.training.at(candidate.start.coefs)
        model = replace(problem, training=model_at(problem.training, point))
        return corrected(problem, super()._run(model, candidate), point)
