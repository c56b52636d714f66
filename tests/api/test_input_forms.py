"""Every way in which SciPy's users spell a problem."""

import numpy as np
import pandas as pd
import pytest
from evidence import CENTRE, NEAREST, TARGET, assert_found, distance, distance_gradient, solve_simplex
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

import lincon

ONES = np.ones((1, 3))
STARTS = {
    "list": [0.2, 0.3, 0.5],
    "integers": (1, 0, 0),
    "booleans": [True, False, False],
    "float32": np.float32([0.2, 0.3, 0.5]),
    "series": pd.Series([0.2, 0.3, 0.5], index=list("abc")),
    "strided": np.full(6, 1 / 3)[::2],
    "infeasible": [-7, 40, 3],
}
BOUNDS = {
    "pairs": [(0, None)] * 3,
    "lists": [[0, np.inf], [0, 1], [0, None]],
    "array": np.array([[0, 1]] * 3),
    "zip": zip([0] * 3, [1] * 3, strict=True),
    "broadcast": Bounds(0, 1),
    "keep_feasible": Bounds([0] * 3, [1] * 3, keep_feasible=True),
    "series": Bounds(pd.Series([0, 0, 0]), pd.Series([1, 1, 1])),
    "frame": pd.DataFrame({"low": [0, 0, 0], "high": [1, None, 1]}),
    "huge": Bounds(0, 1e20),
    "largest": Bounds(0, np.finfo(float).max),
}
CONSTRAINTS = {
    "list": [LinearConstraint(ONES, 1, 1)],
    "generator": (c for c in [LinearConstraint(ONES, 1, 1)]),
    "one-sided": LinearConstraint(ONES, ub=1),
    "two-sided": LinearConstraint(ONES, 0.5, 1),
    "opposed": (LinearConstraint(ONES, ub=1), LinearConstraint(ONES, lb=1)),
    "csr": LinearConstraint(sparse.csr_array(ONES), 1, 1),
    "coo-matrix": LinearConstraint(sparse.coo_matrix(ONES.astype(int)), 1, 1),
    "coo-duplicates": LinearConstraint(sparse.coo_array(([1, 1, 3, -2], ([0] * 4, [0, 1, 2, 2]))), 1, 1),
    "lil": LinearConstraint(sparse.lil_array(ONES), 1, 1),
    "sparse-and-dense": [LinearConstraint(sparse.eye(3), ub=5), LinearConstraint(ONES, 1, 1)],
    "frame": LinearConstraint(pd.DataFrame(ONES), pd.Series([1]), pd.Series([1])),
    "no-rows": [LinearConstraint(np.zeros((0, 3))), LinearConstraint(ONES, 1, 1)],
    "no-limits": [LinearConstraint([1, 2, 3]), LinearConstraint(ONES, 1, 1)],
    "dict": {"type": "eq", "fun": lambda x: x.sum() - 1},
    "dict-capitals": {"type": "INEQ", "fun": lambda x: 1 - x.sum(), "jac": lambda x: [-1, -1, -1]},
    "dict-args": {"type": "eq", "fun": lambda x, a, b: a * x.sum() - b, "args": (2, 2)},
    "dict-empty": [{"type": "ineq", "fun": lambda x: x[:0]}, LinearConstraint(ONES, 1, 1)],
    "function": NonlinearConstraint(np.sum, 1, 1),
    "function-sparse": NonlinearConstraint(np.sum, 0, 1, jac=lambda x: sparse.csr_array(ONES)),
}
FUNCTIONS = {
    "paired": {"fun": lambda x: (distance(x), distance_gradient(x)), "jac": True},
    "false": {"jac": False},
    "2-point": {"jac": "2-point"},
    "3-point": {"jac": "3-point"},
    "array-value": {"fun": lambda x: np.array([[distance(x)]])},
    "series-value": {"fun": lambda x: pd.Series([distance(x)])},
    "list-gradient": {"jac": lambda x: list(distance_gradient(x))},
    "column-gradient": {"jac": lambda x: distance_gradient(x)[:, None]},
    "series-gradient": {"jac": lambda x: pd.Series(distance_gradient(x), index=list("abc"))},
    "args": {"fun": lambda x, t, k: k * np.sum((x - t) ** 2), "jac": None, "args": (TARGET, 3)},
    "bare-arg": {"fun": lambda x, t: np.sum((x - t) ** 2), "jac": lambda x, t: 2 * (x - t), "args": TARGET},
}


@pytest.mark.parametrize("form", STARTS)
def test_start(form):
    assert_found(solve_simplex(x0=STARTS[form]), NEAREST)


@pytest.mark.parametrize("form", BOUNDS)
def test_bounds(form):
    assert_found(solve_simplex(bounds=BOUNDS[form]), NEAREST)


@pytest.mark.parametrize("form", CONSTRAINTS)
def test_constraints(form):
    assert_found(solve_simplex(constraints=CONSTRAINTS[form]), NEAREST)


@pytest.mark.parametrize("form", FUNCTIONS)
def test_functions(form):
    assert_found(solve_simplex(**FUNCTIONS[form]), NEAREST)


@pytest.mark.parametrize("nothing", [None, (), []])
def test_no_constraints_at_all(nothing):
    assert_found(solve_simplex(bounds=nothing, constraints=nothing), TARGET)


def test_a_scalar_start_is_one_variable():
    assert_found(lincon.minimize(lambda x: (x - 3) ** 2, 0, bounds=[(None, 2)]), [2])


def test_the_callers_arrays_are_left_alone():
    x0, low, matrix = np.array([5.0, -1, 2]), np.zeros(3), sparse.csr_array(2 * ONES)
    result = solve_simplex(x0=x0, bounds=Bounds(low, 9), constraints=LinearConstraint(matrix, 2, 2))
    assert_found(result, NEAREST)
    assert (x0.tolist(), low.tolist(), matrix.data.tolist()) == ([5, -1, 2], [0, 0, 0], [2, 2, 2])


def test_the_result_of_a_solved_start_is_not_the_callers_array():
    x0 = NEAREST.copy()
    assert not np.shares_memory(solve_simplex(x0=x0).x, x0)


def test_the_result_has_scipys_fields_and_types():
    result = solve_simplex(x0=CENTRE.astype(np.float32))
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.x.dtype) == (True, 0, np.float64)
    assert [type(result[name]) for name in ("fun", "nit", "nfev", "njev")] == [np.float64, int, int, int]
    assert result.fun == distance(result.x)
    np.testing.assert_allclose(result.jac, distance_gradient(result.x))
