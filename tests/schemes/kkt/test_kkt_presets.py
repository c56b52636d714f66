"""The methods of Karabalis and of Kwakernaak and Strijbos."""

import itertools

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

import lincon
from lincon import Problem, Solver, Status
from lincon.bench import problems
from lincon.linalg.woodbury import InvertedMatrix
from lincon.strategies import FullStep, Line, TrialSequence

PRESETS = ["karabalis-1", "karabalis-2", "kwakernaak-strijbos"]
each_preset = pytest.mark.parametrize("preset", PRESETS)
POWELL_SOLUTION = [-1.7171436, 1.5957097, 1.8272458, -0.7636431, -0.7636431]
CIRCLE = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)


def quadratic(seed, n, m):
    """Return a convex quadratic under m equalities, with its matrix of rows and its solution."""
    rng = np.random.default_rng(seed)
    root, rows, b, c = (
        rng.normal(size=(n, n)),
        rng.normal(size=(m, n)),
        rng.normal(size=m),
        rng.normal(size=n),
    )
    hessian = 0.5 * np.eye(n) + root @ root.T / n
    solution = np.linalg.solve(np.block([[hessian, rows.T], [rows, np.zeros((m, m))]]), np.append(-c, b))[:n]
    problem = Problem(
        lambda x: 0.5 * x @ hessian @ x + c @ x,
        rng.uniform(1, 2, n),
        jac=lambda x: hessian @ x + c,
        constraints=LinearConstraint(rows, b, b),
    )
    return problem, solution


def path(solver, problem):
    return np.array([state.x for state in solver.iterate(problem)])


def full_steps(preset, cap=np.inf):
    return Solver.builder(preset).line_search(FullStep(cap=cap))


@pytest.mark.parametrize(("n", "m"), [(3, 1), (6, 2), (8, 5), (7, 1)])
@pytest.mark.parametrize(("preset", "update"), [(PRESETS[2], "barnes-cyclic"), (PRESETS[0], "sr1")])
def test_quadratic_ends_in_n_minus_m_plus_two_steps(preset, update, n, m):
    problem, solution = quadratic(n, n, m)
    points = path(full_steps(preset).update(update).build(), problem)
    assert_allclose(points[: n - m + 3][-1], solution, atol=1e-8)
    assert np.abs(points[n - m] - solution).max() > 1e-6


@pytest.mark.parametrize(("n", "m"), [(3, 1), (6, 3), (8, 5)])
def test_method_1_ends_in_twice_as_many(n, m):
    problem, solution = quadratic(n, n, m)
    points = path(full_steps("karabalis-1").build(), problem)
    assert_allclose(points[: 2 * (n - m) + 2][-1], solution, atol=1e-7)


@attrs.frozen
class HalfStep(FullStep):
    def search(self, line, memory):
        return 0.5


@each_preset
def test_a_step_t_leaves_one_minus_t_of_the_linear_residuals(preset):
    problem, _ = quadratic(0, 6, 2)
    points = path(Solver.builder(preset).line_search(HalfStep()).build(), problem)[:10]
    residuals = points @ problem.constraints.A.T - problem.constraints.lb
    assert_allclose(residuals, np.outer(0.5 ** np.arange(10), residuals[0]), atol=1e-11)


@pytest.mark.parametrize(("preset", "symmetric"), [("karabalis-1", False), ("karabalis-2", True)])
def test_inverse_kkt_matrix_keeps_its_structure(preset, symmetric, monkeypatch):
    inverses, replace = [], InvertedMatrix.replace
    monkeypatch.setattr(
        InvertedMatrix, "replace", lambda pair, new: (replace(pair, new), inverses.append(pair.inverse))
    )
    problem, _ = quadratic(1, 6, 2)
    points = path(Solver.builder(preset).build(), problem)
    rows = problem.constraints.A / np.linalg.norm(problem.constraints.A, axis=1)[:, None]
    assert len(inverses) >= 5
    for inverse, before, after in zip(inverses[:5], points, points[1:], strict=False):
        matrix = np.linalg.inv(inverse)
        assert_allclose(matrix[6:], np.pad(rows, [(0, 0), (0, 2)]), atol=1e-10)
        assert_allclose(matrix[:6, 6:], rows.T, atol=1e-10)
        assert_allclose(
            matrix[:6, :6] @ (after - before), problem.jac(after) - problem.jac(before), atol=1e-10
        )
        assert np.allclose(inverse, inverse.T, atol=1e-11) == symmetric


