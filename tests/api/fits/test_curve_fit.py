"""`curve_fit` takes data as people have them."""

import numpy as np
import pandas as pd
import pytest
from fit_decay import BEST, START, T, Y, model, residuals, slopes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, OptimizeWarning

from lincon import Status, curve_fit

SPREAD = np.linspace(0.02, 0.2, T.size)
CORRELATED = np.outer(SPREAD, SPREAD) * 0.5 ** np.abs(np.subtract.outer(*[np.arange(T.size)] * 2))
SIGMAS = {
    "argnames": "sigma",
    "argvalues": [None, 0.1, SPREAD, CORRELATED],
    "ids": ["none", "one", "each", "matrix"],
}


def scipys(t=T, y=Y, sigma=None, **given):
    sigma = np.full(y.size, sigma) if np.isscalar(sigma) else sigma  # with jac, SciPy takes no scalar
    return optimize.curve_fit(model, t, y, sigma=sigma, jac=slopes, ftol=1e-14, xtol=1e-14, **given)


def assert_same(ours, theirs, rtol=1e-4):
    assert_allclose(ours[0], theirs[0], rtol=rtol)
    errors = np.sqrt(theirs[1].diagonal())
    assert_allclose(ours[1] / np.outer(errors, errors), theirs[1] / np.outer(errors, errors), atol=10 * rtol)


@pytest.mark.parametrize("jac", [None, slopes])
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(**SIGMAS)
def test_every_form_of_sigma_agrees_with_scipy(sigma, absolute, jac):
    given = {"sigma": sigma, "absolute_sigma": absolute}
    assert_same(curve_fit(model, T, Y, jac=jac, **given), scipys(**given))


@pytest.mark.parametrize(
    ("sigma", "words"),
    [
        (np.where(np.arange(30) == 3, 0, SPREAD), "sigma is 0 for observation 3"),
        (np.ma.masked_array(SPREAD, np.arange(30) == 4), "masked for observation 4"),
        (SPREAD[1:], r"shape \(29,\), but ydata"),
        (np.ones((30, 2)), r"shape \(30, 2\), but ydata"),
        (-CORRELATED, "positive definite"),
        (np.tril(CORRELATED), "symmetric"),
    ],
)
def test_a_wrong_sigma_is_refused(sigma, words):
    with pytest.raises(ValueError, match=words):
        curve_fit(model, T, Y, sigma=sigma)


def test_an_image_is_fitted_with_its_errors_and_gaps():
    t, y, sigma = (entries.reshape(5, 6) for entries in (T, np.where(T > 0, Y, np.nan), SPREAD))
    assert_same(curve_fit(model, t, Y.reshape(5, 6), sigma=sigma), scipys(sigma=SPREAD))
    assert_same(
        curve_fit(model, t, y, sigma=sigma, nan_policy="omit"), scipys(T[1:], Y[1:], sigma=SPREAD[1:])
    )


def gapped():
    t, y = T.copy(), Y.copy()
    t[3] = y[7] = np.nan
    return t, y, np.isfinite(t + y)


@pytest.mark.parametrize(**SIGMAS)
def test_omit_leaves_out_the_same_observations_everywhere(sigma):
    t, y, kept = gapped()
    rest = sigma[np.ix_(*[kept] * sigma.ndim)] if np.ndim(sigma) else sigma
    expected = scipys(T[kept], Y[kept], sigma=rest)
    assert_same(curve_fit(model, t, y, sigma=sigma, nan_policy="omit"), expected)
    assert_same(
        curve_fit(lambda x, *p: model(x[1], *p), (T, t), y, START, sigma, nan_policy="omit"), expected
    )


@pytest.mark.parametrize(
    "given", [{}, {"nan_policy": "raise"}, {"nan_policy": "raise", "check_finite": False}]
)
@pytest.mark.parametrize("form", [np.asarray, pd.Series])
def test_nan_is_refused_by_default(form, given):
    t, y, _ = gapped()
    for data in ((t, Y), (T, y)):
        with pytest.raises(ValueError, match="nan_policy='omit'"):
            curve_fit(model, *map(form, data), **given)


def test_unchecked_nan_is_named_by_the_fit():
    with pytest.raises(RuntimeError, match="A residual is NaN"):
        curve_fit(model, T, gapped()[1], check_finite=False)


