"""The splits of an additive model, whose Hessians are solved by products with the design."""

import numpy as np

from .._cached import cached_property
from .._design.base import Design
from .._linalg.preconditioned import KnownEntries, PreconditionedGram
from .._linalg.symmetric import Symmetric
from .._loss.base import Expansion, Loss
from .._threads import Mapper
from .._typing import Array, Indices
from .kernel_models import KernelModels
from .linear import LinearSplits
from .ridged import Ridge


class PreconditionedSplits(LinearSplits):
    """``orthogonal`` marks each split's dummies of the categories that have many levels."""

    has_dear_digits = True
    finest_tolerance = 1e-8

    def __init__(
        self,
        design: Design,
        loss: Loss,
        ridge: Ridge,
        n_weights: int,
        map_splits: Mapper,
        orthogonal: Array,
    ) -> None:
        super().__init__(design, loss, ridge, n_weights, map_splits)
        self._orthogonal = orthogonal
        self._known = [KnownEntries(np.zeros(1)) for _ in orthogonal]

    def take(self, kept: Indices) -> "PreconditionedSplits":
        parts = self.design.take_each(kept), self.loss, self._ridge.take(kept), self.n_weights
        return PreconditionedSplits(
            *parts, self.map_splits, np.take_along_axis(self._orthogonal, kept, 1)
        )

    def kernel_models(self) -> KernelModels | None:
        return None

    def grams(self, training: Expansion) -> list[Symmetric]:
        self._known = list(map(KnownEntries.at, self._known, training.diagonal))
        return list(map(PreconditionedGram, self.roots(training), self._known, self._orthogonal))

    @cached_property
    def _constant_blocks(self) -> list[Symmetric]:
        return self.grams(self.at(self.origin).training)

    def loss_hessians(self, training: Expansion) -> Array | list[Symmetric]:
        return super().loss_hessians(training) if self.is_quadratic else self.grams(training)
