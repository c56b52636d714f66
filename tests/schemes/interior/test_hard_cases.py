"""Degenerate sets, poor Hessians and awkward objectives, on the interior method."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    linear_sum_assignment,
    lsq_linear,
    nnls,
    rosen,
    rosen_der,
)

import lincon
from lincon import Status

sys.path.insert(0, str(Path(__file__).parents[2] / "stress"))
from fits import Fit
from planted import Planted, RawPlanted
from sparse_planted import SparsePlanted

N = 600
TARGET = np.random.default_rng(0).normal(size=N)
IDENTITY = sparse.eye_array(N, format="csr")


def nearest(target=TARGET, **arguments):
    defaults = {"x0": np.zeros(target.size), "jac": lambda x: x - target, "method": "interior"}
    return lincon.minimize(lambda x: np.sum((x - target) ** 2) / 2, **defaults | arguments)


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        ({}, TARGET),
        ({"bounds": Bounds(TARGET / 2, TARGET / 2)}, TARGET / 2),
        ({"constraints": LinearConstraint(sparse.csr_array((5, N)), -1, 0)}, TARGET),
        ({"constraints": LinearConstraint(IDENTITY)}, TARGET),
        ({"constraints": LinearConstraint(2 * IDENTITY, 1, 1)}, 0.5),
        ({"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(N), ub=0)}, 0.0),
        ({"constraints": LinearConstraint(IDENTITY[np.roll(np.arange(N), 1)] - IDENTITY, 0)}, TARGET.mean()),
        ({"bounds": Bounds(-1e20, 1e20)}, TARGET),
    ],
    ids=["free", "fixed", "zero rows", "no limits", "square", "one point", "cycle", "huge bounds"],
)
def test_degenerate_sets(arguments, answer):
    result = nearest(**arguments)
    assert result.success
    np.testing.assert_allclose(result.x, answer, rtol=0, atol=1e-7)


def test_a_row_of_zeros_that_cannot_hold_is_a_conflict():
    result = nearest(constraints=LinearConstraint(sparse.csr_array((1, N)), 1, 2))
    assert (result.status, result.conflict) == (Status.INFEASIBLE, (lincon.Limit(0, 0, "lower"),))


def test_a_thin_set_is_not_taken_for_a_flat_one():
    """The second differences of a convex sequence of moderate size are of the order of 1 / n²."""
    n = 4000
    grid = np.linspace(-1, 1, n)
    target = grid**2 + 0.1 * np.random.default_rng(0).normal(size=n)
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    result = nearest(target, constraints=LinearConstraint(bends, 0))
    hinges = np.column_stack([np.ones(n), -np.ones(n), -grid, np.maximum(grid[:, None] - grid[::40], 0)])
    assert result.success
    assert result.fun <= nnls(hinges, target)[1] ** 2 / 2  # the best fit with fewer knots


@pytest.mark.parametrize("hess", [None, lambda x: sparse.csr_array((625, 625))])
def test_a_degenerate_linear_program(hess):
    costs, ones, eye = np.random.default_rng(0).random((25, 25)), np.ones((1, 25)), sparse.eye_array(25)
    result = lincon.minimize(
        lambda x: costs.ravel() @ x,
        np.zeros(625),
        jac=lambda x: costs.ravel(),
        hess=hess,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)]), 1, 1),
    )
    assert result.success
    assert result.fun == pytest.approx(costs[linear_sum_assignment(costs)].sum(), abs=1e-9)


@pytest.mark.parametrize("with_hessian", [False, True])
def test_a_ray_of_minima_is_not_unbounded(with_hessian):
    problem = SparsePlanted(11, geometry="hidden", shape="linear", with_hessian=with_hessian)
    assert problem.judge(problem.solve("interior")) == "solved"
    assert problem.calls < 100


def test_newton_steps_that_overshoot_in_a_few_variables_are_damped():
    problem = SparsePlanted(37)
    assert (problem.shape, problem.with_hessian) == ("softabs", True)
    assert problem.judge(problem.solve("interior")) == "solved"
    assert problem.calls < 100


def test_stiff_secants_do_not_cost_the_check_many_probes():
    problem = SparsePlanted(469)
    assert (problem.geometry, problem.with_hessian) == ("dense_columns", True)
    assert problem.judge(problem.solve("interior")) == "solved"
    assert problem.calls < 50


def test_a_minimum_of_zero_is_verified_in_few_calls():
    result = lincon.minimize(rosen, 1 + 0.1 * TARGET, jac=rosen_der, method="interior")
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-8)
    assert result.nfev < 2 * result.nit


def test_a_flat_valley_under_an_objective_that_has_all_but_vanished_is_no_success():
    """The method stops early in the valley, where 2e-9 of the objective is left. Only the check sees that."""
    weights, target = np.r_[1e-22, np.ones(N - 1)], np.r_[1e8, TARGET[1:]]
    result = lincon.minimize(
        lambda x: weights @ (x - target) ** 2,
        np.zeros(N),
        jac=lambda x: 2 * weights * (x - target),
        method="interior",
    )
    assert not result.success or result.x[0] == pytest.approx(target[0], rel=1e-3)


def test_the_default_memory_saves_calls_where_a_few_directions_are_stiff():
    factors = np.random.default_rng(1).normal(size=(N, 5))
    short = lincon.Solver.builder("interior").scheme(lincon.schemes.InteriorPoint(pairs=5)).build()
    default, brief = (
        lincon.minimize(
            lambda x: (x @ x + np.sum((x @ factors) ** 2)) / 2 - TARGET @ x,
            np.zeros(N),
            method=method,
            jac=lambda x: x + factors @ (x @ factors) - TARGET,
            bounds=Bounds(0, np.inf),
        )
        for method in ("interior", short)
    )
    assert default.success
    assert default.nfev < brief.nfev / 2


def test_a_right_hessian_is_kept_where_rounding_blurs_the_values():
    bends = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(N - 2, N))
    stiff, data = sparse.csr_array(IDENTITY + 1e8 * bends.T @ bends), np.sin(np.linspace(0, 6, N))
    result = lincon.minimize(
        lambda x: x @ (stiff @ x) / 2 - data @ x,
        np.zeros(N),
        jac=lambda x: stiff @ x - data,
        hess=lambda x: stiff,
        bounds=Bounds(-0.5, np.inf),
        method="interior",
    )
    # The rounding of f is about the check's tolerance, so judge x, by the same problem as a sum of squares.
    roots = sparse.vstack([IDENTITY, 1e4 * bends]).toarray()
    wanted = np.append(data, np.zeros(N - 2))
    best = lsq_linear(roots, wanted, bounds=(-0.5, np.inf), method="bvls")
    assert np.sum((roots @ result.x - wanted) ** 2) / 2 - best.cost < 1e-4
    assert "abandoned_hessians" not in result.counts
    assert result.nit < 30


def test_true_slopes_beside_a_tiny_variable_are_not_taken_for_rounding():
    problem = RawPlanted(50700)
    assert problem.judge(problem.solve("interior")) != "false"


def test_a_wrong_hessian_is_given_up():
    result = nearest(hess=lambda x: 1e3 * IDENTITY, bounds=Bounds(0, 1))
    assert (result.success, result.counts["abandoned_hessians"]) == (True, 1)
    np.testing.assert_allclose(result.x, TARGET.clip(0, 1), atol=1e-7)


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        (Planted, 20),
        (Planted, 103),
        (RawPlanted, 25),
        (RawPlanted, 128),
        (RawPlanted, 156),
        (Fit, 9),
        (Fit, 60),
        (Fit, 2392),
        (RawPlanted, 2736),
    ],
)
def test_small_problems_with_steep_walls_or_nearly_parallel_rows(family, seed):
    problem = family(seed)
    assert problem.judge(problem.solve("interior")) == "solved"


def test_a_step_that_falls_short_of_a_bound_on_the_gain_proves_nothing():
    problem = SparsePlanted(1500040)
    assert problem.judge(problem.solve("interior")) != "false"


def test_a_run_that_has_left_a_row_behind_is_not_called_unbounded():
    assert RawPlanted(1500354).solve("interior").status is not lincon.Status.UNBOUNDED
