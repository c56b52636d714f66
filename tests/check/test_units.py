"""The verdict does not depend on the units of x, of the rows or of f."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import lincon
from lincon import Status
from lincon.strategies import MaxIterations, SmallStep

seeds = st.integers(0, 10**6)
with_and_without = pytest.mark.parametrize("exact", [True, False])


class Bowl:
    """A strictly convex function with the least value 1, under one row that presses and one that does not."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = int(rng.integers(2, 6))
        self.mix, self.rows = np.eye(n) + 0.3 * rng.normal(size=(n, n)), rng.normal(size=(2, n))
        self.best = rng.normal(size=n)
        self.limits = self.rows @ self.best + [0.0, 1.0]

    def value(self, x):
        d = x - self.best
        return np.sqrt(1 + np.sum((self.mix @ d) ** 2)) + 0.1 * d @ d - 0.5 * self.rows[0] @ d

    def slope(self, x):
        d = x - self.best
        return (
            self.mix @ d @ self.mix / np.sqrt(1 + np.sum((self.mix @ d) ** 2)) + 0.2 * d - 0.5 * self.rows[0]
        )

    def solve(self, exact, method="auto", units=1.0, weights=1.0, factor=1.0, shift=0.0, **options):
        """Return the result in these units, and how far it is from the least value in the natural ones."""
        units, weights = np.broadcast_to(units, self.n), np.broadcast_to(weights, 2)
        with np.errstate(all="ignore"):
            result = lincon.minimize(
                lambda y: factor * (self.value(y / units) + shift),
                np.zeros(self.n),
                jac=(lambda y: factor * self.slope(y / units) / units) if exact else None,
                constraints=LinearConstraint(weights[:, None] * self.rows / units, ub=weights * self.limits),
                method=method,
                options=options,
            )
        return result, abs(self.value(result.x / units) - 1)


@with_and_without
@given(seed=seeds, method=st.sampled_from(["auto", "luksan", "buckley"]))
def test_rescaled_variables_bring_no_false_success(exact, seed, method):
    bowl = Bowl(seed)
    result, miss = bowl.solve(exact, method, units=10 ** bowl.rng.uniform(-12, 12, bowl.n))
    assert miss < 1e-4 or not result.success
    assert result.success or method != "auto"


@with_and_without
@given(seed=seeds)
def test_rescaled_rows_change_nothing(exact, seed):
    bowl = Bowl(seed)
    result, miss = bowl.solve(exact, weights=10 ** bowl.rng.uniform(-12, 12, 2))
    assert result.success
    assert miss < 1e-6


@with_and_without
@given(seed=seeds, power=st.floats(-30, 30), shift=st.sampled_from([0, -1, 1e3, -1e6, 1e9]))
def test_scaling_and_shifting_f_bring_no_false_success(exact, seed, power, shift):
    result, miss = Bowl(seed).solve(exact, factor=10**power, shift=shift)
    assert miss < 1e-4 or not result.success
    assert result.success or abs(shift) == 1


@with_and_without
@given(seed=seeds, steps=st.integers(1, 6))
@example(seed=372826, steps=2)  # at a vertex, with noise that was measured in the wrong units
def test_a_run_that_is_stopped_anywhere_in_any_units_is_judged_truly(exact, seed, steps):
    bowl = Bowl(seed)
    early = lincon.Solver.builder().convergence(MaxIterations(steps)).build()
    judged = early.then(lincon.Solver.builder().convergence(SmallStep(1e300)).build())
    result, miss = bowl.solve(
        exact, judged, units=10 ** bowl.rng.uniform(-12, 12, bowl.n), check_restarts=False
    )
    assert miss < 1e-4 or not result.success


@with_and_without
@pytest.mark.parametrize("stiffness", [1e6, 1e12, 1e-12])
@pytest.mark.parametrize("floor", [0.0, 1.0])
def test_a_stiff_variable_hides_no_other(exact, stiffness, floor):
    units = np.array([1.0, stiffness])
    result = lincon.minimize(
        lambda x: floor + np.sum((units * x - 1) ** 2),
        [0, 0],
        jac=(lambda x: 2 * units * (units * x - 1)) if exact else None,
    )
    assert result.success
    np.testing.assert_allclose(units * result.x, 1, atol=1e-3)


@with_and_without
def test_a_polynomial_in_raw_units_is_fitted_from_zeros(exact):
    kelvin = np.linspace(20, 900, 30)
    design, heat = kelvin[:, None] ** np.arange(5), 3e3 * np.tanh(kelvin / 400)
    least = np.sum((np.polynomial.Polynomial.fit(kelvin, heat, 4)(kelvin) - heat) ** 2)
    result = lincon.minimize(
        lambda c: np.sum((design @ c - heat) ** 2),
        np.zeros(5),
        jac=(lambda c: 2 * (design @ c - heat) @ design) if exact else None,
    )
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-5)


@with_and_without
def test_stated_units_give_the_run_that_natural_ones_would(exact):
    bowl = Bowl(3)
    units = 2.0 ** bowl.rng.integers(-30, 30, bowl.n)
    natural, (stated, miss) = bowl.solve(exact, x_scale=1.0)[0], bowl.solve(exact, units=units, x_scale=units)
    assert stated.success
    assert miss < 1e-6
    assert stated.nit == natural.nit
    # Rounding decides whether the check meets a point of the differences again.
    assert abs(stated.nfev - natural.nfev) <= (0 if exact else 2)


@pytest.mark.parametrize("scale", [0.0, -1.0, [1.0, np.nan], [1.0, 1.0, 1.0], "large"])
def test_bad_units_are_refused(scale):
    with pytest.raises((ValueError, TypeError), match="x_scale"):
        lincon.minimize(np.sum, [0, 0], bounds=Bounds(0, 1), options={"x_scale": scale})


@with_and_without
def test_the_gain_left_is_that_of_a_quadratic(exact):
    hessian = np.array([[3.0, 1.0], [1.0, 50.0]])
    result = lincon.minimize(
        lambda x: 7 + (x - 1) @ hessian @ (x - 1) / 2,
        [4.0, 3.0],
        jac=(lambda x: hessian @ (x - 1)) if exact else None,
        method=lincon.Solver.builder().convergence(SmallStep(1e300)).build(),
    )
    assert result.status is Status.STOPPED
    assert result.gain_left == pytest.approx(result.fun - 7, rel=0.1)


@with_and_without
@given(seed=seeds)
def test_a_success_leaves_little_to_gain_and_says_so(exact, seed):
    result, miss = Bowl(seed).solve(exact)
    assert 0 <= result.gain_left <= 4e-7
    assert miss <= 4e-7
