"""A design whose Gram matrix is the Hessian of the softmax loss."""

from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached_property
from .._typing import Array, Indices
from .design import BLOCK_SIZE, Design


@dataclass(frozen=True)
class ClassDesign:
    """One linear model per class. Entry ``c * width + j`` of ``keep`` is class c's feature j."""

    design: Design
    n_classes: int
    keep: Indices

    @cached_property
    def _is_whole(self) -> bool:
        return np.array_equal(self.keep, np.arange(self.n_classes * self.design.shape[1]))

    def dot(self, w: Array) -> Array:
        """Return responses of shape (classes, rows), and a last axis if w is a matrix."""
        (height, width), rest = self.design.shape, w.shape[1:]
        if not self._is_whole:
            w, given = np.zeros((self.n_classes * width, *rest), order="F"), w
            w[self.keep] = given
        responses = self.design.dot(w.T.reshape(-1, width).T)
        return responses.reshape(height, *rest, self.n_classes).transpose(-1, *range(w.ndim))

    def transposed_dot(self, slopes: Array) -> Array:
        (height, width), rest = self.design.shape, slopes.shape[2:]
        products = self.design.transposed_dot(np.moveaxis(slopes, 0, -1).reshape(height, -1))
        whole = products.T.reshape(*rest, self.n_classes * width).T
        return whole if self._is_whole else whole[self.keep]

    def columns(self, on: Indices) -> tuple[Indices, Array]:
        """Return the class and the column of each entry."""
        classes, features = np.divmod(self.keep[on], self.design.shape[1])
        return classes, self.design.columns(features)

    def take(self, on: Indices) -> "ClassDesign":
        classes, features = np.divmod(self.keep[on], self.design.shape[1])
        used, features = np.unique(features, return_inverse=True)
        return ClassDesign(self.design.take(used), self.n_classes, classes * len(used) + features)


@dataclass(frozen=True)
class SoftmaxRoot(Design):
    """Maps w to each class's response less the row's expected one, times ``sqrt(weight * p)``."""

    models: ClassDesign
    probabilities: Array
    weights: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.probabilities.size, len(self.models.keep)

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.weights * self.probabilities)[..., None]

    def deviations(self, w: Array) -> Array:
        """Return the responses less their expected values, with an axis for w's columns."""
        responses = self.models.dot(w).reshape(*self.probabilities.shape, -1)
        return responses - (self.probabilities[..., None] * responses).sum(axis=0)

    def dot(self, w: Array) -> Array:
        return (self._roots * self.deviations(w)).reshape(-1, *w.shape[1:])

    def transposed_dot(self, residual: Array) -> Array:
        slopes = self._roots * residual.reshape(*self.probabilities.shape, -1)
        slopes -= self.probabilities[..., None] * slopes.sum(axis=0)
        return self.models.transposed_dot(slopes).reshape(-1, *residual.shape[1:])

    def columns(self, on: Indices) -> Array:
        classes, columns = self.models.columns(on)
        own = classes == np.arange(self.models.n_classes)[:, None, None]
        block = (own - self.probabilities[classes].T) * columns * self._roots
        return block.reshape(-1, len(on))

    def take(self, on: Indices) -> Design:
        return replace(self, models=self.models.take(on))

    @cached_property
    def _variances(self) -> Array:
        """``weight * p * (1 - p)``, from the other classes' sum, which keeps its digits."""
        p = self.probabilities
        is_likely = p > 0.5
        return self.weights * p * np.where(is_likely, (p * ~is_likely).sum(axis=0), 1 - p)

    def squared_norms(self, weights: Array | None = None) -> Array:
        return self.models.design.squared_norms(self._variances).ravel()[self.models.keep]

    def block_fits(self, size: int) -> bool:
        side = min(size, self.shape[0])
        return side * max(size, len(self.weights)) <= 2 * BLOCK_SIZE

    def quick_gram(self, on: Indices, weights: Array | None) -> Array | None:
        classes, columns = self.models.columns(on)
        coupled = columns.T * (np.sqrt(self.weights) * self.probabilities)[classes]
        gram = -(coupled @ coupled.T)
        for number, roots in enumerate(np.sqrt(self._variances)):
            own = (classes == number).nonzero()[0]
            block = columns.T[own] * roots
            gram[own[:, None], own] = block @ block.T
        return gram
