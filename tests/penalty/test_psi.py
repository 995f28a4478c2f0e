import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_bilevel.penalties import get_penalty
from tests.problems import PSIS

magnitudes = st.floats(-8, 8).map(lambda exponent: 10**exponent)


@pytest.mark.parametrize("name", PSIS)
@given(scale=magnitudes, t=magnitudes | st.just(0.0))
def test_assumption_a(name, scale, t):
    psi = get_penalty(name, scale)
    assert 0 < psi.derivative(t) <= max(scale, 1)
    assert -2 * scale**2 <= psi.second_derivative(t) <= 0


@pytest.mark.parametrize(
    ("name", "value"), list(zip(PSIS, [2, np.log(7), 6 / 7, -1 / 7], strict=True))
)
def test_value_and_derivatives(name, value):
    psi, t, h = get_penalty(name, 3.0), np.linspace(0.1, 4, 9), 1e-6
    assert psi.value(2.0) == pytest.approx(value)
    chain = [psi.value, psi.derivative, psi.second_derivative, psi.third_derivative]
    for function, derivative in zip(chain, chain[1:], strict=False):
        expected = (function(t + h) - function(t - h)) / (2 * h)
        np.testing.assert_allclose(derivative(t), expected, atol=1e-7)
