"""Buckley's method as a whole, and its presets."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from quadratics import PRESETS, cone, planted, seeds
from scipy.optimize import Bounds, LinearConstraint, rosen

import lincon
from lincon import Status
from lincon.bench import problems
from lincon.strategies import ProbingRemoval

presets = pytest.mark.parametrize("preset", PRESETS)


def solve_by_values(solver, name, **options):
    problem = problems.load(name)
    return problem, lincon.Solver.builder(solver).build().solve(attrs.evolve(problem, jac=None), **options)


@presets
@pytest.mark.parametrize("name", ["hs35", "hs35-origin", "hs86", "hs119", "hs119-vertex"])
def test_buckleys_problems_are_solved(preset, name):
    problem, result = solve_by_values(preset, name)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, abs=1e-7)


@attrs.frozen
class Tallying(ProbingRemoval):
    answers: list = attrs.Factory(list)

    def select(self, releases, memory):
        falls = releases.falls
        releases.falls = lambda *question: self.answers.append(falls(*question)) or self.answers[-1]
        return super().select(releases, memory)


@pytest.mark.parametrize(("name", "first", "last"), [("hs35-origin", 3, 1), ("hs119-vertex", 16, 13)])
def test_the_counts_add_up(name, first, last):
    test = Tallying()
    counts = solve_by_values(lincon.Solver.builder("buckley").removal_test(test).build(), name)[1].counts
    assert counts["removal_tests"] == len(test.answers)
    assert counts["removals"] == counts["removal_tests"] - test.answers.count(False)
    assert last == first - counts["removals"] + counts["additions"]
    assert counts["searches"] > counts["removals"] + counts["additions"]


@presets
@settings(max_examples=15)
@given(seeds)
def test_quadratics_are_solved_from_the_apex_of_a_cone(preset, seed):
    rng = np.random.default_rng(seed)
    problem = cone(rng, rng.integers(2, 7))
    problem.assert_solved(problem.solve(preset))


@presets
@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - [3, 2])])
def test_the_scheme_itself_leaves_a_vertex_where_every_release_is_blocked(preset, jac):
    wedge = LinearConstraint([[1, -1], [-1, 2]], 0)
    result = lincon.minimize(
        lambda x: np.sum((x - [3, 2]) ** 2),
        [0, 0],
        jac=jac,
        bounds=Bounds(0, np.inf),
        constraints=wedge,
        method=preset,
    )
    assert_allclose(result.x, [3, 2], atol=1e-6)
    assert result.counts["escapes"] == 1
    assert "restarts" not in result.counts
    assert (result.njev > 0) == (jac is not None)


def test_the_careful_retest_finds_a_slightly_negative_multiplier():
    result = lincon.minimize(lambda x: (x[0] - 2e-6) ** 2, [0.0], bounds=[(0, 1)], method="buckley")
    assert result.x[0] == pytest.approx(2e-6, rel=0.03)
    assert result.counts["removals"] == 1
    assert "restarts" not in result.counts


@pytest.mark.parametrize(
    ("method", "test"), [("buckley", "rem-1"), ("buckley", "rem-2"), ("luksan", "probing")]
)
@settings(max_examples=8)
@given(seeds)
def test_removal_tests_work_in_the_other_family(method, test, seed):
    problem = planted(np.random.default_rng(seed), 5, active=2, loose=3)
    result = problem.solve(lincon.Solver.builder(method).removal_test(test).build())
    problem.assert_solved(result)
    assert result.counts["removals"] >= 1


@pytest.mark.parametrize("search", ["cubic", "full-step", "trial-sequence"])
def test_a_search_that_cannot_serve_is_refused(search):
    with pytest.raises(lincon.IncompatibleStrategies, match="parabolic"):
        lincon.Solver.builder("buckley").line_search(search).build()


@pytest.mark.parametrize(
    ("first", "second"), [("brent", "luksan"), ("luksan", "buckley"), ("brent", "brent")]
)
def test_a_warm_start_carries_the_curvature(first, second):
    cold = warm = 0
    for seed in range(5):
        problem = planted(np.random.default_rng(seed), 8, active=2)
        earlier = problem.solve(first)
        along_the_face = np.linalg.svd(problem.rows)[2][2:].sum(axis=0)
        nearby = attrs.evolve(problem, start=earlier.x, best=problem.best + 0.1 * along_the_face)
        result = nearby.solve(second, warm_start=earlier)
        nearby.assert_solved(result)
        cold, warm = cold + nearby.solve(second).nfev, warm + result.nfev
    assert warm < 0.85 * cold


@pytest.mark.parametrize(("first", "second"), [("buckley", "luksan"), ("luksan", "buckley")])
def test_either_family_finishes_what_the_other_began(first, second):
    problem = planted(np.random.default_rng(4), 6, active=2, loose=2)
    brief = lincon.Solver.builder(first).convergence(lincon.strategies.MaxIterations(3)).build()
    assert not problem.solve(brief).success
    problem.assert_solved(problem.solve(brief.then(second)))


def test_a_loose_tolerance_stops_sooner():
    loose, tight = (lincon.minimize(rosen, np.zeros(4), method="buckley", tol=tol) for tol in (1e-1, None))
    assert loose.success
    assert loose.nfev < tight.nfev


@presets
@pytest.mark.parametrize(("factor", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e6)])
def test_the_unit_and_origin_of_f_do_not_matter(preset, factor, shift):
    problem = planted(np.random.default_rng(5), 4, active=1, loose=2)
    result = lincon.minimize(
        lambda x: factor * problem(x) + shift, problem.start, constraints=problem.constraints, method=preset
    )
    assert result.success
    assert_allclose(result.x, problem.best, atol=1e-4)


def barrier(x):
    return -np.log(1 - x @ x) - 180 / 19 * x[0] if x @ x < 1 else np.nan


def single_precision(x):
    return np.float32(1 + np.sum((x - [0.7, -0.2]) ** 2))


ONE_POINT = {"bounds": Bounds(0, 5), "constraints": LinearConstraint([1, 1], ub=0)}
HARD = {
    "undefined region": (barrier, [0, 0.5], {}, [0.9, 0]),
    "one variable": (lambda x: np.cosh(x[0] - 3), [0], {}, [3]),
    "one feasible point": (lambda x: -x.sum(), [1, 1], ONE_POINT, [0, 0]),
    "single precision": (single_precision, [0, 0], {}, [0.7, -0.2]),
    "unused variable": (lambda x: (x[0] - 1) ** 2, [3, 2], {}, [1, 2]),
    "far minimum": (lambda x: (1e-6 * x[0] - 1) ** 2, [0], {}, [1e6]),
    "linear": (lambda x: x @ [1, -2], [0.5, 0.5], {"bounds": Bounds(0, 1)}, [0, 1]),
    "maximum": (lambda x: -(x[0] ** 2), [0], {"bounds": [(0, 2)]}, [2]),
}


@presets
@pytest.mark.parametrize("case", HARD)
def test_hard_inputs(preset, case):
    fun, start, limits, best = HARD[case]
    result = lincon.minimize(fun, start, method=preset, **limits)
    assert result.success, result.message
    assert_allclose(result.x, best, rtol=1e-5, atol=2e-3)


@presets
def test_an_unbounded_valley_is_reported(preset):
    result = lincon.minimize(lambda x: 100 * (x[0] - x[1]) ** 2 - x[0], [0, 0], method=preset)
    assert result.status is Status.UNBOUNDED


@presets
def test_a_hidden_wall_ends_the_run_without_success(preset):
    result = lincon.minimize(lambda x: x @ x if x[0] > 1 else np.nan, [3, 3], method=preset)
    assert result.status is Status.STALLED
    assert result.fun == pytest.approx(1, abs=1e-3)
