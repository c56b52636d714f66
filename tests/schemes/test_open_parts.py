"""The subproblem and the gradient are strategies, and the contracts of the parts hold."""

import itertools

import attrs
import numpy as np
import pytest
from evidence import PRESETS
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

import lincon
from lincon import IncompatibleStrategies, Problem, Solver
from lincon.bench import problems
from lincon.plugins.hooks import STRATEGY_KINDS
from lincon.plugins.registry import entries, lookup
from lincon.run.method import BASES
from lincon.schemes import Scheme
from lincon.strategies import (
    BFGS,
    Backtracking,
    Estimate,
    Globalisation,
    GradientEstimator,
    LineSearch,
    MeritSearch,
    Subproblem,
)

B = Solver.builder
SPHERE = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x)
CURVATURES = np.array([-2.0, 2.0])
SADDLE = Problem(
    lambda x: CURVATURES @ x**2 / 2,
    [0.1, 0.5],
    jac=lambda x: CURVATURES * x,
    hess=lambda x: np.diag(CURVATURES),
    bounds=Bounds(-3, 3),
)


def names(kind):
    return [entry.name for entry in entries(kind)]


def spy_on(part, kind, calls):
    """Return a copy of a part that notes each call of the method that its contract asks for."""
    (method,) = BASES[kind].__abstractmethods__

    def noted(self, *arguments):
        calls.append(kind)
        return getattr(type(part), method)(self, *arguments)

    cls = type("Spy", (type(part),), {method: noted, "takes_all": True})
    return cls(**{field.alias: getattr(part, field.name) for field in attrs.fields(type(part))})


def accepted_kinds():
    for preset, kind in itertools.product(PRESETS, STRATEGY_KINDS):
        default = B(preset).build()._methods[0].by_kind().get(kind)
        for part in [default] if default is not None else [lookup(kind, name) for name in names(kind)[:1]]:
            try:
                getattr(B(preset), kind)(part).build()
            except IncompatibleStrategies:
                continue
            yield pytest.param(preset, kind, part, id=f"{preset}-{kind}")


@pytest.mark.parametrize(("preset", "kind", "part"), list(accepted_kinds()))
def test_a_swapped_part_is_really_called(preset, kind, part):
    calls = []
    solver = getattr(B(preset), kind)(spy_on(part, kind, calls)).build()
    scheme = solver._methods[0].scheme
    problem = problems.load("hs119" if scheme.takes_rows else "hs1")
    problem = problem if scheme.feasible else problems.load("parabola-rosenbrock")
    solver.solve(attrs.evolve(problem, hess=None, jac=None if kind == "gradient" else problem.jac), maxiter=5)
    assert calls


@pytest.mark.parametrize(
    "name", ["hs1", "hs37", "hs86", "hs119-vertex", "powell-exponential", "osborne-constrained"]
)
@pytest.mark.parametrize(
    ("manager", "test"), list(zip(itertools.cycle(names("active_set")), names("removal_test")))
)
def test_the_primal_method_solves_with_the_papers_parts(name, manager, test):
    problem = problems.load(name)
    result = B().active_set(manager).removal_test(test).build().solve(problem, check_restarts=False)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, rel=1e-6, abs=1e-8)


def test_a_removal_test_selects_the_primal_method_and_the_dual_refuses_one():
    solver = B().removal_test("steepest-edge").build()
    assert solver.composition["subproblem"] == "PrimalActiveSet()"
    assert Solver.from_dict(solver.to_dict()).name == solver.name == "auto(removal_test=steepest-edge)"
    assert B(B().subproblem("primal").build()).subproblem("dual").build() == B().build()
    with pytest.raises(IncompatibleStrategies, match="has no use for"):
        B(solver).subproblem("dual").build()


def test_within_a_trust_region_the_primal_method_follows_negative_curvature():
    seen = []

    class Look(Scheme):
        def default_parts(self):
            return {"subproblem": "primal", "removal_test": "rem-1", "active_set": "givens"}

        def run(self, task):
            yield task.start
            seen.append(task.subproblem(task.start, task.hessian(task.start), 0.75))

    B().scheme(Look()).build().solve(SADDLE, check_restarts=False)
    np.testing.assert_allclose(seen[0].step, [0.75, -0.5])
    assert seen[0].curvature == pytest.approx(CURVATURES @ seen[0].step ** 2)


@attrs.frozen
class BySLSQP(Subproblem):
    def solve(self, program, memory):
        hessian = np.asarray(program.convex_hessian())
        rows = program.rows
        is_equality = rows.lb == rows.ub
        found = minimize(
            lambda d: (program.gradient @ d + d @ hessian @ d / 2, program.gradient + hessian @ d),
            program.feasible_step(),
            jac=True,
            method="SLSQP",
            bounds=program.bounds,
            constraints=[
                type(rows)(rows.A[kept], rows.lb[kept], rows.ub[kept])
                for kept in (is_equality, ~is_equality & (np.isfinite(rows.lb) | np.isfinite(rows.ub)))
                if kept.any()
            ],
            tol=1e-16,
        )
        return program.propose(found.x, hessian)


