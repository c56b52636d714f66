"""Kinds of trouble that users meet, for every preset that they can befall."""

import numpy as np
import pytest
from evidence import (
    CENTRE,
    FEASIBLE_PRESETS,
    GRADIENT_PRESETS,
    KKT_PRESETS,
    NEAREST,
    PRESETS,
    Recorded,
    assert_found,
    assert_inside,
    distance,
    distance_gradient,
)
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import softmax, xlogy

import lincon
from lincon import Status

RESISTANCE = np.array([1.0, 2.0, 3.0, 6.0])
CURRENTS = np.array([6.0, 3.0, 2.0, 1.0])  # 12 amperes divide so that the heat is least
TOTAL = LinearConstraint(np.ones(4), 12, 12)

each_preset = pytest.mark.parametrize("method", PRESETS)
each_feasible_preset = pytest.mark.parametrize("method", FEASIBLE_PRESETS)
with_and_without_gradient = pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])


def heat(x):
    return RESISTANCE @ x**2


def heat_gradient(x):
    return 2 * RESISTANCE * x


def divide(method, exact=True, fun=heat, jac=heat_gradient, x0=(3, 3, 3, 3), **given):
    return lincon.minimize(
        fun, x0, jac=jac if exact else None, method=method, **{"constraints": TOTAL, **given}
    )


@each_preset
@with_and_without_gradient
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e6, 1e12])
def test_tiny_and_huge_objectives(method, exact, unit):
    result = divide(method, exact, lambda x: unit * heat(x), lambda x: unit * heat_gradient(x))
    assert_found(result, CURRENTS, 1e-4)


@each_preset
@with_and_without_gradient
def test_a_large_constant_part(method, exact):
    assert_found(divide(method, exact, lambda x: 1e8 + heat(x)), CURRENTS, 2e-3)


@each_preset
@with_and_without_gradient
def test_a_balance_at_every_node_has_one_equality_too_many(method, exact):
    # Two pairs of resistors in series, each pair in parallel.
    nodes = LinearConstraint([[1, 1, 0, 0], [-1, -1, 1, 1], [0, 0, -1, -1]], [9, 0, -9], [9, 0, -9])
    assert_found(divide(method, exact, constraints=nodes), [6, 3, 6, 3], 1e-4)


@each_preset
def test_contradicting_equalities(method):
    result = divide(method, constraints=[TOTAL, LinearConstraint(np.full(4, 2), 25, 25)])
    assert (result.status, result.nfev, len(result.conflict)) == (Status.INFEASIBLE, 0, 2)


@each_preset
@with_and_without_gradient
def test_an_infeasible_start_and_a_constraint_as_a_dict(method, exact):
    total = {"type": "eq", "fun": lambda x, amperes: amperes - sum(x), "args": [12]}
    assert_found(divide(method, exact, x0=[-40, 7, 0, 90], constraints=total), CURRENTS, 1e-4)


@each_preset
def test_single_precision_throughout(method):
    assert_found(
        divide(method, False, lambda x: heat(x.astype(np.float32)).astype(np.float32)), CURRENTS, 2e-2
    )


@each_preset
def test_functions_that_overwrite_x_and_reuse_one_array(method):
    buffer = np.empty(4)

    def fun(x):
        x **= 2
        return RESISTANCE @ x

    def jac(x):
        buffer[:], x[:] = heat_gradient(x), np.nan
        return buffer

    assert_found(divide(method, True, fun, jac), CURRENTS, 1e-4)


@each_preset
@with_and_without_gradient
@pytest.mark.parametrize("beyond", [np.nan, np.inf, np.ma.masked], ids=["nan", "inf", "masked"])
def test_values_that_fail_beyond_an_unstated_limit(method, exact, beyond):
    fun = Recorded(lambda x: heat(x) if x[0] < 6.05 and x[3] > 0.95 else beyond)
    assert_found(divide(method, exact, fun), CURRENTS, 1e-4)


@each_feasible_preset
@with_and_without_gradient
def test_a_start_where_the_logarithm_fails(method, exact):
    def fun(x):
        return -CURRENTS @ np.log(x) if x.min() > 0 else np.inf

    result = divide(method, exact, fun, lambda x: -CURRENTS / x, x0=[12, 0, 0, 0], bounds=Bounds(0, np.inf))
    assert_found(result, CURRENTS, 1e-3)


@each_feasible_preset
@with_and_without_gradient
def test_infinite_slopes_on_the_boundary(method, exact):
    energy, bounds, row = np.array([0, 1, 3, 7]), Bounds(0, 1), LinearConstraint(np.ones(4), 1, 1)
    fun = Recorded(lambda p: energy @ p + xlogy(p, p).sum())
    with np.errstate(divide="ignore"):
        result = divide(
            method, exact, fun, lambda p: energy + 1 + np.log(p), [0, 0, 0, 1], bounds=bounds, constraints=row
        )
    assert_found(result, softmax(-energy), 1e-4)
    assert_inside(fun.points, bounds, row)


