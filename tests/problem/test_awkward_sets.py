"""Feasible sets that are redundant, thin, empty or endless."""

import numpy as np
import pytest
from evidence import (
    FEASIBLE_PRESETS,
    NEAREST,
    TARGET,
    Recorded,
    assert_found,
    assert_inside,
    distance,
    distance_gradient,
    solve_simplex,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog

import lincon
from lincon import Limit, Status

INF = np.inf
POSITIVE, FREE = Bounds(0, INF), Bounds(-INF, INF)
POINT = np.array([0.1, 0.2, 0.7])
AT_MOST_ONE = LinearConstraint([1, 1, 1], ub=1)
SIX_ROWS = np.vander(np.linspace(-1, 1, 6), 3)
SETS = {
    "repeated equality": (
        POSITIVE,
        LinearConstraint([[1] * 3, [3] * 3, [-1] * 3], [1, 3, -1], [1, 3, -1]),
        NEAREST,
    ),
    "over-determined": (FREE, LinearConstraint(SIX_ROWS, SIX_ROWS @ POINT, SIX_ROWS @ POINT), POINT),
    "one fixed": (Bounds([0, 0, 0.3], [1, 1, 0.3]), LinearConstraint([1, 1, 1], 1, 1), [0.5, 0.2, 0.3]),
    "nearly fixed": (Bounds([0, 0, 0.3], [1, 1, 0.3 + 1e-9]), AT_MOST_ONE, [0.5, 0.2, 0.3]),
    "fixed but for rounding": (Bounds([0, 0, 0.3], [1, 1, 0.1 + 0.2]), AT_MOST_ONE, [0.5, 0.2, 0.3]),
    "all fixed": (Bounds(POINT, POINT), LinearConstraint([1, 1, 1], 1, 1), POINT),
    "zero rows": (POSITIVE, LinearConstraint([[0] * 3, [1] * 3, [0] * 3], [0, 1, -1], [0, 1, INF]), NEAREST),
    "hidden by a cycle": (FREE, LinearConstraint([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], 0), [0.3] * 3),
    "hidden by bounds": (POSITIVE, LinearConstraint([0, 1, 1], ub=0), [0.8, 0, 0]),
    "one point": (Bounds(POINT, INF), AT_MOST_ONE, POINT),
    "thin slab": (POSITIVE, LinearConstraint([1, 1, 1], 1 - 1e-10, 1), NEAREST),
    "nearly parallel": (POSITIVE, LinearConstraint([[1, 1, 1], [1, 1 + 1e-9, 1]], ub=1), NEAREST),
    "rows of any size": (FREE, LinearConstraint([[1e9] * 3, [0, 0, 1e-9]], [1e9, 0], [1e9, INF]), NEAREST),
}


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
@pytest.mark.parametrize("jac", [distance_gradient, None], ids=["gradient", "values"])
@pytest.mark.parametrize("name", SETS)
def test_an_awkward_set_just_works(name, jac, method):
    (bounds, rows, best), fun = SETS[name], Recorded(distance)
    assert_found(
        lincon.minimize(fun, [3, -2, 1], method=method, jac=jac, bounds=bounds, constraints=rows), best
    )
    assert_inside(fun.points, bounds, rows)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_row_whose_square_is_out_of_range(size):
    assert_found(solve_simplex(constraints=LinearConstraint([size] * 3, size, size)), NEAREST)


def test_an_infeasible_start_moves_to_the_nearest_feasible_point():
    fun = Recorded(np.sum)
    solve_simplex(fun=fun, jac=None, x0=TARGET)
    np.testing.assert_allclose(fun.points[0], NEAREST, atol=1e-9)


def can_hold(limits, bounds, rows):
    """Ask SciPy's linear programming whether these limits have a point in common."""
    n, normals, offsets = rows.A.shape[1], [], []
    for owner, entry, side in limits:
        normal, source = (np.eye(n)[entry], bounds) if owner is None else (rows.A[entry], rows)
        for sign, other, limit in ((-1, "upper", source.lb), (1, "lower", source.ub)):
            if side != other:
                normals.append(sign * normal)
                offsets.append(sign * limit[entry])
    return not limits or linprog(np.zeros(n), normals, offsets, bounds=(None, None)).status == 0


@given(st.integers(0, 10**6))
def test_a_named_conflict_is_one_and_has_no_spare_member(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    matrix, low = rng.normal(size=(3 * n, n)), rng.uniform(-1, 0, 3 * n)
    weights = rng.uniform(0.5, 2, 2)
    matrix[-1], low[-1] = -weights @ matrix[:2], 0.1 - weights @ low[:2]
    rows = LinearConstraint(matrix, low, np.where(rng.random(3 * n) < 0.15, low, INF))
    bounds, fun = Bounds(np.full(n, -1), np.full(n, 1)), Recorded(np.sum)
    result = lincon.minimize(fun, rng.normal(size=n), bounds=bounds, constraints=rows)
    assert (result.status, fun.points) == (Status.INFEASIBLE, [])
    assert not can_hold(result.conflict, bounds, rows)
    assert all(can_hold(set(result.conflict) - {spare}, bounds, rows) for spare in result.conflict)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
def test_the_message_names_the_conflict_in_the_users_terms(method):
    harmless, too_much = (
        LinearConstraint(np.eye(3), -5, 5),
        {"type": "ineq", "fun": lambda x: [x[2], x[0] + x[1] - 3]},
    )
    result = solve_simplex(bounds=Bounds(0, 1), constraints=[harmless, too_much], method=method)
    assert result.conflict == (Limit(None, 0, "upper"), Limit(None, 1, "upper"), Limit(1, 1, "lower"))
    assert "x[0] (upper), x[1] (upper), constraints[1][1] (lower)" in result.message
    assert (result.nfev, result.maxcv > 0) == (0, True)


@pytest.mark.parametrize(
    ("rows", "entries"),
    [
        (LinearConstraint([[1, 1, 1], [0, 0, 0]], 1, 2), [1]),
        (LinearConstraint([[1, 1, 1], [1, 0, 0], [2, 2, 2]], [1, 0, 3], [1, 1, 3]), [0, 2]),
        (LinearConstraint([[1, 1, 1], [1, 1, 1]], [1 + 1e-7, 0], [2, 1]), [0, 1]),
    ],
    ids=["zero row", "equalities", "barely"],
)
def test_rows_that_contradict_each_other(rows, entries):
    result = solve_simplex(bounds=None, constraints=rows)
    assert result.status is Status.INFEASIBLE
    assert [limit.entry for limit in result.conflict] == entries


ENDLESS = {
    "linear": (lambda x: x[0] - 2 * x[1], lambda x: [1, -2]),
    "concave": (lambda x: -(x @ x), lambda x: -2 * x),
    "trough": (lambda x: (x[0] - 1) ** 2 - x[1], lambda x: [2 * x[0] - 2, -1]),
    "square root": (lambda x: x[0] - np.sqrt(x[1]), lambda x: [1, -0.5 / np.sqrt(x[1])]),
}


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
@pytest.mark.parametrize("exact", [True, False], ids=["gradient", "values"])
@pytest.mark.parametrize("name", ENDLESS)
def test_an_unbounded_problem_is_reported(name, exact, method):
    (fun, jac), bounds, row = ENDLESS[name], Bounds(0.5, INF), LinearConstraint([1, -1], ub=2)
    result = lincon.minimize(
        fun, [2, 3], method=method, jac=jac if exact else None, bounds=bounds, constraints=row
    )
    assert result.status is Status.UNBOUNDED
    assert result.fun == fun(result.x) < -1e3
    assert_inside([result.x], bounds, row)


@pytest.mark.parametrize("method", FEASIBLE_PRESETS)
@pytest.mark.parametrize("limit", [1e13, 1e18, 6e23])
def test_a_far_limit_is_not_mistaken_for_none(limit, method):
    bounded = lincon.minimize(lambda x: -x[0], [1], bounds=[(0, limit)], method=method)
    assert_found(bounded, [limit], 1e-13 * limit)
    row = LinearConstraint([1, 1], ub=limit)
    shared = lincon.minimize(lambda x: -x[0], [1, 1], bounds=Bounds(0, INF), constraints=row, method=method)
    assert_found(shared, [limit, 0], 1e-13 * limit)
