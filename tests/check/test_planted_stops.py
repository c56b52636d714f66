"""A scheme stops where it is told to, and the check alone must say whether that is a minimum."""

import attrs
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import lincon
from lincon import Status
from lincon.schemes import Scheme

with_and_without = pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])


@attrs.frozen
class StopAt(Scheme):
    end: tuple
    multipliers: tuple | None = None

    def run(self, task):
        yield task.start
        point = task.evaluate(self.end)
        yield (
            point
            if self.multipliers is None
            else task.report(point, self.multipliers, np.zeros(len(self.end)))
        )


def judge(fun, jac, start, end, scheme=StopAt, multipliers=None, **limits):
    solver = lincon.Solver.builder().scheme(scheme(tuple(end), multipliers)).build()
    solver = lincon.Solver.builder(solver).convergence(lincon.strategies.SmallStep(0.0)).build()
    return solver.solve(
        lincon.Problem(fun, start, jac=jac, **limits), x_scale=1, check_restarts=False, history=True
    )


def bowl(floor, exact, hessian=((2, 0), (0, 2)), centre=(1, 1)):
    matrix = np.array(hessian, dtype=float)
    jac = (lambda x: matrix @ (x - centre)) if exact else None
    return lambda x: floor + 0.5 * (x - centre) @ matrix @ (x - centre), jac


@with_and_without
@pytest.mark.parametrize(
    ("floor", "start", "short"),
    [
        pytest.param(1.0, 2.0, 3e-3, id="a gain of 1e-5 is left"),
        pytest.param(1e6, 2.0, 1e-2, id="f is shifted"),
        pytest.param(1.0, 1e4, 1e-2, id="the start is far up"),
    ],
)
def test_a_point_short_of_the_minimum_fails_and_the_minimum_passes(floor, start, short, exact):
    assert not judge(*bowl(floor, exact), [start, start], [1 + short, 1]).success
    assert judge(*bowl(floor, exact), [start, start], [1 + 1e-8, 1]).success


@with_and_without
def test_a_small_positive_minimum_is_not_taken_for_zero(exact):
    """Half of f is still to be gained, by a step that is short beside x."""
    functions = bowl(1e-8, exact)
    assert not judge(*functions, [1.1, 1.1], [1 + 1e-4, 1]).success
    assert judge(*functions, [1.1, 1.1], [1 + 1e-10, 1]).success


@with_and_without
@pytest.mark.parametrize(("stiff", "soft"), [(1e3, 1e-2), (1e2, 1e-3), (1e2, 1e-4)])
def test_the_floor_of_a_narrow_valley_is_not_its_lowest_point(stiff, soft, exact):
    """Along either axis there is under 1e-8 to gain; along the valley there is over 2e-6."""
    functions = bowl(1.0, exact, [[stiff + soft, -stiff], [-stiff, stiff + soft]])
    assert not judge(*functions, [1.35, 0.95], [1.15, 1.15]).success
    assert judge(*functions, [1.35, 0.95], [1, 1]).success


@with_and_without
@pytest.mark.parametrize(
    "limits", [{"bounds": Bounds([0, -np.inf], np.inf)}, {"constraints": LinearConstraint([1, 0], 0)}]
)
def test_a_constraint_holds_a_point_only_if_it_pushes(limits, exact):
    pulled, pushed = (judge(*bowl(1.0, exact, centre=(c, 1)), [3, 3], [0, 1], **limits) for c in (1, -1))
    assert (pulled.success, pushed.success) == (False, True)
    assert pulled.history[-1].optimality > 0.1
    assert pushed.history[-1].optimality < 1e-3 or not exact


def test_a_methods_multiplier_on_the_wrong_side_is_not_believed():
    """It balances the gradient exactly, by the row's other side, which is far away."""
    row = LinearConstraint([1, 0], 0, 5)
    assert not judge(*bowl(1.0, True), [3, 3], [0, 1], multipliers=(-2.0,), constraints=row).success


