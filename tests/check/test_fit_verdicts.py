"""A fit is judged by one accurate Jacobian, in the units and from the starts that people type."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lincon import Status, curve_fit, least_squares

STEPS = np.arange(40.0)
WIGGLE = np.sin(7 * STEPS)


def least_cost(columns, y):
    return np.sum((columns @ np.linalg.lstsq(columns, y, rcond=None)[0] - y) ** 2)


@given(
    first=st.sampled_from([0, 1990, 2459000, 1.7e9, 1.7e12]),
    height=st.integers(-19, 30).map(lambda power: 10.0**power),
)
def test_a_line_is_found_from_ones_on_any_axis_and_at_any_height(first, height):
    x = first + max(1, first * 1e-8) * STEPS
    y = height * (2 + 0.1 * STEPS + 0.05 * WIGGLE)
    p, _ = curve_fit(lambda x, a, b: a * x + b, x, y)
    assert np.sum((p[0] * x + p[1] - y) ** 2) == pytest.approx(least_cost(np.vander(STEPS, 2), y), rel=1e-4)


@pytest.mark.parametrize("blur", [np.float32, lambda values: np.round(values, 4)], ids=["single", "rounded"])
def test_so_it_is_where_the_model_is_rounded(blur):
    x, y = 2459000 + STEPS, 20 + 0.1 * STEPS + 0.05 * WIGGLE
    p, _ = curve_fit(lambda x, a, b: blur(a * x + b), x, y)
    assert np.sum((p[0] * x + p[1] - y) ** 2) < 1.01 * least_cost(np.vander(STEPS, 2), y)


def test_a_start_far_up_does_not_make_a_fit_exact():
    y = 0.05 * np.exp(0.075 * STEPS) + 0.003 * WIGGLE
    with np.errstate(over="ignore", invalid="ignore"):
        p, _ = curve_fit(lambda t, a, k: a * np.exp(k * t), STEPS, y)
    assert_allclose(p, [0.05, 0.075], rtol=0.02)


def test_a_rate_that_is_far_too_high_is_led_off_its_plateau():
    y = 3 * np.exp(-0.1 * STEPS[1:]) + 0.5
    with np.errstate(over="ignore", invalid="ignore"):
        result = least_squares(lambda p: p[0] * np.exp(-p[1] * STEPS[1:]) + p[2] - y, [3, 5000, 1])
    assert result.cost < 0.9 * 0.5 * np.sum((y - y.mean()) ** 2)


@pytest.mark.parametrize("seed", range(8))
def test_a_broken_line_is_granted_though_its_break_lies_on_a_data_point(seed):
    def hinge(x, knee, level, before, after):
        return level + np.where(x < knee, before, after) * (x - knee)

    x = STEPS[:20]
    y = hinge(x, 8.5, 4, 0.2, 1) + 0.4 * np.random.default_rng(seed).normal(size=20)
    p, _ = curve_fit(hinge, x, y, [10, 5, 0, 1])
    knees = p[0] + np.linspace(-0.02, 0.02, 9)
    nearby = min(least_cost(np.column_stack([x**0, x, np.maximum(x - knee, 0)]), y) for knee in knees)
    assert np.sum((hinge(x, *p) - y) ** 2) < 1.001 * nearby


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("factor", [0.0, 1.1, 1e3])
def test_each_column_of_a_jacobian_is_tested_even_at_the_minimum(column, factor):
    columns = np.vander(STEPS, 3)
    best = np.linalg.lstsq(columns, WIGGLE, rcond=None)[0]
    wrong = columns * np.where(np.arange(3) == column, factor, 1)
    result = least_squares(lambda p: columns @ p - WIGGLE, best, lambda p: wrong)
    assert result.verdict is Status.WRONG_GRADIENT
    assert f"column {column}," in result.message


def test_a_fit_that_noise_drowns_is_no_success():
    rng = np.random.default_rng(0)
    result = least_squares(
        lambda p: p[0] * WIGGLE + p[1] + 100 * rng.normal(size=40), [0.1, 0.1], bounds=(0, 1)
    )
    assert not result.success
