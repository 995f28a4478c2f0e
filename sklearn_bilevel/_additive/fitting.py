"""The steps from a table's columns to the certified solution of its additive model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.folds import Folds
from .._fitting.solving import Setup, Solution, choose_and_refit
from .._newton.run import Settings
from .._search.outcome import Outcome
from .._selection.rules import Rule
from .._typing import Array
from .._weights import weights
from .basis import Basis, ColumnPair
from .columns import Kind
from .growth import Growth, final_basis
from .learning import ColumnMaker
from .problems import Problems


class AdditiveFit(NamedTuple):
    basis: Basis
    setup: Setup
    # The least validation loss, and what the rule has chosen.
    best: Outcome
    solution: Solution


def fit_additive(
    maker: ColumnMaker,
    folds: Folds,
    pairs: int | list[ColumnPair],
    problems: Problems,
    settings: Settings,
    rule: Rule | None,
) -> AdditiveFit:
    """Grow the basis on a sample of the rows, and then tune and refit it on all of them."""
    basis, setup, near = _grown(maker, folds, pairs, problems, settings)
    settings = replace(settings, near=near)
    setup, best = problems.target.tune(setup, settings)
    setup = _without_untuned_kinds(setup, best)
    return AdditiveFit(basis, setup, best, choose_and_refit(setup, best, settings, rule))


def _grown(
    maker: ColumnMaker,
    folds: Folds,
    pairs: int | list[ColumnPair],
    problems: Problems,
    settings: Settings,
) -> tuple[Basis, Setup, tuple[Array, Array]]:
    """Return the final basis, its problem on all rows, and weights and solutions to start from."""
    sampled = Folds.of([maker.sample], folds.training, folds.validation)
    stage = Growth(maker, problems.relaxed(), sampled, settings).grown(pairs)
    basis = final_basis(stage, pairs)
    setup = problems.within(stage.setup.problem).set_up(basis, folds)
    # With more rows, the noise in a gradient falls as their root, and a prior's weight as they do.
    share = sampled.sums[0].sum() / folds.sums[0].sum()
    lam = stage.point.lam * weights(share**0.5, [share] * len(Kind))
    return basis, setup, (lam, stage.start_in(basis, setup))


def _without_untuned_kinds(setup: Setup, best: Outcome) -> Setup:
    """Keep from the final fit each kind of effect that all splits drop: its ridge is arbitrary."""
    options = setup.recipe.coefficients
    kinds, is_penalised = options.penalties.ridge_weights, options.penalties.costs > 0
    is_used = setup.for_tuning.in_caller_units(best.coefs)[0].any(axis=0)
    is_tuned = np.isin(kinds, kinds[is_used & is_penalised]) | ~is_penalised
    is_tuned |= (setup.bounds[1:, 0] == setup.bounds[1:, 1])[kinds]
    if is_tuned.all():
        return setup
    options = options._replace(final_lacks=options.final_lacks | ~is_tuned)
    return replace(setup, recipe=replace(setup.recipe, coefficients=options))
