"""Variables that lie far from 0, as Unix times do, are found as closely as any others."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import LinearConstraint, isotonic_regression

import lincon

NOW = 1.7e9


@pytest.mark.parametrize("date", [1e7, NOW])
def test_a_minimum_of_zero_at_a_date_is_found_from_afar(date):
    result = lincon.minimize(lambda x: (x[0] - date - 10) ** 2, [0])
    assert result.success
    assert result.fun < 4e-3


def test_a_likelihood_is_not_taken_for_zero_beside_its_value_at_a_far_start():
    speeds = np.random.default_rng(4).normal(299792458, 30, 500)

    def cost(p):
        return -stats.norm.logpdf(speeds, *p).sum()

    result = lincon.minimize(cost, [1, 1])
    assert result.success
    assert result.fun - cost([speeds.mean(), speeds.std()]) < 4e-3


@pytest.mark.parametrize("n", [30, 300, 1000])
def test_rows_among_dates_hold_no_slack_of_seconds(n):
    times = NOW + np.linspace(0, 5, n) + np.random.default_rng(0).normal(size=n)
    result = lincon.minimize(
        lambda x: (x - times) @ (x - times),
        times,
        jac=lambda x: 2 * (x - times),
        hess=lambda x: 2 * sparse.eye(n),
        constraints=LinearConstraint(sparse.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n)), 0),
    )
    assert result.success
    np.testing.assert_allclose(result.x - NOW, isotonic_regression(times - NOW).x, atol=0.1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("seconds", [1e3, 1e4, 1e5])
def test_the_squares_of_a_line_against_dates_reach_the_bottom_of_their_valley(seconds, seed):
    share = np.linspace(0, 1, 40)
    y = 20 + 3 * share + 0.3 * np.random.default_rng(seed).normal(size=40)
    least = np.sum((np.polyval(np.polyfit(share, y, 1), share) - y) ** 2)
    result = lincon.minimize(lambda p: np.sum((p[0] * (NOW + seconds * share) + p[1] - y) ** 2), [1, 1])
    assert result.fun < 1.001 * least


def test_maxcv_is_the_violation_even_where_that_passes_for_noise():
    centre = np.array([5e5, 5.4e6])
    place = centre + 250 * np.random.default_rng(12).normal(size=2)

    def off_circle(x):
        return np.linalg.norm(x - centre) - 50

    circle = {"type": "eq", "fun": off_circle}
    result = lincon.minimize(lambda x: np.sum((x - place) ** 2), place, constraints=circle)
    assert result.maxcv == abs(off_circle(result.x))