@pytest.mark.parametrize("name", ["hs35", "hs86", "powell-exponential"])
def test_a_users_solver_of_the_program_makes_proposals(name):
    problem = problems.load(name)
    result = B().subproblem(BySLSQP()).build().solve(problem)
    assert result.success
    assert result.fun == pytest.approx(problem.minimum, rel=1e-6, abs=1e-8)


def test_a_subproblem_is_handed_the_model_as_it_is_and_a_wild_step_stays_feasible():
    seen = []

    class Wild(Subproblem):
        def solve(self, program, memory):
            seen.append(np.asarray(program.hessian))
            return program.propose(-1e3 * program.gradient)

    result = B().subproblem(Wild()).build().solve(SADDLE, history=True)
    np.testing.assert_array_equal(seen[0], np.diag(CURVATURES))
    assert all(np.abs(state.x).max() <= 3 for state in result.history)


def test_a_proposal_keeps_the_hessian_that_its_step_minimises():
    kept = []

    class Keep(Globalisation):
        def advance(self, task, proposal, initial, memory):
            kept.append((proposal, task.gradient(proposal.origin)))
            return MeritSearch().advance(task, proposal, initial, memory)

    lincon.minimize(rosen, [-1.2, 1], jac=rosen_der, method=B().globalisation(Keep()).build())
    for proposal, gradient in kept:
        np.testing.assert_allclose(proposal.hessian @ proposal.step, -gradient, rtol=1e-6, atol=1e-12)


def test_a_subproblem_with_the_schemes_own_gradient_evaluates_nothing():
    class Own(Scheme):
        uses_gradient = False

        def run(self, task):
            yield task.start
            before = len(task.points)
            step = task.subproblem(task.start, np.eye(20), 0.1, gradient=np.ones(20)).step
            np.testing.assert_allclose(step, -0.1)
            task.counts["hidden"] = len(task.points) - before

    assert lincon.minimize(rosen, np.zeros(20), method=Own(), check_restarts=False).counts["hidden"] == 0


def test_an_estimator_replaces_differences_and_hands_the_model_its_curvature():
    weights = np.logspace(0, 3, 10)

    class Knows(GradientEstimator):
        def estimate(self, task, point, memory):
            return Estimate(2 * weights * (point.x - 1), hessian=np.diag(2 * weights))

    def bowl(x):
        return 1 + weights @ (x - 1) ** 2

    result = lincon.minimize(bowl, np.zeros(10), method=B().gradient(Knows()).build())
    assert result.success
    assert result.nit <= 3
    assert result.nfev < lincon.minimize(bowl, np.zeros(10)).nfev / 2


@pytest.mark.parametrize("wrong", [np.zeros(2), np.ones(2), np.full(2, np.nan)])
def test_a_wrong_estimator_makes_no_false_success(wrong):
    class Wrong(GradientEstimator):
        def estimate(self, task, point, memory):
            return Estimate(wrong)

    result = lincon.minimize(rosen, [-1.2, 1], method=B().gradient(Wrong()).build())
    assert not result.success or result.fun < 1e-8


def test_an_estimator_is_refused_where_it_has_no_use():
    class Zero(GradientEstimator):
        def estimate(self, task, point, memory):
            return Estimate(0 * point.x)

    solver = B().gradient(Zero()).build()
    with pytest.raises(ValueError, match="jac was given"):
        lincon.minimize(rosen, [0, 0], jac=rosen_der, method=solver)
    with pytest.raises(ValueError, match="residuals are differenced"):
        lincon.least_squares(lambda x: x - 1, [0, 0], method=solver)


def test_the_slope_of_a_merit_is_the_derivative_of_its_value():
    ratios = []

    class Compare(LineSearch):
        def search(self, line, memory):
            t = 0.7 * min(line.initial, line.upper)
            if abs(line.slope0) > 1:
                ratios.append(
                    (line.value(t * 1.000001) - line.value(t * 0.999999)) / (2e-6 * t) / line.slope(t)
                )
            return Backtracking().search(line, memory)

    solver = B().line_search(Compare()).build()
    lincon.minimize(rosen, [-1.2, 0.5] * 2, jac=rosen_der, constraints=SPHERE, method=solver)
    assert len(ratios) > 2
    np.testing.assert_allclose(ratios, 1.0, rtol=1e-4)


def test_an_update_learns_the_curvature_of_the_lagrangian():
    class Once(Scheme):
        takes_nonlinear = True

        def default_parts(self):
            return {"update": BFGS()}

        def run(self, task):
            yield task.start
            other = task.evaluate([0.5, 0.5])
            s = other.x - task.start.x
            np.testing.assert_allclose(
                task.update(np.eye(2), task.start, other, multipliers=[-3.0]) @ s, 6 * s
            )
            task.counts["compared"] += 1

    assert lincon.minimize(
        np.sum, [1, 0], jac=np.ones_like, constraints=SPHERE, method=Once(), check_restarts=False
    ).counts["compared"]


