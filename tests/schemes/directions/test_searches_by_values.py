"""The parabolic search and Brent's, by hand and inside the gradient methods."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lincon
from lincon.bench import problems
from lincon.strategies import BrentSearch, Line, Parabolic

both = pytest.mark.parametrize("search", [Parabolic(), BrentSearch()], ids=repr)
places = st.floats(0.05, 20) | st.floats(-20, -0.05)
intervals = st.sampled_from([(-math.inf, math.inf), (0, math.inf), (-1, 2), (-3, 0), (0, 1e-3)])
first_steps = st.floats(1e-2, 10)


def line(f, lower=-math.inf, upper=math.inf, **settings):
    return Line(f, f0=f(0), lower=lower, upper=upper, noise=4e-16 * abs(f(0)), **settings)


@both
@given(places, intervals, first_steps)
def test_a_parabola_is_minimised_within_the_interval(search, vertex, interval, initial):
    t = search.search(line(lambda t: (t - vertex) ** 2, *interval, initial=initial), {})
    expected = min(max(vertex, interval[0]), interval[1])
    assert t == pytest.approx(expected, rel=0.021 if isinstance(search, Parabolic) else 1e-6)


@pytest.mark.parametrize("shape", [lambda u: abs(u) + 0.5 * u, lambda u: math.sqrt(abs(u)), math.cosh])
@given(places, first_steps)
def test_brents_search_is_accurate_on_other_shapes(shape, place, initial):
    found = BrentSearch().search(line(lambda t: shape(0.1 * (t - place)), initial=initial), {})
    assert found == pytest.approx(place, rel=1e-3 if shape is math.cosh else 1e-5)


@pytest.mark.parametrize("vertex", [-2.0, 0.3, 3.0])
def test_a_known_curvature_saves_a_value(vertex):
    told, untold = (line(lambda t: 3 * (t - vertex) ** 2, curvature=known) for known in (6.0, None))
    for each in (told, untold):
        assert Parabolic().search(each, {}) == pytest.approx(vertex)
    assert (len(told.samples) - 1, len(untold.samples) - 1) == (2, 3)


@pytest.mark.parametrize("curvature", [1e-6, 1.0, 1e6])
def test_a_wrong_curvature_is_corrected(curvature):
    assert Parabolic().search(line(lambda t: 3 * (t - 2) ** 2, curvature=curvature), {}) == pytest.approx(2)


@both
@pytest.mark.parametrize("lower", [0, -math.inf])
def test_undefined_values_shorten_the_step(search, lower):
    walled = line(lambda t: (t - 1e-4) ** 2 if abs(t) < 3e-4 else math.nan, lower)
    assert search.search(walled, {}) == pytest.approx(1e-4, rel=0.03)


@both
@pytest.mark.parametrize("f", [lambda t: 1.0, abs, lambda t: math.nan if t else 0.0])
def test_a_search_gives_up_where_nothing_is_lower(search, f):
    assert search.search(line(f), {}) == 0


@both
def test_an_endless_fall_is_followed_far_but_not_for_ever(search):
    assert -math.inf < search.search(line(lambda t: t), {}) < -1e15


@both
def test_a_huge_first_value_does_not_hide_a_sure_descent(search):
    steep = Line(lambda t: 1e16 * t**4 - t, lambda t: 4e16 * t**3 - 1, f0=0.0, slope0=-1.0)
    assert steep.value(search.search(steep, {})) < -1e-6


@pytest.mark.parametrize("method", ["luksan", "auto"])
@pytest.mark.parametrize("search", ["parabolic", "brent"])
@pytest.mark.parametrize("name", ["hs1", "hs112", "hs86"])
def test_they_serve_the_gradient_methods(method, search, name):
    problem = problems.load(name)
    result = lincon.Solver.builder(method).line_search(search).build().solve(problem)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, abs=1e-7)
