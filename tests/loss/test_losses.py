"""Every derivative of every loss, against central differences."""

import numpy as np
import pytest

from sklearn_bilevel._design.base import DenseDesign
from sklearn_bilevel._design.views import Outputs
from sklearn_bilevel._loss.families import Gaussian, Logistic, Tweedie
from sklearn_bilevel._loss.row_sum import Observations
from sklearn_bilevel._loss.scaled import NegativeBinomial, SmoothedAbsolute
from sklearn_bilevel._loss.softmax import Softmax, SoftmaxRoot

COUNTS = np.array([0.0, 1, 3, 0, 20, 2])
CASES = [
    (Gaussian(), COUNTS),
    (Logistic(), np.sign(COUNTS - 1.5)),
    (Tweedie(1), COUNTS),
    (Tweedie(1.3), COUNTS),
    (Tweedie(2), COUNTS + 0.1),
    (NegativeBinomial(scale=0.4), COUNTS),
    (SmoothedAbsolute(scale=0.7, quantile=0.9, width=1, fence=(0.5, 2)), COUNTS),
    (SmoothedAbsolute(scale=200, quantile=0.5, width=1, fence=(0.5, 2)), COUNTS),
    (Softmax(), (np.arange(6) % 3 == np.arange(3)[:, None]).ravel()),
]


@pytest.mark.parametrize(("family", "targets"), CASES)
@pytest.mark.parametrize("level", [0, 1])
def test_derivatives_and_roots(family, targets, level):
    rng = np.random.default_rng(0)
    weights = rng.random((2, 2, 6)) * (rng.random((2, 2, 6)) < 0.8)
    offsets, predictor, along, other = rng.normal(size=(4, 2, len(targets)))
    loss = family.loss(Observations(targets[None], offsets, *weights))
    behind, here, ahead = (loss.expand(predictor + h * along)[level] for h in (-1e-6, 0, 1e-6))
    for measure, exact in (
        (lambda own: own.values, (here.gradient * along).sum(axis=1)),
        (lambda own: own.gradient, here.hessian_product(along)),
        (lambda own: own.hessian_product(other), here.third_order(along, other)),
    ):
        np.testing.assert_allclose((measure(ahead) - measure(behind)) / 2e-6, exact, atol=1e-6)

    units = np.eye(len(targets))
    hessian = here.hessian_product(np.stack([units, units], axis=1))[:, 1]
    np.testing.assert_allclose(here.diagonal[1], hessian.diagonal(), atol=1e-14)
    root = here.root(1, Outputs(DenseDesign(np.eye(6)), loss.n_outputs))
    on = np.arange(len(targets))
    columns = root.columns(on)
    for gram in (root.gram(on), columns @ columns.T, root.transposed_dot(root.dot(units))):
        np.testing.assert_allclose(gram, hessian, atol=1e-14)


def test_the_softmax_hessian_keeps_its_digits_on_confident_rows():
    chances = np.array([[1 - 3e-15], [1e-15], [2e-15]])
    root = SoftmaxRoot(Outputs(DenseDesign(np.ones((1, 1))), 3), chances, np.ones(1), np.arange(1))
    expected = 1e-15 * np.array([[3, -1, -2], [-1, 1, 0], [-2, 0, 2]])
    np.testing.assert_allclose(root.gram(np.arange(3)), expected, atol=1e-27)
    np.testing.assert_allclose(root.squared_norms(np.ones(3)), expected.diagonal())
