"""Every run ends, and its message names only what is so."""

import attrs
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import lincon
from lincon import Status
from lincon.schemes import Scheme

FEASIBLE = ["auto", "luksan", "buckley", "zangwill", "brent"]


@attrs.frozen
class Spinner(Scheme):
    """Asks for a known value for ever, which no budget of evaluations stops."""

    yields_first: bool = True

    def run(self, task):
        if self.yields_first:
            yield task.start
        while True:
            task.evaluate(task.start.x)


@pytest.mark.parametrize("yields_first", [True, False])
def test_a_scheme_that_spins_on_known_values_is_stopped(yields_first):
    result = lincon.minimize(
        lambda x: (x - 1) @ (x - 1),
        [3.0, 2.0],
        method=Spinner(yields_first),
        options={"check_restarts": False},
    )
    assert result.status is Status.STALLED
    assert result.counts["endless_iterations"] == 1


def whirl(x):
    """It spirals down to -1 at the origin, where it jumps, and has no other minimum."""
    return np.sin(18 * np.hypot(*x) + np.arctan2(*x)) + 2 * np.hypot(*x)


@pytest.mark.parametrize("method", [*FEASIBLE, "karabalis-2"])
def test_a_run_into_a_jump_ends_soon_and_at_its_foot(method):
    result = lincon.minimize(whirl, [0.1, -0.07], method=method)
    assert result.fun < -1 + 1e-6
    assert result.status in (Status.SUCCESS, Status.STALLED)
    assert result.nfev < 5000


def test_a_method_that_only_seeks_a_stationary_point_ends_there_without_a_false_success():
    result = lincon.minimize(whirl, [0.1, -0.07], method="kwakernaak-strijbos")
    assert result.fun <= (-1 + 1e-6 if result.success else whirl([0.1, -0.07]))
    assert result.nfev < 50_000


@pytest.mark.parametrize("exact", [True, False])
def test_the_tip_of_a_cone_ends_a_run_soon_and_is_named(exact):
    centre = np.array([0.3, -1.2, 2.1])
    result = lincon.minimize(
        lambda x: np.linalg.norm(x - centre),
        np.zeros(3),
        jac=(lambda x: (x - centre) / (np.linalg.norm(x - centre) or 1.0)) if exact else None,
    )
    assert result.fun < 1e-5
    assert result.nfev < 400
    assert result.success or "kink" in result.message


@pytest.mark.parametrize("method", FEASIBLE)
def test_a_kink_is_named_and_nothing_else_is_blamed(method):
    result = lincon.minimize(
        lambda x: 2 + abs(x[0] + x[1] - 1) + (x[0] - 2 * x[1]) ** 2, [2.0, 0.3], method=method
    )
    assert not result.success or result.fun - 2 < 1e-5
    assert result.success or "kink" in result.message
    assert not any(word in result.message for word in ("gradient", "noise", "auto"))


def test_a_kinked_equality_blames_no_derivative_that_was_not_given():
    target = np.array([2.0, -1.5, 0.1])
    result = lincon.minimize(
        lambda x: (x - target) @ (x - target),
        [0.5, -0.3, 0.2],
        constraints={"type": "eq", "fun": lambda x: abs(x).sum() - 1},
    )
    assert result.status is not Status.WRONG_GRADIENT
    np.testing.assert_allclose(result.x, [0.75, -0.25, 0], atol=1e-2)


@pytest.mark.parametrize("method", FEASIBLE)
def test_a_flat_function_is_not_called_noisy(method):
    result = lincon.minimize(lambda x: 5.0, [1.0, 2.0], method=method)
    assert result.success
    assert "noise" not in result.message


@pytest.mark.parametrize("seed", range(4))
def test_curvature_that_is_negative_by_rounding_is_no_saddle(seed):
    rng = np.random.default_rng(seed)
    factors, best = rng.normal(size=(6, 2)), rng.normal(size=6)
    matrix = np.round(factors @ factors.T, 9)
    assert np.linalg.eigvalsh(matrix)[0] < 0
    result = lincon.minimize(lambda x: (x / 2 - best) @ matrix @ x, np.zeros(6), bounds=Bounds(-4, 4))
    assert result.success
    assert result.fun == pytest.approx(-best @ matrix @ best / 2, rel=1e-6)


def test_a_row_with_a_huge_norm_must_hold_beside_its_own_terms():
    row = LinearConstraint([[1.0, 1e14]], lb=2000.0)
    result = lincon.minimize(lambda x: x[0] ** 2 + (1e14 * x[1]) ** 2, [0.0, 0.0], constraints=row)
    assert result.success
    np.testing.assert_allclose(result.x * [1, 1e14], 1000, rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "zangwill", "karabalis-2", "kwakernaak-strijbos"])
def test_a_minimum_of_zero_at_the_origin_needs_no_help(method):
    mix = np.ones((3, 3)) - 2 * np.eye(3)
    result = lincon.minimize(
        lambda x: np.sum((mix @ x) ** 2), [0.5, 1, 0.5], method=method, options={"check_restarts": False}
    )
    assert result.success
    assert "check_restarts" not in result.counts


def test_an_unmoved_variable_at_an_inflection_is_found_beside_many_idle_bounds():
    def f(x):
        return 1 + (x[0] - 1) ** 2 + x[1] ** 3 + x[2:] @ x[2:]

    def gradient(x):
        return np.r_[2 * (x[0] - 1), 3 * x[1] ** 2, 2 * x[2:]]

    bounds = [(None, None), (-1, 1)] + [(0, 1)] * 8
    result = lincon.minimize(f, np.zeros(10), jac=gradient, bounds=bounds)
    assert result.success
    assert result.fun == pytest.approx(0.0, abs=1e-7)


def test_minus_infinity_outside_a_nonlinear_constraint_is_not_called_unbounded():
    def cost(x):
        return abs(x[0] - 0.5) + x[1] if x @ x < 4 else -np.inf

    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    bold = lincon.Solver.builder().scheme(lincon.schemes.ModelDescent(first_step=10.0)).build()
    result = lincon.minimize(cost, [0, 0.1], constraints=disc, method=bold)
    assert result.status is not lincon.Status.UNBOUNDED
    assert result.maxcv < 1e-6
