"""The verdict rests on the point: not on the way to it, on the size of x, or on a stray value."""

import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import lincon
from lincon import Status

NOW = 1.7e9


@pytest.mark.parametrize("events", [1e6, 1e8, 1e10])
def test_a_large_likelihood_is_minimised_to_far_less_than_one(events):
    def likelihood(p):
        return events * (np.log(p[1]) + ((p[0] - NOW) ** 2 + 300.0**2) / (2 * p[1] ** 2))

    result = lincon.minimize(likelihood, [NOW + 900, 1500], bounds=[(None, None), (1e-3, None)])
    assert result.success
    assert result.fun - likelihood([NOW, 300]) < 0.1


def well(x):
    return -np.exp(-0.5 * ((x[0] - NOW) / 60) ** 2)


def well_slope(x):
    return -(x - NOW) / 60**2 * well(x)


def test_an_exact_gradient_at_a_unix_time_is_not_called_wrong():
    result = lincon.minimize(well, [NOW + 40], jac=well_slope)
    assert result.success
    assert result.x[0] == pytest.approx(NOW, abs=0.1, rel=0)
    assert lincon.check_gradient(well, [NOW + 40], jac=well_slope)
    assert lincon.check_gradient(well, [NOW], jac=well_slope)


@pytest.mark.parametrize("factors", [[1, -1], [0, 1], [1.01, 1]])
def test_a_wrong_one_is(factors):
    origin = np.array([NOW, 0])
    found = lincon.check_gradient(
        lambda x: rosen(x - origin),
        origin + np.array([-1.2, 1.5]),
        jac=lambda x: rosen_der(x - origin) * factors,
    )
    assert not found
    assert factors[found.worst] != 1


def test_an_offset_does_not_loosen_the_tolerance():
    origin, units = np.array([1.7e12, 0]), np.array([100, 1e-6])
    result = lincon.minimize(
        lambda x: rosen((x - origin) / units),
        origin + units * [-1.2, 1],
        jac=lambda x: rosen_der((x - origin) / units) / units,
    )
    assert not result.success or result.fun < 1e-3


def test_a_limit_is_active_only_if_the_point_is_on_it():
    result = lincon.minimize(
        lambda x: 1 + (x[0] / 33e-12 - 1) ** 2 + x[1], [1e-11, 1], bounds=Bounds(0, np.inf)
    )
    assert result.x[0] == pytest.approx(33e-12, rel=1e-3, abs=0)
    assert [str(limit) for limit in result.active] == ["x[1] (lower)"]
    assert result.bound_multipliers[0] == 0


def test_a_row_holds_to_its_own_terms_beside_a_huge_variable():
    target, weights, misses = np.array([1e12, 0.7, 0.6, 0.1]), np.array([1e-12, 1, 1, 1]), []

    def fun(x):
        misses.append(abs(x[1:].sum() - 1))
        return weights @ (x - target) ** 2

    shares = LinearConstraint([0, 1, 1, 1], 1, 1)
    lincon.minimize(fun, [0, 0.5, 0.25, 0.25], bounds=Bounds(0, np.inf), constraints=shares)
    assert max(misses) < 2e-9


@pytest.mark.parametrize("n", [11, 1001])
@pytest.mark.parametrize("given", ["jac", "hess", "hessp"])
def test_the_top_of_a_double_well_is_left(n, given):
    weights = np.linspace(1, 10, n - 1)

    def curvatures(x):
        return np.r_[12 * x[0] ** 2 - 4, 2 * weights]

    second = {"hess": lambda x: sparse.diags_array(curvatures(x)), "hessp": lambda x, p: curvatures(x) * p}
    result = lincon.minimize(
        lambda x: weights @ (x[1:] - 1) ** 2 + (x[0] ** 2 - 1) ** 2,
        np.zeros(n),
        jac=lambda x: np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * weights * (x[1:] - 1)],
        **{name: function for name, function in second.items() if name == given},
    )
    assert result.success
    assert result.fun < 1e-6


