"""Nonlinear constraints as they come: thin, noisy, rounded, integrated, or steep at a bound."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds, NonlinearConstraint, brentq
from scipy.special import xlogy

import lincon
from lincon import Status

AIM = np.array([2.0, -1.0, 4.0, 2.0])  # 5 from the origin


def distance(x):
    return np.sum((x - AIM) ** 2)


@pytest.mark.parametrize("axes", [[2.0, 0.02], [1.0, 0.05, 0.004], [0.003, 1.0, 0.1, 0.5]])
def test_a_thin_ellipsoid_is_reached_from_far_outside(axes):
    weights, centre = np.array(axes) ** -2.0, np.linspace(7, 12, len(axes))
    inside = NonlinearConstraint(
        lambda x: weights @ (x - centre) ** 2, -np.inf, 1, jac=lambda x: 2 * weights * (x - centre)
    )
    result = lincon.minimize(lambda x: x @ x, 0 * centre, jac=lambda x: 2 * x, constraints=inside)

    def nearest(multiplier):
        return centre * multiplier * weights / (1 + multiplier * weights)

    solution = nearest(brentq(lambda multiplier: inside.fun(nearest(multiplier)) - 1, 0, 1e8))
    assert result.success
    assert result.fun == pytest.approx(solution @ solution, rel=1e-6)
    assert max(result.nfev, *result.constr_nfev) < 300


def jitter(seed):
    """Return noise that repeats at a known point, and takes the next draw at a new one.

    A hash of the point would let the processor's rounding pick the noise.
    """
    rng = np.random.default_rng(seed)
    draw = functools.cache(lambda point: rng.uniform(-1, 1))
    return lambda x: draw(x.tobytes())


def integrated(x):
    """Return |x|² as what has grown from it in unit time, divided by e, by an adaptive integrator."""
    return solve_ivp(lambda t, y: y, (0, 1), [x @ x], rtol=1e-6).y[0, -1] / np.e


SQUARED_NORMS = {
    "noisy": lambda x, noise: x @ x + 1e-5 * noise(x),
    "float32": lambda x, noise: np.float32(x @ x),
    "integrated": lambda x, noise: integrated(x),
}


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("squared", SQUARED_NORMS.values(), ids=SQUARED_NORMS)
def test_an_inexact_sphere_is_met_as_well_as_it_is_known(kind, squared):
    noise = jitter(0)
    sphere = {"type": kind, "fun": lambda x: 1 - squared(x, noise)}
    result = lincon.minimize(distance, np.full(4, 0.2), constraints=sphere)
    assert result.success
    assert result.x @ result.x == pytest.approx(1, abs=1e-4)
    assert result.fun == pytest.approx(16, rel=1e-3)


@pytest.mark.parametrize("globalisation", ["line-search", "trust-region"])
@pytest.mark.parametrize("seed", range(12))
def test_the_noise_of_a_constraint_is_not_taken_for_curvature_that_leaves_nothing_to_gain(
    seed, globalisation
):
    solver = lincon.Solver.builder().globalisation(globalisation).build()
    aim, noise = 3 * np.random.default_rng(0).normal(size=(12, 5))[seed], jitter(seed)
    sphere = {"type": "eq", "fun": lambda x: 1 - x @ x + 1e-4 * noise(x)}
    result = lincon.minimize(
        lambda x: np.sum((x - aim) ** 2), np.full(5, 0.1), method=solver, constraints=sphere
    )
    assert result.status in (Status.SUCCESS, Status.STALLED)
    assert result.fun == pytest.approx((np.linalg.norm(aim) - 1) ** 2, rel=1e-2 if result.success else 0.1)


@pytest.mark.parametrize("globalisation", ["line-search", "trust-region"])
def test_a_limit_on_a_sum_of_absolute_values_gives_the_soft_threshold(globalisation):
    solver = lincon.Solver.builder().globalisation(globalisation).build()
    budget = {"type": "ineq", "fun": lambda x: 3.5 - np.abs(x).sum()}
    result = lincon.minimize(distance, np.full(4, 0.1), method=solver, constraints=budget)
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, 0, 2.5, 0.5], atol=1e-4)


def test_an_entropy_leaves_a_start_near_zero():
    # On a ball around the data, by symmetry, all are equal and as low as the ball allows.
    ball = NonlinearConstraint(lambda x: np.sum((x - 3) ** 2), -np.inf, 6, jac=lambda x: 2 * (x - 3))
    result = lincon.minimize(
        lambda x: np.sum(xlogy(x, x / 1e-3) - x),
        1e-3 * np.arange(1, 7),
        jac=lambda x: np.log(x / 1e-3),
        bounds=Bounds(1e-12, np.inf),
        constraints=ball,
    )
    assert result.success
    np.testing.assert_allclose(result.x, 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("kind", "status"), [("eq", Status.EQUALITIES_UNMET), ("ineq", Status.INEQUALITIES_UNMET)]
)
def test_not_met_is_said_at_the_least_violation_and_names_the_kind_that_was_given(kind, status):
    impossible = {"type": kind, "fun": lambda x: -1 - np.sum((x - 1) ** 2)}
    result = lincon.minimize(distance, np.zeros(4), constraints=impossible)
    assert result.status == status
    np.testing.assert_allclose(result.x, 1, atol=1e-2)
