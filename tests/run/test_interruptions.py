"""Callbacks, budgets and exceptions."""

import numpy as np
import pytest
from evidence import FEASIBLE_PRESETS, PRESETS, Recorded, assert_inside, solve_valley, valley
from scipy.optimize import LinearConstraint, rosen, rosen_der

from lincon import Status

ON_A_PLANE = {"bounds": None, "constraints": LinearConstraint(np.ones(4), 4, 4), "x0": [0.5, 1.5, 0.7, 1.3]}


def failing(function, error, after):
    def wrapper(x):
        if len(recorded.points) > after:
            raise error
        return function(x)

    recorded = Recorded(wrapper)
    return recorded


@pytest.mark.parametrize("method", PRESETS)
def test_a_callback_sees_each_iteration_once_and_cannot_steer(method):
    seen = []

    def scribble(xk):
        seen.append(xk.copy())
        xk[:] = np.nan
        return True

    result = solve_valley(method=method, callback=scribble, **ON_A_PLANE)
    assert len(seen) == result.nit
    np.testing.assert_array_equal(seen[-1], result.x)
    np.testing.assert_array_equal(result.x, solve_valley(method=method, **ON_A_PLANE).x)


@pytest.mark.parametrize("method", PRESETS)
def test_stop_iteration_from_a_callback_ends_at_that_iterate(method):
    seen = []

    def stop_at_third(*, intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 3:
            raise StopIteration

    result = solve_valley(method=method, callback=stop_at_third, **ON_A_PLANE)
    assert (result.status, result.success, result.nit, len(seen)) == (99, False, 3, 3)
    assert result.fun == seen[-1].fun == rosen(result.x)


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize("jac", [rosen_der, None], ids=["gradient", "values"])
def test_maxfev_is_never_exceeded(method, jac):
    for maxfev in (1, 2, 3, 7):
        fun = Recorded(rosen)
        result = solve_valley(fun=fun, jac=jac, method=method, options={"maxfev": maxfev}, **ON_A_PLANE)
        assert result.status is Status.MAX_EVALUATIONS
        assert result.nfev == len(fun.points) == maxfev
        assert result.fun == rosen(result.x)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
def test_a_spent_budget_gives_the_lowest_point_seen(method):
    fun = Recorded(rosen)
    result = solve_valley(fun=fun, jac=None, method=method, options={"maxfev": 30})
    assert result.fun == min(map(rosen, fun.points))


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize("maxiter", [0, 1, 3.0])
def test_maxiter_is_kept(method, maxiter):
    result = solve_valley(method=method, options={"maxiter": maxiter}, **ON_A_PLANE)
    assert (result.status, result.nit) == (Status.MAX_ITERATIONS, maxiter)


def test_the_counts_are_those_of_the_calls():
    fun, jac = Recorded(rosen), Recorded(rosen_der)
    result = solve_valley(fun=fun, jac=jac)
    assert (result.nfev, result.njev) == (len(fun.points), len(jac.points))


@pytest.mark.parametrize("method", ["auto", "luksan", "buckley", "karabalis-2", "kwakernaak-strijbos"])
@pytest.mark.parametrize(
    "kind", [ZeroDivisionError, ValueError, np.linalg.LinAlgError, StopIteration, KeyboardInterrupt]
)
def test_an_exception_from_the_objective_propagates_with_the_best_point(method, kind):
    fun = failing(rosen, error := kind("mine"), after=5)
    with pytest.raises(kind) as caught:
        solve_valley(fun=fun, method=method, **ON_A_PLANE)
    assert caught.value is error
    best = error.lincon_result
    assert (best.status, best.success) == (Status.INTERRUPTED, False)
    assert best.fun == rosen(best.x) <= rosen(fun.points[0])


@pytest.mark.parametrize("kind", [RuntimeError, StopIteration])
@pytest.mark.parametrize("source", ["jac", "constraints"])
def test_an_exception_from_another_function_propagates(source, kind):
    error = kind("mine")
    constraint = {"type": "ineq", "fun": failing(lambda x: 6 - x.sum(), error, after=20)}
    given = {"jac": failing(rosen_der, error, after=3), "constraints": constraint}
    with pytest.raises(kind) as caught:
        solve_valley(**{source: given[source]})
    assert caught.value is error
    assert_inside([error.lincon_result.x], valley().bounds, valley().constraints)


def test_an_exception_from_the_callback_propagates():
    with pytest.raises(KeyError) as caught:
        solve_valley(callback=failing(np.sum, KeyError(), after=2))
    assert caught.value.lincon_result.nit == 3


def test_an_exception_on_the_first_call_comes_with_no_value():
    with pytest.raises(KeyError) as caught:
        solve_valley(fun=failing(rosen, KeyError(), after=0))
    assert np.isnan(caught.value.lincon_result.fun)


def test_an_exception_keeps_its_cause():
    def fun(x):
        raise RuntimeError from OSError("the cause")

    with pytest.raises(RuntimeError) as caught:
        solve_valley(fun=fun)
    assert isinstance(caught.value.__cause__, OSError)


def test_a_callback_in_the_form_of_trust_constr():
    seen = []
    result = solve_valley(callback=lambda xk, state: seen.append((rosen(xk), state.fun)))
    assert len(seen) == result.nit
    assert all(computed == reported for computed, reported in seen)
