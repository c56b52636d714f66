"""Minima without curvature are minima, and cheap to confirm."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, approx_fprime, rosen
from scipy.spatial.distance import pdist, squareform

import lincon
from lincon import Status
from lincon.check import evidence

with_and_without = pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])
SIMPLEX = {"bounds": Bounds(0, np.inf), "constraints": LinearConstraint(np.ones(5), 1, 1)}


def solve(fun, jac, x0, exact, **keywords):
    return lincon.minimize(fun, x0, jac=jac if exact else None, **keywords)


@with_and_without
@pytest.mark.parametrize("constant", [0.0, 1.0, -3e7])
def test_without_an_objective_any_feasible_point_is_a_minimum(constant, exact):
    result = solve(lambda x: constant, np.zeros_like, np.arange(5), exact, **SIMPLEX)
    assert result.success
    assert result.x.sum() == pytest.approx(1)
    assert result.nfev < 100


@with_and_without
def test_a_face_of_a_linear_program_is_a_minimum(exact):
    cost = np.array([0.3, 0.3, 0.3, 1, 2])
    result = solve(lambda x: cost @ x, lambda x: cost, np.full(5, 0.2), exact, **SIMPLEX)
    assert result.success
    assert result.fun == pytest.approx(0.3)


def test_a_minimax_with_a_line_of_minima_is_confirmed_in_a_few_calls():
    """The least of `n max(x) - sum(x)` is 0, wherever all x are equal."""
    n = 30
    rows = LinearConstraint(np.column_stack([1 - n * np.eye(n), np.ones(n)]), lb=0)
    last = np.eye(n + 1)[-1]
    result = lincon.minimize(
        lambda x: x[-1], np.append(np.arange(n), 0), jac=lambda x: last, constraints=rows
    )
    assert result.success
    assert abs(result.fun) < 1e-8
    assert result.nfev < 30


@with_and_without
@pytest.mark.parametrize("seed", range(3))
def test_a_body_that_may_turn_and_move_freely_is_at_a_minimum(seed, exact):
    """Five points with springs between all: each of the six rigid motions leaves the energy as it is."""

    def energy(x):
        return np.sum((pdist(x.reshape(-1, 3)) - 1) ** 2)

    def forces(x):
        points = x.reshape(-1, 3)
        pull = squareform(2 - 2 / pdist(points))
        return (pull.sum(axis=1)[:, None] * points - pull @ points).ravel()

    result = solve(energy, forces, np.random.default_rng(seed).normal(size=15), exact)
    assert result.success
    assert np.abs(forces(result.x)).max() < 1e-3


@with_and_without
@pytest.mark.parametrize("floor", [0, 1])
def test_a_sum_of_fourth_powers_has_a_minimum(floor, exact):
    centre = np.array([1.0, -2.0, 0.5, 0.0])
    result = solve(
        lambda x: floor + np.sum((x - centre) ** 4), lambda x: 4 * (x - centre) ** 3, np.ones(4) / 3, exact
    )
    assert result.success
    assert result.fun - floor < 1e-6


@with_and_without
def test_a_parameter_may_run_off_along_an_asymptote(exact):
    result = solve(
        lambda x: 1 + np.exp(-x[0]) + (x[1] - 2) ** 2,
        lambda x: np.array([-np.exp(-x[0]), 2 * (x[1] - 2)]),
        [0, 0],
        exact,
    )
    assert result.success
    assert result.fun - 1 < 1e-6


@pytest.mark.parametrize("step", [1e-8, 1e-6, 1e-5])
def test_the_callers_own_forward_differences_lead_to_a_success(step):
    def fun(x):
        return 5 + rosen(x)

    result = lincon.minimize(fun, [-1.2, 1, 0.5], jac=lambda x: approx_fprime(x, fun, step))
    assert result.success
    assert result.fun - 5 < 1e-4
    assert result.nfev < 400


def test_a_check_that_runs_out_of_its_budget_says_so(monkeypatch):
    monkeypatch.setattr(evidence, "ALLOWANCE", 0)
    result = lincon.minimize(lambda x: 1 + x @ x, np.zeros(8), jac=lambda x: 2 * x)
    assert result.status is Status.STALLED
    assert "budget" in result.message


@pytest.mark.parametrize("seed", range(12))
def test_an_entropy_beside_its_bounds_is_no_kink(seed):
    """As in a chemical equilibrium, some of the amounts are far below any probe's length."""
    energies = np.random.default_rng(seed).uniform(0, 40, 10)
    result = lincon.minimize(
        lambda x: x @ (np.log(x) + energies),
        np.full(10, 0.1),
        jac=lambda x: np.log(x) + energies + 1,
        bounds=Bounds(1e-12, np.inf),
        constraints=LinearConstraint(np.ones(10), 1, 1),
    )
    assert result.success
    assert result.fun == pytest.approx(-np.log(np.exp(-energies).sum()), abs=1e-5)