def test_omit_says_when_it_cannot_find_the_observations():
    with pytest.raises(ValueError, match="nan_policy='omit' needs xdata"):
        curve_fit(model, np.column_stack([T, gapped()[0]]), Y, nan_policy="omit")


def test_a_transposed_sigma_is_refused():
    with pytest.raises(ValueError, match=r"shape \(6, 5\), but ydata"):
        curve_fit(model, T.reshape(5, 6), Y.reshape(5, 6), sigma=SPREAD.reshape(5, 6).T)


@pytest.mark.parametrize("xdata", [{"t": T}, pd.DataFrame({"t": T, "note": [None] * 25 + ["ok"] * 5})])
@pytest.mark.parametrize("policy", [None, "omit"])
def test_a_table_reaches_the_model_untouched_whatever_gaps_it_does_not_use(xdata, policy):
    def from_table(table, *p):
        assert table is xdata
        return model(table["t"], *p)

    y = gapped()[1] if policy else Y
    kept = np.isfinite(y)
    assert_same(curve_fit(from_table, xdata, y, START, nan_policy=policy), scipys(T[kept], Y[kept]))


def test_a_gap_that_the_model_uses_is_refused_by_its_row():
    table = pd.DataFrame({"t": gapped()[0], "note": None})
    with pytest.raises(ValueError, match="row 3 of xdata"):
        curve_fit(lambda rows, *p: model(rows.t, *p), table, Y, START)


def test_a_missing_date_is_a_gap_and_no_number():
    days = np.arange("2024-01-01", "2024-01-31", dtype="datetime64[D]")
    days[4] = np.datetime64("NaT")
    given = (lambda day, a, b: a * day + b), days, 20 + 0.1 * np.arange(30)
    with pytest.raises(ValueError, match="NaT"):
        curve_fit(*given)
    assert curve_fit(*given, nan_policy="omit")[0][0] == pytest.approx(0.1)


def test_masked_values_are_refused_by_name_or_left_out():
    kept = np.arange(30) != 7
    y = np.ma.masked_array(Y, ~kept)
    with pytest.raises(ValueError, match="ydata has masked values"):
        curve_fit(model, T, y)
    assert_same(curve_fit(model, T, y, nan_policy="omit"), scipys(T[kept], Y[kept]))
    both = np.ma.masked_array(np.where(kept, T, -9), ~kept), T
    assert_same(
        curve_fit(lambda x, *p: model(x[0], *p), both, Y, START, nan_policy="omit"), scipys(T[kept], Y[kept])
    )


@pytest.mark.parametrize(
    "bounds", [[(0, 5), (0, 10)], ((0, None), (0, None)), [(0, 5), (-1, 3)], [(None, None), (0, 5)]]
)
def test_bounds_as_pairs_are_refused(bounds):
    with pytest.raises(ValueError, match="a pair for each parameter"):
        curve_fit(lambda t, a, b: a * t + b, T, Y, bounds=bounds)


def test_equal_bounds_in_scipys_form_fix_a_parameter():
    p, covariance = curve_fit(lambda t, a, b: a * t + b, T, Y, bounds=([0, -9], [0, 9]))
    assert_allclose(p, [0, Y.mean()])
    assert_allclose(covariance, np.diag([0, Y.var(ddof=1) / Y.size]))


def test_a_model_that_pickles_is_sent_to_processes(monkeypatch):
    monkeypatch.setattr("lincon.problem.workers.ThreadPoolExecutor", None)
    assert_same(curve_fit(model, T, Y, workers=2), scipys())


@pytest.mark.parametrize("dtype", [float, "Float64"])
def test_pandas_columns_and_tables_go_by_position(dtype):
    t, y, kept = gapped()
    table = pd.DataFrame({"t": t, "y": y, "error": SPREAD}, index=np.arange(30)[::-1], dtype=dtype).assign(
        site="a"
    )
    expected, given = (
        scipys(T[kept], Y[kept], sigma=SPREAD[kept]),
        {"sigma": table.error, "nan_policy": "omit"},
    )
    assert_same(curve_fit(model, table.t, table.y, **given), expected)
    assert_same(curve_fit(lambda rows, *p: model(rows.t, *p), table, table.y, START, **given), expected)


