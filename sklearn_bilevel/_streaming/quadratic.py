"""The losses of these splits are quadratic models, which need no rows."""

from typing import Any, NamedTuple

import numpy as np

from .. import _kernels
from .._cached import cached_property
from .._design.base import CHEAP_SIDE, times
from .._linalg.compressed import Compressed
from .._linalg.symmetric import Symmetric
from .._splits.kernel_models import KernelModels
from .._splits.ridged import Ridge, RidgedPoint, RidgedSplits
from .._threads import Mapper
from .._typing import Array, Indices
from .grams import objects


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
        blocks = [hessian[on][:, on] for hessian, on in zip(self.hessians, kept, strict=True)]
        hessians = objects(blocks) if self.is_sparse else np.array(blocks)
        return Quadratics(self.values, np.take_along_axis(self.gradients, kept, 1), hessians)


class Model(NamedTuple):
    """The quadratic models of the training and the validation losses about a ``centre``."""

    centre: Array
    training: Quadratics
    validation: Quadratics
    # Whether the losses are quadratic themselves.
    is_exact: bool

    def take(self, kept: Indices) -> "Model":
        centre = np.take_along_axis(self.centre, kept, 1)
        steps = -self.centre
        np.put_along_axis(steps, kept, 0.0, 1)
        losses = self.training, self.validation
        training, validation = (loss.moved(steps).take(kept) for loss in losses)
        return Model(centre, training, validation, self.is_exact)

    def for_kernels(self) -> list[Any]:
        training = self.training
        kind = _kernels.quadratic.GramQuadratic
        sparse_kind = _kernels.compressed.SparseQuadratic
        arrays = training.hessians, training.gradients, self.centre
        return list(map(sparse_kind if training.is_sparse else kind, *arrays))


class Units(NamedTuple):
    """A model cannot know these attributes of the true loss's ``Splits``, and so is told them."""

    curvatures: Array
    spreads: Array
    n_rows: int
    least_value: float

    def take(self, kept: Indices) -> "Units":
        return self._replace(curvatures=np.take_along_axis(self.curvatures, kept, 1))


class QuadraticSplits(RidgedSplits):
    is_quadratic = True
    # A model is no more exact than the sums of the pass that gave it.
    finest_tolerance = 1e-9

    def __init__(
        self, model: Model, units: Units, ridge: Ridge, n_weights: int, map_splits: Mapper
    ) -> None:
        super().__init__(ridge, n_weights, map_splits)
        self.model = model
        self._units = units
        # Large sparse Hessians are solved by conjugate gradients.
        self.has_dear_digits = model.training.is_sparse and self.shape[1] > CHEAP_SIDE
        self.curvatures, self.spreads, self.n_rows, self.least_validation_loss = units
        # Only the model of least squares is sure not to fall below zero.
        self.least_loss = 0.0 if model.is_exact else -np.inf

    def at(self, coefs: Array) -> "QuadraticPoint":
        return QuadraticPoint(self, coefs)

    def take(self, kept: Indices) -> "QuadraticSplits":
        parts = self.model.take(kept), self._units.take(kept), self._ridge.take(kept)
        return QuadraticSplits(*parts, self.n_weights, self.map_splits)

    def kernel_models(self) -> KernelModels:
        return KernelModels(self.model.for_kernels())

    @cached_property
    def blocks(self) -> Array | list[Symmetric]:
        return hessian_blocks(self.model.training)


def hessian_blocks(quadratics: Quadratics) -> Array | list[Symmetric]:
    if quadratics.is_sparse:
        return [Compressed(hessian) for hessian in quadratics.hessians]
    return quadratics.hessians


class ExpandedPoint(RidgedPoint):
    """A point at which both losses are known to second order."""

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
        return np.array([hessian.diagonal() for hessian in self.training.hessians])

    @property
    def validation_losses(self) -> Array:
        # Far from its centre, a model can fall without bound. The loss that it stands for cannot.
        return np.maximum(self.validation.values, self.splits.least_validation_loss)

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
