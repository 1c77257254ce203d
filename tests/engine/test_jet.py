import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtwin_support.engine import tangent, value, variable

FUNCTIONS = {
    "arithmetic": lambda x, y: (x * y - x / y + 3 / x) * (2 - y),
    "powers": lambda x, y: x**3 * y**0.5 + x**y + 2**x + np.square(x + y),
    "exponentials": lambda x, y: np.exp(x * y) + np.expm1(x - y) + np.log(x + y),
    "trigonometry": lambda x, y: np.sin(x * y) * np.cos(x + y) + np.tanh(x * y) + np.arctan(x / y),
    "roots": lambda x, y: np.sqrt(x * y) + np.hypot(x, y) + np.abs(-x * y),
    "choices": lambda x, y: np.minimum(x * y, 9) + np.maximum(x * y, 9) + np.where(x < y, x * y * y, 0),
    "arrays": lambda x, y: np.sum(np.stack([x * y, x, 1.0]) * np.arange(1, 4), axis=0),
    "matrices": lambda x, y: np.trace((x * np.eye(2) + 1) @ (y * np.ones((2, 2))) @ np.diag([1, 2])),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_first_and_mixed_derivatives_match_differences(function):
    x, y, h = 0.7, 1.3, 1e-4
    jet = function(variable(x, "x"), variable(y, "y", outer=True))
    mixed = sum(a * b * function(x + a * h, y + b * h) for a in (1, -1) for b in (1, -1)) / (4 * h * h)
    assert_allclose(value(jet), function(x, y), rtol=1e-15)
    assert_allclose(value(tangent(jet, "x")), (function(x + h, y) - function(x - h, y)) / (2 * h), rtol=1e-6)
    assert_allclose(
        value(tangent(jet, "y", outer=True)), (function(x, y + h) - function(x, y - h)) / (2 * h), rtol=1e-6
    )
    assert_allclose(tangent(tangent(jet, "x"), "y", outer=True), mixed, rtol=1e-6)


def test_one_variable_in_both_groups_gives_the_second_derivative():
    x = variable(variable(0.0, "x", outer=True), "x")
    assert tangent(tangent(x**2 + x**1 + x**0, "x"), "x", outer=True) == 2


def test_a_constant_has_a_zero_tangent_of_its_own_shape():
    assert np.array_equal(tangent(np.ones(3), "x"), np.zeros(3))


def test_an_unsupported_function_fails_and_does_not_drop_the_tangent():
    with pytest.raises(TypeError):
        np.floor(variable(1.5, "x"))
