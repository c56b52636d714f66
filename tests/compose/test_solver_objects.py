"""A solver holds settings alone, and its loop is open."""

import copy
import itertools
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from evidence import PRESETS, Recorded, assert_found, preset, valley
from scipy.optimize import LinearConstraint, rosen

import lincon
from lincon import Status
from lincon.strategies import MaxEvaluations, SmallDecrease

PLANE = valley(bounds=None, constraints=LinearConstraint(np.ones(4), 4, 4), x0=[0.9, 1.2, 0.8, 1.1])
COMPOSED = (
    lincon.Solver.builder("luksan").update("barnes-cyclic").convergence(SmallDecrease() | MaxEvaluations())
)
SOLVERS = [*map(preset, PRESETS), COMPOSED.build(), preset("brent").then("auto")]
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.name[:30])


def fingerprint(result):
    return result.x.tolist(), result.status, result.nit, result.nfev


@each_solver
def test_reuse_and_pickling_repeat_a_run_exactly(solver):
    first = solver.solve(PLANE)
    assert_found(first, np.ones(4), 1e-4)
    for twin in (solver, pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        assert (twin, hash(twin), twin.name) == (solver, hash(solver), solver.name)
        assert fingerprint(twin.solve(PLANE)) == fingerprint(first)


@each_solver
def test_a_result_pickles_without_its_problem(solver):
    result = solver(lambda x: 2 * rosen(x), PLANE.x0, constraints=PLANE.constraints, history=True)
    twin = pickle.loads(pickle.dumps(result))
    assert (fingerprint(twin), repr(twin)) == (fingerprint(result), repr(result))
    assert twin.history[-1].active == result.history[-1].active
    assert_found(solver.solve(PLANE, warm_start=twin), np.ones(4), 1e-4)


@each_solver
def test_threads_in_lockstep_share_a_solver(solver):
    barrier = threading.Barrier(2)

    def run(_):
        return fingerprint(solver.solve(PLANE, lambda xk: barrier.wait(30)))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, range(2))) == [fingerprint(solver.solve(PLANE))] * 2


@pytest.mark.parametrize("name", ["auto", "luksan", "buckley"])
def test_a_solver_runs_inside_its_own_objective(name):
    solver = preset(name)

    def outer(x):
        """The inner minimum is (x − 1)² for x ≥ 1."""
        inner = solver(lambda y: (y[0] - x[0]) ** 2, [0], jac=lambda y: 2 * (y - x), bounds=[(None, 1)])
        return inner.fun + (x[0] - 3) ** 2

    assert_found(solver(outer, [0]), [2])


def test_an_error_in_an_inner_solve_carries_the_outer_best_point():
    with pytest.raises(ZeroDivisionError) as caught:
        lincon.minimize(lambda x: lincon.minimize(lambda y: 1 // 0, [0]).fun, [1, 2])
    assert caught.value.lincon_result.x.tolist() == [1, 2]
    assert len(caught.value.__notes__) == 1


@each_solver
def test_iterate_is_the_same_loop(solver):
    run = solver.iterate(PLANE)
    states = list(run)
    assert [state.nit for state in states] == list(range(run.result().nit + 1))
    assert fingerprint(run.result()) == fingerprint(solver.solve(PLANE))
    assert list(run) == []


def test_iterate_is_lazy_and_can_be_paused():
    fun = Recorded(rosen)
    run = preset("auto").iterate(valley(fun=fun))
    assert not fun.points
    *_, third = itertools.islice(run, 3)
    so_far = run.result()
    assert (so_far.status, so_far.nfev) == (Status.INTERRUPTED, len(fun.points))
    assert so_far.fun <= third.fun
    assert next(run).nit == 3
    list(run)
    assert_found(run.result(), np.ones(4))


def test_an_iterate_is_read_only():
    state = next(preset("auto").iterate(valley()))
    with pytest.raises(AttributeError):
        state.fun = 0
    for array in (state.x, state.jac):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize("kind", [KeyError, KeyboardInterrupt, StopIteration])
def test_an_error_during_iterate_is_not_swallowed_and_leaves_the_best_point(kind):
    def fragile(x):
        if len(fun.points) > 5:
            raise kind
        return rosen(x)

    run = preset("auto").iterate(valley(fun=(fun := Recorded(fragile))))
    # A StopIteration would end the loop silently, so Python's generators make a RuntimeError of it.
    with pytest.raises(RuntimeError if kind is StopIteration else kind):
        list(run)
    assert run.result().fun == min(map(rosen, fun.points[:5]))


def test_iterate_asks_for_a_problem():
    with pytest.raises(TypeError, match=r"Problem\(fun, x0"):
        preset("auto").iterate(rosen)
