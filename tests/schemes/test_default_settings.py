"""The default can be taken apart."""

import attrs
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import lincon
from lincon import Problem, Solver
from lincon.bench import problems
from lincon.strategies import Backtracking

VALLEY = Problem(rosen, [-1.2, 1.0], jac=rosen_der)


def steps(solver, problem, count):
    return np.diff([state.x for state in solver.iterate(problem, maxiter=count)], axis=0)


@pytest.mark.parametrize(
    "problem", [VALLEY, attrs.evolve(VALLEY, constraints={"type": "eq", "fun": lambda x: x @ x - 2.44})]
)
def test_the_first_step_is_in_proportion_to_its_setting(problem):
    solvers = (
        Solver.builder().settings(first_step=length).line_search("full-step").build()
        for length in (1e-4, 3e-4)
    )
    short, long = (np.linalg.norm(steps(solver, problem, 1)) for solver in solvers)
    assert long == pytest.approx(3 * short, rel=1e-3)


def test_without_scaling_and_damping_it_is_textbook_bfgs():
    x, search = np.array(VALLEY.x0), Backtracking()
    inverse, expected = np.eye(2) * 0.1 * np.linalg.norm(x) / np.linalg.norm(rosen_der(x)), []
    for _ in range(10):
        s = -inverse @ rosen_der(x)
        while rosen(x + s) > rosen(x) + search.decrease * rosen_der(x) @ s:
            s *= search.shrink
        x, y = x + s, rosen_der(x + s) - rosen_der(x)
        if s @ y > 0:
            left = np.eye(2) - np.outer(s, y) / (s @ y)
            inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
        expected.append(s)
    builder = Solver.builder().update("bfgs").line_search(search).settings(first_step=0.1, growth=np.inf)
    np.testing.assert_allclose(
        steps(builder.settings(damping=0, rescale=False).build(), VALLEY, 10), expected, rtol=1e-6
    )
    for one_on in ({"damping": 0.5, "rescale": False}, {"damping": 0}):
        assert not np.allclose(steps(builder.settings(**one_on).build(), VALLEY, 10), expected, rtol=1e-3)


@pytest.mark.parametrize("name", ["hs1", "parabola-rosenbrock"])
def test_damping_and_scaling_are_counted_and_can_be_turned_off(name):
    def events(**settings):
        result = Solver.builder().settings(**settings).build().solve(problems.load(name))
        assert result.success
        return result.counts.keys() & {"damped_updates", "rescalings"}

    assert events(damping=0.9, rescale=False) == {"damped_updates"}
    assert events(damping=0) == {"rescalings"}


def _points_of_a_run(rule, **options):
    points = []

    def fun(x):
        points.append(x[0])
        return float(np.cosh(x[0] - 1.0))

    solver = lincon.Solver.builder().settings(difference_step=rule).build()
    return np.array(points if lincon.minimize(fun, [4.0], method=solver, options=options).success else [])


def test_a_number_fixes_the_step_of_differences():
    points = _points_of_a_run(1e-5, noise=0.0)
    assert abs(points[1] - points[0]) == pytest.approx(4e-5)


def test_a_rule_for_the_step_sees_the_noise_and_the_curvature():
    seen = []

    def rule(noise, curvature, central):
        seen.append((noise, curvature, central))
        return 2e-6

    points = _points_of_a_run(rule, noise=1e-12)
    assert np.isclose(np.abs(points - 4.0), 8e-6, rtol=1e-6, atol=0).any()
    assert {noise for noise, _, _ in seen} == {1e-12}
    assert seen[-1][1] == pytest.approx(1.0, rel=0.1)  # cosh'' at its minimum, where x has the size 1


@pytest.mark.parametrize("rule", [0.0, 1.0, "small", lambda noise, curvature, central: np.nan])
def test_a_bad_step_is_told(rule):
    with pytest.raises((ValueError, TypeError), match="difference_step"):
        _points_of_a_run(rule)
