"""`auto` under nonlinear equalities, judged by KKT residuals that are computed here."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, nnls

import lincon
from lincon import Status
from lincon.bench import problems

SLOPE = np.array([1.0, 2.0, 2.0])
LOWEST = -SLOPE / 3


def equal(fun, jac="2-point"):
    return NonlinearConstraint(fun, 0, 0, jac=jac)


SPHERE = equal(lambda x: x @ x - 1, lambda x: 2 * x)


def downhill(x0, constraints, **keywords):
    return lincon.minimize(lambda x: SLOPE @ x, x0, jac=lambda x: SLOPE, constraints=constraints, **keywords)


class Tangle:
    """A nonconvex problem whose badly scaled equalities, bounds and rows hold at a hidden point."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(3, 9))
        m, hidden = int(rng.integers(1, n - 1)), rng.normal(size=n)
        bends = rng.normal(size=(m + 1, n, n))
        self.bends, self.slopes = bends + bends.transpose(0, 2, 1), rng.normal(size=(m + 1, n))
        self.units, self.targets = 10 ** rng.uniform(-4, 4, m + 1), self.quadratics(hidden)[1:]
        self.low = np.where(rng.random(n) < 0.5, hidden - rng.random(n), -np.inf)
        self.rows = rng.normal(size=(2, n))
        self.limits = self.rows @ hidden - [0, 0.5]
        self.x0, self.calls = hidden + rng.choice([0.3, 3, 30]) * rng.normal(size=n), []

    def quadratics(self, x):
        return 0.5 * self.bends @ x @ x + self.slopes @ x

    def fun(self, x):
        self.calls.append(x)
        return self.units[0] * (self.quadratics(x)[0] + np.sum(x**4) / 4)

    def jac(self, x):
        return self.units[0] * (self.bends[0] @ x + self.slopes[0] + x**3)

    def residuals(self, x):
        return self.units[1:] * (self.quadratics(x)[1:] - self.targets)

    def jacobian(self, x):
        return self.units[1:, None] * (self.bends @ x + self.slopes)[1:]

    def solve(self, derivatives, method=None):
        curved = equal(self.residuals, self.jacobian if derivatives else "2-point")
        straight = LinearConstraint(self.rows, self.limits, [self.limits[0], np.inf])
        jac = self.jac if derivatives else None
        return lincon.minimize(
            self.fun, self.x0, method=method, jac=jac, bounds=Bounds(self.low), constraints=[curved, straight]
        )

    def stationarity(self, x):
        equalities = np.vstack([self.jacobian(x) / self.units[1:, None], self.rows[0]])
        tight = [*np.eye(x.size)[x - self.low < 1e-7], *self.rows[self.rows @ x - self.limits < 1e-7]]
        gradient = self.jac(x) / self.units[0]
        return nnls(np.vstack([equalities, -equalities, *tight]).T, gradient)[1] / max(
            1, np.linalg.norm(gradient)
        )


def assert_solved_from_inside(tangle, result):
    calls = np.array(tangle.calls)
    margin = 1e-9 * np.maximum(1, np.abs(calls).max(axis=1))[:, None] * np.linalg.norm(tangle.rows, axis=1)
    slack = calls @ tangle.rows.T - tangle.limits
    assert (calls >= tangle.low).all()
    assert (slack >= -margin).all()
    assert (slack[:, 0] <= margin[:, 0]).all()
    assert result.success
    assert_allclose(tangle.residuals(result.x) / tangle.units[1:], 0, atol=1e-6)
    assert tangle.stationarity(result.x) < 1e-4


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_random_problems_are_solved_within_their_linear_constraints(seed, derivatives):
    tangle = Tangle(seed)
    assert_solved_from_inside(tangle, tangle.solve(derivatives))


@pytest.mark.parametrize("search", ["cubic", "backtracking", "strong-wolfe"])
@pytest.mark.parametrize("back_end", ["givens", "qr"])
def test_other_parts_take_the_place_of_the_default_ones(search, back_end):
    solver = lincon.Solver.builder().line_search(search).active_set(back_end).build()
    for tangle in map(Tangle, range(2)):
        assert_solved_from_inside(tangle, tangle.solve(True, solver))


def test_multipliers_explain_the_gradient_in_the_users_units():
    tangle = Tangle(3)
    result = tangle.solve(True)
    explained = (
        result.multipliers @ np.vstack([tangle.jacobian(result.x), tangle.rows]) + result.bound_multipliers
    )
    assert_allclose(explained / tangle.units[0], tangle.jac(result.x) / tangle.units[0], atol=1e-5)


@pytest.mark.parametrize(
    "x0",
    [[1e4, 3e3, 5], [0, 0, 0], -LOWEST, -5 * LOWEST],
    ids=["far", "no Jacobian", "maximum", "in line with it"],
)
def test_any_start_leads_to_the_minimum(x0):
    result = downhill(x0, SPHERE)
    assert result.success
    assert_allclose(result.x, LOWEST, atol=1e-6)


def test_goes_to_a_minimum_from_where_the_papers_method_finds_a_maximum():
    result = (
        lincon.Solver.builder()
        .build()
        .solve(attrs.evolve(problems.load("parabola-rosenbrock"), x0=[-1.8, 11]))
    )
    assert result.success
    assert min(abs(result.fun - 0.00999375293), abs(result.fun - 0.489694)) < 1e-6


