"""What a scheme is handed, and what the solver makes of what it yields."""

import tracemalloc

import attrs
import numpy as np
import pytest
from generators import Running, running
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, lsq_linear

import lincon
from lincon import IncompatibleStrategies, Problem, Solver
from lincon.bench import problems
from lincon.schemes import Karabalis, ModelDescent, Scheme
from lincon.strategies import Line, MaxIterations

TARGET = np.array([0.8, 0.5, -0.4])
SIMPLEX = Problem(
    lambda x: np.sum((x - TARGET) ** 2),
    np.full(3, 1 / 3),
    jac=lambda x: 2 * (x - TARGET),
    bounds=Bounds(0, np.inf),
    constraints=LinearConstraint(np.ones(3), 1, 1),
)


def task_of(problem, **options):
    tasks = []
    next(running(lambda task: tasks.append(task) or [task.start]).iterate(problem, **options))
    return tasks[0]


def projected_gradient(task):
    point = task.start
    while True:
        yield point
        point = task.search(point, task.project(point.x - 0.3 * task.gradient(point)) - point.x)


def random_problem(seed):
    """Return a problem in uneven units with an equality, and its limits as `low <= matrix @ x <= high`."""
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.integers(-3, 4, 4)
    x0, rows = rng.uniform(1, 2, 4) * unit, rng.normal(size=(3, 4)) / unit
    low, high = rows @ x0 - [0, 0, 1], rows @ x0 + [0, 1, np.inf]
    limits = {"bounds": Bounds(0.5 * unit, 3 * unit), "constraints": LinearConstraint(rows, low, high)}
    problem = Problem(lambda x: np.sum((x / unit) ** 2), x0, jac=lambda x: 2 * x / unit**2, **limits)
    return problem, np.vstack([np.diag(1 / unit), rows]), np.r_[[0.5] * 4, low], np.r_[[3] * 4, high]


@pytest.mark.parametrize("jac", [SIMPLEX.jac, None])
def test_bare_points_get_multipliers_history_and_a_verdict(jac):
    result = running(projected_gradient).solve(attrs.evolve(SIMPLEX, jac=jac), history=True)
    assert result.success
    assert "check_restarts" not in result.counts
    np.testing.assert_allclose(result.x, [0.65, 0.35, 0], atol=1e-5)
    assert result.history[0].optimality > 0.1 > 1e-5 > result.history[-1].optimality
    assert set(result.history[-1].active) == set(result.active)
    if jac is not None:
        np.testing.assert_allclose(
            [*result.multipliers, *result.bound_multipliers], [-0.3, 0, 0, 1.1], atol=1e-6
        )


@given(st.integers(0, 10**6))
def test_projections_and_steps_agree_with_the_users_constraints(seed):
    problem, matrix, low, high = random_problem(seed)
    task, rng = task_of(problem), np.random.default_rng(seed)

    def margin(x):
        values = matrix @ (task.scale * x)
        return np.minimum(values - low, high - values)

    far = task.start.x * (1 + 3 * rng.normal(size=4))
    near = task.project(far)
    assert margin(near).min() > -1e-9
    assert (far - near) @ (task.start.x - near) <= 1e-9 * (far @ far)
    point = task.evaluate(near)
    assert point.value == pytest.approx(problem.fun(task.scale * near))
    np.testing.assert_array_equal(np.concatenate(task.active(point)) != 0, margin(near) < 1e-9)
    values = task.rows.A @ near
    assert np.all(
        (task.rows.lb - 1e-9 * abs(near).max() <= values) & (values <= task.rows.ub + 1e-9 * abs(near).max())
    )
    if abs(direction := 0.01 * (near - task.start.x)).max() > 1e-6 * abs(near).max():
        step = task.max_step(task.start, direction)
        assert margin(task.start.x + step * direction).min() > -1e-8
        assert margin(task.start.x + 1.01 * step * direction).min() < -1e-8