@each_feasible_preset
@with_and_without_gradient
@pytest.mark.parametrize(
    ("weights", "lowest"), [([-1, -2, -3], -6), ([1, -2, 3], -2)], ids=["maximum", "saddle"]
)
@pytest.mark.parametrize("low", [-1, 0], ids=["inside", "corner"])
def test_a_stationary_start_is_left(method, exact, weights, lowest, low):
    weights, box = np.array(weights), Bounds(low, 1)
    result = divide(
        method,
        exact,
        lambda x: weights @ x**2,
        lambda x: 2 * weights * x,
        [0, 0, 0],
        bounds=box,
        constraints=(),
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(lowest)


@pytest.mark.parametrize("method", KKT_PRESETS)
@with_and_without_gradient
def test_a_start_at_a_maximum_is_no_success(method, exact):
    result = divide(method, exact, lambda x: -heat(x), lambda x: -heat_gradient(x), CURRENTS)
    assert result.status is Status.MAXIMUM


@pytest.mark.parametrize("method", KKT_PRESETS)
def test_an_unbounded_problem_is_no_success(method):
    assert not divide(method, True, lambda x: RESISTANCE @ x, lambda x: RESISTANCE).success


@each_preset
@with_and_without_gradient
def test_a_constant_objective_is_solved_by_any_feasible_point(method, exact):
    result = divide(method, exact, lambda x: 0, np.zeros_like, x0=[0, 0, 0, 1])
    assert result.success, result.message
    assert result.x.sum() == pytest.approx(12)


@each_preset
@with_and_without_gradient
def test_one_variable_and_no_constraints(method, exact):
    result = divide(method, exact, lambda x: np.cosh(x - 2), lambda x: np.sinh(x - 2), [0], constraints=())
    assert_found(result, [2], 1e-4)


@pytest.mark.parametrize("method", [*GRADIENT_PRESETS, *KKT_PRESETS])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: -heat_gradient(x),
        lambda x: 2 * x,
        lambda x: heat_gradient(x) * [1, 1, 1, 0.5],
        np.zeros_like,
    ],
    ids=["sign", "no weights", "one entry", "zero"],
)
def test_a_wrong_gradient_is_suspected(method, wrong):
    result = divide(method, jac=wrong)
    if result.success:
        assert_found(result, CURRENTS, 1e-4)
    else:
        assert "gradient" in result.message


@each_feasible_preset
@with_and_without_gradient
@pytest.mark.parametrize(
    ("fun", "jac"),
    [(np.log, lambda x: 1 / x), (lambda x: -1 / x, lambda x: x**-2)],
    ids=["log", "reciprocal"],
)
def test_a_pole_on_a_bound_is_no_success(method, exact, fun, jac):
    with np.errstate(divide="ignore"):
        assert not divide(method, exact, fun, jac, [1], bounds=Bounds(0, 2), constraints=()).success


@each_feasible_preset
@with_and_without_gradient
def test_an_infimum_at_infinity_is_approached_without_overflow(method, exact):
    given = {"bounds": Bounds(0, np.inf), "constraints": ()}
    assert divide(method, exact, lambda x: np.exp(-x), lambda x: -np.exp(-x), [0], **given).fun < 1e-12


@each_feasible_preset
@with_and_without_gradient
@pytest.mark.parametrize("epoch", [1e6, 1e9])
def test_one_variable_far_from_its_origin_does_not_blur_the_others(method, exact, epoch):
    origin = np.array([0, 0, epoch])
    fun, jac = (lambda x: distance(x - origin)), (lambda x: distance_gradient(x - origin))
    given = {"bounds": Bounds(origin, origin + 1), "constraints": LinearConstraint([1, 1, 0], ub=1)}
    assert_found(divide(method, exact, fun, jac, origin + CENTRE, **given), origin + NEAREST, 1e-3)


@each_feasible_preset
@with_and_without_gradient
def test_a_start_at_an_inflection_is_left(method, exact):
    given = {"bounds": Bounds(-1, 1), "constraints": ()}
    assert_found(divide(method, exact, lambda x: x**3, lambda x: 3 * x**2, [0], **given), [-1])


@each_feasible_preset
def test_a_kink_is_not_taken_for_noise(method):
    result = lincon.minimize(lambda x: 10 * abs(x[0] - x[1] ** 2) + (x[1] - 1) ** 2, [0.3, -1], method=method)
    assert not result.success or result.fun < 1e-6


@pytest.mark.parametrize("least", [0, 1e-12, 1e-9])
@pytest.mark.parametrize("sigma", [1e-2, 1e-4, 1e-7])
def test_a_small_deviation_is_found_along_a_concave_way_to_its_bound(sigma, least):
    data = np.random.default_rng(0).normal(0, sigma, 200)

    @np.errstate(all="ignore")
    def cost(p):
        return np.sum(np.log(p[1]) + 0.5 * ((data - p[0]) / p[1]) ** 2)

    result = lincon.minimize(cost, [0, 1], bounds=[(None, None), (least, None)])
    assert result.success
    assert result.x[1] == pytest.approx(data.std(), rel=1e-2)


def test_a_linear_function_of_variables_in_mixed_units_holds_at_every_call():
    rng = np.random.default_rng(0)
    units = np.array([1e3, 1e4, 1e-3, 1e-6, 1e-1])
    matrix = rng.normal(size=(3, 5))
    corner = rng.uniform(0.5, 2, 5)
    target = corner + matrix.sum(axis=0)
    calls = []

    def cost(x):
        calls.append(x / units)
        return np.sum((x / units - target) ** 2)

    result = lincon.minimize(
        cost,
        np.ones(5),
        jac=lambda x: 2 * (x / units - target) / units,
        bounds=[(0, None)] * 5,
        constraints={"type": "ineq", "fun": lambda x: matrix @ (corner - x / units)},
    )
    assert result.success
    np.testing.assert_allclose(result.x / units, corner, rtol=1e-5)
    excess = (np.array(calls) - corner) @ matrix.T
    assert (excess <= 1e-9 * (np.array(calls) + corner) @ np.abs(matrix.T)).all()
