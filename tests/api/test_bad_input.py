"""A slip in the call raises, and the message names it."""

import numpy as np
import pytest
from evidence import NEAREST, Recorded, assert_found, distance, solve_simplex
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning

import lincon

BEFORE_ANY_CALL = [
    ({"x0": [0, np.nan, 1]}, ValueError, r"x0\[1\] is nan"),
    ({"x0": [0, 1, np.inf]}, ValueError, r"x0\[2\] is inf"),
    ({"x0": np.eye(3)}, ValueError, r"x0 has shape \(3, 3\)"),
    ({"x0": []}, ValueError, "x0 has shape"),
    ({"x0": [1j, 0, 0]}, TypeError, "x0 is complex"),
    ({"x0": ["a", "b", "c"]}, TypeError, "x0 must consist of real numbers"),
    ({"x0": [[1], [2, 3]]}, TypeError, "x0 must consist of real numbers"),
    ({"bounds": [(0, 1)] * 2}, ValueError, "bounds has limits for 2 entries, but there are 3"),
    ({"bounds": (0, 1)}, ValueError, "pair for each variable"),
    ({"bounds": ([0, 0, 0], [1, 1, 1])}, ValueError, "pair for each variable"),
    ({"bounds": [(0, 1), (2, 1), (0, 1)]}, ValueError, "Entry 1 of bounds"),
    ({"bounds": Bounds([0, 0, np.nan], 1)}, ValueError, "Entry 2 of bounds"),
    ({"bounds": Bounds(np.inf, np.inf)}, ValueError, "Entry 0 of bounds"),
    ({"constraints": LinearConstraint([1, 1], 0, 1)}, ValueError, "one column for each of 3"),
    ({"constraints": LinearConstraint(sparse.eye(4), 0, 1)}, ValueError, "one column for each of 3"),
    ({"constraints": LinearConstraint([1, np.nan, 1], 0, 1)}, ValueError, "NaN or inf"),
    ({"constraints": LinearConstraint([1, 1, 1], 2, 1)}, ValueError, r"Entry 0 of constraints\[0\]"),
    ({"constraints": Bounds(0, 1)}, TypeError, "bounds go in `bounds`"),
    ({"constraints": [np.sum]}, TypeError, r"constraints\[0\] is of type"),
    ({"constraints": {"type": "le", "fun": np.sum}}, ValueError, "the type 'le'"),
    ({"constraints": {"fun": np.sum}}, ValueError, "'eq'.*'ineq'"),
    ({"constraints": {"type": "eq"}}, (TypeError, ValueError), r"constraints\[0\]"),
    ({"constraints": {"type": "eq", "func": np.sum}}, ValueError, "unknown key 'func'"),
    ({"constraints": {"type": "eq", "fun": lambda x: None}}, TypeError, r"constraints\[0\].*None"),
    ({"constraints": {"type": "ineq", "fun": lambda x: None}}, TypeError, r"constraints\[0\].*None"),
    ({"constraints": {"type": "eq", "fun": np.sum, "jac": lambda x: [1, 1]}}, ValueError, "Jacobian.*shape"),
    ({"constraints": NonlinearConstraint(lambda x: x, [0, 0], 1)}, ValueError, "limits for 2 entries"),
    (
        {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1), "method": "luksan"},
        ValueError,
        "nonlinear inequality.*auto",
    ),
    ({"constraints": {"type": "eq", "fun": lambda x: x.sum() == 1}}, TypeError, r"constraints\[0\]"),
    ({"jac": "exact"}, ValueError, "jac is 'exact'"),
    ({"jac": np.ones(3)}, ValueError, "jac is array"),
    ({"callback": 3}, TypeError, "callback is 3"),
    ({"method": "luskan"}, ValueError, "'luksan'"),
    ({"method": "SLSQP"}, ValueError, "auto"),
    ({"method": lincon.Solver.builder()}, TypeError, r"\.build\(\)"),
    ({"method": "karabalis-1"}, ValueError, "equalities only.*'auto'"),
    ({"tol": -1}, ValueError, "tol is -1"),
    ({"tol": np.nan}, ValueError, "tol is nan"),
    ({"options": {"maxfev": 0}}, ValueError, "maxfev is 0"),
    ({"options": {"maxiter": "10"}}, ValueError, "maxiter is '10'"),
    ({"options": {"noise": -1}}, ValueError, "noise is -1"),
    ({"options": {"differences": "backward"}}, ValueError, "central"),
    ({"options": {"workers": 0}}, ValueError, "workers is 0"),
    ({"options": {"warm_start": np.ones(3)}}, TypeError, "result of an earlier lincon run"),
    ({"options": {"warm_start": OptimizeResult(x=NEAREST)}}, TypeError, "result of an earlier lincon run"),
    ({"options": {"maxiter": 5}, "maxiter": 6}, TypeError, "given both"),
]
ON_THE_FIRST_CALL = [
    ({"fun": 3.0}, TypeError, "Pass the function itself"),
    ({"fun": lambda x: None}, TypeError, "fun returned None"),
    ({"fun": lambda x: x}, ValueError, r"shape \(3,\)"),
    ({"fun": lambda x: 1j}, TypeError, "complex"),
    ({"fun": lambda x: "low"}, TypeError, "real numbers"),
    ({"fun": lambda x: (1.0, x)}, ValueError, "jac=True"),
    ({"jac": True}, TypeError, r"pair \(value, gradient\)"),
    ({"jac": lambda x: None}, TypeError, "gradient is None"),
    ({"jac": lambda x: x[:2]}, ValueError, "gradient has 2 entries"),
]


@pytest.mark.parametrize(("slip", "error", "message"), BEFORE_ANY_CALL)
def test_a_malformed_argument_is_refused_before_any_call(slip, error, message):
    fun = Recorded(distance)
    with pytest.raises(error, match=message):
        solve_simplex(fun=fun, **slip)
    assert not fun.points


@pytest.mark.parametrize(("slip", "error", "message"), ON_THE_FIRST_CALL)
def test_a_malformed_function_is_refused(slip, error, message):
    with pytest.raises(error, match=message):
        solve_simplex(**slip)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"options": {"max_iter": 1}}, "'max_iter'.*Did you mean 'maxiter'"),
        ({"options": {"xtol": 1}}, "Did you mean 'tol'"),
        ({"options": {"iprint": 2}}, "Did you mean 'disp'"),
        ({"jac": "cs"}, "taken as real differences"),
        ({"options": {"zzz": 1}}, "The options are: .*maxiter"),
        ({"options": {"workers": 2}}, "workers has no effect"),
        ({"options": {"differences": "central"}}, "differences has no effect"),
        ({"hess": lambda x: 2 * np.eye(3), "method": "luksan"}, "hess and hessp have no effect"),
    ],
)
def test_unused_input_is_warned_of_at_the_callers_line(extra, message):
    with pytest.warns(OptimizeWarning, match=message) as caught:
        assert_found(solve_simplex(**extra), NEAREST)
    assert [warning.filename for warning in caught] == [solve_simplex.__code__.co_filename]


def test_a_problem_past_the_size_limit_is_refused_with_its_cost():
    fun = Recorded(np.sum)
    with pytest.raises(ValueError, match=r"1000000 variables.* GB.*max_memory"):
        lincon.minimize(fun, np.zeros(10**6), constraints={"type": "eq", "fun": fun})
    assert not fun.points


def test_the_size_limit_can_be_moved():
    with pytest.raises(ValueError, match=r"'max_memory': 1\}"):
        solve_simplex(options={"max_memory": 1e-8})
    assert_found(solve_simplex(options={"max_memory": 1}), NEAREST)
