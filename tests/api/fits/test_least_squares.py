"""Each argument of `least_squares` works, or is refused or warned of by name."""

import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fit_decay import (
    BEST,
    JACOBIANS,
    START,
    Recorded,
    T,
    Y,
    assert_solved,
    jacobian,
    model,
    residuals,
    slopes,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.optimize import Bounds, OptimizeWarning
from scipy.sparse.linalg import aslinearoperator

from lincon import Status, curve_fit, least_squares


@pytest.mark.parametrize("ours", [least_squares, curve_fit])
def test_the_arguments_come_in_scipys_order(ours):
    theirs = list(inspect.signature(getattr(optimize, ours.__name__)).parameters)
    own = [name for name in inspect.signature(ours).parameters if name in theirs]
    assert own == theirs


@pytest.mark.parametrize(**JACOBIANS)
def test_the_fields_have_scipys_meaning(jac):
    result = least_squares(residuals, START, jac, ([0, 0, 0.6], [2, 9, 9]))
    r, j = residuals(result.x), jacobian(result.x)
    assert result.success
    assert_array_equal(result.fun, r)
    assert result.cost == pytest.approx(0.5 * r @ r)
    assert_allclose(result.jac, j, atol=1e-5)
    assert_allclose(result.grad, r @ j, atol=1e-5)
    assert result.active_mask.tolist() == [1, 0, -1]
    assert result.optimality == pytest.approx(abs(r @ j[:, 1]), abs=1e-5)
    assert 0.0 <= result.gain_left < 1e-6 * result.cost


@pytest.mark.parametrize(
    "given",
    [
        *({"method": name} for name in ("trf", "dogbox", "lm", None)),
        *({"jac": name} for name in ("3-point", None)),
        *({"x_scale": scale} for scale in ("jac", 10.0, [1.0, 0.1, 5.0])),
        *({"bounds": bounds} for bounds in (None, (0, 9), ([0, 0, 0], np.inf), Bounds(0, 9))),
        {"ftol": None, "xtol": None, "gtol": None},
        {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15},
        {"tr_solver": "exact", "tr_options": {}},
    ],
    ids=str,
)
def test_scipys_settings_are_taken(given):
    assert_solved(least_squares(residuals, START, **given))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("tr_solver", "lsmr"), ("tr_options", {"regularize": False})],
        *[("f_scale", 0.1), ("jac", "cs")],
    ],
)
def test_what_has_no_effect_is_warned_of_by_name(name, value):
    with pytest.warns(OptimizeWarning, match=name) as caught:
        assert_solved(least_squares(residuals, START, **{name: value}))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[
            ("fun", 3.0),
            ("x0", [[1.0, 1.0, 1.0]]),
            ("x0", [1.0, np.nan, 1.0]),
            ("jac", "5-point"),
            ("jac", True),
        ],
        *[("bounds", [(0, 1)] * 3), ("bounds", (1, 0)), ("bounds", ([0, 0], 9)), ("bounds", 1.0)],
        *[("ftol", -1.0), ("xtol", np.nan), ("gtol", -1.0), ("x_scale", [1, -1, 1]), ("x_scale", "auto")],
        *[
            ("loss", "l2"),
            ("loss", lambda z: z),
            ("f_scale", 0.0),
            ("diff_step", [1e-3] * 2),
            ("diff_step", 0.0),
        ],
        *[("max_nfev", 0), ("verbose", 3), ("callback", 1), ("workers", "many")],
    ],
)
def test_what_is_wrong_is_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        least_squares(**{"fun": residuals, "x0": START, name: value})


def test_an_unknown_method_or_option_is_named():
    with pytest.raises(ValueError, match="'minpack'"):
        least_squares(residuals, START, method="minpack")
    with pytest.warns(OptimizeWarning, match="'max_iter'"):
        least_squares(residuals, START, options={"max_iter": 1})


@pytest.mark.parametrize("name", ["ftol", "xtol", "gtol"])
def test_a_loose_tolerance_saves_work(name):
    loose, tight = (least_squares(residuals, START, jacobian, **{name: tol}) for tol in (1e-1, 1e-14))
    assert loose.nit < tight.nit


