import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from sklearn_bilevel.smoothing import from_density, get_smoothing
from tests.problems import PHIS

DENSITIES = {
    "triweight": lambda t: 35 / 32 * max(1 - t * t, 0) ** 3,
    "biweight": lambda t: 15 / 16 * max(1 - t * t, 0) ** 2,
    "epanechnikov": lambda t: 3 / 4 * max(1 - t * t, 0),
    "gaussian": lambda t: np.exp(-t * t / 2) / np.sqrt(2 * np.pi),
    "logistic": stats.logistic.pdf,
    "sqrt": lambda t: (1 + t * t) ** -1.5 / 2,
}
ULP = 1e-15

magnitudes = st.floats(-100, 100).map(lambda exponent: 10**exponent)
ratios = st.floats(-4, 4) | magnitudes | magnitudes.map(lambda size: -size)
every_phi = pytest.mark.parametrize("name", PHIS)


@every_phi
@given(mu=magnitudes, ratio=ratios)
def test_is_even_and_within_kappa_mu_of_the_absolute_value(name, mu, ratio):
    phi, x = get_smoothing(name), mu * ratio
    assert 0 <= phi.value(mu, x) - abs(x) <= phi.kappa * mu * (1 + ULP) + ULP * abs(x)
    assert phi.value(mu, 0.0) == pytest.approx(phi.kappa * mu, rel=1e-14, abs=0)
    assert phi.value(mu, -x) == phi.value(mu, x)
    assert abs(phi.derivative(mu, x)) <= 1


@every_phi
@given(mu=magnitudes, a=ratios, b=ratios)
def test_is_convex(name, mu, a, b):
    phi = get_smoothing(name)
    left, middle, right = phi.value(mu, mu * np.array([a, (a + b) / 2, b]))
    assert middle <= (left + right) / 2 * (1 + 4 * ULP)
    assert phi.second_derivative(mu, mu * a) >= 0


@given(mu=magnitudes, ratio=ratios)
def test_the_six_are_ordered(mu, ratio):
    values = np.array([get_smoothing(name).value(mu, mu * ratio) for name in PHIS])
    assert (values[[0, 1, 2, 3, 3]] <= values[1:] * (1 + 4 * ULP)).all()


@every_phi
@given(mu=magnitudes, ratio=st.sampled_from([-6, -1, -0.3, 0, 0.01, 0.7, 0.99, 2.5]))
def test_equals_quadrature_of_its_density(name, mu, ratio):
    cuts = sorted({-np.inf, -1, ratio, 1, np.inf})
    expected = sum(
        integrate.quad(lambda t: abs(ratio - t) * DENSITIES[name](t), a, b)[0]
        for a, b in zip(cuts, cuts[1:], strict=False)
    )
    assert get_smoothing(name).value(mu, mu * ratio) / mu == pytest.approx(expected, rel=1e-8)


@every_phi
@pytest.mark.parametrize("mu", [1e-300, 1.0, 1e300])
def test_does_not_overflow(name, mu):
    phi, x = get_smoothing(name), np.array([-1e300, -1.0, 0.0, 1e-300, 1e300])
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        for method in (phi.value, phi.derivative, phi.second_derivative):
            assert np.isfinite(method(mu, x)).all()


@every_phi
def test_derivatives_match_finite_differences(name):
    phi, x, h = get_smoothing(name), np.linspace(-1.01, 1.01, 40), 1e-6
    chain = [phi.value, phi.derivative, phi.second_derivative, phi.third_derivative]
    for function, derivative in zip(chain, chain[1:], strict=False):
        expected = (function(0.6, x + h) - function(0.6, x - h)) / (2 * h)
        np.testing.assert_allclose(derivative(0.6, x), expected, atol=1e-7)


@every_phi
def test_from_density_matches_the_closed_forms(name):
    built, closed = from_density(DENSITIES[name]), get_smoothing(name)
    x = np.concatenate([np.linspace(-3, 3, 61), [1e-9, 40, 1e6, -1e200]])
    assert built.kappa == pytest.approx(closed.kappa, abs=1e-8)
    for method in ("value", "derivative", "second_derivative"):
        actual, expected = (getattr(phi, method)(0.77, x) for phi in (built, closed))
        np.testing.assert_allclose(actual, expected, rtol=1e-14, atol=1e-8)


@pytest.mark.parametrize("width", [1e-6, 0.3, 1.001, 1e6])
def test_from_density_finds_any_width(width):
    triangle = from_density(lambda t: np.maximum(1 - np.abs(t) / width, 0) / width)
    assert triangle.kappa == pytest.approx(width / 3, rel=1e-10)


@pytest.mark.parametrize(
    ("rho", "message"),
    [
        (lambda t: stats.norm.pdf(t - 0.1), "B1"),
        (lambda t: t * t * stats.norm.pdf(t), "B2.*increases"),
        (lambda t: (np.abs(t) < 0.7) / 1.4, "B2.*not continuous"),
        (lambda t: 1 / np.pi / (1 + t * t), "B3"),
        (lambda t: 2 * stats.norm.pdf(t), "integral is 2"),
        (lambda t: -stats.norm.pdf(t), "negative"),
    ],
)
def test_from_density_names_the_broken_condition(rho, message):
    with pytest.raises(ValueError, match=message):
        from_density(rho)


@pytest.mark.parametrize("width", [0.3, 1.0, 7.0])
def test_a_jump_is_named_although_rounding_makes_it_lopsided(width):
    with pytest.raises(ValueError, match="B2.*not continuous"):
        from_density(stats.uniform(-width, 2 * width).pdf)
