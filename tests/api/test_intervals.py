"""Profile-likelihood intervals, judged by closed forms."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    brentq,
    minimize_scalar,
)

from lincon import curve_fit, intervals, least_squares, minimize

X = np.linspace(1.0, 4.0, 12)
NOISE = np.random.default_rng(2).normal(size=X.size)
MATRIX = np.vander(X, 3)
Y = MATRIX @ [0.5, -1.0, 2.0] + 0.3 * NOISE
Z = stats.norm.ppf(0.975)


def student(rows, level=0.95):
    best, (squares,), *_ = np.linalg.lstsq(MATRIX, Y, rcond=None)
    variances = np.diag(rows @ np.linalg.inv(MATRIX.T @ MATRIX) @ rows.T) * squares / 9
    return (rows @ best)[:, None] + np.outer(np.sqrt(variances), [-1, 1]) * stats.t.ppf(0.5 + level / 2, 9)


def half_squares(centre, x0, **limits):
    return minimize(lambda x: (x - centre) @ (x - centre) / 2, x0, **limits)


@pytest.mark.parametrize("jac", ["2-point", lambda p: MATRIX])
@pytest.mark.parametrize("level", [0.68, 0.99])
def test_a_linear_model_has_students_intervals(level, jac):
    result = least_squares(lambda p: MATRIX @ p - Y, np.ones(3), jac)
    assert_allclose(intervals(result, level=level), student(np.eye(3), level), rtol=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1e-15, 1e9])
def test_a_band_is_one_call(unit):
    fit = curve_fit(lambda x, a, b, c: (a * x + b) * x + c, X, unit * Y, full_output=True)
    grid = np.vander([0.0, 2.5, 6.0], 3)
    for form in fit, fit[2], fit[2]["result"]:
        assert_allclose(intervals(form, lambda p: grid @ p), unit * student(grid), rtol=1e-6)


def test_known_errors_give_the_normal_quantile():
    fit = curve_fit(lambda x, mean: mean + 0 * x, X, Y, sigma=2.0, absolute_sigma=True, full_output=True)
    assert_allclose(intervals(fit), [Y.mean() + np.array([-Z, Z]) * 2 / np.sqrt(X.size)], rtol=1e-7)


def test_a_ratio_has_fiellers_interval():
    result = least_squares(lambda p: p[0] * (X - p[1]) - 2 * (X - 3.5) - NOISE, [1, 1])
    (slope, level), covariance = np.polyfit(X, 2 * (X - 3.5) + NOISE, 1, cov=True)
    form = np.outer([slope, level], [slope, level]) - stats.t.ppf(0.975, 10) ** 2 * covariance
    assert_allclose(
        intervals(result)[1], np.sort(np.roots([form[0, 0], 2 * form[0, 1], form[1, 1]])), rtol=1e-4
    )


@pytest.mark.parametrize("count", [1, 4, 900])
@pytest.mark.parametrize("given", ["values", "jac", "pair"])
def test_a_poisson_count_has_its_closed_form(count, given):
    def value(rate, count):
        return rate[0] - count * np.log(rate[0])

    def slope(rate, count):
        return 1 - count / rate

    fun = (lambda *arguments: (value(*arguments), slope(*arguments))) if given == "pair" else value
    jac = {"values": None, "jac": slope, "pair": True}[given]
    result = minimize(fun, [2.0], args=(count,), jac=jac, bounds=[(1e-12, None)])
    exact = [-count * special.lambertw(-np.exp(-1 - Z**2 / 2 / count), branch).real for branch in (0, -1)]
    assert_allclose(intervals(result), [exact], rtol=3e-4)
    assert_allclose(intervals(result, np.log), np.log([exact]), atol=3e-4)


def test_a_normal_sample_has_its_closed_forms():
    sample = 1e-6 * (3 + NOISE)
    n, mean, spread = sample.size, sample.mean(), sample.std()
    result = minimize(
        lambda p: -stats.norm.logpdf(sample, *p).sum(), [2e-6, 2e-6], bounds=[(None, None), (1e-12, None)]
    )

    def excess(ratio):
        return n * (np.log(ratio) + (ratio**-2 - 1) / 2) - Z**2 / 2

    half = spread * np.sqrt(np.expm1(Z**2 / n))
    exact = [[mean - half, mean + half], [spread * brentq(excess, *ends) for ends in ((0.1, 1), (1, 9))]]
    assert_allclose(intervals(result), exact, rtol=3e-4)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e6])
def test_no_counts_give_an_upper_limit(unit):
    result = minimize(lambda rate: rate[0] / unit, [unit], bounds=[(0, None)])
    assert_allclose(intervals(result), [[0, unit * Z**2 / 2]], rtol=1e-4)


def test_an_interval_ends_at_a_bound_and_nothing_is_called_beyond():
    seen = []

    def of(x):
        seen.append(x.copy())
        return x.sum()

    result = minimize(lambda x: (of(x) * 0 + (x - 1) @ (x - 1)) / 2, [2, 2], bounds=[(0, None), (None, 2)])
    assert_allclose(intervals(result), [[0, 1 + Z], [1 - Z, 2]], rtol=1e-4)
    reach = 1 + np.sqrt(Z**2 - 1)  # one variable stops after 1, and the other takes the rest
    assert_allclose(intervals(result, of), [[2 - reach, 2 + reach]], rtol=1e-3)
    assert np.min(seen, axis=0)[0] >= 0
    assert np.max(seen, axis=0)[1] <= 2


def test_a_minimum_on_a_row_keeps_the_row():
    result = half_squares([1, 0], [-1, 0], constraints=LinearConstraint([1, 0], ub=0))
    assert_allclose(intervals(result), [[1 - np.sqrt(1 + Z**2), 0], [-Z, Z]], atol=3e-4)


def test_equalities_and_fixed_parameters_hold():
    bounds = Bounds([-9, -9, 3], [9, 9, 3])
    result = half_squares([0, 0, 0], [1, 0, 3], bounds=bounds, constraints=LinearConstraint([1, 1, 0], 1, 1))
    free = [0.5 - Z / np.sqrt(2), 0.5 + Z / np.sqrt(2)]
    assert_allclose(intervals(result), [free, free, [3, 3]], atol=3e-4)
    assert_allclose(intervals(result, lambda x: x[0] + x[1]), [[1, 1]], atol=1e-8)


def test_a_nonlinear_equality_holds():
    result = half_squares([4, 0], [0.6, 0.8], constraints=NonlinearConstraint(lambda x: x @ x, 1, 1))
    cosine = 1 - Z**2 / 8  # on the circle the cost rises by 4 (1 − cos)
    sine = np.sqrt(1 - cosine**2)
    assert_allclose(intervals(result), [[cosine, 1], [-sine, sine]], atol=3e-4)


def test_an_open_end_is_infinite():
    result = minimize(lambda x: 3 * (1 - np.exp(-x[0])) ** 2 / 2, [0.5])
    assert_allclose(intervals(result), [[-np.log(1 + Z / np.sqrt(3)), np.inf]], rtol=3e-4)
    assert_allclose(intervals(result, lambda x: np.exp(-x)), [[0, 1 + Z / np.sqrt(3)]], atol=3e-4)


def test_a_saturation_that_the_data_hardly_show_leaves_both_parameters_open():
    y = 20 * X / (30 + X) + 0.1 * np.cos(9 * X)
    found = intervals(curve_fit(lambda x, top, half: top * x / (half + x), X, y, [9, 9], full_output=True))
    assert (found[:, 0] > 0).all()
    assert np.isposinf(found[:, 1]).all()


@pytest.mark.parametrize(("noise", "seed"), [(0.02, 3), (0.15, 1), (0.15, 3)])
def test_a_prefactor_is_followed_over_orders_of_magnitude(noise, seed):
    def diode(volts, current, ideality):
        return current * np.expm1(volts / (ideality * 0.02585))

    volts = np.linspace(0.5, 0.7, 10)
    sigma = noise * diode(0.7, 1e-12, 1.5)
    y = diode(volts, 1e-12, 1.5) + sigma * np.random.default_rng(seed).normal(size=volts.size)
    fit = curve_fit(diode, volts, y, [1e-12, 1.5], sigma, absolute_sigma=True, full_output=True)

    def least_squares_at(current):
        guess = 0.7 / 0.02585 / np.log(y[-1] / current)
        return (
            minimize_scalar(
                lambda n: np.sum((diode(volts, current, n) - y) ** 2),
                bounds=(0.9 * guess, 1.1 * guess),
                options={"xatol": 1e-9},
            ).fun
            / sigma**2
        )

    rises = [least_squares_at(end) - 2 * fit[2]["result"].cost for end in intervals(fit)[0]]
    assert_allclose(rises, Z**2, atol=0.03)


@pytest.mark.filterwarnings("ignore:Covariance", "ignore::RuntimeWarning")
def test_a_lifetime_that_has_run_off_is_followed_back():
    def decay(t, lifetime, height, floor):
        return height * np.exp(-t / lifetime) + floor

    t = np.linspace(0, 10, 10)
    y = decay(t, 20, 5, 1) + 0.36 * np.random.default_rng(0).normal(size=t.size)
    bounds = ([0, -np.inf, -np.inf], np.inf)
    fit = curve_fit(decay, t, y, [20, 5, 1], 0.36, absolute_sigma=True, bounds=bounds, full_output=True)

    def excess(lifetime):
        squares = np.polyfit(np.exp(-t / lifetime), y, 1, full=True)[1][0]
        return squares / 0.36**2 - 2 * fit[2]["result"].cost - Z**2

    assert_allclose(intervals(fit, lambda p: p[0]), [[brentq(excess, 1, 100), np.inf]], rtol=1e-3)


def test_a_plateau_beyond_the_end_does_not_hide_it():
    t = np.linspace(0, 10, 25)
    counts = np.array([10, 7, 4, 3, 2, 5, 5, 7, 5, 3, 7, 3, 3, 2, 1, 3, 1, 3, 1, 2, 2, 3, 4, 2, 2])

    def cost(p):
        rates = p[0] * np.exp(-t / p[1]) + p[2]
        return np.sum(rates - counts * np.log(rates))

    result = minimize(cost, [6, 2, 2], bounds=[(0, None), (1e-3, None), (1e-9, None)])
    low = intervals(result)[1, 0]
    at_low = optimize.minimize(lambda p: cost([p[0], low, p[1]]), [6, 3], method="Nelder-Mead")
    assert_allclose(at_low.fun - result.fun, Z**2 / 2, atol=0.01)


def test_what_is_undetermined_is_open_and_its_sum_is_not():
    result = least_squares(lambda p: p[0] + p[1] - Y, [1, 1])
    assert intervals(result).tolist() == [[-np.inf, np.inf]] * 2
    exact = stats.t.interval(0.95, X.size - 1, Y.mean(), stats.sem(Y))
    assert_allclose(intervals(result, np.sum), [exact], rtol=1e-4)


def test_a_robust_interval_rests_on_the_sandwich():
    sample = np.append(np.random.default_rng(0).normal(size=300), [80, 90])
    result = least_squares(lambda p: p - sample, [1.0], loss="soft_l1")
    assert_allclose(np.ptp(intervals(result)) / 2, Z * np.sqrt(result.covariance[0, 0]), rtol=0.02)


def test_a_lower_minimum_is_told():
    result = minimize(lambda x: 0.5 * (x[0] ** 2 - 1) ** 2 + 0.4 * x[0], [0.9])
    with pytest.warns(OptimizeWarning, match="minimum that is lower"):
        ((low, high),) = intervals(result)
    assert low < -1 < result.x[0] < high


def test_bad_input_is_refused_with_its_remedy():
    data = [0.0]
    result = minimize(lambda x: (x[0] - data[0]) ** 2, [1.0])
    assert_allclose(intervals(copy.deepcopy(result)), [[-Z / np.sqrt(2), Z / np.sqrt(2)]], rtol=1e-5)
    for given, arguments, error, words in [
        (curve_fit(lambda x, a: a * x, X, Y), {}, TypeError, "full_output=True"),
        (result, {"level": 95}, ValueError, "such as 0.95"),
        (result, {"of": 0}, TypeError, "function of x"),
        (result, {"of": lambda x: np.nan}, ValueError, "finite numbers"),
        (pickle.loads(pickle.dumps(result)), {}, ValueError, "pickled"),
        (minimize(lambda x: x[0] ** 4, [1.0], maxfev=2), {}, ValueError, "needs a minimum"),
        (least_squares(lambda p: p - 1, [0.0]), {}, ValueError, "no degrees of freedom"),
    ]:
        with pytest.raises(error, match=words):
            intervals(given, **arguments)
    data[0] = 5.0
    with pytest.raises(ValueError, match="before you change"):
        intervals(result)
