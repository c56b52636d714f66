"""Variable projection, judged by closed forms and by scans of the one nonlinear parameter."""

import numpy as np
import pytest
from evidence import Recorded
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, lsq_linear, minimize_scalar, rosen

import lincon
from lincon import Solver, least_squares

T = np.linspace(0.0, 6.0, 45)
NOISE = 0.01 * np.random.default_rng(3).normal(size=T.size)
DECAY = 2.0 * np.exp(-0.8 * T) + 0.7 + NOISE
DOUBLE = 0.7 * np.exp(-3.0 * T) + 0.3 * np.exp(-0.4 * T) + 0.1 * NOISE


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2]


def decay_jacobian(p):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(T.size)])


def double(p):
    return p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T)


def scanned(columns, y, bounds=(-np.inf, np.inf)):
    """Return the best rate, and the best coefficients of the columns there."""

    def fit(rate):
        return lsq_linear(np.column_stack(columns(rate)), y, bounds, method="bvls")

    rate = minimize_scalar(lambda k: fit(k).cost, bounds=(0.05, 5.0), options={"xatol": 1e-10}).x
    return rate, fit(rate).x


def decay_columns(rate):
    return np.exp(-rate * T), np.ones(T.size)


@pytest.mark.parametrize("unit", [1e-20, 1e-6, 1.0, -3e3, 1e14])
@pytest.mark.parametrize("method", ["separable", "trf"])
def test_amplitudes_need_no_start(unit, method):
    rate, (amplitude, offset) = scanned(decay_columns, DECAY)
    result = least_squares(lambda p: decay(p) - unit * DECAY, [1, 3, 1], method=method)
    assert result.success
    assert result.counts["linear_parameters"] == 2
    assert_allclose(result.x, [unit * amplitude, rate, unit * offset], rtol=1e-4)
    assert result.nfev < 60


def test_a_linear_model_is_solved_by_one_step():
    matrix = np.vander(T, 4)
    result = least_squares(lambda p: matrix @ p - DECAY, np.ones(4), method="separable")
    assert_allclose(result.x, np.linalg.lstsq(matrix, DECAY, rcond=None)[0], rtol=1e-8)
    assert (result.success, result.nit, result.counts["nonlinear_parameters"]) == (True, 1, 0)


def test_linear_parameters_keep_their_bounds():
    fun = Recorded(lambda p: decay(p) - DECAY)
    low, high = np.array([0.0, 0.0, 0.9]), np.array([1.7, 9.0, 5.0])
    result = least_squares(fun, [0, 2, 5], bounds=(low, high), method="separable")
    rate, (amplitude, offset) = scanned(decay_columns, DECAY, (low[::2], high[::2]))
    assert_allclose(result.x, [amplitude, rate, offset], rtol=1e-4)
    assert result.x[::2].tolist() == [1.7, 0.9]
    assert ((low <= fun.points) & (fun.points <= high)).all()


@pytest.mark.parametrize("lowest", [2.5, -np.inf], ids=["equality", "inequality"])
def test_linear_parameters_keep_their_rows(lowest):
    fun = Recorded(lambda p: decay(p) - DECAY)
    result = least_squares(
        fun, [1, 2, 1.5], method="separable", constraints=LinearConstraint([1, 0, 1], lowest, 2.5)
    )
    rate, (amplitude,) = scanned(lambda k: [np.exp(-k * T) - 1.0], DECAY - 2.5)
    assert_allclose(result.x, [amplitude, rate, 2.5 - amplitude], rtol=1e-4)
    assert result.counts["nonlinear_parameters"] == 1
    sums = np.array(fun.points) @ [1, 0, 1]
    assert ((lowest - 1e-8 <= sums) & (sums <= 2.5 + 1e-8)).all()


def test_a_fixed_parameter_is_never_moved():
    fun = Recorded(lambda p: decay(p) - DECAY)
    result = least_squares(fun, [9, 2, 0.6], bounds=Bounds([0, 0, 0.6], [99, 99, 0.6]), method="separable")
    rate, (amplitude,) = scanned(lambda k: [np.exp(-k * T)], DECAY - 0.6)
    assert_allclose(result.x, [amplitude, rate, 0.6], rtol=1e-4)
    assert {x[2] for x in fun.points} == {0.6}


def test_a_product_of_two_is_not_linear_in_both():
    result = least_squares(lambda p: p[0] * (1 + p[1] * T) - 1e3 * DECAY, [1, 0.1], method="separable")
    slope, intercept = np.polyfit(T, 1e3 * DECAY, 1)
    assert_allclose(result.x, [intercept, slope / intercept], rtol=1e-4)
    assert result.counts["linear_parameters"] == 1


