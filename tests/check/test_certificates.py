"""Verdicts on linear constraints hold in the user's numbers. HiGHS and closed forms are the judges."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

import lincon
from lincon import Status

seeds = st.integers(0, 10**6)
ALMOST_ZERO = [0.1 + 0.2 - 0.3, -1e-17, 1e-30, 1e-300]


def least_norm(rows, limits, x0, exact=True):
    return lincon.minimize(
        lambda x: x @ x,
        x0,
        jac=(lambda x: 2 * x) if exact else None,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(rows, limits, limits),
    )


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("zero", ALMOST_ZERO)
def test_a_limit_that_is_a_rounded_zero_is_no_unit(zero, exact):
    rows, limits = np.array([[1, 0, -0.9], [0.6, 1, 0.8]]), np.array([zero, 1])
    result = least_norm(rows, limits, np.zeros(3), exact)
    assert result.success
    assert result.fun == pytest.approx(limits @ np.linalg.solve(rows @ rows.T, limits), rel=1e-6)


@pytest.mark.parametrize("zero", ALMOST_ZERO)
def test_a_start_that_is_a_rounded_zero_is_no_unit(zero):
    result = least_norm(np.ones((1, 3)), 3.0, [zero, 3, zero])
    assert result.success
    assert result.x == pytest.approx(np.ones(3), abs=1e-4)


@pytest.mark.parametrize("none", [1e10, 1e20, 1e30])
def test_a_limit_that_means_none_is_no_unit(none):
    rows = LinearConstraint([[1, 1, 0], [0, 1, 1]], [-none, 2], [none, 2])
    result = lincon.minimize(lambda x: np.sum((x - [1, 2, 3]) ** 2), np.zeros(3), constraints=rows)
    assert result.success
    assert result.x == pytest.approx([1, 0.5, 1.5], abs=1e-3)


def scaled_program(rng, contradiction):
    """Return an LP in units up to 1e8 apart. Its last row sums the others, and may contradict them."""
    n, m = rng.integers(3, 9), rng.integers(2, 7)
    rows, inside, weights = rng.normal(size=(m, n)), rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, m)
    limits = rows @ inside + rng.uniform(0, 1, m) * (rng.random(m) < 0.7)
    last = -weights @ (limits + 0.1 if contradiction else rows @ inside - 0.1)
    rows, limits = np.vstack([rows, -weights @ rows]), np.append(limits, last)
    cost, units, sizes = rng.uniform(0.1, 1, n), 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, m + 1)
    result = lincon.minimize(
        lambda x: cost / units @ x,
        np.zeros(n),
        jac=lambda x: cost / units,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(sizes[:, None] * rows / units, ub=sizes * limits),
    )
    return result, linprog(cost, rows, limits)


@given(seeds)
def test_a_badly_scaled_program_without_a_point_is_infeasible_and_nothing_else(seed):
    result, reference = scaled_program(np.random.default_rng(seed), contradiction=True)
    assert reference.status == 2
    assert result.status is Status.INFEASIBLE


@given(seeds)
def test_a_badly_scaled_program_with_a_point_is_solved(seed):
    result, reference = scaled_program(np.random.default_rng(seed), contradiction=False)
    assert result.success
    assert result.fun == pytest.approx(reference.fun, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("n", [4, 1200], ids=["dense", "sparse"])
def test_a_point_far_out_excuses_no_miss_of_another_row(n):
    rows = sparse.csr_array(([1.0, 1.0, 1.0, 1.0, 1.0], ([0, 1, 1, 2, 2], [0, 1, 2, 1, 2])), shape=(3, n))
    result = lincon.minimize(
        np.sum,
        np.zeros(n),
        jac=np.ones_like,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(rows, [1e13, 5000, -np.inf], [np.inf, np.inf, 1000]),
    )
    assert result.status is Status.INFEASIBLE
