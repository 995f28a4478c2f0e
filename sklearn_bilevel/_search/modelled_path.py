"""The path of small models on many rows. It is laid out on a model, and then made true."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._lower.objective import ROUGH
from .._lower.training import Training
from .._typing import Array
from .._weights import RIDGE, SPARSE, weights
from .modelled import corrected, is_trusted, model_at, on_model, pooled, solved
from .outcome import Outcome, Start, cleaned
from .path import STEP, Model, Path, Rule, least_loss

_MAX_LAYOUTS = 3
# The models that share their passes have Hessians of at most this many entries together.
_BATCH_SIZE = 2**22


class ModelledPath(Path):
    def __init__(self, kind: type[Path], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kind = kind

    def choose(self, best: Outcome, rule: Rule) -> tuple[Outcome, Array]:
        models = self.models = self._made_true(self._laid_out(best, rule))
        # Features may enter in another order than on the model.
        if self._penalty.is_convex and models[self._pick(rule)].size < rule.max_features < np.inf:
            self._narrow(rule)
        while True:
            i = self._pick(rule)
            chosen = models[i]
            if chosen.outcome:
                break
            models[i] = self._tuned(chosen)
        del models[max(i, least_loss(models)) + 1 :]
        return chosen.outcome, chosen.refit

    def _laid_out(self, best: Outcome, rule: Rule) -> list[Model]:
        """Follow the path on the model at the best point, or else at the rule's choice."""
        problem = self.problem
        training = problem.training
        point = training.at(best.coefs)
        error = self.measures.standard_error(best.coefs, point.validation_losses)
        measures = self.measures._replace(standard_error=lambda coefs, losses: error)
        for _ in range(_MAX_LAYOUTS):
            model = on_model(problem, point)
            refit = self.refit
            if refit:
                centre = refit.training.at(pooled(point.coefs, refit.training))
                refit = replace(refit, training=model_at(refit.training, centre))
            path = self._kind(model, refit, measures, self.settings)
            outcome, _ = path.choose(best, rule)
            point = training.at(outcome.coefs)
            if is_trusted(model.training.at(outcome.coefs), point):
                break
            point = solved(training, outcome.lam, outcome.coefs, ROUGH)
        self._best = best
        self._template = outcome
        models = path.models
        # The true model can be far from empty where the quadratic one is.
        top = min(problem.unit[SPARSE], problem.high[SPARSE])
        while models[0].weight < top and not self._penalty.zeros_are_final:
            anchor, lam, coefs = models[0].start
            lam = weights(min(STEP * lam[SPARSE], top), lam[RIDGE])
            models.insert(0, replace(models[0], start=Start(anchor, lam, coefs), outcome=None))
        return models

    def _made_true(self, guesses: list[Model]) -> list[Model]:
        lams = [own.start.lam for own in guesses]
        coefs, losses = self._solved(self.problem.training, lams, [g.start.coefs for g in guesses])
        refits = (
            self._solved(self.whole, lams, [g.refit for g in guesses])[0] if self.whole else coefs
        )
        return [
            replace(
                self._model(guess.start._replace(coefs=own), loss, refitted),
                outcome=self._best if guess.outcome is self._best else None,
            )
            for guess, own, loss, refitted in zip(guesses, coefs, losses, refits, strict=True)
        ]

    def _solved(
        self, training: Training, lams: Sequence[Array], starts: Sequence[Array]
    ) -> tuple[list[Array], list[Array]]:
        """Return the solutions and their validation losses. Many of them share each pass."""
        splits: Any = training.splits
        n_splits, width = splits.shape
        count = max(_BATCH_SIZE // (n_splits * width * width), 1)
        coefs: list[Array] = []
        losses: list[Array] = []
        for first in range(0, len(lams), count):
            own = lams[first : first + count]
            penalty = training.penalty.repeated([lam[SPARSE] for lam in own])
            batch = Training(splits.repeated(own), penalty)
            point = solved(batch, np.ones(2), np.concatenate(starts[first : first + count]))
            solutions = cleaned(batch.objective(np.ones(2)), point.coefs, self.settings.tol)
            coefs += np.split(solutions, len(own))
            losses += np.split(point.validation_losses, len(own))
        return coefs, losses

    def _tuned(self, model: Model) -> Model:
        """Certify a model, with the weights that the rule leaves free."""
        _, lam, coefs = model.start
        problem = self.problem
        if self._kind is Path:
            problem = problem.with_sparse_range(model.weight, model.weight)
        guess = replace(self._template, lam=lam, coefs=coefs, is_global=False)
        end = corrected(problem, guess, problem.training.at(coefs))
        refitted = self.whole.solve(end.lam, model.refit).coefs if self.whole else end.coefs
        refitted = self.refit.mended(end.lam, refitted, end.coefs) if self.refit else refitted
        losses = problem.training.at(end.coefs).validation_losses
        start = Start(model.start.anchor, end.lam, end.coefs)
        return replace(self._model(start, losses, refitted), outcome=end)
