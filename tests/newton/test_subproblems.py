import numpy as np
import pytest
from scipy.optimize import lsq_linear

from sklearn_bilevel._newton.fischer_burmeister import solve_box
from sklearn_bilevel._newton.hinges import minimise_hinged


@pytest.mark.parametrize("seed", range(20))
def test_semismooth_newton_solves_the_box_problem(seed):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(6, 4)), 3 * rng.normal(size=6)
    low, high = -rng.random(4) * [0, 1, 1, 1], rng.random(4)
    expected = lsq_linear(root, target, (low, high), method="bvls").x
    np.testing.assert_allclose(
        solve_box(-target @ root, root.T @ root, low, high), expected, atol=1e-7
    )


@pytest.mark.parametrize("seed", range(20))
def test_hinged_minimum_beats_brute_force(seed):
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(3, 2)), 3 * rng.normal(size=2)
    gaps, normals, jumps = 0.3 * rng.random(6), rng.normal(size=(6, 2)), 2 * rng.random(6)

    def model(steps):
        hinges = np.maximum(-(gaps + steps @ normals.T), 0) @ jumps
        return steps @ gradient + ((steps @ root.T) ** 2).sum(axis=-1) / 2 + hinges

    box = -np.ones(2), np.ones(2)
    step = minimise_hinged(gradient, root.T @ root, box, gaps, normals, jumps)[0]
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 301)] * 2), axis=-1)
    assert np.abs(step).max() <= 1
    assert model(step) <= model(grid).min() + 1e-12
