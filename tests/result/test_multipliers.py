"""Multipliers and active limits, in the user's order, scale and sign."""

import attrs
import numpy as np
import pytest
from evidence import (
    FEASIBLE_PRESETS,
    GRADIENT_PRESETS,
    PRESETS,
    Recorded,
    assert_inside,
    assert_kkt,
    degenerate_program,
    preset,
    solve_simplex,
)
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import lincon
from lincon import Limit


def solve_separable(method, exact, units=1.0):
    """Minimise |y|², y = x / units, where y₀ ≥ 1, y₁ ≤ −2, y₂ ≥ 3 and y₃ ≤ −4 are each spelt another way."""
    rows = np.eye(4) / units
    return lincon.minimize(
        lambda x: np.sum((x / units) ** 2),
        np.array([2, -3, 5, -6]) * units,
        jac=(lambda x: 2 * x / units**2) if exact else None,
        method=method,
        bounds=Bounds(-np.inf, np.array([np.inf, np.inf, np.inf, -4]) * units),
        constraints=[
            LinearConstraint([rows.sum(axis=0), 10 * rows[1]], [-99, -90], [99, -20]),
            {"type": "ineq", "fun": lambda x: 0.5 * (rows[2] @ x - 3)},
            LinearConstraint(sparse.csr_array(-4 * rows[:1]), ub=-4),
        ],
    )


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
@pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])
@pytest.mark.parametrize("units", [np.ones(4), np.array([1e3, 1, 1e-3, 50])], ids=["alike", "unlike"])
def test_order_scale_and_sign(method, exact, units):
    result = solve_separable(method, exact, units)
    np.testing.assert_allclose(result.multipliers, [0, -0.4, 12, -0.5], rtol=1e-4)
    np.testing.assert_allclose(result.bound_multipliers * units, [0, 0, 0, -8], rtol=1e-4)
    assert result.active == ((None, 3, "upper"), (0, 1, "upper"), (1, 0, "lower"), (2, 0, "upper"))


@pytest.mark.parametrize("method", [*GRADIENT_PRESETS, *PRESETS[-3:]])
def test_a_multiplier_is_the_rate_at_which_the_minimum_moves_with_its_limit(method):
    def solve(total):
        return solve_simplex(
            method=method, bounds=None, constraints=LinearConstraint([3, 6, -3], total, total)
        )

    rate = (solve(2.01).fun - solve(1.99).fun) / 0.02
    assert solve(2).multipliers == pytest.approx([rate], rel=1e-5)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
def test_without_a_gradient_an_equality_has_no_multiplier(method):
    result = solve_simplex(jac=None, method=method)
    assert np.isnan(result.multipliers).all()
    assert result.bound_multipliers == pytest.approx([0, 0, 1.1], abs=1e-4)
    assert result.active == (Limit(None, 2, "lower"), Limit(0, 0, "equal"))


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
def test_without_a_gradient_a_fixed_variable_has_no_multiplier_and_no_slope(method):
    result = solve_simplex(jac=None, method=method, bounds=[(None, 0), (1, 1), (None, None)], constraints=())
    assert result.bound_multipliers == pytest.approx([-1.6, np.nan, 0], abs=1e-4, nan_ok=True)
    assert result.jac == pytest.approx([-1.6, np.nan, 0], abs=1e-4, nan_ok=True)


def test_without_a_gradient_a_hidden_equality_has_no_multiplier():
    opposed = LinearConstraint([[1, 1, 1], [-1, -1, -1]], [1, -1])
    assert np.isnan(solve_simplex(jac=None, constraints=opposed).multipliers).all()


@pytest.mark.parametrize("method", GRADIENT_PRESETS)
@pytest.mark.parametrize("back_end", ["givens", "householder", "qr"])
@given(seed=st.integers(0, 10**6))
@example(seed=748521)
def test_degenerate_programs_end_at_a_kkt_point(method, back_end, seed):
    problem, best = degenerate_program(seed)
    fun = Recorded(problem.fun)
    result = lincon.Solver.builder(method).active_set(back_end).build().solve(attrs.evolve(problem, fun=fun))
    assert_kkt(result, problem.jac, problem.bounds, problem.constraints)
    assert_inside(fun.points, problem.bounds, problem.constraints)
    np.testing.assert_allclose(result.x, best, atol=1e-4)


@pytest.mark.parametrize("method", GRADIENT_PRESETS)
@given(seed=st.integers(0, 10**6))
@example(seed=432973)
def test_degenerate_programs_are_solved_by_feasible_differences(method, seed):
    problem, best = degenerate_program(seed)
    fun = Recorded(problem.fun)
    result = preset(method).solve(attrs.evolve(problem, fun=fun, jac=None))
    assert result.success, result.message
    assert_inside(fun.points, problem.bounds, problem.constraints)
    np.testing.assert_allclose(result.x, best, atol=1e-4)
