"""A linear model's smooth objective is a loss on a design's predictor, plus ridge penalties."""

from typing import Any

import numpy as np

from .._cached import cached_property
from .._design.base import CHEAP_SIDE, Design
from .._linalg.gram import Gram
from .._linalg.symmetric import Symmetric
from .._loss.base import Coupling, Expansion, Loss, Validation
from .._methods import keeps_grams, updates_hessians
from .._threads import Mapper
from .._typing import Array, Indices
from .base import Point
from .kernel_models import KernelModels, OnColumns, QuasiNewton, gram_models
from .ridged import Ridge, RidgedPoint, RidgedSplits


class LinearSplits(RidgedSplits):
    def __init__(
        self, design: Design, loss: Loss, ridge: Ridge, n_weights: int, map_splits: Mapper = map
    ) -> None:
        super().__init__(ridge, n_weights, map_splits)
        self.design = design
        self.loss = loss
        self.is_quadratic = loss.is_quadratic
        self.least_validation_loss = loss.least_value
        self.validation_shift = loss.validation_shift
        self.n_rows = loss.n_outputs * len(loss.training_rows(0))

    def at(self, coefs: Array) -> "LinearPoint":
        return LinearPoint(self, coefs)

    def take(self, kept: Indices) -> "LinearSplits":
        ridge = self._ridge.take(kept)
        design = self.design.take_each(kept)
        return LinearSplits(design, self.loss, ridge, self.n_weights, self.map_splits)

    def kernel_models(self) -> KernelModels | None:
        if self.gram_matrices is not None:
            gradients = self.at(self.origin).loss_gradient
            return KernelModels(gram_models(self.gram_matrices, gradients, self.origin))
        if self.loss.coupling is Coupling.ANY:
            return QuasiNewton(self) if self.shape[1] <= CHEAP_SIDE else None
        return (QuasiNewton if updates_hessians(self.design, self.n_rows) else OnColumns)(self)

    @cached_property
    def curvatures(self) -> Array:
        diagonal = self.loss.typical_diagonal(self.at(self.origin).training)
        return np.abs(self.design.squared_norms(diagonal))

    @cached_property
    def designs(self) -> list[Design]:
        return [self.design.split(k) for k in range(self.shape[0])]

    @cached_property
    def gauge(self) -> Array | float:
        return self.curvatures * self._ridge.held if self._ridge.held.any() else 0.0

    def fix_gauge(self, coefs: Array) -> Array:
        """Move the outputs together until the held ones are zero, so that they cannot drift."""
        if self.loss.gauge is None:
            return coefs
        shape = len(coefs), self.loss.n_outputs, -1
        shared = (coefs * self._ridge.held).reshape(shape).sum(axis=1, keepdims=True)
        return (coefs.reshape(shape) - shared).reshape(coefs.shape)

    def roots(self, expansion: Expansion) -> list[Design]:
        return [expansion.root(k, design) for k, design in enumerate(self.designs)]

    @cached_property
    def gram_matrices(self) -> Array | None:
        """The splits' constant Hessians, or None if they vary or would outgrow the designs."""
        width = self.shape[1]
        if not (self.is_quadratic and keeps_grams(self.design, self.n_rows)):
            return None
        matrices = np.empty((*self.shape, width))

        def fill(root: Design, matrix: Array) -> None:
            matrix[:] = root.gram(np.arange(width, dtype=np.intp))

        list(self.map_splits(fill, self.roots(self.at(self.origin).training), matrices))
        return matrices

    @cached_property
    def _constant_blocks(self) -> list[Symmetric]:
        return [Gram(root, lasts=True) for root in self.roots(self.at(self.origin).training)]

    def loss_hessians(self, training: Expansion) -> Array | list[Symmetric]:
        if not self.is_quadratic:
            return [Gram(root) for root in self.roots(training)]
        return self._constant_blocks if self.gram_matrices is None else self.gram_matrices


class LinearPoint(RidgedPoint):
    splits: LinearSplits
    _last_images: tuple[Any, Any] = None, None

    def __init__(self, splits: LinearSplits, coefs: Array) -> None:
        self.splits = splits
        self.coefs = coefs

    @cached_property
    def predictor(self) -> Array:
        return self.splits.design.dot(self.coefs)

    @cached_property
    def _expansions(self) -> tuple[Expansion, Validation]:
        return self.splits.loss.expand(self.predictor)

    @property
    def training(self) -> Expansion:
        return self._expansions[0]

    @property
    def validation(self) -> Validation:
        return self._expansions[1]

    @property
    def loss_values(self) -> Array:
        return self.training.values

    @cached_property
    def loss_gradient(self) -> Array:
        return self.splits.design.transposed_dot(self.training.gradient)

    @cached_property
    def loss_hessians(self) -> Array | list[Symmetric]:
        return self.splits.loss_hessians(self.training)

    def loss_hessian_product(self, vectors: Array) -> Array:
        design = self.splits.design
        return design.transposed_dot(self.training.hessian_product(design.dot(vectors)))

    def _images(self, motion: Array) -> Array:
        """Return X times the motion, which the two terms of the Hessian in λ both need."""
        if self._last_images[0] is not motion:
            self._last_images = motion, self.splits.design.dot(motion)
        return self._last_images[1]

    def third_order(self, lam: Array, adjoint: Array, motion: Array) -> Array:
        if self.splits.is_quadratic:
            return np.zeros((len(motion), len(motion)))
        images = self._images(motion)
        changes = self.training.third_order(self.splits.design.dot(adjoint), images)
        return images.reshape(len(motion), -1) @ changes.reshape(len(motion), -1).T

    def loss_curvatures(self) -> Array:
        return self.splits.design.squared_norms(self.training.diagonal)

    @property
    def validation_losses(self) -> Array:
        return self.validation.values

    @cached_property
    def validation_gradient(self) -> Array:
        return self.splits.design.transposed_dot(self.validation.gradient)

    def validation_curvature(self, motion: Array) -> Array:
        images = self._images(motion)
        return images.swapaxes(0, 1) @ self.validation.hessian_product(images).transpose(1, 2, 0)

    def distances(self, other: Point) -> Array:
        return np.abs(self.splits.design.dot(self.coefs - other.coefs)).max(axis=1)
