"""Fits keep the promises of `minimize`: no call outside, no false success, and a status for every end."""

import tracemalloc

import numpy as np
import pytest
from fit_decay import BEST, JACOBIANS, START, Recorded, assert_solved, jacobian, minpack, residuals
from fit_families import FAMILIES, verdict
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lincon import Solver, Status, least_squares

pytestmark = pytest.mark.filterwarnings("ignore:Equality and inequality")  # from the judge's SLSQP

ROW = LinearConstraint([1, 0, 1], 2.8, 2.8)
CURVE = NonlinearConstraint(lambda p: p[0] * p[1], 3.0, 3.0)


@given(st.sampled_from(FAMILIES), st.integers(0, 10**6))
def test_no_success_is_false(family, seed):
    assert verdict(least_squares, family, seed)[0] != "false"


@pytest.mark.parametrize("unit", 10.0 ** np.arange(-8.0, -4.9, 0.25))
def test_the_bend_of_a_tiny_rate_is_not_taken_for_noise(unit):
    """The first variable is the one along which the noise is measured."""
    result = least_squares(lambda x: residuals([x[1], x[0] / unit, x[2]]), [unit, 1.0, 1.9])
    assert result.success
    assert_allclose(result.x / [unit, 1, 1], BEST[[1, 0, 2]], rtol=1e-4)


@pytest.mark.parametrize(**JACOBIANS)
@pytest.mark.parametrize(
    "constraints",
    [
        ROW,
        [LinearConstraint([1, 0, 1], ub=2.8), LinearConstraint([0, 1, 0], 0.0)],
        {"type": "eq", "fun": lambda p: p[0] + p[2] - 2.8},
        [{"type": "ineq", "fun": lambda p, top: top - p[0] - p[2], "args": (2.8,)}],
        NonlinearConstraint(lambda p: (p[0] + p[2]) ** 3, -np.inf, 2.8**3),
    ],
    ids=["row", "rows", "dict", "dicts", "nonlinear"],
)
def test_every_form_of_a_constraint_gives_the_same_fit(constraints, jac):
    height, rate = minpack(lambda q: residuals([q[0], q[1], 2.8 - q[0]]), [2, 1]).x
    assert_solved(least_squares(residuals, START, jac, constraints=constraints), [height, rate, 2.8 - height])


@pytest.mark.parametrize(**JACOBIANS)
def test_a_kept_inequality_holds_at_every_call_and_has_its_multiplier(jac):
    kept = NonlinearConstraint(lambda p: p[0] * p[1], -np.inf, 3.0, keep_feasible=True)
    result = least_squares(fun := Recorded(residuals), START, jac, constraints=kept)
    assert result.success
    assert max(p[0] * p[1] for p in fun.points) <= 3.0
    normal = np.array([result.x[1], result.x[0], 0.0])
    assert_allclose(residuals(result.x) @ jacobian(result.x), result.multipliers[0] * normal, atol=1e-4)


@pytest.mark.parametrize(**JACOBIANS)
def test_bounds_may_fix_variables(jac):
    height, floor = minpack(lambda q: residuals([q[0], 1.0, q[1]]), [1, 1]).x
    assert_solved(least_squares(residuals, [0, 0, 0], jac, ([0, 1, 0], [9, 1, 9])), [height, 1.0, floor])
    assert_solved(least_squares(residuals, [0, 0, 0], jac, (START, START)), START)


def test_infeasible_rows_are_reported_without_a_call(capfd):
    result = least_squares(fun := Recorded(residuals), START, bounds=(0, 1), constraints=ROW)
    assert (result.verdict, fun.points) == (Status.INFEASIBLE, [])
    assert np.isnan(result.covariance).all()
    assert capfd.readouterr() == ("", "")  # LAPACK prints if it is handed an empty matrix


@pytest.mark.parametrize(**JACOBIANS)
def test_an_impossible_curve_is_reported(jac):
    result = least_squares(
        residuals, START, jac, constraints=NonlinearConstraint(lambda p: p @ p, -np.inf, -1.0)
    )
    assert result.verdict is Status.INEQUALITIES_UNMET


@given(
    st.lists(st.sampled_from([-1.0, 0.0, 0.5, 1.0, 100.0]), min_size=3, max_size=3), st.permutations(range(3))
)
def test_a_wrong_jacobian_gives_no_false_success(factors, order):
    result = least_squares(residuals, START, lambda p: jacobian(p)[:, order] * factors)
    assert not result.success or result.cost == pytest.approx(0.5 * np.sum(residuals(BEST) ** 2), rel=1e-4)


def test_a_jacobian_of_the_wrong_sign_is_blamed():
    assert least_squares(residuals, START, lambda p: -jacobian(p)).verdict is Status.WRONG_GRADIENT


