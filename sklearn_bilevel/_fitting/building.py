"""Building the splits' problems and the final fit's, in one of three ways to access the rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.folds import Folds
from .._data.limits import Job
from .._data.reduction import summarise
from .._data.summary import Summary
from .._data.table import PositionTable, Table, column_scale, middle_of
from .._design.base import DenseDesign
from .._design.knots import KnotDesign
from .._design.table import DenseTable
from .._loss.base import Loss, Observations
from .._lower.training import Training
from .._methods import LOGGER, Access
from .._streaming.passes import BlockReader, Layout, Stream
from .._streaming.splits import StreamedSplits
from .._streaming.survey import Survey, for_intercepts, survey
from .._typing import Array
from .by_passes import from_passes
from .recipe import Recipe
from .scaled_training import ScaledTraining

# Rounding leaves at most this share of a product with the Hessian.
_FLAT = 1e-13


def build_trainings(
    recipe: Recipe, job: Job, folds: Folds, refit: Folds | None
) -> list[ScaledTraining]:
    """Return the training problems of the splits, and then that of the refit, if there is one."""
    LOGGER.info("Rows of shape %s are held as: %s.", job.shape, job.access.name.lower())
    fold_sets = [folds] if refit is None else [folds, refit]
    if job.access is Access.SUMMARIES:
        return _from_summaries(recipe, folds, refit)
    if job.access is Access.STREAM and job.is_on_knots:
        return from_passes(recipe, fold_sets)
    if job.access is Access.STREAM:
        return _from_stream(recipe, job, fold_sets)
    # Least squares needs no column of ones: centring the targets does its work.
    has_ones = recipe.fit_intercept and recipe.family.is_row_sum and not recipe.family.is_quadratic
    table = (
        PositionTable(folds, has_ones)
        if job.is_on_knots
        else Table(folds, recipe.fit_intercept, has_ones)
    )
    return [_on_table(recipe, table, folds) for folds in fold_sets]


def _from_summaries(recipe: Recipe, folds: Folds, refit: Folds | None) -> list[ScaledTraining]:
    """Build least squares on rows that one pass has reduced to the factors of a QR."""
    recipe.count_pass()
    parts = [folds.training, folds.validation, *([] if refit is None else [refit.training])]
    summaries = summarise(folds.tables, np.concatenate(parts), recipe.map_splits)
    trained, validated = summaries[: len(folds)], summaries[len(folds) : 2 * len(folds)]
    for_tuning = _summarised(recipe, list(zip(trained, validated, strict=True)), folds)
    if refit is None:
        return [for_tuning]
    whole = summaries[-1]
    no_rows = replace(whole, root=whole.root[:0])
    return [for_tuning, _summarised(recipe, [(whole, no_rows)], refit)]


def _summarised(
    recipe: Recipe, pairs: list[tuple[Summary, Summary]], folds: Folds
) -> ScaledTraining:
    """Build the problem from each split's pair of a training and a validation summary.

    A summary's root has the same Gram matrix of [X y] as its rows, and so stands in for them.
    """
    centres = np.array([train.mean for train, _ in pairs]) * recipe.fit_intercept
    roots = [[summary.about(c) for summary in pair] for pair, c in zip(pairs, centres, strict=True)]
    # The validation rows follow the training rows, and rows of zeros fill the rest.
    height = max(len(train) + len(validation) for train, validation in roots)
    columns = np.zeros((*centres.shape, height))
    weights = np.zeros((2, len(pairs), height))
    for k, (train, validation) in enumerate(roots):
        below = slice(len(train), len(train) + len(validation))
        columns[k, :, : len(train)] = train.T
        columns[k, :, below] = validation.T
        weights[0, k, : len(train)] = 1.0
        weights[1, k, below] = recipe.family.validation_factor * folds.split_weights[k]
    width = len(recipe.coefficients.pinned)
    squares = np.array([np.einsum("ij,ij->j", train, train) for train, _ in roots])
    scales = column_scale(
        squares[:, :width], centres[:, :width], recipe.coefficients.penalties.divisors
    )
    scales *= recipe.coefficients.is_offered(folds)
    design = DenseDesign(columns[:, :width] * scales[..., None])
    targets = columns[:, width:].reshape(len(pairs), -1).copy()
    loss = recipe.family.loss(Observations(targets, np.zeros((1, 1)), *weights))
    training = recipe.training(design, loss, scales)
    training.splits.n_targets = loss.n_outputs * folds.training_sizes[0]
    variances = np.sum(pairs[0][0].root[:, :width] ** 2, axis=0) / pairs[0][0].weight
    return ScaledTraining(
        training,
        centres=centres[:, :width],
        scales=scales,
        intercepts=centres[:, width:],
        variances=variances,
        coefficients=recipe.coefficients,
    )


def _on_table(recipe: Recipe, table: Table | PositionTable, folds: Folds) -> ScaledTraining:
    """Build the models on one copy of X that all splits share."""
    rows = table.rows
    train, validation = (shares.take(rows.patterns, 1) * rows.weights for shares in folds.shares)
    columns, variances = table.design(
        train, recipe.coefficients.penalties.divisors, recipe.map_splits
    )
    features = slice(len(table.middle))
    columns.scale[:, features] *= recipe.coefficients.is_offered(folds)
    validation *= folds.split_weights[:, None]
    likelihood = recipe.likelihood(rows.y, rows.offsets, train)
    n_models = len(likelihood.models) // len(folds)
    if n_models > 1:
        train, validation, centre, scale = (
            array.repeat(n_models, axis=0)
            for array in (train, validation, columns.centre, columns.scale)
        )
        columns = replace(columns, centre=centre, scale=scale)
    loss = likelihood.loss(rows.y, rows.offsets, train, validation, folds.total_weights)
    if not recipe.family.is_row_sum:
        columns.scale[_is_flat(columns, loss)] = 0.0
    centres = table.middle + columns.centre[:, features]
    return ScaledTraining(
        recipe.training(columns, loss, columns.scale),
        centres if recipe.family.is_row_sum else np.zeros(centres.shape),
        columns.scale[:, features],
        likelihood.intercepts,
        variances[features],
        recipe.coefficients,
    )


def _is_flat(design: DenseTable | KnotDesign, loss: Loss) -> Array:
    """Mark the columns that change no training loss, such as those constant in each Cox stratum.

    The Hessian in the predictor maps just those to zero, so xᵀHv vanishes for random vectors v.
    """
    shape = len(design.scale), design.shape[0]
    training, _ = loss.expand(np.zeros(shape))
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (2, *shape)) * np.linspace(1, 2, shape[1])
    products = design.transposed_dot(training.hessian_product(probes))
    bounds = design.squared_norms(training.diagonal) * training.diagonal.sum(axis=1, keepdims=True)
    return np.abs(products).max(axis=0) <= _FLAT * np.sqrt(bounds)


def _from_stream(recipe: Recipe, job: Job, fold_sets: Sequence[Folds]) -> list[ScaledTraining]:
    """Build the models on rows that stay where they are."""
    middle = middle_of(fold_sets[0].tables[0].sample.X) * recipe.fit_intercept
    layout = Layout(middle, recipe.fit_intercept, job.n_stored is not None, job.has_sparse_grams)
    shares = np.concatenate([folds.shares[0] for folds in fold_sets])
    recipe.count_pass()
    found = survey(fold_sets[0], shares, layout, recipe.family, recipe.map_splits)
    found = found._replace(pooled=for_intercepts(found.pooled, fold_sets[0], recipe.family))
    parts = slice(len(fold_sets[0])), slice(len(fold_sets[0]), None)
    return [
        _streamed(
            recipe, folds, layout, Survey(found.means[span], found.squares[span], found.pooled)
        )
        for folds, span in zip(fold_sets, parts, strict=False)
    ]


def _streamed(recipe: Recipe, folds: Folds, layout: Layout, found: Survey) -> ScaledTraining:
    pooled = found.pooled
    shares = np.array([folds.shares[0], folds.shares[1] * folds.split_weights[:, None]])
    pooled_shares = shares.take(pooled.patterns, 2) * pooled.weights
    likelihood = recipe.likelihood(pooled.y, pooled.offsets, pooled_shares[0])
    n_splits, n_outputs = likelihood.intercepts.shape
    fold = np.arange(n_splits, dtype=np.intp) // (n_splits // len(folds))
    features = slice(len(layout.middle))
    middle = np.append(layout.middle, np.zeros(int(layout.has_ones)))
    spreads = found.spreads(recipe.fit_intercept)
    spreads[:, features.stop :] = 1.0
    scales = column_scale(spreads, middle, recipe.coefficients.penalties.divisors)[fold]
    scales[:, features] *= recipe.coefficients.is_offered(folds)[fold]
    scales[:, features.stop :] = 1.0
    loss = likelihood.loss(pooled.y, pooled.offsets, *pooled_shares[:, fold])
    ridge, penalty = recipe.penalties(loss, scales)
    reader = BlockReader(layout, likelihood, shares[:, fold])
    splits = StreamedSplits.measured(
        Stream(folds.tables, reader, recipe.map_splits, recipe.count_pass),
        np.tile(scales, n_outputs),
        (found.means[fold], spreads[fold]),
        n_outputs * int(folds.training_sizes[0]),
        ridge,
        recipe.n_weights,
    )
    centres = np.tile(layout.middle, (n_splits, 1))
    training = Training(splits, penalty)
    variances = found.spreads(is_centred=True)[0, features]
    return ScaledTraining(
        training,
        centres,
        scales[:, features],
        likelihood.intercepts,
        variances,
        recipe.coefficients,
    )