@each_preset
def test_boundary_value_problems(preset):
    assert_allclose(
        Solver.builder(preset).build().solve(problems.load("bvp1")).x, [3 / 8, 1 / 2, 1 / 8, 0, 0], atol=1e-7
    )
    result = Solver.builder(preset).build().solve(problems.load("bvp2"))
    grid = np.linspace(-1, 1, 21)
    assert result.success
    assert_allclose(
        np.polynomial.chebyshev.chebval(grid, result.x), np.sin((grid + 1) * np.pi / 4), atol=2.9e-6
    )


@pytest.mark.parametrize("cap", [0.2, 1, 3])
def test_rosenbrock_on_a_parabola_under_the_published_caps(cap):
    solver = Solver.builder("kwakernaak-strijbos").line_search(TrialSequence(cap=cap)).build()
    result = solver.solve(problems.load("parabola-rosenbrock"), history=True)
    assert result.success
    assert_allclose(result.x, [1.99937524, 4.00000020], atol=1e-6)
    assert_allclose(result.multipliers, [-0.00249883], atol=1e-7)
    assert np.abs(np.diff([state.x for state in result.history], axis=0)).max() <= cap * (1 + 1e-12)


@pytest.mark.parametrize("cap", [0.1, 0.5, 3])
def test_powells_problem_under_the_published_caps(cap):
    solver = Solver.builder("kwakernaak-strijbos").line_search(TrialSequence(cap=cap)).build()
    result = solver.solve(problems.load("powell-exponential"))
    assert result.success
    assert_allclose(result.x, POWELL_SOLUTION, atol=1e-6)


@pytest.mark.parametrize(
    ("preset", "n", "least"),
    [
        (PRESETS[2], 5, 7766.7456),
        (PRESETS[2], 10, 11546.2013),
        (PRESETS[2], 20, 20776.9002),
        ("auto", 10, 11546.2013),
    ],
)
def test_pendulum_swings_up(preset, n, least):
    result = Solver.builder(preset).build().solve(problems.load(f"pendulum-{n}"))
    assert result.success
    assert result.maxcv < 1e-6
    assert result.fun == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("preset", PRESETS[:2])
def test_every_partitioned_update_solves_both_nonlinear_problems(preset):
    powell = attrs.evolve(problems.load("powell-exponential"), x0=[-2, 2, 2, -1, -1])
    paths = set()
    for rows, columns, coupling in itertools.product(
        ["secant", "tangent"], ["transposed", "tangent"], ["estimated", "exact"]
    ):
        solver = full_steps(preset, 0.5).settings(rows=rows, columns=columns, coupling=coupling).build()
        points = path(solver, powell)
        paths.add(points[4].round(9).tobytes())
        assert_allclose(points[-1], POWELL_SOLUTION, atol=1e-6)
        assert_allclose(
            solver.solve(problems.load("parabola-rosenbrock")).x, [1.99937524, 4.0000002], atol=1e-6
        )
    assert len(paths) >= 6  # where N follows the tangent, the two couplings agree


@each_preset
def test_a_saddle_is_called_a_saddle(preset):
    signs = np.array([1.0, -2, 1])
    problem = Problem(
        lambda x: 0.5 * signs @ x**2,
        [1, 0.5, 0],
        jac=lambda x: signs * x,
        constraints=LinearConstraint([0, 0, 1], 1, 1),
    )
    result = full_steps(preset).build().solve(problem)
    assert (result.status, result.success) == (Status.SADDLE, False)
    assert_allclose(result.x, [0, 0, 1], atol=1e-6)


def test_a_maximum_on_a_curve_is_called_a_maximum():
    problem = attrs.evolve(problems.load("parabola-rosenbrock"), x0=[-1.8, 11])
    result = Solver.builder("kwakernaak-strijbos").build().solve(problem)
    assert (result.status, result.success) == (Status.MAXIMUM, False)
    assert_allclose(result.x, [-2.003755, 12.015026], atol=1e-5)