def test_a_large_saddle_that_no_variable_shows_alone_is_left():
    n = 1200
    hessian = sparse.diags_array([-1.0, 1.9, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    result = lincon.minimize(
        lambda x: 0.5 * x @ (hessian @ x) + 0.25 * np.sum(x**4),
        np.zeros(n),
        jac=lambda x: hessian @ x + x**3,
        options={"maxiter": 20},
    )
    assert result.fun < 0


def test_a_limit_without_a_multiplier_is_left_where_f_bends_down():
    weights = np.linspace(1, 2, 10)
    result = lincon.minimize(
        lambda x: weights @ (x[1:] - 0.5) ** 2 - x[0] ** 2,
        np.zeros(11),
        jac=lambda x: np.r_[-2 * x[0], 2 * weights * (x[1:] - 0.5)],
        bounds=Bounds(0, 1),
    )
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("jac", [None, lambda x: [3 * x[0] ** 2, 2 * x[1]]])
def test_an_inflection_is_left(jac):
    result = lincon.minimize(lambda x: x[0] ** 3 + x[1] ** 2, [0, 1], jac=jac, bounds=Bounds(-1, 1))
    assert result.fun == pytest.approx(-1)


def sometimes(function, sentinel, seed, start):
    def failing(x):
        fails = np.random.default_rng([zlib.crc32(x.tobytes()), seed]).random() < 0.05
        return sentinel if fails and (x != start).any() else function(x)

    return failing


@pytest.mark.parametrize("seed", range(6))
def test_the_mark_of_a_failed_run_excuses_no_gain(seed):
    start = np.array([-1.2, 1, 0.5])
    result = lincon.minimize(sometimes(lambda x: rosen(x) + 1, 1e10, seed, start), start, maxfev=3000)
    assert not result.success or result.fun < 1.001


@pytest.mark.parametrize("seed", range(6))
def test_nor_the_miss_of_a_constraint(seed):
    start = np.array([2.0, 1.0])
    ball = NonlinearConstraint(sometimes(lambda x: x @ x, 1e10, seed, start), -np.inf, 1)
    result = lincon.minimize(lambda x: np.sum((x - 3) ** 2), start, constraints=ball, maxfev=3000)
    assert not result.success or result.x @ result.x < 1 + 1e-6


def test_noise_as_large_as_the_changes_of_f_gives_no_success():
    rng = np.random.default_rng(0)
    result = lincon.minimize(lambda x: x @ x + 100 * rng.normal(), [0.5, 0.5], bounds=Bounds(-1, 1))
    assert result.status is Status.STALLED


def test_a_controller_at_its_set_point_is_granted():
    def cost(speeds):
        return np.sum((4.00001 + 0.2 * np.cumsum(speeds) - 4) ** 2) + 0.1 * speeds @ speeds + 1e-8

    speeds = np.zeros(10)
    for _ in range(4):
        result = lincon.minimize(cost, speeds, bounds=Bounds(-1, 1))
        assert result.success
        speeds = result.x


@pytest.mark.parametrize("tol", [1, 100])
def test_a_tolerance_that_stops_at_the_start_raises_nothing(tol):
    ellipse = NonlinearConstraint(
        lambda x: 4 * x[0] ** 2 + x[1] ** 2, -np.inf, 25, lambda x: [8 * x[0], 2 * x[1]]
    )
    hessian = np.array([[1.0, -1], [-1, 2]])
    result = lincon.minimize(
        lambda x: 0.5 * x @ hessian @ x - 7 * x.sum(),
        [0, 0],
        jac=lambda x: hessian @ x - 7,
        constraints=ellipse,
        tol=tol,
    )
    assert result.fun <= 0
    assert result.maxcv < 0.1


@pytest.mark.parametrize("method", ["auto", "karabalis-1", "kwakernaak-strijbos"])
def test_a_run_that_overflows_leaks_no_warning(method):
    @np.errstate(all="ignore")
    def fun(x):
        return -np.exp(x @ x)

    assert not lincon.minimize(fun, [5, 3, -4], method=method, maxiter=300).success
