"""The built-in problems, judged by SciPy's solvers and integrators and by CUTEst's copies."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize

from lincon.bench import problems
from lincon.bench.problems.pendulum import swing
from lincon.bench.problems.sets import members

NAMES = problems.names()


def central_differences(function, x):
    steps = 1e-6 * np.maximum(1, abs(x))
    columns = [(function(x + step) - function(x - step)) / (2 * step.sum()) for step in np.diag(steps)]
    return np.transpose(columns)


def near(x, seed=0):
    return x + 0.05 * np.random.default_rng(seed).uniform(0.1, 1, len(x))


def slacks(problem, x):
    """All finite distances to a row's limits, sorted; an equality counts once, by its absolute value."""
    found = []
    for rows in problem.constraints:
        for value, low, high in zip(rows.A @ x, rows.lb, rows.ub, strict=True):
            found += [abs(value - low)] if low == high else [value - low, high - value]
    return sorted(slack for slack in found if np.isfinite(slack))


@pytest.mark.parametrize("name", NAMES)
def test_derivatives_match_differences(name):
    problem = problems.load(name)
    x = near(problem.x0)
    curved = [each for each in problem.constraints if isinstance(each, NonlinearConstraint)]
    for each in [problem, *curved]:
        exact = each.jac(x)
        assert abs(exact - central_differences(each.fun, x)).max() < 1e-6 * abs(exact).max()


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"hs2", "hs84-linear", *members("fits")}))
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # from SLSQP, before SciPy 1.16
def test_slsqp_reaches_the_recorded_minimum(name):
    problem = problems.load(name)
    scale = max(1, abs(problem.minimum))
    result = minimize(
        lambda x: problem.fun(x) / scale,
        problem.x0,
        jac=lambda x: problem.jac(x) / scale,
        bounds=problem.bounds,
        constraints=problem.constraints,
        method="SLSQP",
        options={"ftol": 1e-15, "maxiter": 300},
    )
    assert result.fun * scale == pytest.approx(problem.minimum, rel=2e-8, abs=1e-13)


def test_linear_hs84_has_the_solution_of_hs84():
    problem = problems.load("hs84-linear")
    limits, lower, upper = problem.constraints
    rows = np.vstack([limits.A, -limits.A, -lower.A, upper.A])
    box = np.column_stack([problem.bounds.lb, problem.bounds.ub])
    y = linprog(problem.jac(problem.x0), rows, np.r_[limits.ub, np.zeros(11)], bounds=box).x
    assert problem.fun(y) == pytest.approx(problem.minimum, rel=1e-10)
    assert [y[0], *y[1:] / y[0]] == pytest.approx([4.537431, 2.4, 60, 9.3, 7])


@pytest.mark.parametrize("name", [name for name in NAMES if name.startswith("hs") and "-" not in name])
def test_data_agree_with_cutest(name):
    theirs = pytest.importorskip("optiprofiler.problem_libs.s2mpj").s2mpj_load(name.upper())
    ours = problems.load(name)
    x = near(ours.x0)
    their_slacks = sorted([*(theirs.bub - theirs.aub @ x), *abs(theirs.beq - theirs.aeq @ x)])
    assert ours.x0 == pytest.approx(theirs.x0)
    assert ours.bounds.lb == pytest.approx(theirs.xl)
    assert ours.bounds.ub == pytest.approx(theirs.xu)
    assert ours.fun(x) == pytest.approx(theirs.fun(x), rel=1e-8)
    assert slacks(ours, x) == pytest.approx(their_slacks)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("hs35-origin", 9),
        ("hs86", 20),
        ("hs119-vertex", 312.733334),
        ("bvp1", 6.97618958),
        ("bvp2", 0.21716403),
    ],
)
def test_special_starts_are_feasible_and_have_their_values(name, value):
    problem = problems.load(name)
    assert problem.fun(problem.x0) == pytest.approx(value, rel=1e-7)
    for rows in problem.constraints:
        assert isinstance(rows, LinearConstraint)
        assert np.min(rows.residual(problem.x0)) > -1e-12


def test_pendulum_agrees_with_an_adaptive_integrator():
    problem = problems.load("pendulum-5")
    state, angles = [0, 0], []
    for u in problem.x0:

        def motion(t, y, u=u):
            return y[1], -11.65 * np.sin(y[0]) + 1.188 * u * np.cos(y[0])

        state = solve_ivp(motion, (0, 0.2), state, rtol=1e-11, atol=1e-11).y[:, -1]
        angles.append(state[0])
    assert problem.constraints[0].fun(problem.x0) == pytest.approx(state - [np.pi, 0], abs=1e-6)
    assert swing(problem.x0)[1][80::80] == pytest.approx(angles, abs=1e-6)
    assert np.isnan(problem.constraints[0].fun(np.full(5, np.inf))).all()


@pytest.mark.parametrize("name", NAMES)
def test_problems_survive_pickling(name):
    problem = problems.load(name)
    copy = pickle.loads(pickle.dumps(problem))
    assert (copy.name, copy.fun(copy.x0)) == (name, problem.fun(problem.x0))


def test_luksan_rows_are_fourteen_registered_problems():
    assert len(set(problems.LUKSAN_ROWS) & set(NAMES)) == 14