def test_a_globalisation_keeps_its_memory_unless_it_gives_up():
    remembered = []

    class Short(Globalisation):
        def advance(self, task, proposal, initial, memory):
            remembered.append("mark" in memory)
            memory["mark"] = True
            return proposal.at(1e-3)

    solver = B().globalisation(Short()).build()
    result = solver.solve(Problem(rosen, [-1.2, 1], jac=rosen_der, constraints=SPHERE), check_restarts=False)
    assert result.counts["restarts"]
    assert all(remembered[1:])


@pytest.mark.parametrize("power", [0.3, 0.7, 1.2])
def test_the_trust_region_solves_a_fit_that_the_line_search_does(power):
    x = np.geomspace(1, 1e4, 9)
    y = 0.01 * x**power * (1 + 0.02 * np.sin(7 * np.arange(9)))
    fits = [
        lincon.least_squares(lambda p: p[0] * x ** p[1] - y, [1, 1], method=B().globalisation(name).build())
        for name in ("line-search", "trust-region")
    ]
    assert fits[1].success
    assert fits[1].cost == pytest.approx(fits[0].cost, rel=1e-5)


class Compass(Scheme):
    uses_gradient = False

    def run(self, task):
        point, step = task.start, 1.0
        while step > 1e-15:
            trials = (task.evaluate(point.x + step * np.array(d)) for d in [(1, 0), (0, 1), (-1, 0), (0, -1)])
            lower = next((trial for trial in trials if trial.value < point.value), None)
            if lower is None:
                step /= 2
            else:
                point = lower
                yield point


def test_a_search_cannot_creep_through_a_row_of_unix_times():
    now = 1.7e9
    gaps = []

    def fun(x):
        gaps.append(x[1] - x[0])
        return (x[0] - now - 0.5) ** 2 + (x[1] - now + 0.5) ** 2

    row = LinearConstraint([[-1, 1]], 1, np.inf)
    lincon.minimize(fun, [now - 5, now + 5], constraints=row, method=Solver.builder(Compass()).build())
    assert 0.999 < min(gaps) < 1.001


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("globalisation", ["line-search", "trust-region"])
def test_the_objectives_hessian_alone_does_on_a_sphere(seed, globalisation):
    slopes, x0 = np.random.default_rng(seed).normal(size=(2, 8))
    result = lincon.minimize(
        lambda x: slopes @ x,
        x0,
        jac=lambda x: slopes,
        hess=lambda x: np.zeros((8, 8)),
        constraints=NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x),
        method=Solver.builder().globalisation(globalisation).build(),
    )
    assert result.success
    assert result.fun == pytest.approx(-np.linalg.norm(slopes))


@pytest.mark.parametrize("seed", range(4))
def test_a_trust_region_does_not_crawl_towards_a_bound_on_a_concave_function(seed):
    rng = np.random.default_rng(seed)
    weights = 10 ** rng.uniform(-4, 5.5, 8)
    result = lincon.minimize(
        lambda x: -weights @ x**2,
        rng.uniform(-0.1, 0.1, 8),
        jac=lambda x: -2 * weights * x,
        hess=lambda x: np.diag(-2 * weights),
        bounds=[(-1, 2)] * 8,
        method=Solver.builder().globalisation("trust-region").build(),
    )
    assert result.success
    assert result.nit < 60


def test_an_estimators_wrong_hessian_is_given_up():
    class Flat(GradientEstimator):
        def estimate(self, task, point, memory):
            return Estimate(task.differences(point).gradient, hessian=np.zeros((6, 6)))

    rng = np.random.default_rng(0)
    design = rng.normal(size=(20, 6)) * np.geomspace(1, 100, 6)
    data = rng.normal(size=20)
    solver = Solver.builder().gradient(Flat()).build()
    result = lincon.minimize(lambda x: np.sum((design @ x - data) ** 2), np.ones(6), method=solver)
    assert result.counts["abandoned_hessians"] == 1
    assert result.fun == pytest.approx(np.linalg.lstsq(design, data, rcond=None)[1][0])


def test_a_manager_is_refused_beside_a_subproblem_that_keeps_no_face():
    with pytest.raises(IncompatibleStrategies, match="has no use for Givens"):
        Solver.builder().subproblem(BySLSQP()).active_set("givens").build()


@pytest.mark.parametrize("seed", range(6))
def test_a_constraint_in_single_precision_is_met_within_its_noise(seed):
    target = np.random.default_rng(seed).normal(size=8).astype(np.float32)
    radius = target @ target / np.float32(4)
    result = lincon.minimize(
        lambda x: np.sum((np.float32(x) - target) ** 2),
        np.full(8, 0.1),
        jac=lambda x: 2 * (np.float32(x) - target),
        constraints={
            "type": "eq",
            "fun": lambda x: radius - np.float32(x) @ np.float32(x),
            "jac": lambda x: -2 * x,
        },
    )
    assert result.success
    assert result.x == pytest.approx(target / 2, abs=1e-2)