@each_preset
def test_start_at_which_the_printed_recurrence_breaks_down(preset):
    weights = np.array([1.0, 2, 3])
    result = lincon.minimize(
        lambda x: 0.5 * weights @ x**2,
        [0, 2, 1],
        method=preset,
        jac=lambda x: weights * x,
        constraints=LinearConstraint([0, 1, 1], 1, 1),
    )
    assert result.success
    assert_allclose(result.x, [0, 0.6, 0.4], atol=1e-7)


def nearest(preset, x0, target=2.0, scale=1.0, derivatives=True, **keywords):
    jac = (lambda x: 2 * scale * (x - target)) if derivatives else None
    return lincon.minimize(
        lambda x: scale * np.sum((x - target) ** 2), x0, method=preset, jac=jac, **keywords
    )


@each_preset
def test_dependent_equalities_are_taken(preset):
    rows = LinearConstraint([[1, -1, 0], [2, -2, 0]], 0, 0)
    result = nearest(preset, [1.0, 0.2, 0.5], constraints=[CIRCLE, rows, CIRCLE])
    assert result.success
    assert_allclose(result.x, 3**-0.5, atol=1e-7)
    assert_allclose(result.multipliers @ [2 * result.x, *rows.A, 2 * result.x], result.jac, atol=1e-6)


@each_preset
def test_an_equality_whose_gradient_vanishes_at_the_start_is_taken_up(preset):
    result = nearest(preset, [0.0, 0.0], constraints=CIRCLE)
    assert result.success
    assert_allclose(result.x, 0.5**0.5, atol=1e-7)


@each_preset
def test_equalities_that_cannot_hold_give_no_success(preset):
    assert (
        nearest(preset, [0, 0], constraints=LinearConstraint([[1, 1], [1, 1]], [0, 1], [0, 1])).status
        is Status.INFEASIBLE
    )
    wider = NonlinearConstraint(CIRCLE.fun, 4, 4, jac=CIRCLE.jac)
    assert nearest(preset, [1, 0.5], constraints=[CIRCLE, wider]).status is Status.EQUALITIES_UNMET


@each_preset
@pytest.mark.parametrize(
    "limits", [{"bounds": [(0, None)] * 2}, {"constraints": LinearConstraint([1, 1], 0)}]
)
def test_inequalities_are_refused_with_a_remedy(preset, limits):
    with pytest.raises(ValueError, match=r"equalities only.*'auto'"):
        nearest(preset, [1, 1], **limits)


@each_preset
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("derivatives", [True, False])
def test_scale_of_the_objective_does_not_matter(preset, scale, derivatives):
    circle = CIRCLE if derivatives else {"type": "eq", "fun": lambda x: x @ x - 1}
    result = nearest(preset, [1.5, -0.5], scale=scale, derivatives=derivatives, constraints=circle)
    assert result.success
    assert_allclose(result.x, 0.5**0.5, atol=1e-5)


@each_preset
@pytest.mark.parametrize(
    ("constraints", "solution"), [((), 2), (CIRCLE, 1), (LinearConstraint([2], 1, 1), 0.5)]
)
def test_one_variable(preset, constraints, solution):
    result = nearest(preset, [3.0], constraints=constraints)
    assert result.success
    assert_allclose(result.x, [solution], atol=1e-7)


@each_preset
@pytest.mark.parametrize("search", ["trial-sequence", "full-step", "parabolic", "brent"])
def test_steps_back_from_where_the_objective_is_undefined(preset, search):
    outside = []

    def entropy(x):
        outside.append(x.min() <= 0)
        return np.nan if outside[-1] else 30 * x @ np.log(x)

    solver = Solver.builder(preset).line_search(search).build()
    result = lincon.minimize(
        entropy,
        [0.7, 0.2, 0.1],
        method=solver,
        jac=lambda x: 30 * np.log(x) + 30,
        constraints=LinearConstraint([1, 1, 1], 1, 1),
    )
    assert any(outside)
    assert result.success
    assert_allclose(result.x, 1 / 3, atol=1e-6)