@pytest.mark.parametrize(**JACOBIANS)
@pytest.mark.parametrize("loss", ["linear", "arctan"])
@pytest.mark.parametrize(
    "undefined", [np.full(30, np.nan), np.r_[np.inf, np.zeros(29)], np.nan], ids=["all", "one", "lone"]
)
def test_undefined_residuals_mean_step_back(undefined, loss, jac):
    fun = Recorded(lambda p: residuals(p) if p[1] < 1.4 else undefined)
    free = least_squares(residuals, START, jac, loss=loss)
    for nudge in 1e-9 * np.arange(4):  # rounding decides how near to the edge the steps come
        assert_solved(least_squares(fun, np.add(START, nudge), jac, loss=loss), free.x)
    # Gauss-Newton alone overshoots from this start, which variable projection does not.
    alone = Solver.builder().model("gauss-newton").build()
    assert_solved(least_squares(fun, START, jac, method=alone, loss=loss), free.x)
    assert max(p[1] for p in fun.points) >= 1.4


@pytest.mark.parametrize(**JACOBIANS)
def test_an_edge_before_the_minimum_is_no_success(jac):
    result = least_squares(lambda p: residuals(p) if p[1] < 1.2 else np.nan, START, jac)
    assert result.verdict is Status.STALLED
    assert_array_equal(result.fun, residuals(result.x))


@pytest.mark.parametrize(**JACOBIANS)
def test_nan_at_the_start_is_left_or_named(jac):
    assert_solved(least_squares(lambda p: residuals(p) if p.any() else np.nan, [0, 0, 0], jac))
    result = least_squares(lambda p: np.nan * residuals(p), START, jac)
    assert result.verdict is Status.UNDEFINED
    assert "A residual is NaN" in result.message


@pytest.mark.parametrize(
    ("fun", "jac", "words"),
    [
        (lambda p: residuals(p)[: 30 - (p[0] > 2)], "2-point", "30 residuals, then 29"),
        (lambda p: residuals(p).reshape(5, 6), "2-point", r"shape \(5, 6\)"),
        (lambda p: [], "2-point", r"shape \(0,\)"),
        (lambda p: None, "2-point", "fun is None"),
        (lambda p: 1j * residuals(p), "2-point", "fun is complex"),
        (residuals, lambda p: jacobian(p).T, r"\(3, 30\), not \(30, 3\)"),
        (residuals, lambda p: residuals(p) @ jacobian(p), r"\(3,\), not \(30, 3\)"),
    ],
)
def test_a_wrong_shape_is_named(fun, jac, words):
    with pytest.raises((TypeError, ValueError), match=words):
        least_squares(fun, START, jac)


@pytest.mark.parametrize("kind", [KeyError, StopIteration, ValueError])
@pytest.mark.parametrize("calls", [2, 6, 12])
def test_an_exception_passes_through_with_the_best_point(kind, calls):
    def failing(p):
        if len(fun.points) > calls:
            raise kind("mine")
        return residuals(p)

    with pytest.raises(kind, match="mine") as caught:
        least_squares(fun := Recorded(failing), START)
    assert_array_equal(
        caught.value.lincon_result.x, min(fun.points[:-1], key=lambda p: np.sum(residuals(p) ** 2))
    )


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("constraints", [(), ROW, CURVE], ids=["free", "row", "curve"])
def test_every_budget_is_kept_and_every_call_is_counted(constraints, exact):
    needed = least_squares(residuals, START, jacobian if exact else "2-point", constraints=constraints).nfev
    for budget in range(1, needed + 2):
        fun, jac = Recorded(residuals), Recorded(jacobian)
        result = least_squares(
            fun,
            START,
            jac if exact else "2-point",
            options={"maxfev": budget},
            constraints=constraints,
            callback=lambda intermediate_result: None,
        )
        assert (result.nfev, result.njev) == (len(fun.points), len(jac.points))
        assert result.nfev <= budget
        assert result.verdict in (Status.SUCCESS, Status.MAX_EVALUATIONS)
        if np.isfinite(result.cost):
            assert_array_equal(result.fun, residuals(result.x))
        if np.isfinite(result.jac).all() and constraints is not ROW:
            assert_allclose(result.jac, jacobian(result.x), atol=1e-4)
    assert result.success


@pytest.mark.parametrize("exact", [True, False])
def test_memory_is_in_proportion_to_the_jacobian(exact):
    matrix = np.random.default_rng(0).normal(size=(20_000, 10))
    wanted = matrix.sum(axis=1) + np.sin(np.arange(20_000))
    tracemalloc.start()
    try:
        result = least_squares(
            lambda x: matrix @ x - wanted, np.zeros(10), (lambda x: matrix) if exact else None
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_solved(result, np.linalg.lstsq(matrix, wanted, rcond=None)[0])
    assert peak < 30 * matrix.nbytes
