"""The covariance of a fit, against certified values, elimination by hand and simulation."""

import numpy as np
import pytest
from fit_decay import JACOBIANS, START, T, Y, jacobian, minpack, model, residuals, slopes
from fit_families import complex_step
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from lincon import curve_fit, least_squares

# From NIST's Statistical Reference Datasets for nonlinear regression, which are in the public domain.
NIST = {
    "Misra1a": {
        "f": lambda x, a, b: a * (1 - np.exp(-b * x)),
        "x": [
            77.6,
            114.9,
            141.1,
            190.8,
            239.9,
            289.0,
            332.8,
            378.4,
            434.8,
            477.3,
            536.8,
            593.1,
            689.1,
            760.0,
        ],
        "y": [
            10.07,
            14.73,
            17.94,
            23.93,
            29.61,
            35.18,
            40.02,
            44.82,
            50.76,
            55.05,
            61.01,
            66.4,
            75.47,
            81.78,
        ],
        "starts": [[500.0, 0.0001], [250.0, 0.0005]],
        "certified": [238.94212918, 0.00055015643181],
        "deviations": [2.7070075241, 7.2668688436e-06],
    },
    "Rat42": {
        "f": lambda x, a, b, c: a / (1 + np.exp(b - c * x)),
        "x": [9, 14, 21, 28, 42, 57, 63, 70, 79],
        "y": [8.93, 10.8, 18.59, 22.33, 39.35, 56.11, 61.73, 64.62, 67.08],
        "starts": [[100.0, 1.0, 0.1], [75.0, 2.5, 0.07]],
        "certified": [72.462237576, 2.6180768402, 0.067359200066],
        "deviations": [1.7340283401, 0.088295217536, 0.0034465663377],
    },
}

EXPONENTS = st.lists(st.integers(-5, 5), min_size=4, max_size=4)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("data", NIST.values(), ids=NIST)
def test_nists_certified_values(data, start, exact):
    def jac(x, *p):
        return complex_step(lambda q: data["f"](x, *q))(np.array(p))

    p, covariance = curve_fit(
        data["f"], data["x"], data["y"], data["starts"][start], jac=jac if exact else None
    )
    assert_allclose(p, data["certified"], rtol=1e-5)
    assert_allclose(np.sqrt(covariance.diagonal()), data["deviations"], rtol=1e-4)


def by_hand(whole, start):
    """Return the covariance of `whole(q)`, from the free fit of the fewer parameters q."""
    q = minpack(lambda q: residuals(whole(q)), start).x
    turn = complex_step(whole)(q)
    reduced, r = jacobian(whole(q)) @ turn, residuals(whole(q))
    return r @ r / (r.size - q.size) * turn @ np.linalg.inv(reduced.T @ reduced) @ turn.T


def in_units(units, height, exact):
    return {
        "fun": lambda x: height * residuals(x / units),
        "x0": START * units,
        "jac": (lambda x: height * jacobian(x / units) / units) if exact else "2-point",
    }


EQUALITIES = {
    "sum": (
        lambda u: LinearConstraint([1, 0, 1] / u, 2.9, 2.9),
        lambda q: np.array([q[0], q[1], 2.9 - q[0]]),
    ),
    "alone": (lambda u: LinearConstraint([0, 1, 0] / u, 1.2, 1.2), lambda q: np.array([q[0], 1.2, q[1]])),
    "twice": (
        lambda u: LinearConstraint([[1, 0, 1], [2, 0, 2]] / u, [2.9, 5.8], [2.9, 5.8]),
        lambda q: np.array([q[0], q[1], 2.9 - q[0]]),
    ),
    "product": (
        lambda u: NonlinearConstraint(lambda x: x[0] * x[1] / (u[0] * u[1]), 3.0, 3.0),
        lambda q: np.array([q[0], 3.0 / q[0], q[1]]),
    ),
}


def check_elimination(name, exact, exponents):
    (constraint, whole), units = EQUALITIES[name], 10.0 ** np.array(exponents[:3])
    result = least_squares(**in_units(units, 10.0 ** exponents[3], exact), constraints=constraint(units))
    assert result.success
    assert_allclose(
        result.covariance / np.outer(units, units), by_hand(whole, [2.0, 1.0]), rtol=1e-3, atol=1e-8
    )


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("exponents", [[0, 0, 0, 0], [-5, -7, -8, 1], [-6, 0, -7, -5]], ids=str)
@pytest.mark.parametrize("name", EQUALITIES)
def test_an_equality_is_as_good_as_eliminating_a_parameter(name, exact, exponents):
    check_elimination(name, exact, exponents)


@given(st.sampled_from(list(EQUALITIES)), st.booleans(), EXPONENTS)
def test_elimination_agrees_in_any_units(name, exact, exponents):
    check_elimination(name, exact, exponents)


@pytest.mark.parametrize(**JACOBIANS)
def test_an_inequality_never_shrinks_an_error_bar(jac):
    held = least_squares(residuals, START, jac, bounds=(0, [9, 1.0, 9]))
    assert held.active_mask.tolist() == [0, 1, 0]
    columns = jacobian(held.x)
    assert_allclose(held.covariance, np.linalg.inv(columns.T @ columns) * 2 * held.cost / 27, rtol=1e-6)


