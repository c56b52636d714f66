"""`auto` under nonlinear inequalities, on problems whose answers are known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

import lincon
from lincon import Status

with_and_without = pytest.mark.parametrize("exact", [True, False], ids=["derivatives", "values"])

AXIS = np.array([2.0, -1.0, 2.0]) / 3


class Simulation:
    """The squared distance from a target, under limits on `x @ x`. It notes every call."""

    def __init__(self, target, exact):
        self.target, self.exact, self.calls = target, exact, {"f": [], "g": [], "c": [], "J": []}

    def noted(self, name, function):
        def call(x):
            self.calls[name].append(tuple(x))
            return function(x)

        return call

    def shell(self, low=-np.inf, high=1.0, **keywords):
        jac = self.noted("J", lambda x: 2 * x) if self.exact else "2-point"
        return NonlinearConstraint(self.noted("c", lambda x: x @ x), low, high, jac=jac, **keywords)

    def solve(self, x0, constraints, **keywords):
        fun = self.noted("f", lambda x: (x - self.target) @ (x - self.target))
        jac = self.noted("g", lambda x: 2 * (x - self.target)) if self.exact else None
        return lincon.minimize(fun, x0, jac=jac, constraints=constraints, **keywords)


@with_and_without
@pytest.mark.parametrize("x0", [[0, 0, 0], [1, 1, 0], [-9, 5, 30]], ids=["centre", "within", "far"])
@pytest.mark.parametrize(
    ("distance", "radius", "side"), [(0.25, 1, "lower"), (1.5, 1.5, None), (5, 2, "upper")]
)
def test_either_side_may_be_active_and_gets_its_multiplier(distance, radius, side, x0, exact):
    run = Simulation(distance * AXIS, exact)
    result = run.solve(x0, run.shell(1, 4))
    assert result.success
    assert_allclose(result.x, radius * AXIS, atol=1e-4)
    assert_allclose(result.multipliers, [1 - distance / radius], atol=1e-4)
    assert [limit.side for limit in result.active] == [side] * bool(side)


@with_and_without
def test_hock_and_schittkowskis_problem_71_mixes_all_kinds(exact):
    def gradient(x):
        return np.array([x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()])

    constraints = [
        {"type": "ineq", "fun": lambda x: x.prod() - 25, "jac": (lambda x: x.prod() / x) if exact else None},
        {"type": "eq", "fun": lambda x: x @ x - 40},
    ]
    result = lincon.minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        jac=gradient if exact else None,
        bounds=[(1, 5)] * 4,
        constraints=constraints,
    )
    assert result.success
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    explained = result.multipliers @ [result.x.prod() / result.x, 2 * result.x] + result.bound_multipliers
    assert_allclose(explained, gradient(result.x), atol=1e-4)


@with_and_without
def test_bounds_and_rows_hold_at_every_call_of_any_function(exact):
    run = Simulation(np.array([3.0, -1.0, 3.0]), exact)
    row = LinearConstraint([[1, 0, -1]], 0.2, np.inf)
    result = run.solve([-4, -4, 9], [run.shell(), row], bounds=[(0, None)] * 3)
    calls = np.concatenate([points for points in run.calls.values() if points])
    assert calls.min() >= 0
    assert (calls[:, 0] - calls[:, 2]).min() >= 0.2 - 1e-9
    assert result.success
    assert_allclose(result.x, [0.8, 0, 0.6], atol=1e-6)


@with_and_without
@pytest.mark.parametrize("x0", [[0, 0, 0], [0, 1, 0], [-0.6, 0.1, 0.3]], ids=["centre", "on it", "within"])
def test_keep_feasible_keeps_the_objective_within(x0, exact):
    run = Simulation(5 * AXIS, exact)
    result = run.solve(x0, run.shell(keep_feasible=True))
    assert max(np.dot(x, x) for x in run.calls["f"] + run.calls["g"]) <= 1
    assert result.success
    assert result.fun == pytest.approx(16, abs=1e-6)


@with_and_without
def test_keep_feasible_holds_from_the_first_feasible_iterate(exact):
    run = Simulation(0.5 * AXIS, exact)
    result = run.solve([3, 3, 3], run.shell(keep_feasible=True), history=True)
    within = [state.nfev for state in result.history if state.x @ state.x <= 1]
    assert max(np.dot(x, x) for x in run.calls["f"][within[0] :]) <= 1
    assert result.success
    assert_allclose(result.x, 0.5 * AXIS, atol=1e-5)


@with_and_without
@pytest.mark.parametrize("other", ["bounds", "row", "ball"])
def test_inequalities_that_cannot_hold_get_a_status_and_are_named(other, exact):
    run = Simulation(AXIS, exact)
    others = {
        "bounds": [],
        "row": [LinearConstraint([[1, 1, 1]], 3, np.inf)],
        "ball": [NonlinearConstraint(lambda x: (x - 2) @ (x - 2), -np.inf, 1)],
    }[other]
    result = run.solve([3, 1, 4], [run.shell(), *others], bounds=[(1, 5)] * 3 if other == "bounds" else None)
    assert result.status is Status.INEQUALITIES_UNMET
    assert "constraints[0]" in result.message
    assert result.maxcv >= result.x @ result.x - 1 - 1e-9 > 0


@with_and_without
def test_a_stationary_start_on_a_concave_limit_is_left(exact):
    """Outside the ellipse, the end of the long axis is a KKT point but no minimum."""
    outside = NonlinearConstraint(lambda x: x[0] ** 2 / 4 + x[1] ** 2, 1, np.inf, jac=lambda x: x * [0.5, 2])
    result = Simulation(np.zeros(2), exact).solve([2, 0], outside)
    assert result.success
    assert_allclose(np.abs(result.x), [0, 1], atol=1e-3)


@with_and_without
def test_a_function_that_only_looked_linear_goes_on_as_nonlinear(exact):
    ramp = {"type": "ineq", "fun": lambda x: 30 - x[0] - max(x[0] - 10, 0) ** 2}
    result = Simulation(np.array([50.0, 1.0]), exact).solve([0, 0], ramp)
    assert result.success
    assert_allclose(result.x, [14, 1], atol=1e-3)


@with_and_without
@pytest.mark.parametrize("seed", [*range(10), 28])
def test_a_limit_on_turnover_shrinks_each_trade_alike(seed, exact):
    """The nearest point in a ball of the 1-norm comes from soft thresholding."""
    held, wish = np.random.default_rng(seed).normal(size=(2, 8))
    trade = np.sign(wish) * np.maximum(np.abs(wish) - np.median(np.abs(wish)), 0)
    turnover = {"type": "ineq", "fun": lambda x: np.abs(trade).sum() - np.abs(x - held).sum()}
    result = Simulation(held + wish, exact).solve(held, turnover)
    assert_allclose(result.x, held + trade, atol=1e-4 if result.success else 1e-2)
    assert result.success or "kink" in result.message


def test_all_functions_are_differenced_at_the_same_points():
    run = Simulation(5 * AXIS, exact=False)
    assert run.solve([0.1, 0.7, -0.2], run.shell()).success
    assert len(set(run.calls["c"]) - set(run.calls["f"])) <= 4  # the probes, of some forty points


@pytest.mark.parametrize("exact", [True, False])
def test_probing_ends_as_soon_as_a_function_bends(exact):
    run = Simulation(np.ones(40), exact)
    run.solve(np.full(40, 0.1), run.shell(), options={"maxfev": 1})
    assert len(set(run.calls["c"] + run.calls["J"])) <= 3


def test_an_inactive_inequality_costs_no_points_but_its_probe():
    run = Simulation(AXIS, exact=True)
    assert run.solve([1, 2, 3], run.shell(high=1e4)).success
    assert len(set(run.calls["c"] + run.calls["J"]) - set(run.calls["f"])) == 1


@with_and_without
def test_the_result_reports_the_calls_of_each_constraint(exact):
    run = Simulation(5 * AXIS, exact)
    result = run.solve([1, 2, 3], [LinearConstraint(np.eye(3), -9, 9), run.shell()])
    assert result.constr_nfev == [0, len(run.calls["c"])]
    assert result.constr_njev == [0, len(run.calls["J"])]


@with_and_without
def test_maxcev_is_never_passed(exact):
    whole = Simulation(5 * AXIS, exact)
    whole.solve([1, 2, 3], whole.shell())
    for budget in range(3, len(whole.calls["c"]), 3):
        run = Simulation(5 * AXIS, exact)
        result = run.solve([1, 2, 3], run.shell(), options={"maxcev": budget})
        assert result.status is Status.MAX_EVALUATIONS
        assert len(run.calls["c"]) == budget == result.constr_nfev[0]


def test_a_budget_too_small_for_the_probing_is_refused():
    run = Simulation(AXIS, exact=False)
    with pytest.raises(ValueError, match="maxcev is 2, too few calls"):
        run.solve([1, 2, 3], run.shell(), options={"maxcev": 2})


@with_and_without
def test_a_kink_in_tiny_units_does_not_pass_for_linear(exact):
    """Over the probes, which are 1e11 units long, the kink is lost in the rounding of the other term."""
    units = np.array([1e-11, 1.0])
    limit = {"type": "ineq", "fun": lambda x: 2 - x[0] / units[0] - 0.1 * abs(x[1] - 5)}
    result = lincon.minimize(
        lambda x: np.sum((x / units - [4, 9]) ** 2),
        [units[0], 0],
        jac=(lambda x: 2 * (x / units - [4, 9]) / units) if exact else None,
        constraints=limit,
    )
    assert result.success
    assert_allclose(result.x / units, [4, 9] - 2.4 / 1.01 * np.array([1, 0.1]), atol=1e-3)


@pytest.mark.parametrize("weight", [1.0, 1e-10, 1e10])
def test_a_wrong_jacobian_is_found_in_any_units(weight):
    ball = NonlinearConstraint(
        lambda x: weight * (x @ x), -np.inf, weight, jac=lambda x: weight * x * [2, 2.2, 2]
    )
    result = Simulation(5 * AXIS, exact=True).solve([0.1, 0.2, 0.3], ball)
    assert result.status is Status.WRONG_GRADIENT
    assert "Jacobian" in result.message


def test_a_wrong_jacobian_is_found_where_it_bars_the_way_that_would_show_it():
    """With the right sign for x[0], the minimum lies off that bound."""
    ball = NonlinearConstraint(
        lambda x: (x - [1, 0]) @ (x - [1, 0]), -np.inf, 2, jac=lambda x: 2 * np.add(x, [1, 0])
    )
    result = lincon.minimize(
        lambda x: -x[1], [0, 1], jac=lambda x: np.array([0, -1]), bounds=[(0, None)] * 2, constraints=ball
    )
    assert result.status is Status.WRONG_GRADIENT


@with_and_without
def test_a_minimax_whose_least_value_is_zero(exact):
    """Kiwiel's crescent. f is just the height, so only the constraints say how finely it is known."""

    def margins(x):
        bend = x[0] ** 2 + (x[1] - 1) ** 2 - 1
        return x[2] - x[1] + np.array([-bend, bend])

    def jacobian(x):
        return np.array([0, -1, 1]) + np.outer([-2, 2], [x[0], x[1] - 1, 0])

    result = lincon.minimize(
        lambda x: x[2],
        [-1.5, 2, 0],
        jac=(lambda x: np.array([0, 0, 1])) if exact else None,
        constraints={"type": "ineq", "fun": margins, "jac": jacobian if exact else None},
    )
    assert result.success
    assert_allclose(result.x, 0, atol=1e-5)
    assert result.nfev <= (20 if exact else 80)