def test_the_sides_of_active_constraints_and_the_ends_of_steps():
    limits = {"bounds": Bounds([0, 0, 0], [1, 1, np.inf]), "constraints": LinearConstraint([[1, 1, 0]], ub=1)}
    task = task_of(Problem(np.sum, [0.0, 1.0, 0.5], **limits))
    assert [mask.tolist() for mask in task.active(task.start)] == [[-1, 1, 0], [1]]
    directions = ([0, 0, 1], [0, 0, 0], [1, 0, 0], [0.5, -0.5, 0], [np.nan, 0, 0])
    assert [task.max_step(task.start, d) for d in directions] == [np.inf, np.inf, 0, pytest.approx(2), 0]
    task = task_of(SIMPLEX)
    assert task.max_step(task.start, [1, 0, 0]) == 0
    assert task.search(task.start, [1, 0, 0]) is task.search(task.start, [-1, 0, 1]) is task.start


def test_a_short_step_along_a_row_is_not_blocked_by_its_rounding():
    task = task_of(Problem(np.sum, [0.3, 0.7], constraints=LinearConstraint([[1, 1]], ub=1)))
    assert task.max_step(task.start, np.array([1e-9 + 1e-16, -1e-9]) / task.scale) > 1


def test_the_objective_is_not_called_outside():
    calls = []
    task = task_of(attrs.evolve(SIMPLEX, fun=lambda x: calls.append(x) or SIMPLEX.fun(x)))
    calls.clear()
    outside = ([1, 1, 1], [-0.5, 1, 0], [np.nan, 0, 0])
    assert [task.evaluate(x / task.scale).value for x in map(np.array, outside)] == [np.inf] * 3
    assert not calls


@given(st.integers(0, 10**6))
def test_a_quadratic_step_solves_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(8, 4)), 3 * rng.normal(size=8)
    task = task_of(Problem(np.sum, rng.choice([-1.0, 0.5, 1.0], 4), bounds=Bounds(-1, 1)))
    x, limits = task.start.x, task.bounds
    expected = lsq_linear(root, target, (limits.lb - x, limits.ub - x), method="bvls").x
    for hessian in (root.T @ root, sparse.csr_array(-root.T @ root)):
        np.testing.assert_allclose(
            task.quadratic_step(task.start, hessian, -target @ root), expected, atol=1e-9
        )
    assert task.counts["repaired_hessians"] == 1


def test_the_composed_search_runs_on_a_merit_of_the_schemes_own():
    task = task_of(SIMPLEX)
    assert (
        task.search_line(Line(lambda t: (t - 0.1) ** 2, lambda t: 2 * t - 0.2, f0=0.01, slope0=-0.2)) == 0.125
    )
    assert task.counts["searches"] == 1


@pytest.mark.parametrize("limits", [(1, np.inf, 1), (-np.inf, -1, -1), (1, 1, 1), (-1, -1, -1)])
def test_reported_multipliers_are_the_ones_that_are_measured(limits):
    low, high, sign = limits
    problem = Problem(
        lambda x: x @ x, [sign / 2] * 2, jac=lambda x: 2 * x, constraints=LinearConstraint([1, 1], low, high)
    )

    def optimality(share):
        def body(task):
            yield task.report(task.start, share * task.rows.A @ task.gradient(task.start), np.zeros(2))

        return next(running(body).iterate(problem)).optimality

    assert (optimality(1.0), optimality(0.75)) == (pytest.approx(0, abs=1e-12), pytest.approx(0.25))


def test_a_sparse_scheme_forms_nothing_dense():
    n, peaks = 3000, []
    rows = LinearConstraint(sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n)), ub=0)
    problem = Problem(np.sum, np.linspace(1, 2, n), jac=np.ones_like, bounds=Bounds(0, 3), constraints=rows)

    def body(task):
        tracemalloc.start()
        assert sparse.issparse(task.rows.A)
        down = -task.gradient(task.start)
        point = task.search(task.start, down, 0.5 * task.max_step(task.start, down))
        assert point.value < task.start.value
        assert not any(mask.any() for mask in task.active(point))
        yield task.report(point, np.full(n - 1, -1e-3), task.bounds.ub)
        peaks.append(tracemalloc.get_traced_memory()[1])
        yield point

    run = running(body).iterate(problem)
    try:
        while not peaks:
            next(run)
    finally:
        tracemalloc.stop()
    assert peaks[0] < 8 * n * n / 20