def test_diff_step_is_relative_to_the_start():
    fun, start = Recorded(residuals), np.array([2.0, 1.0, 0.5])
    assert_solved(least_squares(fun, start, diff_step=[1e-3, 1e-4, 1e-5]))
    for step in np.diag([2e-3, 1e-4, 5e-6]):
        assert any(np.allclose(np.abs(x - start), step, rtol=1e-6, atol=1e-12) for x in fun.points)


@pytest.mark.parametrize("args", [(T,), [T]], ids=["tuple", "list"])
def test_args_and_kwargs_reach_both_functions(args):
    def fun(p, t, *, y):
        return model(t, *p) - y

    assert_solved(least_squares(fun, START, lambda p, t, *, y: slopes(t, *p), args=args, kwargs={"y": Y}))


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix, aslinearoperator, np.ndarray.tolist])
def test_a_jacobian_may_be_sparse_or_an_operator(form):
    result = least_squares(residuals, START, lambda p: form(jacobian(p)))
    assert_solved(result)
    assert_allclose(result.jac, jacobian(result.x))


def test_a_jacobian_beyond_the_memory_limit_is_refused():
    with pytest.raises(ValueError, match=r"30000 residuals.*max_memory"):
        least_squares(lambda p: np.tile(residuals(p), 1000), START, options={"max_memory": 1e-3})


@pytest.mark.parametrize("jac", [lambda x: 2 * x[0], "2-point"], ids=["jac", "differences"])
def test_scalars_will_do(jac):
    assert_solved(least_squares(lambda x: float(x[0] ** 2 - 2), 1, jac), [np.sqrt(2)])


def smooth_l1(z):
    return np.array([2 * (np.sqrt(1 + z) - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])


@pytest.mark.parametrize(**JACOBIANS)
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", smooth_l1])
def test_robust_losses_agree_with_scipys(loss, jac):
    def spoilt(p):
        return residuals(p) + 3.0 * (np.arange(T.size) % 7 == 3)

    given = {"x0": [2.2, 1.1, 0.4], "loss": loss, "f_scale": 0.1}
    theirs = optimize.least_squares(spoilt, jac=jacobian, ftol=1e-15, xtol=1e-15, gtol=1e-15, **given)
    ours = least_squares(spoilt, jac=jac, **given)
    assert_solved(ours, theirs.x)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-8)
    assert_array_equal(ours.fun, spoilt(ours.x))
    assert_allclose(ours.jac.T @ ours.jac, theirs.jac.T @ theirs.jac, rtol=1e-2)


@pytest.mark.parametrize(("verbose", "summaries", "tables"), [(0, 0, 0), (1, 1, 0), (2, 1, 1)])
def test_verbose_prints(verbose, summaries, tables, capsys):
    least_squares(residuals, START, verbose=verbose)
    printed = capsys.readouterr().out
    assert (printed.count("SUCCESS"), printed.count("changes")) == (summaries, tables)


@pytest.mark.parametrize(**JACOBIANS)
def test_a_callback_sees_the_cost_and_the_residuals(jac):
    seen, points = [], []

    def watch(intermediate_result):
        seen.append(intermediate_result)

    result = least_squares(residuals, START, jac, callback=watch)
    least_squares(residuals, START, jac, callback=points.append)
    assert len(seen) == result.nit > 0
    assert_array_equal([state.x for state in seen], points)
    for state in seen:
        assert_array_equal(state.fun, residuals(state.x))
        assert state.cost == pytest.approx(0.5 * state.fun @ state.fun)


@pytest.mark.parametrize(**JACOBIANS)
@pytest.mark.parametrize("nit", [1, 2, 3])
def test_a_callback_may_stop_the_fit_and_still_gets_a_true_jacobian(jac, nit):
    def stop(intermediate_result):
        if intermediate_result.nit == nit:
            raise StopIteration

    result = least_squares(fun := Recorded(residuals), START, jac, callback=stop)
    assert (result.verdict, result.nit, result.nfev) == (Status.CALLBACK, nit, len(fun.points))
    assert_array_equal(result.fun, residuals(result.x))
    assert_allclose(result.jac, jacobian(result.x), atol=1e-5)
    assert_allclose(result.grad, result.fun @ jacobian(result.x), atol=1e-4)


