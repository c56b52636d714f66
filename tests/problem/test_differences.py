"""Feasible differences: their accuracy, noise, and workers."""

import multiprocessing
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from evidence import (
    FEASIBLE_PRESETS,
    GRADIENT_PRESETS,
    NEAREST,
    SIMPLEX,
    Recorded,
    assert_found,
    assert_inside,
    distance,
    preset,
    solve_simplex,
    solve_valley,
    valley,
)
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

import lincon

PYRAMID = LinearConstraint([[np.cos(angle), np.sin(angle), 1] for angle in np.arange(7) * 2 * np.pi / 7], 0)
each_method = pytest.mark.parametrize("method", GRADIENT_PRESETS)


def noisy(function, level):
    """Add noise that is the same whenever the point is."""
    return lambda x: function(x) + level * np.random.default_rng(zlib.crc32(x.tobytes())).normal()


@each_method
@pytest.mark.parametrize(("differences", "accuracy"), [("forward", 1e-5), ("central", 1e-7)])
@pytest.mark.parametrize(
    "place",
    [
        {"x0": [0.3, -0.5, 2]},
        {"x0": [0, 2, 2], "bounds": Bounds(0, 2)},
        {"x0": [0, 0, 0], "constraints": PYRAMID},
    ],
    ids=["inside", "corner", "degenerate vertex"],
)
def test_the_first_gradient_is_accurate_and_feasible(method, differences, accuracy, place):
    fun = Recorded(rosen)
    state = next(preset(method).iterate(lincon.Problem(fun, **place), differences=differences))
    exact = rosen_der(state.x)
    np.testing.assert_allclose(state.jac, exact, atol=100 * accuracy * np.abs(exact).max() ** 0.5)
    assert_inside(fun.points, place.get("bounds"), place.get("constraints"))


@each_method
@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize(
    ("target", "best"), [([0, 0, -1], [0, 0, 0]), ([-3, 0, -1], [-1, 0, 1])], ids=["stay", "leave"]
)
def test_the_apex_of_a_pyramid(method, jac, target, best):
    fun = Recorded(lambda x: np.sum((x - target) ** 2))
    assert_found(lincon.minimize(fun, np.zeros(3), jac=jac, constraints=PYRAMID, method=method), best)
    assert_inside(fun.points, None, PYRAMID)


@each_method
def test_bounds_narrower_than_a_difference_step(method):
    fun, bounds = Recorded(distance), Bounds([0.5, -1, -1], [0.5 + 1e-9, 1, 1])
    assert_found(
        solve_simplex(fun=fun, jac=None, bounds=bounds, constraints=(), method=method), [0.5, 0.5, -0.4]
    )
    assert_inside(fun.points, bounds)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
@pytest.mark.parametrize("returned", [np.float32, float], ids=["declared", "hidden"])
def test_single_precision_values(method, returned):
    result = solve_simplex(fun=lambda x: returned(np.float32(3 + distance(x))), jac=None, method=method)
    assert_found(result, NEAREST, 2e-3)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
@pytest.mark.parametrize("level", [1e-8, 1e-4])
@pytest.mark.parametrize("stated", [True, False], ids=["stated", "measured"])
def test_noise_limits_the_accuracy_and_no_more(method, level, stated):
    fun = Recorded(noisy(distance, level))
    result = solve_simplex(fun=fun, jac=None, method=method, noise=level if stated else None)
    assert result.success, result.message
    assert distance(result.x) - distance(NEAREST) < 30 * level
    assert_inside(fun.points, **SIMPLEX)


@each_method
def test_no_point_is_paid_for_twice(method):
    fun = Recorded(rosen)
    assert_found(solve_valley(fun=fun, jac=None, method=method), np.ones(4), 1e-4)
    assert len(np.unique(fun.points, axis=0)) == len(fun.points)


def same_run(one, other):
    return (one.x.tolist(), one.nfev, one.status) == (other.x.tolist(), other.nfev, other.status)


@each_method
@pytest.mark.parametrize("differences", ["forward", "central"])
def test_a_map_and_an_executor_give_the_serial_result(method, differences):
    def solve(workers):
        return preset(method).solve(valley(jac=None), workers=workers, differences=differences)

    batches = []

    def batched(function, points):
        batches.append(len(points))
        return map(function, points)

    with ThreadPoolExecutor(2) as pool:
        assert same_run(solve(pool), solve(None))
        assert pool.submit(abs, -1).result() == 1  # the caller's executor is left open
    assert same_run(solve(batched), solve(None))
    assert max(batches) >= 4


@pytest.mark.parametrize("fun", [rosen, lambda x: rosen(x)], ids=["processes", "threads"])  # noqa: PLW0108
def test_a_number_of_workers_gives_the_serial_result_and_leaves_none_behind(fun):
    before = set(threading.enumerate()) | set(multiprocessing.active_children())
    parallel = solve_valley(fun=fun, jac=None, workers=2)
    parallel.nfev -= 2 if fun is rosen else 0  # the calls that try the processes
    assert same_run(parallel, solve_valley(jac=None))
    assert set(threading.enumerate()) | set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize("maxfev", range(6, 14))
def test_workers_keep_to_maxfev(maxfev):
    fun = Recorded(rosen)
    assert solve_valley(fun=fun, jac=None, workers=map, maxfev=maxfev).nfev == len(fun.points) == maxfev


@pytest.mark.parametrize("kind", [KeyError, StopIteration])
def test_an_exception_in_a_worker_propagates(kind):
    def fun(x):
        if threading.current_thread() is not threading.main_thread():
            raise kind
        return rosen(x)

    with pytest.raises(kind) as caught:
        solve_valley(fun=fun, jac=None, workers=2)
    assert caught.value.lincon_result.fun <= rosen(valley().x0)