def test_any_other_xdata_is_passed_as_it_is():
    assert_same(curve_fit(lambda x, *p: model(x["t"], *p), {"t": T}, Y, START), scipys())


def test_integers_and_single_precision_are_fitted_in_full():
    steps, counts = np.arange(30), (100 * Y).astype(np.uint8, casting="unsafe") // 2
    line = curve_fit(lambda x, a, b: a * x + b, steps, counts)
    assert_same(line, np.polyfit(steps, counts.astype(float), 1, cov=True))
    assert_same(curve_fit(model, np.float32(T), np.float32(Y)), scipys())
    assert_same(curve_fit(lambda *given: np.float32(model(*given)), T, Y, START), scipys(), rtol=1e-3)


def test_the_start_comes_from_the_signature_and_the_bounds():
    seen = []

    def f(x, free, above, below, between, *, setting=0):
        seen.append([free, above, below, between])
        return np.polyval(seen[-1], x)

    curve_fit(f, T, Y, bounds=([-np.inf, 2, -np.inf, 0], [np.inf, np.inf, -3, 5]))
    assert seen[0] == [1, 3, -4, 2.5]


def test_a_constant_model_gives_the_mean_and_its_error():
    assert_same(curve_fit(lambda x, level: level, T, Y), ([Y.mean()], np.array([[Y.var(ddof=1) / Y.size]])))


def test_full_output_has_the_whole_result():
    through = LinearConstraint([1, 0, 1], 3.0, 3.0)
    p, covariance, details, message, flag = curve_fit(model, T, Y, constraints=through, full_output=True)
    assert p[0] + p[2] == pytest.approx(3.0)
    assert_array_equal(details["fvec"], residuals(p))
    assert_array_equal(details["result"].covariance, covariance)
    assert (details["nfev"], message, flag) == (details["result"].nfev, details["result"].message, 1)


def test_keywords_reach_least_squares():
    robust = {"loss": "cauchy", "f_scale": 0.05, "method": "trf"}
    assert_allclose(curve_fit(model, T, Y, **robust)[0], scipys(**robust)[0], rtol=1e-4)
    assert_same(
        curve_fit(model, T, Y, jac=lambda *given: slopes(*given).T, col_deriv=True, maxfev=0), scipys()
    )


@pytest.mark.parametrize("given", [{"maxfev": 5}, {"max_nfev": 2}, {"maxfev": 2, "method": "trf"}])
def test_a_failure_raises_with_its_result(given):
    with pytest.raises(RuntimeError, match=r"Optimal parameters not found.*Raise maxfev,") as caught:
        curve_fit(model, T, Y, **given)
    assert caught.value.lincon_result.verdict is Status.MAX_EVALUATIONS


def test_minpacks_budget_counts_differences_and_that_of_trf_does_not():
    with pytest.raises(RuntimeError) as caught:
        curve_fit(model, T, Y, maxfev=15)
    assert caught.value.lincon_result.nfev == 15
    assert_same(curve_fit(model, T, Y, maxfev=15, method="trf"), scipys())


@pytest.mark.parametrize("name", ["factor", "diag"])
def test_minpacks_settings_are_warned_of(name):
    with pytest.warns(OptimizeWarning, match=name):
        assert_allclose(curve_fit(model, T, Y, **{name: 1.0})[0], BEST, rtol=1e-4)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"args": (1,)}, "no args"),
        ({"kwargs": {"a": 1}}, "no kwargs"),
        ({"nan_policy": "propagate"}, "nan_policy is"),
        ({"weights": 1}, "weights"),
        ({"f": lambda x, *p: x}, "Pass p0"),
        ({"ydata": Y[:, None]}, r"\(30,\), but ydata has the shape \(30, 1\)"),
        ({"ydata": []}, "ydata is empty"),
        ({"ydata": np.nan * Y, "nan_policy": "omit"}, "nothing but NaN"),
        ({"ydata": np.inf * Y}, "NaN or inf"),
        ({"f": lambda x, a: 1j * a * x}, "complex"),
        ({"jac": lambda *given: slopes(*given).T}, "jac returned the shape"),
    ],
)
def test_what_is_wrong_is_named(given, words):
    with pytest.raises((TypeError, ValueError), match=words):
        curve_fit(**{"f": model, "xdata": T, "ydata": Y} | given)
