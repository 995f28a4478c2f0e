"""Building an additive model's training problems on many rows; see ``_streaming/knots.py``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.chunks import each_chunk, evenly_spread
from .._data.folds import Folds
from .._data.rows import Rows, stacked
from .._design.knots import KnotDesign, KnotTable
from .._lower.training import Training
from .._streaming.knots import PassSplits, SplitReader
from .._streaming.survey import for_intercepts, pooled_rows
from .recipe import Recipe
from .scaled_training import ScaledTraining

# The preconditioner is made of about this many rows: a few dozen for each stiff coefficient.
_SAMPLE_ROWS = 2**16


def from_passes(recipe: Recipe, fold_sets: Sequence[Folds]) -> list[ScaledTraining]:
    (rows,) = fold_sets[0].tables
    pooled = pooled_rows(rows, recipe.family, recipe.map_splits)
    pooled = for_intercepts(pooled, fold_sets[0], recipe.family)
    functions, parts = zip(
        *each_chunk(_taken, *rows.columns, evenly_spread(rows.weights, _SAMPLE_ROWS)), strict=True
    )
    sample = stacked(list(parts))
    sample = replace(
        sample,
        X=KnotTable(functions[0], sample.X),
        weights=sample.weights * len(rows) / len(sample),
    )
    return [_training(recipe, folds, pooled, sample) for folds in fold_sets]


def _taken(X: KnotTable, *others: Any) -> tuple[Any, Rows]:
    return X.functions, Rows(X.positions, *others[:-1])[np.flatnonzero(others[-1])]


def _training(recipe: Recipe, folds: Folds, pooled: Rows, sample: Rows) -> ScaledTraining:
    """The functions are about centred as they are, and the intercept takes up the rest."""
    shares = np.array([folds.shares[0], folds.shares[1] * folds.split_weights[:, None]])
    likelihood = recipe.likelihood(
        pooled.y, pooled.offsets, shares[0].take(pooled.patterns, 1) * pooled.weights
    )
    options = recipe.coefficients
    scales = options.is_offered(folds) / options.penalties.divisors
    with_ones = np.column_stack([scales, np.ones(len(scales))])

    loss = likelihood.loss(
        sample.y, sample.offsets, *shares.take(sample.patterns, 2) * sample.weights
    )
    sampled = recipe.training(KnotDesign(sample.X, 0 * with_ones, with_ones, True), loss, with_ones)
    readers = [
        SplitReader(
            sample.X.functions.take(on),
            on,
            with_ones[k],
            likelihood.take(np.array([k])),
            shares[:, k],
        )
        for k, on in enumerate(map(np.flatnonzero, scales))
    ]
    n_rows = loss.n_outputs * int(folds.training_sizes[0])
    in_memory: Any = sampled.splits
    splits = PassSplits(folds.tables[0], readers, in_memory, n_rows, recipe.count_pass)
    variances = np.full(scales.shape[1], np.nan)
    return ScaledTraining(
        Training(splits, sampled.penalty),
        0 * scales,
        scales,
        likelihood.intercepts,
        variances,
        options,
    )