@pytest.mark.parametrize(("first", "degree"), [(2460000.5, 1), (1.7e9, 1), (1990, 3)])
def test_a_polynomial_against_dates_has_the_errors_of_the_centred_one(first, degree):
    steps = np.arange(24.0)
    y = 20 + 0.25 * steps + 0.1 * np.sin(5 * steps)
    covariance = curve_fit(lambda x, *p: np.polyval(p, x), first + steps, y, np.ones(degree + 1))[1]
    assert covariance[0, 0] == pytest.approx(np.polyfit(steps, y, degree, cov=True)[1][0, 0], rel=1e-3)


def test_a_model_that_rounds_its_parameters_gets_its_jacobian_from_diff_step():
    result = least_squares(lambda p: residuals(np.round(p, 3)), START, diff_step=0.05)
    assert result.success
    assert_allclose(result.covariance.diagonal(), least_squares(residuals, START).covariance.diagonal(), 0.2)


def test_a_robust_loss_gets_the_sandwich():
    y = np.random.default_rng(0).standard_t(2, 400)
    result = least_squares(lambda level: level - y, [1.0], loss="huber")
    inside = np.abs(result.fun) < 1
    by_hand = np.sum(np.clip(result.fun, -1, 1) ** 2) / inside.sum() ** 2
    assert result.covariance[0, 0] == pytest.approx(by_hand, rel=0.01)


REDUNDANT = {
    "product": (lambda p: np.array([p[0] * p[3], p[1], p[2]]), [0, 3]),
    "sum": (lambda p: np.array([p[0], p[1], p[2] + p[3]]), [2, 3]),
    "unused": (lambda p: p[:3], [3]),
}


def check_undetermined(name, exact, exponents):
    (seen, lost), units = REDUNDANT[name], 10.0 ** np.array(exponents)

    def jac(t, *x):
        return slopes(t, *seen(x / units)) @ complex_step(seen)(x / units) / units

    with pytest.warns(OptimizeWarning, match=rf"could not be estimated for those at \{lost}"):
        _, covariance = curve_fit(
            lambda t, *x: model(t, *seen(x / units)), T, Y, units, jac=jac if exact else None
        )
    expected = np.append(by_hand(lambda q: q, START).diagonal(), 0.0)
    expected[lost] = np.inf
    assert_allclose(covariance.diagonal() / units**2, expected, rtol=1e-3)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("name", REDUNDANT)
def test_an_undetermined_parameter_alone_has_infinite_variance(name, exact):
    check_undetermined(name, exact, [0, 0, 0, 0])


@given(st.sampled_from(list(REDUNDANT)), st.booleans(), EXPONENTS)
def test_the_same_parameters_are_undetermined_in_any_units(name, exact, exponents):
    check_undetermined(name, exact, exponents)


def test_a_constraint_can_determine_what_the_data_do_not():
    equal = LinearConstraint([0, 0, 1, -1], 0, 0)
    _, covariance = curve_fit(lambda t, a, k, c, d: model(t, a, k, c + d), T, Y, constraints=equal)
    assert_allclose(
        covariance.diagonal(), by_hand(lambda q: q, START).diagonal()[[0, 1, 2, 2]] / [1, 1, 4, 4], rtol=1e-3
    )


def test_without_spare_data_only_a_known_sigma_gives_error_bars():
    t, y = T[::10], Y[::10]
    with pytest.warns(OptimizeWarning, match="too few"):
        assert np.isinf(curve_fit(model, t, y)[1]).all()
    p, covariance = curve_fit(model, t, y, sigma=0.1, absolute_sigma=True)
    assert_allclose(covariance, 0.01 * np.linalg.inv(slopes(t, *p).T @ slopes(t, *p)), rtol=1e-3)


def test_intervals_of_95_percent_cover_so_many():
    """With 6 points, the degree of freedom that the constraint gives back matters."""
    rng, t, truth, trials = np.random.default_rng(1), T[::5], np.array([2.5, 1.3, 0.5]), 300
    covered, variances = np.zeros(3), []
    for _ in range(trials):
        y = model(t, *truth) + 0.02 * rng.normal(size=t.size)
        p, covariance = curve_fit(
            model, t, y, truth, jac=slopes, constraints=LinearConstraint([1, 0, 1], 3, 3)
        )
        covered += np.abs(p - truth) <= stats.t.ppf(0.975, t.size - 2) * np.sqrt(covariance.diagonal())
        variances.append(covariance[1, 1])
    assert_allclose(covered / trials, 0.95, atol=0.03)
    reduced = slopes(t, *truth) @ [[1, 0], [0, 1], [-1, 0]]
    assert np.mean(variances) == pytest.approx(0.02**2 * np.linalg.inv(reduced.T @ reduced)[1, 1], rel=0.12)


def test_redundant_factors_are_undetermined_though_their_product_is_rounded():
    def rounded(t, a, z, rate, floor):
        return model(t, *np.float32([a * z, rate, floor]).astype(float))

    with pytest.warns(OptimizeWarning, match=r"those at \[0, 1\]"):
        variances = curve_fit(rounded, T, Y, [2, 1, 1, 1])[1].diagonal()
    assert_allclose(variances[2:], curve_fit(model, T, Y)[1].diagonal()[1:], rtol=0.02)
