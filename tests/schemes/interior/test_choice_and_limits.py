"""What `auto` runs, and what is refused for its size."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import lincon


def solve(n, **arguments):
    target = np.linspace(-1, 1, n)
    defaults = {"jac": lambda x: x - target, "bounds": Bounds(0, 2)}
    return lincon.minimize(lambda x: np.sum((x - target) ** 2) / 2, np.ones(n), **defaults | arguments)


def never(x):
    raise AssertionError("a refused problem was evaluated")


def refusal(n, **arguments):
    with pytest.raises(ValueError, match=r"GB.*max_memory") as caught:
        lincon.minimize(never, np.ones(n), **{"jac": never} | arguments)
    return str(caught.value)


@pytest.mark.parametrize(("n", "name"), [(500, "auto"), (501, "projected")])
def test_auto_chooses_by_size_and_says_what_ran(n, name):
    result = solve(n)
    assert (result.success, result.solver.name) == (True, name)


@pytest.mark.parametrize(("n", "name"), [(200, "auto"), (201, "interior")])
def test_with_a_hessian_sparse_factors_begin_sooner(n, name):
    result = solve(n, hess=lambda x: sparse.eye_array(n), constraints=LinearConstraint(np.ones(n), ub=9))
    assert (result.success, result.solver.name) == (True, name)


def test_a_slow_run_that_is_getting_on_keeps_its_method():
    start = np.tile([-1.2, 1.0], 260)
    result = lincon.minimize(rosen, start, jac=rosen_der)
    assert (result.success, result.solver.name) == (True, "projected")
    assert result.nit > start.size
    assert np.abs(rosen_der(result.x)).max() < 1e-3


def test_a_hessian_that_conjugate_gradients_cannot_invert_is_factorised():
    n = 600
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    stiff, data = sparse.csr_array(sparse.eye_array(n) + 1e8 * bends.T @ bends), np.sin(np.linspace(0, 6, n))
    result = lincon.minimize(
        lambda x: x @ (stiff @ x) / 2 - data @ x,
        np.zeros(n),
        jac=lambda x: stiff @ x - data,
        hess=lambda x: stiff,
        bounds=Bounds(-0.5, np.inf),
    )
    assert (result.success, result.solver.name) == (True, "projected then interior")
    assert result.nit < 100


def test_a_linear_function_with_a_sparse_jacobian_stays_sparse():
    n = 20_000
    pairs = sparse.csr_array(sparse.hstack([sparse.eye_array(n // 2)] * 2))
    calls = []
    rows = NonlinearConstraint(lambda x: calls.append(1) or pairs @ x, 1, 1, jac=lambda x: pairs)
    tracemalloc.start()
    result = solve(n, constraints=rows, bounds=None)
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    first, second = np.linspace(-1, 1, n).reshape(2, -1)
    assert (result.success, result.solver.name) == (True, "interior")
    np.testing.assert_allclose(result.x[: n // 2], (1 + first - second) / 2, atol=1e-6)
    assert len(calls) < 100
    assert used < 2500 * n


def test_a_dense_matrix_of_mostly_zeros_counts_as_sparse():
    result = solve(600, constraints=LinearConstraint(np.diff(np.eye(600), axis=0), 0))
    assert (result.success, result.solver.name) == (True, "interior")


def test_many_dense_rows_keep_the_dense_method():
    rows = LinearConstraint(np.random.default_rng(0).normal(size=(600, 600)), ub=1e3)
    result = solve(600, constraints=rows)
    assert (result.success, result.solver.name) == (True, "auto")


def test_a_solver_composed_from_auto_keeps_its_scheme():
    solver = lincon.Solver.builder().update("bfgs").build()
    assert solve(600, method=solver).solver is solver


def test_the_dense_method_takes_over_where_a_constraint_turns_out_to_be_nonlinear():
    kinked = {"type": "ineq", "fun": lambda x: 1 + x[-1] - 100 * min(x[0] - 1e-7, 0) ** 2}
    result = solve(510, constraints=kinked)
    assert result.success
    assert kinked["fun"](result.x) >= -1e-8


def test_the_dense_method_takes_over_from_a_slow_run():
    n, rng = 510, np.random.default_rng(0)
    stiff = np.linalg.qr(rng.normal(size=(n, 40)))[0] * np.logspace(0, 3.5, 40)
    result = lincon.minimize(
        lambda x: 1 + (x @ x + np.sum((x @ stiff) ** 2)) / 2,
        np.ones(n),
        jac=lambda x: x + stiff @ (x @ stiff),
    )
    assert result.solver.name == "projected then auto(scheme=model-descent)"
    assert result.success
    assert result.fun - 1 < 1e-7


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"jac": None}, "Pass jac"),
        ({"jac": None, "method": "interior"}, "Pass jac"),
        ({"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1)}, "finite_diff_jac_sparsity"),
        ({"constraints": NonlinearConstraint(np.sum, 0, 1)}, "sparse jac"),
        (
            {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: 2 * x, keep_feasible=True)},
            "keep_feasible",
        ),
        ({"method": "luksan"}, "'interior'"),
        ({"method": lincon.Solver.builder().update("bfgs").build()}, "'interior'"),
    ],
)
def test_what_needs_dense_factors_is_refused_with_its_remedy(arguments, remedy):
    assert remedy in refusal(10_000, **arguments)


def test_too_many_variables_for_any_method_are_refused():
    assert "vectors" in refusal(100_000, max_memory=0.05)


def test_rows_whose_factors_would_fill_in_are_refused():
    n, rng = 20_000, np.random.default_rng(0)
    places = np.repeat(np.arange(n // 2), 5), rng.integers(n, size=5 * n // 2)
    scattered = sparse.csr_array((np.ones(5 * n // 2), places), shape=(n // 2, n))
    assert "fill in" in refusal(n, constraints=LinearConstraint(scattered, ub=9), max_memory=0.1)


def test_a_hessian_whose_factors_would_fill_in_is_refused():
    n, rng = 9000, np.random.default_rng(0)
    scattered = sparse.csr_array((np.ones(3 * n), rng.integers(n, size=(2, 3 * n))), shape=(n, n))
    with pytest.raises(ValueError, match=r"fill in.*Leave out hess"):
        solve(n, hess=lambda x: sparse.eye_array(n) + 1e-9 * scattered, max_memory=0.05, method="interior")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_without_hess_a_projected_run_that_creeps_hands_over_to_the_interior_method():
    costs = 2 * np.random.default_rng(0).normal(size=8000)
    result = lincon.minimize(
        lambda x: x @ np.log(x) + costs @ x,
        np.ones(costs.size),
        jac=lambda x: np.log(x) + 1 + costs,
        bounds=Bounds(0, np.inf),
    )
    assert (result.success, result.solver.name) == (True, "projected then interior")
    assert result.fun == pytest.approx(-np.exp(-costs - 1).sum())


def test_a_projected_run_of_many_whole_steps_is_not_handed_over():
    weights = np.logspace(0, 4, 8000)
    result = lincon.minimize(
        lambda x: weights @ (x - 1) ** 2 + 1,
        np.zeros(weights.size),
        jac=lambda x: 2 * weights * (x - 1),
        bounds=Bounds(0, np.inf),
    )
    assert (result.success, result.solver.name) == (True, "projected")
    assert result.nit > 300