@pytest.mark.parametrize(
    ("units", "centre"), [([1e-11, 1e-11], -0.97), ([1e-10, 1e-9], 0.19), ([1e-11, 1e-4], -0.66)]
)
def test_facets_that_were_found_far_off_feign_no_minimum(units, centre):
    """From the start, a hyperbola cannot be told from its asymptotes."""
    above = {"type": "ineq", "fun": lambda x: x[1] / units[1] - np.hypot(1, x[0] / units[0] - centre)}
    result = lincon.minimize(lambda x: x[1] / units[1], [1, 1], constraints=above, options={"maxiter": 60})
    assert not result.success or result.fun == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("distance", [1e4, 1e6, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_a_start_far_outside_a_ball_ends_on_it(seed, distance):
    centre, direction = np.random.default_rng(seed).normal(size=(2, 4))
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 0.01, jac=lambda x: 2 * x[None])
    result = lincon.minimize(
        lambda x: np.sum((x - centre) ** 2),
        distance * direction,
        jac=lambda x: 2 * (x - centre),
        constraints=ball,
    )
    assert result.success
    assert result.x == pytest.approx(0.1 * centre / np.linalg.norm(centre), abs=1e-5)


def test_a_cusp_that_presses_on_its_constraints_is_not_called_a_maximum():
    """Hock and Schittkowski's problem 13 has no multipliers at its minimum, (1, 0)."""
    cusp = NonlinearConstraint(
        lambda x: (1 - x[0]) ** 3 - x[1], 0, np.inf, jac=lambda x: [[-3 * (1 - x[0]) ** 2, -1]]
    )
    result = lincon.minimize(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        [-2, -2],
        jac=lambda x: 2 * (x - [2, 0]),
        bounds=[(0, None)] * 2,
        constraints=cusp,
    )
    assert result.status is not lincon.Status.MAXIMUM
    assert result.x == pytest.approx([1, 0], abs=5e-3)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize(("radius", "way"), [(4, (0.5, 2)), (5, (1, -2)), (8, (-2, 1)), (50, (2, 2))])
def test_a_small_circle_in_the_coordinates_of_a_map(radius, way, kind):
    centre, way = np.array([5e5, 5.4e6]), np.array(way)
    target = centre + radius * way
    fence = {"type": kind, "fun": lambda x: radius - np.linalg.norm(x - centre)}
    result = lincon.minimize(lambda x: np.sum((x - target) ** 2), target, constraints=fence)
    assert result.success
    assert result.fun == pytest.approx((radius * (np.linalg.norm(way) - 1)) ** 2, rel=2e-5)


@pytest.mark.parametrize(
    ("held", "wanted", "best"),
    [([-1.0, -1.6], [0.3, 2.7], [-1.0, -1.4]), ([0.9, 0.4, -0.5], [0.8, 0.3, -1.3], [0.9, 0.4, -0.7])],
)
def test_facets_that_are_found_after_the_last_iterate_reach_the_check(held, wanted, best):
    held, wanted, best = 5e5 + np.array([held, wanted, best])
    turnover = {"type": "ineq", "fun": lambda x: 0.2 - np.abs(x - held).sum()}
    result = lincon.minimize(lambda x: np.sum((x - wanted) ** 2), held, constraints=turnover)
    assert_allclose(result.x, best, rtol=0, atol=1e-3)