def test_the_status_is_scipys_code():
    def stop(x):
        raise StopIteration

    ends = [{}, {"max_nfev": 2}, {"callback": stop}, {"jac": lambda p: -jacobian(p)}]
    assert [least_squares(residuals, START, **given).status for given in ends] == [1, 0, -2, -1]


def test_max_nfev_counts_the_calls_that_are_no_differences():
    assert least_squares(residuals, START, jacobian, max_nfev=3).nfev == 3
    alone = least_squares(residuals, START, max_nfev=1)
    assert_allclose(alone.x, START, atol=1e-6)
    assert_allclose(alone.jac, jacobian(alone.x), atol=1e-6)


@pytest.mark.parametrize(
    "callback", [lambda x: True, lambda intermediate_result: True, lambda x, state: True]
)
def test_what_a_callback_returns_is_ignored(callback):
    assert_solved(least_squares(residuals, START, callback=callback))


def test_gtol_is_absolute():
    assert_solved(least_squares(lambda p: 1e4 * residuals(p), START, gtol=1.0))


def test_a_loss_may_be_negative():
    def student(z):
        return np.array([np.log(0.01 + z), 1 / (0.01 + z), -1 / (0.01 + z) ** 2])

    result = least_squares(residuals, START, loss=student)
    r = residuals(result.x)
    assert result.cost == pytest.approx(0.5 * np.log(0.01 + r**2).sum())
    assert_allclose(r / (0.01 + r**2) @ jacobian(result.x), 0, atol=1e-3)


def test_a_numeric_x_scale_shapes_the_steps():
    def first_step(x_scale):
        far = lambda x: x - 1e3  # noqa: E731
        return least_squares(far, [0, 0], x_scale=x_scale, options={"history": True}).history[1].x

    assert first_step([1, 1])[1] == pytest.approx(first_step([1, 1])[0])
    assert first_step([1, 8])[1] > 8 * first_step([1, 8])[0]


def test_masked_residuals_are_refused_by_name():
    with pytest.raises(ValueError, match="masked values"):
        least_squares(lambda p: np.ma.masked_array(residuals(p), np.arange(30) == 7), START)


def test_residuals_in_a_reused_array_are_copied():
    out = np.empty(30)

    def in_place(p):
        out[:] = residuals(p)
        return out

    result = least_squares(in_place, START, workers=lambda function, points: [function(x) for x in points])
    assert_allclose(result.jac, jacobian(result.x), atol=1e-6)
    assert not result.counts.get("check_restarts")


def test_workers_take_the_differences():
    batches = []

    def mapped(function, points):
        batches.append(len(points := list(points)))
        return map(function, points)

    result = least_squares(fun := Recorded(residuals), START, workers=mapped)
    assert_solved(result)
    assert result.nfev == len(fun.points)
    assert max(batches) >= 3
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(least_squares(residuals, START, workers=pool).x, result.x)


@pytest.mark.parametrize(**JACOBIANS)
def test_a_result_prints_pickles_and_warm_starts(jac):
    first = least_squares(residuals, START, jac, options={"maxiter": 2})
    assert first.verdict is Status.MAX_ITERATIONS
    assert f"cost: {first.cost:.12g}" in repr(first)
    copy = pickle.loads(pickle.dumps(first))
    assert repr(copy) == repr(first)
    assert_array_equal(copy.covariance, first.covariance)
    assert_solved(least_squares(residuals, copy.x, jac, options={"warm_start": copy}))


@pytest.mark.parametrize(**JACOBIANS)
@pytest.mark.parametrize(
    "start", [[0, 0, 0], BEST, np.float32([1, 1, 1])], ids=["zeros", "solved", "float32"]
)
def test_any_start_will_do(start, jac):
    assert_solved(least_squares(residuals, start, jac))