@pytest.mark.parametrize(
    "constraints",
    [
        [SPHERE, SPHERE],
        [SPHERE, {"type": "eq", "fun": lambda x: 3 - 3 * x @ x}],
        [SPHERE, equal(lambda x: (x @ x - 1) * np.exp(x[0]))],
        [equal(lambda x: (x @ x - 1) ** 2, lambda x: 4 * (x @ x - 1) * x)],
    ],
    ids=["repeated", "repeated without Jacobian", "redundant", "Jacobian zero where it holds"],
)
def test_degenerate_descriptions_of_a_sphere(constraints):
    result = downhill([1, -3, 1], constraints)
    assert result.success
    assert_allclose(result.x, LOWEST, atol=1e-5)


def test_tangent_planes_that_contradict_each_other():
    """On the line through the centres of two spheres, their tangent planes are parallel."""
    shift = np.array([1.0, 0, 0])
    result = downhill(
        [5, 0, 0], [SPHERE, equal(lambda x: (x - shift) @ (x - shift) - 1, lambda x: 2 * (x - shift))]
    )
    assert result.success
    assert_allclose(result.x, [0.5, -(0.375**0.5), -(0.375**0.5)], atol=1e-6)


def test_tangent_plane_that_contradicts_the_bounds():
    result = downhill([0.1, 0.1, 0.1], SPHERE, bounds=[(0, 0.8)] * 3)
    assert result.success
    assert_allclose([result.fun, result.x @ result.x], [2, 1], atol=1e-7)


@pytest.mark.parametrize(
    ("constraints", "bounds"),
    [
        (equal(lambda x: x @ x + 1), None),
        ([SPHERE, equal(lambda x: x @ x - 4)], None),
        (SPHERE, [(2, 5)] * 3),
    ],
)
def test_equalities_that_cannot_hold_are_reported(constraints, bounds):
    result = downhill([3, 3, 4], constraints, bounds=bounds)
    assert result.status is Status.EQUALITIES_UNMET
    assert result.nfev < 150


def test_unbounded_along_a_curve():
    valley = equal(lambda x: [x[1] + x[0] ** 2, x[2]], lambda x: [[2 * x[0], 1, 0], [0, 0, 1]])
    assert downhill([1, 1, 0], valley).status is Status.UNBOUNDED


@pytest.mark.parametrize(
    ("units", "centre", "slopes", "exact"),
    [
        ([6.26e5, 0.573], [0.0, 0.0], [-1.52, 0.12], True),
        ([4.595e6, 9.55e5], [2.22, -0.968], [0.215, -0.945], False),
    ],
    ids=["sizes far apart", "straight near the start"],
)
def test_a_circle_in_large_units_is_not_unbounded(units, centre, slopes, exact):
    units, slopes = np.array(units), np.array(slopes)
    jac = (lambda x: 2 * (x / units - centre) / units) if exact else "2-point"
    circle = NonlinearConstraint(lambda x: np.sum((x / units - centre) ** 2), 4, 4, jac=jac)
    gradient = (lambda x: slopes / units) if exact else None
    result = lincon.minimize(lambda x: slopes @ (x / units), [1, 1], jac=gradient, constraints=circle)
    assert result.success
    assert_allclose(result.x / units, centre - 2 * slopes / np.linalg.norm(slopes), atol=1e-3)


def test_full_steps_are_taken_near_the_solution():
    """Here an exact penalty rejects every straight full step."""
    result = lincon.minimize(
        lambda x: 2 * (x @ x - 1) - x[0],
        [np.cos(0.3), np.sin(0.3)],
        jac=lambda x: 4 * x - [1, 0],
        constraints=SPHERE,
        history=True,
    )
    assert_allclose(result.x, [1, 0], atol=1e-7)
    assert (np.diff([state.nfev for state in result.history[1:]]) == 1).all()


def test_an_equality_that_is_undefined_in_places():
    logarithms = equal(lambda x: np.log(x).sum() if x.min() > 0 else np.nan, lambda x: 1 / x)
    result = downhill([30, 0.1, 5], logarithms)
    assert result.success
    assert_allclose(result.x, 4 ** (1 / 3) / SLOPE, atol=1e-6)


@pytest.mark.parametrize("shift", [-0.05, 0.05, 0.2])
def test_a_warm_start_saves_evaluations_by_a_far_better_first_step(shift):
    problem = problems.load("powell-exponential")
    solver = lincon.Solver.builder().build()
    first = solver.solve(problem)
    nearby = attrs.evolve(
        problem,
        x0=first.x,
        constraints=NonlinearConstraint(
            problem.constraints[0].fun, shift, shift, jac=problem.constraints[0].jac
        ),
    )
    cold, warm = (solver.solve(nearby, warm_start=known, history=True) for known in (None, first))
    assert_allclose(warm.x, cold.x, atol=1e-6)
    assert warm.nfev < cold.nfev
    errors = [np.linalg.norm(run.history[1].x - cold.x) for run in (warm, cold)]
    assert errors[0] < 0.1 * errors[1]


def test_a_start_where_the_jacobian_is_undefined():
    radius = equal(lambda x: np.sqrt(x @ x) - 1, lambda x: x / np.sqrt(x @ x) if x.any() else x * np.nan)
    assert_allclose(downhill([0, 0, 0], radius).x, LOWEST, atol=1e-6)


@pytest.mark.parametrize("radius", [300.0, 1000.0, 3000.0])
def test_an_equality_with_large_terms_holds_in_absolute_terms_too(radius):
    sphere = NonlinearConstraint(lambda x: x @ x, radius**2, radius**2, jac=lambda x: 2 * x)
    for start in np.linspace(1.01, 1.5, 20):
        result = lincon.minimize(np.sum, np.full(2, -start * radius), jac=np.ones_like, constraints=sphere)
        assert result.success
        assert abs(result.x @ result.x - radius**2) <= 1e-5
