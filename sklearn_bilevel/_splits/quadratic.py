"""Splits whose losses are quadratic models, which need no rows."""

from typing import NamedTuple

import numpy as np

from .._cached import cached_property
from .._design.base import times
from .._design.grams import objects
from .._linalg.compressed import Compressed
from .._linalg.symmetric import Symmetric
from .._threads import Mapper
from .._typing import Array, Indices
from .ridged import Ridge, RidgedPoint, RidgedSplits


class Quadratics(NamedTuple):
    """Each split's loss to second order. Sparse ``hessians`` are an array of objects."""

    values: Array
    gradients: Array
    hessians: Array

    @property
    def is_sparse(self) -> bool:
        return self.hessians.dtype == object

    def times(self, vectors: Array) -> Array:
        if self.is_sparse:
            return np.stack([times(h, vectors[..., k, :]) for k, h in enumerate(self.hessians)], -2)
        return (vectors[..., None, :] @ self.hessians)[..., 0, :]

    def moved(self, steps: Array) -> "Quadratics":
        """Return the same quadratics about a centre that has moved by ``steps``."""
        change = self.times(steps)
        values = self.values + np.einsum("kj,kj->k", self.gradients + change / 2, steps)
        return Quadratics(values, self.gradients + change, self.hessians)

    def take(self, kept: Indices) -> "Quadratics":
        blocks = [own[on][:, on] for own, on in zip(self.hessians, kept, strict=True)]
        hessians = objects(blocks) if self.is_sparse else np.array(blocks)
        return Quadratics(self.values, np.take_along_axis(self.gradients, kept, 1), hessians)


class Model(NamedTuple):
    """The training and the validation losses about a ``centre``."""

    centre: Array
    training: Quadratics
    validation: Quadratics

    def take(self, kept: Indices) -> "Model":
        centre = np.take_along_axis(self.centre, kept, 1)
        steps = -self.centre
        np.put_along_axis(steps, kept, 0.0, 1)
        return Model(centre, *(own.moved(steps).take(kept) for own in self[1:]))


class Units(NamedTuple):
    """What a model cannot know of the true loss: these attributes of its ``Splits``."""

    curvatures: Array
    spreads: Array
    n_rows: int
    least_loss: float

    def take(self, kept: Indices) -> "Units":
        return self._replace(curvatures=np.take_along_axis(self.curvatures, kept, 1))


class QuadraticSplits(RidgedSplits):
    is_quadratic = True

    def __init__(
        self, model: Model, units: Units, ridge: Ridge, n_weights: int, map_splits: Mapper
    ) -> None:
        super().__init__(ridge, n_weights, map_splits)
        self.model = model
        self._units = units
        self.curvatures, self.spreads, self.n_rows, self.least_loss = units

    def at(self, coefs: Array) -> "QuadraticPoint":
        return QuadraticPoint(self, coefs)

    def take(self, kept: Indices) -> "QuadraticSplits":
        parts = self.model.take(kept), self._units.take(kept), self._ridge.take(kept)
        return QuadraticSplits(*parts, self.n_weights, self.map_splits)

    @cached_property
    def blocks(self) -> Array | list[Symmetric]:
        return hessian_blocks(self.model.training)


def hessian_blocks(quadratics: Quadratics) -> Array | list[Symmetric]:
    if quadratics.is_sparse:
        return [Compressed(own) for own in quadratics.hessians]
    return quadratics.hessians


class ExpandedPoint(RidgedPoint):
    """A point that knows both losses to second order."""

    training: Quadratics
    validation: Quadratics

    @property
    def loss_values(self) -> Array:
        return self.training.values

    @property
    def loss_gradient(self) -> Array:
        return self.training.gradients

    def loss_hessian_product(self, vectors: Array) -> Array:
        return self.training.times(vectors)

    def loss_curvatures(self) -> Array:
        return np.array([own.diagonal() for own in self.training.hessians])

    @property
    def validation_losses(self) -> Array:
        return self.validation.values

    @property
    def validation_gradient(self) -> Array:
        return self.validation.gradients

    def validation_curvature(self, motion: Array) -> Array:
        return motion.swapaxes(0, 1) @ self.validation.times(motion).transpose(1, 2, 0)


class QuadraticPoint(ExpandedPoint):
    splits: QuadraticSplits

    def __init__(self, splits: QuadraticSplits, coefs: Array) -> None:
        self.splits = splits
        self.coefs = coefs

    @cached_property
    def training(self) -> Quadratics:  # type: ignore[override]
        return self.splits.model.training.moved(self.coefs - self.splits.model.centre)

    @cached_property
    def validation(self) -> Quadratics:  # type: ignore[override]
        return self.splits.model.validation.moved(self.coefs - self.splits.model.centre)

    @property
    def loss_hessians(self) -> Array | list[Symmetric]:
        return self.splits.blocks

    def third_order(self, lam: Array, adjoint: Array, motion: Array) -> Array:
        return np.zeros((len(motion), len(motion)))
