"""The searches that use slopes, against the conditions that they state."""

import math

import numpy as np
import pytest
from evidence import Recorded
from hypothesis import example, given
from hypothesis import strategies as st

from lincon.strategies import Backtracking, Frugal, Line, SafeguardedCubic, StrongWolfe

SEARCHES = (Backtracking(), Frugal(), SafeguardedCubic(), StrongWolfe())
SHAPES = {
    "parabola": (lambda t: t * t - 2 * t, lambda t: 2 * t - 2),
    "quartic": (lambda t: t**4 - t, lambda t: 4 * t**3 - 1),
    "flattening": (lambda t: -t / (t * t + 2), lambda t: (t * t - 2) / (t * t + 2) ** 2),
    "concave at first": (lambda t: t**3 - 4 * t * t - t, lambda t: 3 * t * t - 8 * t - 1),
    "wavy": (lambda t: t * t - 3 * t + 0.1 * math.sin(20 * t), lambda t: 2 * t - 3 + 2 * math.cos(20 * t)),
}
powers = st.floats(-3, 3).map(lambda exponent: 10**exponent)
lines = given(st.sampled_from(list(SHAPES)), powers, powers | st.just(math.inf))


def run(search, f, slope, **settings):
    tried = Recorded(f)
    line = Line(tried, slope, f0=f(0.0), slope0=slope(0.0), **settings)
    t = search.search(line, {})
    assert all(0 < step <= line.upper for step in [t, *tried.points])
    return t, tried.points


@lines
@example("concave at first", 10**2.25, math.inf)
def test_the_cubic_search_meets_goldsteins_conditions(shape, initial, upper):
    f, slope = SHAPES[shape]
    t, _ = run(SafeguardedCubic(margin=0.2), f, slope, initial=initial, upper=upper)
    assert f(t) <= 0.2 * t * slope(0)
    assert t == upper or f(t) >= 0.8 * t * slope(0)


@pytest.mark.parametrize("flatten", [0.9, 0.1])
@lines
def test_the_wolfe_search_meets_the_strong_conditions(flatten, shape, initial, upper):
    f, slope = SHAPES[shape]
    t, _ = run(StrongWolfe(flatten=flatten), f, slope, initial=initial, upper=upper)
    assert f(t) <= 1e-4 * t * slope(0)
    assert abs(slope(t)) <= -flatten * slope(0) or (t == upper and slope(t) < 0)


@lines
def test_backtracking_takes_the_first_sufficient_step(shape, initial, upper):
    f, slope = SHAPES[shape]
    t, _ = run(Backtracking(shrink=0.25, decrease=0.3), f, slope, initial=initial, upper=upper)
    trials = min(initial, upper) * 0.25 ** np.arange(30)
    assert t == next(trial for trial in trials if f(trial) <= 0.3 * trial * slope(0))


@pytest.mark.parametrize("cheap", [True, False])
@lines
def test_the_frugal_search_decreases_enough(cheap, shape, initial, upper):
    f, slope = SHAPES[shape]
    asked = Recorded(slope)
    t, _ = run(Frugal(), f, asked, initial=initial, upper=upper, cheap_slopes=cheap)
    assert f(t) <= 1e-4 * t * slope(0)
    assert cheap or asked.points == [0]


@pytest.mark.parametrize("search", SEARCHES, ids=repr)
def test_a_perfect_first_step_costs_one_value(search):
    assert run(search, *SHAPES["parabola"]) == (1, [1])


@pytest.mark.parametrize("search", SEARCHES[1:], ids=repr)
def test_a_straight_line_is_followed_to_its_end(search):
    assert run(search, lambda t: -t, lambda t: -1, upper=500)[0] == 500


@pytest.mark.parametrize("search", SEARCHES, ids=repr)
@pytest.mark.parametrize("beyond", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize("edge", [1e-6, 0.3])
def test_a_search_steps_back_from_values_that_are_not_finite(search, beyond, edge):
    f, slope = SHAPES["parabola"]
    t, _ = run(search, lambda t: f(t) if t < edge else beyond, lambda t: slope(t) if t < edge else beyond)
    assert 0.01 * edge < t < edge


@pytest.mark.parametrize("search", SEARCHES, ids=repr)
def test_a_search_gives_up_where_the_slope_misleads(search):
    assert search.search(Line(lambda t: t, lambda t: -1, f0=0.0, slope0=-1), {}) == 0


def test_a_known_lower_bound_shortens_the_first_trial():
    _, tried = run(SafeguardedCubic(lowest=-1), *SHAPES["parabola"], initial=100)
    assert tried[0] == 2
