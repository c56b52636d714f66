"""Constraints given as functions: linear ones are recognised, and look-alikes never give a wrong success."""

import numpy as np
import pytest
from evidence import (
    FEASIBLE_PRESETS,
    NEAREST,
    SIMPLEX,
    Recorded,
    assert_found,
    assert_inside,
    distance,
    solve_simplex,
)
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import lincon
from lincon import Status


def nearest(target, x0, **given):
    target = np.array(target, dtype=float)
    return lincon.minimize(lambda x: np.sum((x - target) ** 2), x0, jac=lambda x: 2 * (x - target), **given)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
def test_a_linear_function_holds_at_every_call(method):
    fun, total = Recorded(distance), Recorded(lambda x: x.sum() - 1)
    constraint = {"type": "eq", "fun": total}
    assert_found(
        solve_simplex(fun=fun, x0=[4, -2, 1], jac=None, method=method, constraints=constraint), NEAREST
    )
    assert_inside(fun.points, **SIMPLEX)
    assert_inside(total.points, SIMPLEX["bounds"])


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_a_function_does_not_matter(unit):
    assert_found(solve_simplex(constraints={"type": "ineq", "fun": lambda x: unit * (1 - x.sum())}), NEAREST)


@pytest.mark.parametrize("constant", [1e3, 1e6, 1e9])
def test_a_large_constant_beside_its_limit(constant):
    row = NonlinearConstraint(lambda x: 0.3 * x.sum() + constant, -np.inf, constant + 0.3)
    assert_found(solve_simplex(constraints=row), NEAREST)


@pytest.mark.parametrize("budget", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_budget_far_from_the_start(budget, kind):
    price = np.array([0.3, 0.7])
    spent = {"type": kind, "fun": lambda x: budget - price @ x}
    result = nearest(4 * budget * price, [0, 0], constraints=spent, method="luksan")
    assert_found(result, budget * price / (price @ price), 1e-6 * budget)


@pytest.mark.parametrize("constant", [1e2, 1e4, 1e6])
def test_a_constant_that_cancels_inside_the_function(constant):
    row = {"type": "ineq", "fun": lambda x: (constant + 1) - (constant + x[0] + x[1] + x[2])}
    assert_found(solve_simplex(constraints=row), NEAREST)


def test_a_wrong_jacobian_of_a_linear_function_is_not_believed():
    wrong = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: [1, 2, 1]}
    assert_found(solve_simplex(constraints=wrong), NEAREST)


def test_linear_and_nonlinear_components_of_one_function():
    fun = Recorded(lambda x: -x.sum())
    mixed = NonlinearConstraint(lambda x: [x @ x, x[2], x[0] - x[1]], [3, -np.inf, 0], [3, 0.5, 0])
    result = lincon.minimize(fun, [2, 0, 1], constraints=mixed)
    assert_found(result, [np.sqrt(11 / 8), np.sqrt(11 / 8), 0.5])
    assert_inside(fun.points, None, LinearConstraint([[0, 0, 1], [1, -1, 0]], [-np.inf, 0], [0.5, 0]))


def test_the_nonlinear_component_of_an_inequality_is_named():
    mixed = {"type": "ineq", "fun": lambda x: [x[0], 1 - x[1] * x[2]]}
    with pytest.raises(ValueError, match=r"constraints\[1\]\[1\] \(lower\) is a nonlinear inequality"):
        solve_simplex(constraints=[SIMPLEX["constraints"], mixed], method="luksan")


# Each is (the function, the point that is nearest to (50, 0) where it is not negative).
LOOK_ALIKES = {
    "tightens far off": (lambda x: min(40 - x[0], 60 - 2 * x[0]), 30),
    "loosens far off": (lambda x: max(20 - x[0], 15 - 0.5 * x[0]), 30),
    "constant at first": (lambda x: min(1, 30 - x[0]), 30),
    "faintly curved": (lambda x: 30 - x[0] - 1e-7 * (x[0] ** 2 - 900), 30),
    "absolute value": (lambda x: 20 - abs(x[0] - 10), 30),
    "undefined far off": (lambda x: 40 - x[0] if x[0] <= 30 else np.nan, 30),
}


@pytest.mark.parametrize("method", ["auto", "luksan", "buckley"])
@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_an_inequality_that_only_looks_linear_gives_no_wrong_success(name, method):
    function, edge = LOOK_ALIKES[name]
    try:
        result = nearest([50, 0], [0, 1], constraints={"type": "ineq", "fun": function}, method=method)
    except ValueError as refusal:
        assert method != "auto"
        assert "nonlinear inequality" in str(refusal)  # noqa: PT017
        return
    if method == "auto" and name == "undefined far off" and not result.success:
        assert "State that limit" in result.message
        assert result.x[0] == pytest.approx(edge, abs=1e-4)
        assert function(result.x) >= 0
    elif result.success or method == "auto":
        assert_found(result, [edge, 0], 1e-4)
    else:
        assert result.status is Status.NOT_LINEAR
        assert "constraints[0][0]" in result.message
        assert function(result.x) >= 0


def bent(x):
    return x[1] - max(x[0] - 10, 0) ** 2


def test_auto_follows_an_equality_that_bends_far_from_the_start():
    # (11, 1) is on the curve, and (2, -1) is its normal there.
    assert_found(nearest([13, 0], [0, 0], constraints={"type": "eq", "fun": bent}), [11, 1])


def test_luksan_reports_an_equality_that_bends():
    result = nearest([13, 0], [0, 0], constraints={"type": "eq", "fun": bent}, method="luksan")
    assert result.status is Status.NOT_LINEAR


def test_a_look_alike_is_not_called_infeasible():
    rises_later = {"type": "ineq", "fun": lambda x: max(x[0] - 100, 10 * (x[0] - 30))}
    falls_short = nearest([0], [-50], bounds=Bounds(-60, 50), constraints=rises_later | {"jac": None})
    assert falls_short.status is not Status.INFEASIBLE


def test_the_violation_is_that_of_the_function_not_of_its_model():
    function = LOOK_ALIKES["tightens far off"][0]
    result = nearest([50, 0], [0, 1], constraints={"type": "ineq", "fun": function})
    assert result.maxcv == pytest.approx(max(0, -function(result.x)), abs=1e-9)
