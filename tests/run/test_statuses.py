"""Each status is reached, and only one of them is a success."""

from unittest import mock

import attrs
import numpy as np
import pytest
from evidence import Recorded, assert_inside, distance_gradient, preset, solve_simplex, solve_valley, valley
from scipy import sparse
from scipy.optimize import LinearConstraint, rosen

import lincon
from lincon import Status
from lincon.strategies import LineSearch, MaxTime, SmallStep


@attrs.frozen
class FixedStep(LineSearch):
    step: object

    def search(self, line, memory):
        return self.step


@attrs.frozen
class Trespasser(LineSearch):
    """Widens its own interval before it looks beyond the end."""

    needs_slope = False

    def search(self, line, memory):
        wide = attrs.evolve(line, lower=-np.inf, upper=np.inf)
        for t in (-1e3, 1e3, 1e6):
            wide.value(t)
        return lincon.strategies.BrentSearch().search(line, memory)


def with_part(**part):
    ((kind, choice),) = part.items()
    return solve_valley(method=getattr(lincon.Solver.builder(), kind)(choice).build())


def stationary_on_a_plane(curvatures):
    return lincon.minimize(
        lambda x: curvatures @ x**2,
        [0.1, 0.2, 1],
        jac=lambda x: 2 * np.multiply(curvatures, x),
        constraints=LinearConstraint([0, 0, 1], 1, 1),
        method="kwakernaak-strijbos",
    )


def stop(xk):
    raise StopIteration


def without_memory(failure):
    n = 600
    pairs = np.random.default_rng(0).integers(n, size=(2, 2 * n))
    scattered = sparse.csr_array((np.ones(2 * n), pairs), shape=(n, n))
    hessian = scattered + scattered.T + 20 * sparse.eye_array(n)
    is_superlus = isinstance(failure, RuntimeError)
    solver = lincon.Solver.builder("interior").linear_solver("superlu" if is_superlus else "qdldl").build()
    patched = "lincon.linalg.interior.factors." + ("splu" if is_superlus else "qdldl.Solver")
    with mock.patch(patched, side_effect=failure):
        return lincon.minimize(
            lambda x: x @ (hessian @ x) / 2,
            np.ones(n),
            jac=lambda x: hessian @ x,
            hess=lambda x: hessian,
            method=solver,
        )


@pytest.mark.parametrize("failure", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_a_failed_allocation_is_not_taken_for_a_singular_matrix(failure):
    result = without_memory(failure)
    assert (result.status, result.nit) == (Status.OUT_OF_MEMORY, 0)
    assert np.isfinite(result.fun)
    np.testing.assert_array_equal(result.x, 1)


RUNS = {
    Status.OUT_OF_MEMORY: (lambda: without_memory(MemoryError()), "no memory"),
    Status.SUCCESS: (solve_valley, "Optimality was checked"),
    Status.MAX_ITERATIONS: (lambda: solve_valley(maxiter=2), "maxiter"),
    Status.MAX_EVALUATIONS: (lambda: solve_valley(maxfev=2), "maxfev"),
    Status.MAX_TIME: (lambda: with_part(convergence=MaxTime(0)), "time"),
    Status.STOPPED: (lambda: with_part(convergence=SmallStep(10)), "SmallStep"),
    Status.STALLED: (lambda: with_part(line_search=FixedStep(0)), "No more progress"),
    Status.INFEASIBLE: (lambda: solve_simplex(bounds=[(1, 2)] * 3), "infeasible"),
    Status.UNBOUNDED: (lambda: lincon.minimize(np.sum, [0]), "unbounded"),
    Status.SADDLE: (lambda: stationary_on_a_plane([1, -3, 0]), "saddle"),
    Status.MAXIMUM: (lambda: stationary_on_a_plane([-1, -3, 0]), "maximum"),
    Status.UNDEFINED: (lambda: solve_simplex(fun=lambda x: np.nan), "NaN"),
    Status.WRONG_GRADIENT: (lambda: solve_simplex(jac=lambda x: -distance_gradient(x)), "check_gradient"),
    Status.NOT_LINEAR: (
        lambda: lincon.minimize(
            np.sum, [0], method="luksan", constraints={"type": "ineq", "fun": lambda x: min(1, x[0] + 30)}
        ),
        "looked linear",
    ),
    Status.EQUALITIES_UNMET: (
        lambda: lincon.minimize(np.sum, [1, 2], constraints={"type": "eq", "fun": lambda x: x @ x + 1}),
        "not met",
    ),
    Status.INEQUALITIES_UNMET: (
        lambda: lincon.minimize(np.sum, [1, 2], constraints={"type": "ineq", "fun": lambda x: -1 - x @ x}),
        "not met",
    ),
    Status.INTERRUPTED: (lambda: preset("auto").iterate(valley()).result(), "interrupted"),
    Status.CALLBACK: (lambda: solve_valley(callback=stop), "StopIteration"),
}


@pytest.mark.parametrize("status", Status, ids=lambda status: status.name)
def test_a_status_is_reached_and_explained(status):
    run, words = RUNS[status]
    result = run()
    assert result.status is status
    assert result.success == (status is Status.SUCCESS)
    assert words in result.message
    assert f"{status.name}: {result.message}" in str(result)


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        (1e9, ValueError, "Clip"),
        (-1, ValueError, "Clip"),
        (np.nan, ValueError, "Clip"),
        (None, TypeError, "None"),
    ],
)
@pytest.mark.parametrize("method", ["auto", "luksan"])
def test_a_step_beyond_the_interval_is_refused(method, step, error, message):
    fun, problem = Recorded(rosen), valley()
    with pytest.raises(error, match=message):
        solve_valley(fun=fun, method=lincon.Solver.builder(method).line_search(FixedStep(step)).build())
    assert_inside(fun.points, problem.bounds, problem.constraints)


@pytest.mark.parametrize("method", ["auto", "luksan", "buckley"])
def test_a_search_that_ignores_its_interval_still_makes_no_call_outside(method):
    fun, problem = Recorded(rosen), valley()
    result = solve_valley(fun=fun, method=lincon.Solver.builder(method).line_search(Trespasser()).build())
    assert result.fun < 1e-8
    assert_inside(fun.points, problem.bounds, problem.constraints)


def test_a_conflict_beyond_the_range_of_highs_is_still_infeasible():
    rows = LinearConstraint([[1, 1], [1, 1]], [3e25, -np.inf], [np.inf, 1e25])
    assert lincon.minimize(np.sum, [0, 0], constraints=rows).status is Status.INFEASIBLE
