"""Fits without `p0`, second tries, and the printed report."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from lincon import Status, curve_fit, least_squares

NOISE = np.random.default_rng(5).normal(size=70)
SHARES = np.linspace(0.01, 1.0, NOISE.size)
NANOMETRES = 500 + 80 * SHARES


def peak(x, height, centre, width, floor):
    return height / (1 + ((x - centre) / width) ** 2) + floor


def wave(t, amplitude, omega, phase):
    return amplitude * np.sin(omega * t + phase)


def growth(t, first, rate):
    return first * np.exp(rate * t)


def resonance(f, height, centre, quality):
    return height / np.sqrt(1 + (quality * (f / centre - centre / f)) ** 2)


def cooling(t, excess, rate, room):
    return excess * np.exp(-rate * t) + room


def cooling_jacobian(t, excess, rate, room):
    return np.column_stack([np.exp(-rate * t), -excess * t * np.exp(-rate * t), np.ones(t.size)])


LINE = peak(NANOMETRES, 900, 551, 3, 40) + 5 * NOISE
TWO_LINES = LINE + peak(NANOMETRES, 400, 515, 3, 0)


def squares(f, x, y, p):
    return np.sum((f(x, *p) - y) ** 2)


def recorded(f, calls):
    def wrapped(x, *p):
        calls.append(p)
        return f(x, *p)

    wrapped.__wrapped__ = f
    return wrapped


@pytest.mark.parametrize(
    ("f", "x", "truth", "noise"),
    [
        (peak, NANOMETRES, [900, 551, 3, 40], 5),
        (peak, 1.6e9 + 9e4 * SHARES, [-2e-12, 1.60003e9, 4e3, 1e-11], 3e-14),
        (wave, 0.02 * SHARES, [7, 2400, 2], 0.2),
        (growth, 4e4 * SHARES, [30, 1e-4], 9),
        (wave, np.sort(np.random.default_rng(3).uniform(0, 100, NOISE.size)), [2, 2.0, 0.5], 0.1),
        (lambda t, first, rate: [first * math.exp(rate * each) for each in t], 900 * SHARES, [50, 0.004], 9),
        (
            lambda kelvin, a, joules: a * np.exp(-joules / (1.38e-23 * kelvin)),
            300 + 200 * SHARES,
            [2e3, 4e-20],
            0.05,
        ),
        (resonance, 4.99e9 + 2e7 * SHARES, [0.8, 5.001e9, 3000], 0.01),
    ],
    ids=[
        "line",
        "dip at a date",
        "wave",
        "undefined at ones",
        "irregular axis",
        "math.exp",
        "joules",
        "quality",
    ],
)
def test_the_minimum_beside_the_truth_is_found_without_a_start(f, x, truth, noise):
    y = f(x, *truth) + noise * NOISE
    p, _ = curve_fit(f, x, y)
    assert squares(f, x, y, p) <= squares(f, x, y, truth)
    assert p.tolist() == curve_fit(f, x, y)[0].tolist()


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_no_start_is_never_worse_than_ones(seed):
    x, y = 6 * SHARES, np.random.default_rng(seed).normal(size=SHARES.size)
    free, from_ones = (curve_fit(wave, x, y, p0)[0] for p0 in (None, np.ones(3)))
    assert squares(wave, x, y, free) <= squares(wave, x, y, from_ones)


def test_a_given_start_is_respected():
    assert_allclose(curve_fit(peak, NANOMETRES, TWO_LINES, [1, 514, 2, 1])[0][1], 515, atol=0.5)
    assert_allclose(curve_fit(peak, NANOMETRES, TWO_LINES)[0][1], 551, atol=0.5)


@pytest.mark.parametrize(
    "limits",
    [
        {"bounds": ([0, 0, 0, 0], [np.inf, 530, np.inf, np.inf])},
        {"bounds": (0, np.inf), "constraints": LinearConstraint([0, 1, 1, 0], ub=530)},
        {
            "bounds": (0, np.inf),
            "constraints": NonlinearConstraint(lambda p: p[1] ** 2, 0, 530**2, keep_feasible=True),
        },
    ],
    ids=["bound", "row", "kept inequality"],
)
@pytest.mark.filterwarnings("ignore:This fit explains little")  # the limits shut out the other line
def test_guesses_keep_to_the_constraints(limits):
    calls = []
    y = TWO_LINES - 0.5 * LINE
    p, _ = curve_fit(recorded(peak, calls), NANOMETRES, y + 0.2 * (TWO_LINES - LINE), **limits)
    assert_allclose(p[1], 515, atol=0.5)
    assert np.min(calls) >= 0
    assert np.max(calls, axis=0)[1] <= 530 + 1e-6


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("budget", [5, 60, 150, 300, 10_000])
def test_one_budget_holds_for_all_the_attempts_and_every_call_is_counted(budget):
    calls = []
    try:
        result = curve_fit(recorded(peak, calls), NANOMETRES, LINE, maxfev=budget, full_output=True)[2][
            "result"
        ]
    except RuntimeError as error:
        result = error.lincon_result
    assert result.nfev == len(calls) <= budget


@pytest.mark.parametrize("ripple", [0.0, 0.3])
def test_the_search_adds_at_most_its_stated_calls_and_none_if_only_noise_is_left(ripple):
    calls, of_ones = [], []
    x = 6 * SHARES
    y = wave(x, 2, 1.1, 0.9) + 0.1 * NOISE + ripple * np.sin(5 * x)
    curve_fit(recorded(wave, calls), x, y)
    curve_fit(recorded(wave, of_ones), x, y, np.ones(3))
    assert (len(calls) > len(of_ones)) == bool(ripple)
    assert len(calls) <= len(of_ones) + 300 * 3


def test_a_callback_that_stops_the_fit_stops_the_search():
    def stop(x):
        raise StopIteration

    with pytest.raises(RuntimeError) as caught:
        curve_fit(peak, NANOMETRES, LINE, callback=stop)
    assert caught.value.lincon_result.verdict is Status.CALLBACK


@pytest.mark.parametrize(
    "arguments", [{"loss": "soft_l1", "f_scale": 10}, {"method": "luksan"}, {"sigma": 5.0}]
)
def test_guesses_serve_any_loss_and_method(arguments):
    p, _, details, *_ = curve_fit(peak, NANOMETRES, LINE, full_output=True, **arguments)
    assert_allclose(np.abs(p), [900, 551, 3, 40], rtol=0.05)
    assert details["result"].solver.name.endswith(arguments.get("method", "auto"))


def test_a_model_may_refuse_a_guess():
    def logarithm(x, level, scale):
        return np.array([level * math.log(scale * value) for value in x])

    assert_allclose(curve_fit(logarithm, SHARES, 3 * np.log(2 * SHARES))[0], [3, 2], rtol=1e-6)


def test_an_amplitude_of_zero_sends_no_probe_far_off():
    def rising(x, first, rate):
        return np.array([first * math.exp(rate * value) for value in x])

    assert_allclose(curve_fit(rising, SHARES, growth(SHARES, 5, 2), [0, 1])[0], [5, 2], rtol=1e-6)


def test_two_independent_variables_both_offer_guesses():
    def spot(xy, height, x0, y0):
        return height * np.exp(-((xy[0] - x0) ** 2) / 8 - (xy[1] - y0) ** 2 / 8)

    xy = np.reshape(np.meshgrid(100 + np.arange(14.0), -60 + np.arange(10.0)), (2, -1))
    assert_allclose(curve_fit(spot, xy, spot(xy, 80, 104.3, -53.8))[0], [80, 104.3, -53.8], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the model overflows on the way off
@pytest.mark.parametrize("arguments", [{"jac": cooling_jacobian}, {"loss": "huber", "f_scale": 1e3}])
def test_a_fit_that_runs_off_gets_another_try(arguments):
    t = 30 * SHARES
    y = cooling(t, 60, 0.1, 295) + 0.2 * NOISE
    p, _, details, *_ = curve_fit(cooling, t, y, np.ones(3), full_output=True, **arguments)
    assert_allclose(p, optimize.curve_fit(cooling, t, y, [60, 0.1, 295])[0], rtol=1e-4)
    assert details["result"].counts["further_runs"]


def test_a_parameter_too_many_gets_no_other_try():
    result = least_squares(
        lambda p: p[0] * np.exp(p[1] - p[2] * SHARES) - 50 * np.exp(-SHARES) - NOISE, [9, 1, 3]
    )
    assert np.isinf(result.covariance.diagonal()).tolist() == [True, True, False]
    assert "further_runs" not in result.counts


def report_of(result):
    return dict(map(str.strip, line.split(": ", 1)) for line in repr(result).splitlines())


def test_a_printed_fit_shows_names_errors_and_goodness():
    x, y = [0, 1, 2, 3], [1.0, 3.0, 4.0, 8.0]
    result = curve_fit(lambda x, slope, level: slope * x + level, x, y, full_output=True)[2]["result"]
    # By hand: the residuals' squares sum to 1.8, those of y about its mean to 26, and Σ (x − x̄)² is 5.
    report = report_of(result)
    assert (report["slope"], report["level"]) == ("2.20 ± 0.42", "0.70 ± 0.79")
    assert report["χ²"] == "1.8 with 2 degrees of freedom"
    assert_allclose(float(report["R²"]), 1 - 1.8 / 26, rtol=1e-5)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_the_report_heeds_sigma_and_numbers_what_has_no_name(capsys):
    x, y = [0, 1, 2, 3], [1.0, 3.0, 4.0, 8.0]
    curve_fit(lambda x, *c: c[0] * x + c[1], x, y, [1, 1], sigma=2.0, absolute_sigma=True, verbose=1)
    printed = capsys.readouterr().out
    assert "c[0]: 2.20 ± 0.89" in printed
    assert "χ²: 0.45 with" in printed
    assert printed.count("status") == 1


def test_the_report_of_residuals_alone_names_what_is_undetermined():
    report = report_of(least_squares(lambda p: 3e9 + 1e6 * NOISE - p[0] + 0 * p[1], [1, 1]))
    value, error = map(float, report["x[0]"].split(" ± "))
    assert_allclose(error, 1e6 * NOISE.std(ddof=1) / np.sqrt(NOISE.size), rtol=0.05)
    assert_allclose(value, 3e9 + 1e6 * NOISE.mean(), atol=error / 10)
    assert report["x[1]"].endswith("± inf (not determined)")
    assert "R²" not in report


def test_a_fit_from_ones_that_creeps_waits_for_the_guesses():
    def diode(volts, current, ideality):
        return current * np.expm1(volts / (ideality * 0.02585))

    volts = 0.3 + 0.4 * SHARES
    y = diode(volts, 3.5e-12, 1.62) + 1e-7 * NOISE
    p, _, details, *_ = curve_fit(diode, volts, y, bounds=([2.4e-13, 0.09], [2.7e-11, 30]), full_output=True)
    assert squares(diode, volts, y, p) <= squares(diode, volts, y, [3.5e-12, 1.62])
    assert details["nfev"] < 2000


def test_a_fit_from_ones_that_has_waited_is_finished(monkeypatch):
    monkeypatch.setattr("lincon.api.no_start.FIRST_CALLS", 1)
    monkeypatch.setattr("lincon.api.attempts.Attempts.survey", lambda *_: None)
    y = cooling(5 * SHARES, 3, 0.6, 2)
    assert_allclose(curve_fit(cooling, 5 * SHARES, y)[0], [3, 0.6, 2], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Covariance")
def test_a_fit_that_explains_nothing_asks_for_a_start():
    def hidden(x, height, centre):
        return peak(x, height, centre - 7.654e7, 3, 0)

    with pytest.warns(OptimizeWarning, match="Give a p0"):
        curve_fit(hidden, NANOMETRES, LINE - 40)


def test_noisy_data_are_no_reason_to_ask_for_one():
    t = np.linspace(0, 5, 2000)
    noise = np.random.default_rng(1).normal(size=t.size)
    assert curve_fit(cooling, t, cooling(t, 2, 1, 3) + noise, full_output=True)[2]["result"].r_squared < 0.5
    curve_fit(lambda t, a, b: a * t + b, t, noise)


def test_a_model_that_always_raises_is_heard():
    with pytest.raises(ZeroDivisionError):
        curve_fit(lambda x, a: 1 / 0, SHARES, NOISE)


def test_an_infinite_sigma_leaves_its_observation_out():
    sigma = np.where(SHARES < 0.5, 2.0, np.inf)
    kept = np.isfinite(sigma)
    p, covariance = curve_fit(lambda x, a, b: a * x + b, SHARES, NOISE, sigma=sigma)
    exact = np.polyfit(SHARES[kept], NOISE[kept], 1, cov=True)
    assert_allclose(p, exact[0], rtol=1e-6)
    assert_allclose(covariance, exact[1], rtol=1e-5)


@pytest.mark.parametrize(("sigma", "words"), [(-1.0, "sigma is -1"), (np.full(70, np.inf), "nothing to fit")])
def test_a_sigma_that_is_no_error_is_refused(sigma, words):
    with pytest.raises(ValueError, match=words):
        curve_fit(growth, SHARES, NOISE, sigma=sigma)


@pytest.mark.filterwarnings("ignore:Covariance")
def test_two_points_determine_a_line_but_not_its_errors():
    report = str(curve_fit(lambda x, a, b: a * x + b, [0, 1], [1, 3], full_output=True)[2]["result"])
    assert "too few data" in report
    assert "not determined" not in report