def test_the_start_is_recorded_even_if_the_scheme_omits_it():
    for body in (lambda task: [], lambda task: [task.evaluate(np.array([0.65, 0.35, 0]) / task.scale)]):
        history = running(body).solve(SIMPLEX, history=True, check_restarts=False).history
        np.testing.assert_allclose(history[0].x, SIMPLEX.x0)


def test_a_scheme_that_stands_still_ends_without_success():
    result = running(lambda task: iter(lambda: task.start, None)).solve(SIMPLEX, check_restarts=False)
    assert not result.success
    assert result.nit < 100


def test_an_infeasible_iterate_is_told_once():
    with pytest.warns(OptimizeWarning, match="Running.*infeasible") as told:
        result = running(lambda task: [task.start, task.evaluate(task.start.x + 1)]).solve(SIMPLEX)
    assert len(told) == 1
    assert np.isfinite(result.fun)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda task: None, "without `yield`"),
        (lambda task: [task.start.x], r"task.evaluate\(x\)"),
        (lambda task: task.gradient(task.start.x), r"task.evaluate\(x\)"),
        (lambda task: task.project(task.start), "such as point.x"),
        (lambda task: task.evaluate([1, 2]), "Pass 3 numbers"),
        (lambda task: task.quadratic_step(task.start, np.eye(2)), r"shape \(3, 3\)"),
        (lambda task: task.search(task.start, [1, 0, -1], 0), "above 0"),
        (
            lambda task: task.update(np.eye(3), task.start, task.evaluate([1, 0, 0] / task.scale)),
            "default_parts",
        ),
        (lambda task: ModelDescent().run(task), "default_parts"),
        (lambda task: lincon.schemes.DirectionSearch().run(task), "default_parts"),
    ],
)
def test_a_misuse_is_told_with_its_remedy(body, message):
    with pytest.raises((TypeError, ValueError), match=message):
        running(body).solve(SIMPLEX)


@attrs.frozen
class Wrapper(Scheme):
    takes_nonlinear = True
    bare: bool = False

    def default_parts(self):
        return ModelDescent().default_parts()

    def run(self, task):
        for point in ModelDescent().run(task):
            yield task.evaluate(point.x) if self.bare else point


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("name", ["hs119", "powell-exponential"])
def test_a_wrapped_built_in_scheme_takes_the_same_steps(name, bare):
    problem = problems.load(name)
    own, built_in = (
        Solver.builder().scheme(s).build().solve(problem, history=True)
        for s in (Wrapper(bare), "model-descent")
    )
    assert own.success
    assert [state.fun for state in own.history[:6]] == [state.fun for state in built_in.history[:6]]
    np.testing.assert_allclose(own.multipliers, built_in.multipliers, rtol=1e-4, atol=1e-5)


def test_a_problem_that_a_scheme_does_not_take_is_refused_in_its_name():
    with pytest.raises(ValueError, match=r"which 'Running\(.* does not take"):
        running(projected_gradient).solve(problems.load("powell-exponential"))


def test_schemes_chain_either_way_and_serve_as_methods():
    mine = Running(projected_gradient)
    brief = [
        Solver.builder().scheme(scheme).convergence(MaxIterations(1)).build()
        for scheme in (mine, "variable-metric")
    ]
    for method in (brief[0].then("luksan"), brief[1].then(mine), mine, "model-descent"):
        result = lincon.minimize(
            SIMPLEX.fun, SIMPLEX.x0, method=method, bounds=SIMPLEX.bounds, constraints=SIMPLEX.constraints
        )
        assert result.success
        np.testing.assert_allclose(result.x, [0.65, 0.35, 0], atol=1e-5)


def test_a_scheme_brings_its_own_parts_and_the_chosen_ones_stay():
    luksan = Solver.builder("luksan").update("sr1").build()
    chosen = Solver.builder().update("sr1")
    for builder in (chosen, Solver.builder(chosen.settings(damping=0).build())):
        solver = builder.scheme("variable-metric").build()
        assert (solver.composition, solver.name) == (
            luksan.composition,
            "auto(scheme=variable-metric, update=sr1)",
        )
    assert (
        Solver.builder("karabalis-1").scheme(Karabalis(rows="secant")).build().composition["update"]
        == "Broyden()"
    )
    with pytest.raises(IncompatibleStrategies, match="'direction-search' has no use for update"):
        chosen.scheme("direction-search").build()
