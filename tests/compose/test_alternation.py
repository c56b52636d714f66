"""Solvers that take turns."""

import json

import attrs
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

import lincon
from lincon import Solver, Status
from lincon.schemes import Scheme
from lincon.strategies import (
    ConvergenceTest,
    MaxEvaluations,
    MaxIterations,
    ProjectedGradient,
    SmallDecrease,
    SmallStep,
)

AUTO = Solver.builder().build()
VALLEY = lincon.Problem(rosen, [0.1, 1, -0.3, 0], jac=rosen_der, bounds=Bounds(-2, 2))
PRESETS = ["auto", "luksan", "buckley", "zangwill"]


def limited(preset, test):
    return Solver.builder(preset).convergence(test).build()


@attrs.frozen
class Spy(ConvergenceTest):
    seen: list
    tag: str

    def fires(self, state, memory):
        self.seen.append((self.tag, state.nit))
        return False


@attrs.frozen
class Idle(Scheme):
    def run(self, task):
        yield task.start


def test_budgets_count_within_a_turn():
    seen = []
    first = limited("auto", MaxIterations(3) | Spy(seen, "a"))
    result = first.alternate(limited("luksan", MaxIterations(2) | Spy(seen, "b"))).solve(VALLEY, history=True)
    one_round = [("a", 0), ("a", 1), ("a", 2), ("a", 3), ("b", 0), ("b", 1), ("b", 2)]
    assert seen[:21] == 3 * one_round
    assert [state.nit for state in result.history] == list(range(result.nit + 1))
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


def test_in_a_chain_they_still_count_through_the_run():
    three = limited("auto", MaxIterations(3))
    assert three.then(three).then(three).solve(VALLEY).nit == 5


def quadratic(seed, n=8):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    hessian, centre = basis * np.logspace(0, 3, n) @ basis.T, rng.normal(size=n)
    return hessian, centre


@pytest.mark.parametrize("between", ["auto", Idle()])
def test_curvature_is_handed_over_even_past_a_method_that_has_none(between):
    hessian, centre = quadratic(0)
    problem = lincon.Problem(
        lambda x: (x - centre) @ hessian @ (x - centre) / 2, np.ones(8), jac=lambda x: hessian @ (x - centre)
    )
    alone = AUTO.solve(problem)
    turns = AUTO.alternate(between, when=MaxIterations(1)).solve(problem, check_restarts=False)
    assert turns.success
    assert turns.counts["turns"] >= turns.nit >= 8
    assert turns.nit <= 2 * alone.nit  # steepest descent would take thousands


@given(
    st.sampled_from(PRESETS),
    st.sampled_from(PRESETS),
    st.sampled_from([MaxIterations(1), MaxIterations(4), MaxEvaluations(15), SmallDecrease(0.1), None]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_any_pair_reaches_the_closed_form_inside_the_constraints(first, second, when, gradient, seed):
    assume(
        not first == second == "zangwill"
    )  # each turn would begin from the axes, as coordinate descent does
    hessian, centre = quadratic(seed, 3)
    row, calls = np.ones(3), []
    normal = np.linalg.solve(hessian, row)
    solution = centre - normal * max(row @ centre, 0) / (row @ normal)

    def fun(x):
        calls.append(row @ x)
        return (x - centre) @ hessian @ (x - centre) / 2

    jac = (lambda x: hessian @ (x - centre)) if gradient else None
    problem = lincon.Problem(fun, -np.ones(3), jac=jac, constraints=LinearConstraint(row, ub=0))
    result = Solver.builder(first).build().alternate(second, when=when).solve(problem)
    assert result.success
    assert max(calls) < 1e-12
    np.testing.assert_allclose(result.x, solution, atol=1e-3)


def test_each_solver_has_its_own_condition():
    seen = []
    first, second = (limited("auto", ProjectedGradient() | Spy(seen, tag)) for tag in "ab")
    first.alternate(second, when=[MaxIterations(1), MaxIterations(2)]).solve(VALLEY)
    assert "".join(tag for tag, _ in seen[:10]) == "aabbbaabbb"


@pytest.mark.parametrize(
    ("option", "status", "count"),
    [("maxiter", Status.MAX_ITERATIONS, "nit"), ("maxfev", Status.MAX_EVALUATIONS, "nfev")],
)
@pytest.mark.parametrize("limit", [6, 7])
def test_options_end_the_whole_run(option, status, count, limit):
    result = AUTO.alternate("luksan", when=MaxIterations(2)).then("auto").solve(VALLEY, **{option: limit})
    assert (result.status, result[count]) == (status, limit)


@pytest.mark.parametrize(
    "solver",
    [
        AUTO.alternate("luksan", when=MaxIterations(0)),
        Solver.builder().scheme(Idle()).build().alternate(Idle()),
    ],
)
def test_turns_that_do_nothing_end_after_one_check(solver):
    result = solver.solve(VALLEY, check_restarts=False)
    assert result.status is Status.STALLED
    assert result.counts["turns"] <= 3


def test_a_solver_that_stops_early_leaves_the_rest_to_the_other():
    result = limited("luksan", SmallStep(0.1)).alternate("auto").solve(VALLEY)
    assert result.success
    assert result.counts["turns"] == 2


def test_it_is_a_link_in_a_chain_and_data():
    hybrid = (
        limited("buckley", MaxIterations(1))
        .then(AUTO.alternate("luksan", when=[MaxIterations(3), None]))
        .then("auto")
    )
    assert hybrid.solve(VALLEY).success
    assert "then alternate(auto until MaxIterations(limit=3), luksan) then auto" in hybrid.name
    assert hybrid.composition["then.turn1.when"] == "MaxIterations(limit=3)"
    assert Solver.from_dict(json.loads(json.dumps(hybrid.to_dict()))) == hybrid


def test_mistakes_are_told():
    with pytest.raises(ValueError, match="1 conditions for 2 solvers"):
        AUTO.alternate("luksan", when=[MaxIterations(1)])
    with pytest.raises(TypeError, match="Give a stopping test"):
        AUTO.alternate("luksan", when=3)
    with pytest.raises(ValueError, match="do not nest"):
        AUTO.alternate("luksan").alternate("buckley")
    with pytest.raises(lincon.IncompatibleStrategies, match="Build each of them"):
        Solver.builder(AUTO.alternate("luksan"))