def test_a_negative_multiplier_of_a_constraint_that_was_never_released_is_not_believed():
    @attrs.frozen
    class Never(lincon.strategies.ConstraintRemovalTest):
        def select(self, releases, memory):
            return None

    fun, jac = bowl(1.0, True)
    problem = lincon.Problem(fun, [3, -3], jac=jac, constraints=LinearConstraint([1, 1], 0))
    result = (
        lincon.Solver.builder("luksan")
        .removal_test(Never())
        .build()
        .solve(problem, check_restarts=False, history=True)
    )
    assert result.history[-1].x == pytest.approx([0, 0], abs=1e-8)
    assert result.history[-1].optimality > 0.1
    assert not result.success


@with_and_without
def test_the_gain_on_the_way_to_a_near_bound_counts(exact):
    fun, jac, box = lambda x: 1 + x.sum(), (lambda x: np.ones(2)) if exact else None, Bounds(0, [3, 3])
    assert not judge(fun, jac, [2, 2], [1e-5, 0], bounds=box).success
    assert judge(fun, jac, [2, 2], [0, 0], bounds=box).success


@with_and_without
def test_a_saddle_fails_by_its_curvature(exact):
    result = judge(*bowl(1.0, exact, [[2, 3], [3, 2]]), [2, 2], [1, 1], bounds=Bounds(-5, [5, 5]))
    assert result.status is Status.SADDLE


def test_a_gradient_that_vanishes_at_the_wrong_point_is_named():
    result = judge(bowl(1.0, True)[0], bowl(1.0, True, centre=(1.5, 2))[1], [3, 3], [1.5, 2])
    assert result.status is Status.WRONG_GRADIENT


def test_a_stationary_point_off_the_equalities_fails():
    class Anywhere(StopAt):
        feasible = False

    functions = bowl(1.0, True)
    off = judge(*functions, [3, 3], [1, 1], Anywhere, constraints=LinearConstraint([1, 1], 3, 3))
    assert off.status is Status.STALLED  # they can be met, so they are not called unmet
    assert "misses constraints" in off.message
    assert judge(*functions, [3, 3], [1, 1], Anywhere, constraints=LinearConstraint([1, 1], 2, 2)).success


class StopOnCurve(StopAt):
    takes_nonlinear = True


@pytest.mark.parametrize("miss", [1e-15, 1e-12, -1e-12])
def test_the_huge_multiplier_of_a_squared_equality_feigns_no_minimum(miss):
    squared = NonlinearConstraint(lambda x: (x @ x - 1) ** 2, 0, 0, jac=lambda x: 4 * (x @ x - 1) * x)

    def passes(angle):
        end = (1 + miss) * np.array([-np.cos(angle), np.sin(angle)])
        return judge(lambda x: x[0], lambda x: [1, 0], [2, 1], end, StopOnCurve, constraints=squared).success

    assert [passes(angle) for angle in (0.0, 0.01, 0.1, 1.0)] == [True, False, False, False]


@with_and_without
def test_nor_is_a_small_value_with_a_small_gain_left(exact):
    """f is 1e-6 of its changes nearby, and a hundredth of it is still to be gained."""
    assert not judge(*bowl(1e-6, exact), [2, 2], [1 + 1e-4, 1]).success


def test_values_alone_show_a_saddle_that_only_two_variables_make_together():
    assert not judge(*bowl(1.0, False, hessian=((2, -2.05), (-2.05, 2))), [1, 1], [1, 1]).success


def test_values_alone_show_the_floor_of_a_valley_that_runs_between_the_axes():
    hessian = np.eye(4) - (0.25 - 1e-5) * np.ones((4, 4))
    valley = bowl(1.0, False, hessian, centre=np.ones(4))
    across = np.array([1, -1, 1, -1])
    assert not judge(*valley, 1.2 + across, np.full(4, 1.2)).success
    assert judge(*valley, 1 + across, np.ones(4)).success


@pytest.mark.parametrize("seed", range(4))
def test_values_alone_lead_most_of_the_way_down_a_bowl_of_coupled_variables(seed):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    fun, _ = bowl(1.0, False, axes * [1, 1e-1, 1e-2, 1e-3] @ axes.T, centre=np.ones(4))
    end = 1 + axes @ [0.001, 0.01, 0.03, 0.1]
    assert judge(fun, None, end + axes[:, 0], end).fun - 1 < 0.1 * (fun(end) - 1)