@pytest.mark.parametrize("search", ["frugal", "cubic", "strong-wolfe"])
def test_searches_with_slopes_run_in_karabalis_but_not_on_the_residual_merit(search):
    result = (
        Solver.builder("karabalis-2").line_search(search).build().solve(problems.load("parabola-rosenbrock"))
    )
    assert result.fun == pytest.approx(0.00999375293)
    with pytest.raises(lincon.IncompatibleStrategies, match=r"needs slopes.*trial-sequence"):
        Solver.builder("kwakernaak-strijbos").line_search(search).build()


def test_the_merit_falls_at_every_step_from_a_feasible_start():
    weights, ones = np.arange(1.0, 6), np.ones(5)
    problem = Problem(
        lambda x: weights @ x**4,
        [2, -1, 1, 0, -1],
        jac=lambda x: 4 * weights * x**3,
        constraints=LinearConstraint(ones, 1, 1),
    )
    merits = []

    @attrs.frozen
    class Watched(TrialSequence):
        def search(self, line, memory):
            merits.append(line.f0)
            return super().search(line, memory)

    result = Solver.builder("kwakernaak-strijbos").line_search(Watched()).build().solve(problem)
    assert result.success
    gradient = problem.jac(np.array(problem.x0))
    assert merits[0] == pytest.approx(np.sum((gradient - gradient.mean()) ** 2))
    assert (np.diff(merits) <= 1e-20).all()


def test_trial_sequence_tries_four_capped_steps_in_order():
    tried = []
    line = Line(lambda t: tried.append(t) or t, f0=0.0, lower=-np.inf, stride=4.0)
    assert TrialSequence(cap=2).search(line, {}) == -0.15
    assert_allclose(tried, [0.5, 0.15, 0.045, -0.15])
    assert TrialSequence().search(Line(lambda t: t * t, f0=0.0, lower=-np.inf), {}) == 0


def test_trial_sequence_keeps_shrinking_where_it_cannot_turn_back():
    assert 0 < TrialSequence().search(Line(lambda t: t * (t - 1e-3), f0=0.0), {}) < 1e-3


@pytest.mark.parametrize("preset", [*PRESETS, "auto"])
def test_a_wrong_jacobian_gives_no_success(preset):
    wrong = NonlinearConstraint(CIRCLE.fun, 1, 1, jac=lambda x: x * [2, 3])
    assert not nearest(preset, [1, -3], constraints=wrong, maxfev=500).success


@pytest.mark.parametrize("preset", [*PRESETS, "auto"])
@pytest.mark.parametrize("x0", [[30, 0.1], [2, 1e-20]], ids=["far", "beside it"])
def test_a_pole_of_an_equality_is_not_taken_for_a_solution(x0, preset):
    """Beside the pole the equality is so steep that it seems a tiny step away, and the methods stop."""
    logarithms = NonlinearConstraint(
        lambda x: np.log(x).sum() if x.min() > 0 else np.nan, 0, 0, jac=lambda x: 1 / x
    )
    result = nearest(preset, x0, constraints=logarithms, maxfev=500)
    assert not result.success or abs(result.x.prod() - 1) < 1e-6


@pytest.mark.parametrize("preset", [*PRESETS, "auto"])
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_loose_tolerance_still_ends_in_success(preset, tol):
    result = Solver.builder(preset).build().solve(problems.load("powell-exponential"), tol=tol)
    assert result.success
    assert_allclose(result.x, POWELL_SOLUTION, atol=20 * tol)


@pytest.mark.parametrize("preset", PRESETS[:2])
def test_a_redundant_equality_does_not_pin_the_point(preset):
    """Off the sphere the two gradients are independent, and huge multipliers could explain any gradient."""
    slope = np.array([1.0, 2, 0])
    again = NonlinearConstraint(
        lambda x: (x @ x - 1) * np.exp(x[0]), 0, 0, jac=lambda x: np.exp(x[0]) * (2 * x + [x @ x - 1, 0, 0])
    )
    result = lincon.minimize(
        lambda x: slope @ x, [1, -3, 1], method=preset, jac=lambda x: slope, constraints=[CIRCLE, again]
    )
    assert_allclose(result.x, -slope / 5**0.5, atol=1e-6)
