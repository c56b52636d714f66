"""What saves the default evaluations, each alone and against a closed form."""

import functools
import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import lincon
from lincon import Problem, Solver, Status
from lincon.problem.sampling.noise import amplitudes
from lincon.strategies import Frugal, Line, Memory


def iterates(problem, count, **settings):
    solver = Solver.builder().settings(**settings).build()
    return np.array([state.x for state in solver.iterate(problem, maxiter=count)])


def test_the_second_step_on_a_cubic_is_newtons():
    """The cubic through both ends is f itself, so the curvature that is learnt is exact."""
    problem = Problem(lambda x: x[0] ** 3 / 3 - 4 * x[0], [3.0], jac=lambda x: x**2 - 4)
    _, second, third = iterates(problem, 2, first_step=0.2)[:, 0]
    assert third == pytest.approx(second - (second**2 - 4) / (2 * second), rel=1e-9)
    start, second, third = iterates(problem, 2, first_step=0.2, rescale=False)[:, 0]
    assert third == pytest.approx(second - (second**2 - 4) / (start + second), rel=1e-9)


def test_a_first_step_is_longer_only_if_it_meets_a_constraint():
    def first_point(upper):
        points = []

        def fun(x):
            points.append(x[0])
            return (x[0] - 100) ** 2

        lincon.minimize(fun, [0.0], jac=lambda x: 2 * (x - 100), bounds=Bounds(-np.inf, upper))
        return points[1]

    assert (first_point(4.0), first_point(6.0)) == pytest.approx((4.0, 1.0))


@pytest.mark.parametrize(("growth", "expected"), [(2, 0.3), (5, 0.6), (math.inf, 3.0)])
def test_a_search_starts_within_the_growth_of_the_last_step(growth, expected):
    problem = Problem(lambda x: (x[0] - 3) ** 2, [0.0], jac=lambda x: 2 * (x - 3))
    solver = Solver.builder().line_search("backtracking").settings(first_step=0.1, growth=growth).build()
    assert list(solver.iterate(problem, maxiter=2))[2].x[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("polish", "cheap_slopes", "expected"), [(0.02, False, 0.7), (math.inf, False, 1.0), (0.02, True, 1.0)]
)
def test_a_value_is_spent_on_a_better_step_only_where_slopes_are_dear(polish, cheap_slopes, expected):
    line = Line(
        lambda t: t * (t - 1.4), lambda t: 2 * t - 1.4, f0=0.0, slope0=-1.4, cheap_slopes=cheap_slopes
    )
    assert Frugal(polish=polish).search(line, Memory()) == pytest.approx(expected)


def test_finishing_early_saves_evaluations_at_a_singular_minimum_and_yields_to_a_tolerance():
    problem = Problem(lambda x: np.sum((x - 1) ** 4), [3.0, -2.0, 0.5], jac=lambda x: 4 * (x - 1) ** 3)
    early, late = (Solver.builder().settings(finish_early=on).build() for on in (True, False))
    first, second = early.solve(problem), late.solve(problem)
    assert first.success
    assert first.fun < 1e-12 * 97
    assert first.nfev < second.nfev
    assert early.solve(problem, tol=1e-12).nfev == late.solve(problem, tol=1e-12).nfev


@pytest.mark.parametrize("seed", range(12))
def test_a_runs_own_steps_never_vouch_for_a_wrong_gradient(seed):
    """The gradient belongs to a bowl with another centre, so the run converges, to the wrong point."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    root, centre = rng.normal(size=(2 * n, n)), rng.normal(size=n)
    wrong = centre + 0.05 * np.eye(n)[seed % n]
    result = lincon.minimize(
        lambda x: 1 + 0.5 * np.sum((root @ (x - centre)) ** 2),
        np.zeros(n),
        jac=lambda x: root.T @ root @ (x - wrong),
        constraints=LinearConstraint(np.ones(n), -np.inf, centre.sum() + 1),
    )
    mended = result.success and result.fun < 1 + 1e-7 and "jac was found to be inexact" in result.message
    assert result.status is Status.WRONG_GRADIENT or mended


@pytest.mark.parametrize("with_gradient", [True, False])
def test_finishing_early_saves_the_last_digits_of_a_regular_minimum_and_no_more(with_gradient):
    early, late = (Solver.builder().settings(finish_early=on).build() for on in (True, False))
    saved = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        root, centre = rng.normal(size=(16, 8)), rng.normal(size=8)
        problem = Problem(
            lambda x, a=root, c=centre: np.sum(np.cosh(0.3 * a @ (x - c))),
            np.zeros(8),
            jac=(lambda x, a=root, c=centre: 0.3 * np.sinh(0.3 * a @ (x - c)) @ a) if with_gradient else None,
        )
        result = early.solve(problem)
        assert result.success
        assert result.x == pytest.approx(centre, abs=1e-5 if with_gradient else 1e-4)
        saved += late.solve(problem).nfev - result.nfev
    assert saved > 0


def test_the_units_of_a_plateau_are_not_taken_to_its_edge():
    """NIST's BoxBOD data and certified fit. The run lands where the curve has long saturated."""
    time, data = np.array([1.0, 2, 3, 5, 7, 10]), np.array([109.0, 149, 149, 191, 213, 224])
    rates = []

    def fun(x):
        rates.append(x[1])
        with np.errstate(all="ignore"):
            decay = np.exp(-x[1] * time)
            misfit = x[0] * (1 - decay) - data
            return misfit @ misfit, 2 * np.array([misfit @ (1 - decay), misfit @ (x[0] * time * decay)])

    result = lincon.minimize(fun, [1.0, 1.0], jac=True)
    assert result.success
    assert result.x == pytest.approx([213.80940889, 0.54723748542], rel=1e-5)
    assert np.sum(np.abs(rates) > 1e6) < 20


def test_noise_is_measured_in_a_few_values():
    found = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rise = functools.cache(lambda t, rng=rng: np.array([t + rng.uniform(-1e-5, 1e-5)]))
        found.append(amplitudes(rise, 1e-7, 1.0, 1e-9)[0])
        assert rise.cache_info().misses <= 16
    assert np.median(found) == pytest.approx(1e-5, rel=0.6)


@pytest.mark.parametrize("with_gradient", [True, False])
@pytest.mark.parametrize(("centre", "width"), [(656.0, 4.0), (2900.0, 30.0), (35.0, 0.2)])
def test_the_first_step_does_not_leap_over_a_narrow_peak(centre, width, with_gradient):
    """Far from the data the model is 0, which fits better than a start that is too high and off centre."""
    places = centre + width * np.linspace(-6, 6, 60)
    data = np.exp(-0.5 * ((places - centre) / width) ** 2)

    def fun(x):
        z = (places - x[1]) / x[2]
        bell = np.exp(-0.5 * z * z)
        misfit, slope = x[0] * bell - data, x[0] * bell * z / x[2]
        gradient = 2 * np.array([bell, slope, slope * z]) @ misfit
        return (misfit @ misfit, gradient) if with_gradient else misfit @ misfit

    result = lincon.minimize(fun, [1.3, centre + 1.7 * width, width], jac=with_gradient)
    assert result.success
    assert np.abs(result.x) == pytest.approx([1, centre, width], rel=1e-4)
