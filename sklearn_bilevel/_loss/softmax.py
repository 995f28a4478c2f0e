"""The multinomial log loss couples the classes of each row."""

from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached_property
from .._design.base import BLOCK_SIZE, Design
from .._design.views import Root
from .._typing import Array, Indices
from .base import Coupling, Expansion, Loss, Observations
from .row_sum import Derivatives, RowFamily, RowSum


class Softmax(RowFamily):
    """The multinomial log loss. Its targets mark each row's class, on the axis before the rows.

    A row's Hessian is diag(p) - p pᵀ, so the probabilities p stand for both higher derivatives.
    """

    validation_factor = 1.0
    link = "logit"

    def derivatives(self, targets: Array, predictor: Array) -> Derivatives:
        margins = predictor - (predictor * targets).sum(axis=-2, keepdims=True)
        top = margins.max(axis=-2, keepdims=True)
        odds = np.exp(margins - top)
        # Summing the wrong classes alone keeps the digits of a confident row.
        wrong = odds * ~targets
        rest = wrong.sum(axis=-2, keepdims=True)
        total = rest + np.exp(-top)
        value = top + np.log1p(rest + np.expm1(-top))
        return Derivatives(value, (wrong - targets * rest) / total, odds / total)

    def third_derivative(self, targets: Array, predictor: Array) -> Array | float:
        return self.derivatives(targets, predictor).second

    def null_intercepts(self, targets: Array, offsets: Array, weights: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(targets @ weights / weights.sum())

    def loss(self, observations: Observations) -> Loss:
        return _SoftmaxLoss(self, observations)


class _SoftmaxLoss(RowSum):
    coupling = Coupling.OUTPUTS

    def __init__(self, family: RowFamily, observations: Observations) -> None:
        super().__init__(family, observations)
        targets, _, weights, _, _ = observations
        self._by_class = len(weights), -1, weights.shape[1]
        self._targets = targets.reshape(len(targets), *self._by_class[1:])
        self.n_outputs = self._targets.shape[1]
        self.gauge = (self._targets @ weights[..., None] > 0)[..., 0].argmax(axis=1)

    def expand(self, predictor: Array) -> tuple[Expansion, Expansion]:
        _, offsets, training, validation, _ = self.observations
        rows = self.family.derivatives(self._targets, (predictor + offsets).reshape(self._by_class))
        return _LogLoss(rows, training[:, None]), _LogLoss(rows, validation[:, None])


def _flat(by_class: Array) -> Array:
    return by_class.reshape(*by_class.shape[:-2], -1)


def _deviations(directions: Array, probabilities: Array) -> Array:
    """Return each class's direction less the row's expected one."""
    directions = directions.reshape(*directions.shape[:-1], *probabilities.shape[-2:])
    return directions - (probabilities * directions).sum(axis=-2, keepdims=True)


def _balanced(slopes: Array, probabilities: Array) -> Array:
    """Apply the transpose of ``_deviations``."""
    return _flat(slopes - probabilities * slopes.sum(axis=-2, keepdims=True))


def _variances(probabilities: Array) -> Array:
    """Return p (1 - p), from the other classes' sum, which keeps its digits."""
    is_likely = probabilities > 0.5
    others = (probabilities * ~is_likely).sum(axis=-2, keepdims=True)
    return probabilities * np.where(is_likely, others, 1 - probabilities)


class _LogLoss(Expansion):
    def __init__(self, rows: Derivatives, weights: Array) -> None:
        self._rows = rows
        self._probabilities = np.asarray(rows.second)
        self._weights = weights

    @cached_property
    def values(self) -> Array:
        return np.einsum("kcm,kcm->k", self._weights, self._rows.value)

    @cached_property
    def gradient(self) -> Array:
        return _flat(self._weights * self._rows.first)

    @property
    def diagonal(self) -> Array:
        return _flat(self._weights * _variances(self._probabilities))

    @property
    def row_hessians(self) -> Array:
        p = self._probabilities
        first, second = np.triu_indices(p.shape[1])
        entries = -p[:, first] * p[:, second]
        entries[:, first == second] = _variances(p)
        return self._weights * entries

    @property
    def model(self) -> tuple[Array, ...]:
        p = self._probabilities
        return _flat(self._weights * p), _flat(np.sqrt(self._weights) * p), _flat(p), self.diagonal

    def hessian_product(self, directions: Array) -> Array:
        p = self._probabilities
        return _balanced(self._weights * p * _deviations(directions, p), p)

    def third_order(self, along: Array, directions: Array) -> Array:
        """The third derivative is the third cumulant under the probabilities."""
        p = self._probabilities
        return _balanced(self._weights * p * _deviations(along, p) * _deviations(directions, p), p)

    def root(self, k: int, design: Design) -> Design:
        weights = self._weights[k, 0]
        return SoftmaxRoot(design, self._probabilities[k], weights, np.flatnonzero(weights))


@dataclass(frozen=True)
class SoftmaxRoot(Root):
    """A map from coefficients to the classes' deviations on ``rows``, times sqrt(weight * p)."""

    probabilities: Array
    weights: Array
    rows: Indices

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.probabilities) * len(self.rows), self.design.shape[1]

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.weights * self.probabilities).take(self.rows, 1)

    def image(self, predictors: Array) -> Array:
        deviations = _deviations(predictors, self.probabilities)
        return _flat(deviations.take(self.rows, -1) * self._roots)

    def transposed_dot(self, slopes: Array) -> Array:
        whole = np.zeros((*slopes.shape[:-1], *self.probabilities.shape))
        whole[..., self.rows] = slopes.reshape(*whole.shape[:-1], -1) * self._roots
        return self.design.transposed_dot(_balanced(whole, self.probabilities))

    def squared_norms(self, weights: Array) -> Array:
        """Return the Hessian's diagonal. A Gram matrix asks with unit weights alone."""
        return self.design.squared_norms(_flat(self.weights * _variances(self.probabilities)))

    def columns(self, on: Indices) -> Array:
        classes, columns = self.design.by_output(on)
        is_same = classes[:, None, None] == np.arange(len(self.probabilities))[:, None]
        deviations = is_same - self.probabilities.take(self.rows, 1)[classes, None]
        return _flat(deviations * columns.take(self.rows, 1)[:, None] * self._roots)

    def take(self, on: Indices) -> Design:
        return replace(self, design=self.design.take(on))

    def block_fits(self, size: int, n_rows: int) -> bool:
        return min(size, n_rows) * max(size, len(self.rows)) <= 2 * BLOCK_SIZE

    def gram(self, on: Indices, weights: Array | None = None) -> Array:
        classes, columns = self.design.by_output(on)
        columns = columns.take(self.rows, 1) * np.sqrt(self.weights[self.rows])
        probabilities = self.probabilities.take(self.rows, 1)
        coupled = columns * probabilities[classes]
        gram = -(coupled @ coupled.T)
        for number, roots in enumerate(np.sqrt(_variances(probabilities))):
            members = np.flatnonzero(classes == number)
            block = columns[members] * roots
            gram[members[:, None], members] = block @ block.T
        return gram
