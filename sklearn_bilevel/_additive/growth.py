"""Growing a model's basis in rounds: tune the weights, screen the residuals, and offer more.

Each split screens its own training rows, and lacks what it has not chosen. If all rows chose,
their validation loss would favour whatever they had picked.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data.folds import Folds
from .._fitting.solving import Setup
from .._newton.run import Settings
from .._search.settings import NEGLIGIBLE
from .._search.single import Rough, first_weights, tune_roughly
from .._typing import Array
from .._weights import RIDGE, SPARSE
from .basis import Basis, ColumnPair
from .columns import Kind, placeholder, without_repeats
from .learning import ColumnMaker
from .problems import Problems
from .screening import CurveScreen, PairScreen

# After each round, a split has this share of the pairs that it may have. Weak pairs show only once
# the strong are fitted, and a small first round spares a table with few pairs the noise of many.
_ROUNDS = 1 / 9, 4 / 9, 1
# Past this many columns, a table is wide: each split may curve only so many, and pair only those.
_MAX_CURVES = 100
_MIN_CURVES = 32
_ROWS_PER_CURVE = 5
_NO_COLUMN = -1


class Stage(NamedTuple):
    """A basis, with its problem and a point at which the weights are roughly tuned."""

    basis: Basis
    setup: Setup
    point: Rough

    @property
    def models(self) -> tuple[Array, Array]:
        """The coefficients, as (splits, outputs, coefs), and the intercepts."""
        coefs, intercepts = self.setup.for_tuning.in_caller_units(self.point.coefs)
        return coefs.reshape(len(self.point.coefs), -1, coefs.shape[1]), intercepts

    @property
    def sizes(self) -> Array:
        """The size of each group in each split."""
        return self.basis.sizes(self.models[0])

    def residuals(self) -> list[tuple[Array, Array]]:
        """Return each split's slopes of its training loss, outputs × rows, and its rows' shares."""
        rows = self.setup.folds.tables[0]
        shares = self.setup.folds.shares[0].take(rows.patterns, 1) * rows.weights
        coefs, intercepts = self.models
        recipe = self.setup.recipe
        likelihood = recipe.likelihood(rows.y, rows.offsets, shares)
        loss = likelihood.loss(
            rows.y, rows.offsets, shares, 0 * shares, self.setup.folds.total_weights
        )
        predictor = (
            rows.X @ coefs.reshape(-1, coefs.shape[2]).T
            + intercepts
            - likelihood.intercepts.ravel()
        ).T
        slopes = loss.expand(predictor.reshape(len(shares), -1))[0].gradient
        return list(zip(slopes.reshape(len(shares), -1, len(rows)), shares, strict=True))

    def start_in(self, basis: Basis, setup: Setup) -> Array:
        """Return these solutions in the solver's units for another basis."""
        coefs, intercepts = self.models
        coefs = basis.carried(self.basis, coefs)
        return setup.for_tuning.in_solver_units(coefs.reshape(-1, coefs.shape[2]), intercepts)


