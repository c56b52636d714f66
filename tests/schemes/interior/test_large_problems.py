"""The promises, on problems too large for dense factors."""

import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, isotonic_regression

import lincon
from lincon import Limit, Status

sys.path.insert(0, str(Path(__file__).parents[2] / "stress"))
from sparse_planted import GEOMETRIES, SparsePlanted

N = 600


def steps(n):
    return sparse.eye_array(n - 1, n, k=1, format="csr") - sparse.eye_array(n - 1, n, format="csr")


def nearest(target, **arguments):
    """Find the feasible point that is nearest to a target."""
    defaults = {"x0": np.zeros(target.size), "jac": lambda x: x - target, "method": "interior"}
    return lincon.minimize(lambda x: np.sum((x - target) ** 2) / 2, **defaults | arguments)


@pytest.mark.parametrize("with_hessian", [False, True])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_a_planted_minimum_is_found_without_a_call_outside(geometry, with_hessian):
    problem = SparsePlanted(1, geometry=geometry, shape="quartic", with_hessian=with_hessian)
    assert problem.judge(problem.solve("interior")) == "solved"


@pytest.mark.parametrize("geometry", ["plain", "redundant", "hidden", "fixed", "scaled_rows"])
def test_the_multipliers_balance_the_gradient_and_press_on_active_constraints(geometry):
    problem = SparsePlanted(2, geometry=geometry, shape="quadratic", with_hessian=False)
    result = problem.solve("interior")
    gradient = problem.jac(result.x)
    balance = result.multipliers @ problem.matrix + result.bound_multipliers
    np.testing.assert_allclose(balance, gradient, rtol=0, atol=1e-5 * np.abs(gradient).max())
    for owner, multipliers in ((None, result.bound_multipliers), (0, result.multipliers)):
        for k in np.flatnonzero(multipliers):
            sides = "equal", "lower" if multipliers[k] > 0 else "upper"
            assert any(Limit(owner, k, side) in result.active for side in sides)


def test_variables_end_exactly_on_their_bounds():
    target = np.random.default_rng(0).normal(size=N)
    result = nearest(target, bounds=Bounds(-0.3, 0.7))
    held = (target < -0.3) | (target > 0.7)
    assert result.success
    np.testing.assert_array_equal(result.x[held], target.clip(-0.3, 0.7)[held])
    assert [limit.entry for limit in result.active] == np.flatnonzero(held).tolist()


def test_no_step_of_a_run_forms_an_n_by_n_array():
    n = 10_000
    target = np.linspace(0, 1, n) + np.random.default_rng(0).normal(size=n)
    tracemalloc.start()
    try:
        result = nearest(target, x0=target, constraints=LinearConstraint(steps(n), 0), method="auto")
        product = result.hess_inv @ np.ones(n)
        again = nearest(target, x0=result.x, constraints=LinearConstraint(steps(n), 0), warm_start=result)
        most = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success
    np.testing.assert_allclose(result.x, isotonic_regression(target).x, rtol=0, atol=1e-6)
    np.testing.assert_allclose(np.diff(product)[[limit.entry for limit in result.active]], 0, atol=1e-6)
    assert again.success
    assert most < n * n / 2  # a sixteenth of one such array


def test_a_conflict_is_named():
    rows = LinearConstraint(steps(N)[:3], 1, np.inf)
    result = nearest(np.zeros(N), bounds=Bounds(0, 2.5), constraints=rows)
    assert (result.status, result.nfev) == (Status.INFEASIBLE, 0)
    named = {Limit(None, 0, "lower"), Limit(None, 3, "upper"), *(Limit(0, k, "lower") for k in range(3))}
    assert set(result.conflict) == named


@pytest.mark.parametrize("hess", [None, lambda x: sparse.csr_array((N, N))])
def test_an_unbounded_problem_is_named(hess):
    slope = np.r_[np.ones(N - 1), -1.0]
    result = lincon.minimize(
        lambda x: slope @ x,
        np.ones(N),
        method="interior",
        jac=lambda x: slope,
        hess=hess,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(steps(N), 0),
    )
    assert result.status is Status.UNBOUNDED


@pytest.mark.parametrize("form", [None, sparse.diags_array, np.diag])
def test_a_stationary_start_with_an_indefinite_hessian_is_left(form):
    result = lincon.minimize(
        lambda x: 1 + np.sum((x**2 - 1) ** 2),
        np.zeros(N),
        method="interior",
        jac=lambda x: 4 * x * (x**2 - 1),
        hess=form and (lambda x: form(12 * x**2 - 4)),
        bounds=Bounds(-2, 2),
    )
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), 1, atol=1e-5)


def test_a_wrong_gradient_is_no_success():
    target = np.random.default_rng(0).normal(size=N)
    result = nearest(target, jac=lambda x: x - target + 0.2, bounds=Bounds(-1, 1))
    assert result.status is Status.WRONG_GRADIENT


def test_an_early_stop_is_no_success():
    problem = SparsePlanted(3, geometry="plain", shape="quartic", with_hessian=False)
    problem.shift = 1.0
    hasty = lincon.Solver.builder("interior").convergence(lincon.strategies.ProjectedGradient(0.03)).build()
    result = problem.solve(hasty)
    assert problem.judge(result) == "unsolved"


def test_a_start_at_which_the_objective_is_undefined_is_moved_inside():
    def entropy(x):
        return x @ np.log(x) if x.min() > 0 else np.nan

    result = lincon.minimize(
        entropy,
        np.eye(1, N)[0],
        jac=lambda x: np.log(x) + 1,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(N), 1, 1),
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1 / N, rtol=1e-5)


@pytest.mark.parametrize(("first", "second"), [("interior", "luksan"), ("model-descent", "interior")])
def test_it_hands_over_to_dense_methods_and_takes_over_from_them(first, second):
    problem = SparsePlanted(4, geometry="plain", shape="quadratic", with_hessian=False)
    brief = lincon.Solver.builder(first).convergence(lincon.strategies.MaxIterations(20)).build()
    assert problem.judge(problem.solve(brief.then(second))) == "solved"


@pytest.mark.parametrize("method", ["interior", "model-descent"])
def test_a_start_at_the_answer_takes_no_step(method):
    problem = SparsePlanted(4, geometry="plain", shape="quadratic", with_hessian=False)
    cold = problem.solve("interior")
    warm = problem.solve(method, cold.x, warm_start=cold)
    assert (problem.judge(warm), warm.nit) == ("solved", 0)


def test_a_warm_start_saves_steps_on_a_nearby_problem():
    rng, rows = np.random.default_rng(0), LinearConstraint(steps(N), 0)
    target = np.linspace(0, 9, N) + rng.normal(size=N)
    first = nearest(target, constraints=rows)
    target += 1e-3 * rng.normal(size=N)
    cold = nearest(target, constraints=rows)
    warm = nearest(target, constraints=rows, x0=first.x, warm_start=first)
    assert warm.success
    np.testing.assert_allclose(warm.x, isotonic_regression(target).x, rtol=0, atol=1e-6)
    assert warm.nit < 0.7 * cold.nit


def test_each_iteration_is_printed(capsys):
    result = nearest(np.linspace(-1, 1, N), bounds=Bounds(0, 1), disp=True)
    lines = capsys.readouterr().out.splitlines()
    assert {str(k) for k in range(result.nit + 1)} <= {line.split()[0] for line in lines}
