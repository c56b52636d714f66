"""Chains of methods, and warm starts."""

import itertools

import attrs
import numpy as np
import pytest
from evidence import (
    FEASIBLE_PRESETS,
    GRADIENT_PRESETS,
    NEAREST,
    PRESETS,
    Recorded,
    assert_found,
    assert_inside,
    assert_kkt,
    positive_definite,
    preset,
    solve_simplex,
    solve_valley,
    valley,
)
from scipy.optimize import Bounds, LinearConstraint, rosen

import lincon
from lincon import Solver, Status
from lincon.bench import problems
from lincon.strategies import MaxEvaluations, MaxIterations

HESSIAN = positive_definite(np.random.default_rng(0), 10, 300)


def briefly(name, budget):
    return Solver.builder(name).convergence(budget).build()


def drifting(time):
    """Return a convex problem whose solution and active bounds move with time."""
    centre = 0.1 + 0.3 * np.sin(np.arange(10) + time)
    return lincon.Problem(
        lambda x: 0.5 * (x - centre) @ HESSIAN @ (x - centre) + np.sum(x**4),
        np.full(10, 0.1),
        jac=lambda x: HESSIAN @ (x - centre) + 4 * x**3,
        bounds=Bounds(-0.1, 1),
        constraints=LinearConstraint(np.ones(10), 1, 1),
    )


@pytest.mark.parametrize(("first", "second"), list(itertools.product(PRESETS, repeat=2)))
def test_any_method_hands_over_to_any_other(first, second):
    problem = problems.load("bvp1")
    result = briefly(first, MaxIterations(2)).then(second).solve(problem)
    assert_found(result, [3 / 8, 1 / 2, 1 / 8, 0, 0], 1e-4)


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(FEASIBLE_PRESETS[:3], 2)))
@pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])
def test_a_chain_stays_feasible_and_counts_through(first, second, exact):
    problem = problems.load("hs86")
    fun = Recorded(problem.fun)
    chain = briefly(first, MaxEvaluations(8)).then(second)
    result = chain.solve(attrs.evolve(problem, fun=fun, jac=problem.jac if exact else None), history=True)
    assert result.success, result.message
    assert result.fun == pytest.approx(problem.minimum, rel=1e-7)
    assert result.nfev == len(fun.points) > 8
    assert [state.nit for state in result.history] == list(range(result.nit + 1))
    assert_inside(fun.points, problem.bounds, problem.constraints[0])


def test_chains_are_associative_and_named_in_order():
    chain = preset("buckley").then("luksan").then("auto")
    assert chain == preset("buckley").then(preset("luksan").then("auto"))
    assert chain.name == "buckley then luksan then auto"
    assert "SR1" in chain.composition["then.then.update"]


def test_the_options_budget_is_for_the_whole_chain():
    chain = briefly("buckley", MaxIterations(2)).then("auto")
    assert (result := solve_valley(method=chain, maxiter=5)).nit == 5
    assert result.status is Status.MAX_ITERATIONS
    for maxfev in (3, 40):
        assert (result := solve_valley(method=chain, jac=None, maxfev=maxfev)).nfev == maxfev
        assert result.status is Status.MAX_EVALUATIONS


@pytest.mark.parametrize("maxiter", [2, 3])
def test_a_budget_that_runs_out_at_the_hand_over_is_kept(maxiter):
    result = solve_valley(method=briefly("luksan", MaxIterations(2)).then("auto"), maxiter=maxiter)
    assert (result.status, result.nit) == (Status.MAX_ITERATIONS, maxiter)


def test_a_chain_is_refused_before_any_call_if_a_later_method_cannot_run():
    fun = Recorded(rosen)
    with pytest.raises(ValueError, match="'karabalis-2' takes equalities only"):
        preset("auto").then("karabalis-2").solve(valley(fun=fun))
    assert not fun.points


@pytest.mark.parametrize("first", ["auto", "luksan", "buckley"])
def test_the_curvature_that_is_handed_over_saves_steps(first):
    problem = attrs.evolve(drifting(0), bounds=None)
    learnt = preset(first).solve(problem)
    cold, warm = (preset("auto").solve(problem, warm_start=given) for given in (None, learnt))
    assert_found(warm, cold.x)
    assert warm.nit < cold.nit


@pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])
def test_warm_starts_halve_the_cost_of_a_sequence(exact):
    solver, previous, cold_cost, warm_cost = preset("auto"), None, 0, 0
    for time in np.linspace(0, 0.5, 20):
        problem = drifting(time) if exact else attrs.evolve(drifting(time), jac=None)
        cold = solver.solve(problem)
        previous = solver.solve(
            attrs.evolve(problem, x0=(previous or cold).x if time else problem.x0), warm_start=previous
        )
        assert_found(previous, cold.x, 1e-4)
        cold_cost, warm_cost = cold_cost + cold.nfev, warm_cost + previous.nfev
    assert warm_cost <= 0.5 * cold_cost


@pytest.mark.parametrize("name", GRADIENT_PRESETS)
@pytest.mark.parametrize(
    "change",
    [
        {"constraints": LinearConstraint(np.eye(10)[:3] - np.eye(10)[3:6], 0.1)},
        {"constraints": LinearConstraint(np.ones(10), ub=5)},
        {"bounds": Bounds(-np.inf, 0.2)},
        {"bounds": Bounds(np.r_[0.3, np.zeros(9)], np.r_[0.3, np.ones(9)])},
    ],
    ids=["other rows", "equality relaxed", "lower bounds gone", "variable fixed"],
)
def test_a_warm_start_survives_other_constraints(name, change):
    earlier = preset(name).solve(drifting(0))
    problem = attrs.evolve(drifting(2), x0=earlier.x, **change)
    assert_kkt(
        preset(name).solve(problem, warm_start=earlier), problem.jac, problem.bounds, problem.constraints
    )


@pytest.mark.parametrize("name", FEASIBLE_PRESETS)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])
def test_a_misleading_warm_start_costs_only_time(name, unit, exact):
    earlier = solve_simplex(fun=lambda x: unit * rosen(x), jac=None, method=name)
    assert_found(solve_simplex(method=name, warm_start=earlier, **({} if exact else {"jac": None})), NEAREST)


@pytest.mark.parametrize("name", FEASIBLE_PRESETS)
def test_a_run_goes_on_from_a_spent_budget_without_changing_that_result(name):
    earlier = solve_valley(method=name, maxfev=12)
    once, twice = (solve_valley(method=name, x0=earlier.x, warm_start=earlier) for _ in range(2))
    assert_found(once, np.ones(4), 1e-4)
    np.testing.assert_array_equal(once.x, twice.x)


def test_an_infeasible_result_is_a_cold_start():
    assert_found(solve_simplex(warm_start=solve_simplex(bounds=Bounds(1, 2))), NEAREST)


def test_a_warm_start_of_another_size_is_refused():
    with pytest.raises(ValueError, match="3 variables, but x0 has 4"):
        solve_valley(warm_start=solve_simplex())
