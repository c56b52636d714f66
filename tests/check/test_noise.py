"""Functions that round, and functions that are random."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import lincon
from lincon import Status

WEIGHTS, BUDGET = np.array([3.0, 1.0, 2.0, 5.0]), 1e4


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_single_precision_behind_a_python_float_succeeds(exact, seed):
    rng = np.random.default_rng(seed)
    design, response = rng.normal(size=(200, 4)), rng.normal(size=200)
    best = np.linalg.lstsq(design, response, rcond=None)[0]

    def misfit(x):
        return design.astype(np.float32) @ x.astype(np.float32) - response.astype(np.float32)

    result = lincon.minimize(
        lambda x: float(np.mean(misfit(x) ** 2)),
        np.ones(4),
        jac=(lambda x: misfit(x) @ design.astype(np.float32) / 100) if exact else None,
    )
    assert result.success
    np.testing.assert_allclose(result.x, best, atol=2e-3)


@pytest.mark.parametrize("seed", range(30))
def test_the_steps_of_single_precision_do_not_stop_a_run_short(seed):
    """Near the minimum the values stay on one step of the staircase, and the noise shows only further out."""
    risks = np.random.default_rng(seed).uniform(0.05, 0.3, 5).astype(np.float32)
    result = lincon.minimize(
        lambda w: float(np.linalg.norm(risks * w.astype(np.float32))),
        np.full(5, 0.2),
        constraints=LinearConstraint(np.ones(5), 1, 1),
    )
    assert result.fun == pytest.approx(np.sum(risks**-2.0) ** -0.5, rel=1e-5)
    assert result.status in (Status.SUCCESS, Status.STALLED)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_budget_summed_in_single_precision_holds_at_every_call(kind):
    spent = []

    def fun(x):
        spent.append(x.sum())
        return -WEIGHTS @ np.log(x)

    left = {"type": kind, "fun": lambda x: float(BUDGET - x.astype(np.float32).sum())}
    result = lincon.minimize(fun, np.full(4, 1e3), bounds=Bounds(1, BUDGET), constraints=left)
    assert result.success
    assert max(spent) <= BUDGET * (1 + 1e-5)
    np.testing.assert_allclose(result.x, BUDGET * WEIGHTS / WEIGHTS.sum(), rtol=2e-3)


def test_a_nonlinear_equality_in_single_precision_is_met_to_that_precision():
    sphere = NonlinearConstraint(lambda x: float(np.sum(x.astype(np.float32) ** 2)), 1, 1)
    result = lincon.minimize(lambda x: WEIGHTS @ x, [0.3, -0.2, 0.1, -0.4], constraints=sphere)
    assert result.success
    assert result.x @ result.x == pytest.approx(1, abs=1e-5)
    assert result.fun == pytest.approx(-np.linalg.norm(WEIGHTS), rel=1e-4)


def random_bowl(seed, deviation):
    rng = np.random.default_rng(seed)

    def truth(x):
        return 10 + WEIGHTS @ (x - 1) ** 2

    return truth, lambda x: truth(x) + deviation * rng.normal()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("deviation", [1e-5, 0.05])
def test_a_random_function_is_minimised_to_within_its_noise(seed, deviation):
    truth, fun = random_bowl(seed, deviation)
    result = lincon.minimize(fun, np.zeros(4))
    assert result.success
    assert "noise" in result.message
    assert truth(result.x) - 10 <= 3 * deviation


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_budget_that_cuts_the_averaging_short_is_no_success(share):
    whole = lincon.minimize(random_bowl(0, 0.05)[1], np.zeros(4)).nfev
    result = lincon.minimize(random_bowl(0, 0.05)[1], np.zeros(4), options={"maxfev": int(share * whole)})
    assert result.status is Status.MAX_EVALUATIONS
    assert result.nfev <= share * whole