def test_linearity_that_holds_only_near_the_start_is_refuted():
    result = least_squares(
        lambda p: np.minimum(p, 2 + (p - 2) / 4) * T - 3 * T - NOISE, [1], method="separable"
    )
    assert result.success
    assert result.counts["linearity_refuted"]
    assert_allclose(2 + (result.x - 2) / 4, 3 + NOISE @ T / (T @ T), rtol=1e-6)


def test_a_rate_that_is_far_too_low_is_not_taken_for_linear():
    result = least_squares(lambda p: p[0] * np.exp(-p[1] * 1e-9 * T) - DECAY, [1, 1], method="separable")
    rate, (amplitude,) = scanned(lambda k: [np.exp(-k * T)], DECAY)
    assert result.counts["linear_parameters"] == 1
    assert_allclose(result.x, [amplitude, 1e9 * rate], rtol=1e-4)


def test_it_steps_back_from_undefined_residuals():
    fun = Recorded(lambda p: decay(p) - DECAY if p[1] > 0.75 else np.nan)
    result = least_squares(fun, [1, 3, 1], method="separable")
    assert_allclose(result.x[1], scanned(decay_columns, DECAY)[0], rtol=1e-4)
    assert min(p[1] for p in fun.points) <= 0.75


def test_with_nothing_linear_it_costs_a_call_for_each_parameter():
    def fun(p):
        return np.exp(-p[0] * T) / (p[1] + p[2] * T) - DECAY

    plain = least_squares(fun, [1, 1, 1], method=Solver.builder().model("gauss-newton").build())
    result = least_squares(fun, [1, 1, 1], method="separable")
    assert (result.nfev, result.nit) == (plain.nfev + 3, plain.nit)
    assert result.x.tolist() == plain.x.tolist()


def test_equal_rates_are_parted():
    result = least_squares(lambda p: double(p) - DOUBLE, np.ones(4), method="separable")
    assert result.counts["parted_columns"] == 1
    assert_allclose(np.sort(result.x[1::2]), [0.4, 3.0], rtol=0.02)


def test_a_given_jacobian_takes_the_place_of_differences():
    by_values = least_squares(lambda p: decay(p) - 1e3 * DECAY, [1, 3, 1], method="separable")
    result = least_squares(lambda p: decay(p) - 1e3 * DECAY, [1, 3, 1], decay_jacobian, method="separable")
    assert_allclose(result.x, by_values.x, rtol=1e-4)
    assert result.counts["linear_parameters"] == 2
    assert result.njev
    assert result.nfev < by_values.nfev - 6


def test_a_wrong_jacobian_is_still_named():
    result = least_squares(
        lambda p: decay(p) - DECAY, [1, 3, 1], lambda p: decay_jacobian(p) * [1, -1, 1], method="separable"
    )
    assert result.verdict is lincon.Status.WRONG_GRADIENT


def test_it_hands_over_what_it_cannot_project():
    assert_allclose(lincon.minimize(rosen, [0, 0], method="separable").x, 1.0, atol=1e-4)
    circle = NonlinearConstraint(lambda p: p @ p, 1, 1)
    result = least_squares(lambda p: p - [3, 4], [1, 0], method="separable", constraints=circle)
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)
    assert result.solver.name == "separable then auto"


def test_the_default_is_a_composition_that_runs_the_same_again():
    result = least_squares(lambda p: decay(p) - 1e3 * DECAY, [1, 3, 1])
    solver = Solver.from_dict(result.solver.to_dict())
    again = least_squares(lambda p: decay(p) - 1e3 * DECAY, [1, 3, 1], method=solver)
    assert solver == Solver.builder("separable").settings(selective=True).build().then("auto")
    assert (again.x.tolist(), again.nfev) == (result.x.tolist(), result.nfev)


@pytest.mark.parametrize(
    ("x0", "arguments"),
    [([2.1, 0.9, 0.6], {}), ([9, 3, 9], {"jac": decay_jacobian}), ([9, 3, 9], {"x_scale": 1.0})],
    ids=["good start", "jacobian", "units"],
)
def test_the_default_does_not_probe_where_that_does_not_pay(x0, arguments):
    gauss_newton = Solver.builder().model("gauss-newton").build()
    result, plain = (
        least_squares(lambda p: decay(p) - DECAY, x0, method=method, **arguments)
        for method in ("trf", gauss_newton)
    )
    assert (result.x.tolist(), result.nfev, result.nit) == (plain.x.tolist(), plain.nfev, plain.nit)