@dataclass(frozen=True)
class Growth:
    """The rounds of one fit. The ``folds`` hold the cells of the ``maker``'s sample."""

    maker: ColumnMaker
    problems: Problems
    folds: Folds
    settings: Settings

    def grown(self, pairs: int | list[ColumnPair]) -> Stage:
        """Return the last stage. ``pairs`` are those to offer, or the most that a fit may have."""
        named = pairs if isinstance(pairs, list) else []
        stage, candidates = self._single_columns({j for pair in named for j in pair})
        named = [pair for pair in named if all(self._can_pair(stage, j) for j in pair)]
        if named:
            return self._tuned(replace(stage.basis, pairs=named), stage)
        if isinstance(pairs, list) or not pairs:
            return stage
        return self._with_pairs(stage, candidates, pairs)

    @staticmethod
    def _can_pair(stage: Stage, j: int) -> bool:
        column = stage.basis.columns.get(j)
        if column is None or column.direction:
            return False
        return bool(column.blocks) and len(column.components[1]) > 0

    def _tuned(self, basis: Basis, before: Stage | None) -> Stage:
        setup = self.problems.set_up(basis, self.folds)
        problem = setup.problem
        if before is None:
            lam, starts = first_weights(problem), problem.empty.coefs
        else:
            lam, starts = _next_weights(before), before.start_in(basis, setup)
        return Stage(basis, setup, tune_roughly(problem, self.settings, lam, starts))

    def _single_columns(self, named: set[int]) -> tuple[Stage, Array]:
        """Tune the model without pairs. Also mark the columns that each split may put in one."""
        maker, reader = self.maker, self.maker.learned.reader
        usable = np.flatnonzero(np.isfinite(maker.factors)).tolist()
        count = int(np.clip(len(maker.sample) // _ROWS_PER_CURVE, _MIN_CURVES, _MAX_CURVES))
        is_wide = len(usable) > _MAX_CURVES
        columns = without_repeats({j: maker.column(j, not is_wide or j in named) for j in usable})
        if not any(column.blocks for column in columns.values()):
            columns[_NO_COLUMN] = placeholder()
        stage = self._tuned(Basis(reader, columns), None)
        is_chosen = np.zeros((len(self.folds), reader.width), dtype=bool)
        if not is_wide:
            is_chosen[:, usable] = True
            return stage, is_chosen

        screen = CurveScreen(np.asarray(maker.sample.X[:, usable], dtype=float))
        for marks, residuals in zip(is_chosen, stage.residuals(), strict=True):
            marks[
                np.take(usable, np.argsort(-screen.scores(*residuals), kind="stable")[:count])
            ] = True
        curving = without_repeats(
            {j: maker.column(j) for j in np.flatnonzero(is_chosen.any(axis=0)).tolist()}
        )
        lacking = {
            ((j,), part): np.append(~is_chosen[:, j], False)
            for j, column in curving.items()
            for part, block in enumerate(column.blocks)
            if block.kind is Kind.CURVES and j not in named
        }
        trial = self._tuned(Basis(reader, columns | curving, lacking=lacking), stage)
        return trial if _is_better(trial, stage) else stage, is_chosen

    def _with_pairs(self, stage: Stage, candidates: Array, most: int) -> Stage:
        """Offer pairs in ever larger rounds, for as long as each lowers the validation loss."""
        columns = stage.basis.columns
        usable = [
            j for j in np.flatnonzero(candidates.any(axis=0)).tolist() if self._can_pair(stage, j)
        ]
        usable = [j for j in usable if not columns[j].is_twin]
        if len(usable) < 2:
            return stage
        screen = PairScreen([columns[j] for j in usable])
        tried: list[set[ColumnPair]] = [set() for _ in candidates]
        for count in sorted({math.ceil(most * share) for share in _ROUNDS}):
            chosen, is_new = _kept_pairs(stage), False
            for own, seen, marks, residuals in zip(
                chosen, tried, candidates[:, usable], stage.residuals(), strict=True
            ):
                ranked = _ranked(screen.scores(*residuals) * np.outer(marks, marks), usable)
                new = list(
                    itertools.islice(
                        (pair for pair in ranked if pair not in seen), count - len(own)
                    )
                )
                own.update(new)
                seen.update(new)
                is_new |= bool(new)
            trial = self._tuned(_offering(stage.basis, chosen, set()), stage) if is_new else stage
            if not _is_better(trial, stage):
                break
            stage = trial
        return stage


def _ranked(scores: Array, columns: list[int]) -> Iterator[ColumnPair]:
    """Yield the pairs of columns that have a score, the best first."""
    firsts, seconds = np.nonzero(np.triu(scores, 1) > 0)
    for i in np.argsort(-scores[firsts, seconds].astype(np.float32), kind="stable"):
        yield columns[firsts[i]], columns[seconds[i]]


def final_basis(stage: Stage, pairs: int | list[ColumnPair]) -> Basis:
    """Leave out the pairs that splits have dropped, and give the final fit their strongest."""
    if isinstance(pairs, list):
        return stage.basis
    chosen = _kept_pairs(stage)
    totals = dict(zip((g.inputs for g in stage.basis.groups), stage.sizes.sum(axis=0), strict=True))
    strongest = sorted(sorted(set().union(*chosen)), key=lambda pair: -totals[pair])[:pairs]
    return _offering(stage.basis, chosen, set(strongest))


def _is_better(trial: Stage, stage: Stage) -> bool:
    """Say whether a trial gains enough. Once the rows are fitted exactly, any gain is rounding."""
    problem = stage.setup.problem
    excess = problem.training.splits.excess(stage.point.loss)
    return stage.point.loss - trial.point.loss > NEGLIGIBLE * excess + problem.negligible_loss


def _kept_pairs(stage: Stage) -> list[set[ColumnPair]]:
    first = len(stage.basis.groups) - len(stage.basis.pairs)
    return [{stage.basis.pairs[i] for i in np.flatnonzero(own[first:])} for own in stage.sizes]


def _offering(basis: Basis, chosen: list[set[ColumnPair]], final: set[ColumnPair]) -> Basis:
    """Return the basis with all splits' pairs, of which each lacks those that it did not choose."""
    pairs = sorted(set().union(*chosen))
    lacking: dict[Any, Array] = {
        key: marks for key, marks in basis.lacking.items() if len(key[0]) == 1
    }
    lacking |= {
        (pair, 0): np.array([pair not in own for own in (*chosen, final)]) for pair in pairs
    }
    return replace(basis, pairs=pairs, lacking=lacking)


def _next_weights(stage: Stage) -> Array:
    """Start a new kind of effect with the ridge that shrinks it as much as a typical group is."""
    lam, sizes = stage.point.lam.copy(), stage.sizes
    groups = stage.basis.groups
    kinds = np.array([group.kind for group in groups])
    variances = np.array([group.variance for group in groups])
    totals = lam[RIDGE][kinds] + lam[SPARSE] * variances / (2 * np.where(sizes > 0, sizes, np.inf))
    typical = (
        np.median(totals[sizes > 0])
        if sizes.any()
        else first_weights(stage.setup.problem)[RIDGE].max()
    )
    lam[RIDGE][np.setdiff1d(list(Kind), kinds)] = typical
    return lam
