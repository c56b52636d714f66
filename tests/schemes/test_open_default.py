"""The default is made of public parts: a user's copy, wrapper or hybrid does just what it does."""

import ast
import importlib
import inspect
import runpy
import warnings
import zlib
from pathlib import Path

import attrs
import numpy as np
import pytest
from generators import running
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

from lincon import IncompatibleStrategies, Problem, Solver
from lincon import strategies as s
from lincon.bench import problems
from lincon.schemes import (
    DirectionSearch,
    InteriorPoint,
    Karabalis,
    KwakernaakStrijbos,
    ModelDescent,
    ProjectedDescent,
    VariableMetric,
)

AUTO = Solver.builder().build()
START = [-1.2, 1.0, 0.3]
BALL = NonlinearConstraint(lambda x: x @ x, -np.inf, 1.5, jac=lambda x: 2 * x)
CASES = {
    "free": Problem(rosen, START, jac=rosen_der),
    "values in a box": Problem(rosen, START, bounds=Bounds(-2, 0.8)),
    "newton": Problem(
        rosen, START, jac=rosen_der, hess=rosen_hess, constraints=LinearConstraint([1, 2, 1], ub=2)
    ),
    "ball": Problem(rosen, START, jac=rosen_der, constraints=BALL),
    "values on a sphere": Problem(rosen, START, constraints={"type": "eq", "fun": lambda x: x @ x - 2}),
}
each_case = pytest.mark.parametrize("problem", CASES.values(), ids=CASES)


def assert_same_run(solver, problem, reference=AUTO):
    ours, theirs = (each.solve(problem, history=True) for each in (reference, solver))
    assert ours.success
    assert ours.nit > 3
    np.testing.assert_array_equal([state.x for state in theirs.history], [state.x for state in ours.history])
    assert (theirs.status, theirs.nfev) == (ours.status, ours.nfev)


SURFACE = Path(__file__).parents[1] / "public_surface.txt"
PINNED = {line.partition("(")[0] for line in SURFACE.read_text(encoding="utf-8").splitlines()}


class PublicNamesOnly:
    def __init__(self, task):
        self.forward = lambda name: getattr(task, name)

    def __getattr__(self, name):
        assert f"lincon.schemes.Task.{name}" in PINNED, f"{name} is not in the contract"
        return self.forward(name)


class Forwarding(ModelDescent):
    def run(self, task):
        return super().run(PublicNamesOnly(task))


@each_case
@pytest.mark.parametrize("globalisation", ["line-search", "trust-region"])
def test_a_task_that_forwards_the_public_names_is_enough(problem, globalisation):
    solver = Solver.builder().scheme(Forwarding()).globalisation(globalisation).build()
    assert_same_run(solver, problem, Solver.builder().globalisation(globalisation).build())


@pytest.mark.parametrize(
    "scheme",
    [InteriorPoint, ProjectedDescent, VariableMetric, DirectionSearch, Karabalis, KwakernaakStrijbos],
)
def test_every_built_in_scheme_runs_on_the_public_names(scheme):
    class Wrapped(scheme):
        def run(self, task):
            return super().run(PublicNamesOnly(task))

    problem = problems.load("hs62" if scheme.takes_rows else "hs1")
    problem = problem if scheme.feasible else problems.load("powell-exponential")
    assert_same_run(
        Solver.builder().scheme(Wrapped()).build(), problem, Solver.builder().scheme(scheme()).build()
    )


def test_the_default_imports_public_names_alone():
    nodes = ast.walk(ast.parse(inspect.getsource(inspect.getmodule(ModelDescent))))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and "lincon" in node.module]
    assert {node.module for node in imports} == {"lincon.schemes", "lincon.strategies"}
    for node in imports:
        assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)


@each_case
def test_a_copy_of_its_file_gives_the_same_iterates(problem):
    copy = runpy.run_path(inspect.getfile(ModelDescent), run_name="my_project")["ModelDescent"]
    assert not issubclass(copy, ModelDescent)
    assert_same_run(Solver.builder().scheme(copy()).build(), problem)


def wrapper(base, methods, inner):
    def forward(name):
        return lambda self, *arguments: getattr(inner, name)(*arguments)

    return type("Wrapper", (base,), {name: forward(name) for name in methods.split()})()


WRAPPERS = {
    "model": wrapper(s.HessianModel, "estimate", s.BestGiven()),
    "globalisation": wrapper(s.Globalisation, "advance", s.MeritSearch()),
    "line_search": wrapper(s.LineSearch, "search", s.Frugal()),
    "active_set": wrapper(s.ActiveSetManager, "concentrate", s.Householder()),
    "convergence": wrapper(s.ConvergenceTest, "fires", s.ProjectedGradient(tolerance=1e-07, estimated=5e-06)),
    "update": wrapper(s.UpdateFormula, "update update_factor", s.SR1()),
}


@each_case
@pytest.mark.parametrize("kind", WRAPPERS)
def test_a_wrapper_that_only_forwards_changes_no_iterate(problem, kind):
    reference = Solver.builder().update("sr1").build() if kind == "update" else AUTO
    with warnings.catch_warnings():  # a chosen update takes the place of hess
        warnings.filterwarnings("ignore", "hess and hessp have no effect")
        assert_same_run(getattr(Solver.builder(), kind)(WRAPPERS[kind]).build(), problem, reference)


def test_a_wrapper_of_the_dense_form_of_an_update_changes_iterates_by_rounding_alone():
    solver = Solver.builder().update(wrapper(s.UpdateFormula, "update", s.SR1())).build()
    ours, theirs = (each.solve(CASES["free"], history=True).history[:12] for each in (AUTO, solver))
    np.testing.assert_allclose([state.x for state in theirs], [state.x for state in ours], atol=1e-7)


def test_turns_with_an_idle_scheme_cost_next_to_nothing():
    hs1, idle = problems.load("hs1"), running(lambda task: [task.start])
    turn = Solver.builder().convergence(s.MaxIterations(3)).build()
    alone, hybrid = AUTO.solve(hs1), turn.alternate(idle).solve(hs1)
    assert hybrid.success
    assert hybrid.nfev <= 1.25 * alone.nfev


MATRIX = np.diag([1.0, 30.0, 1e3, 2e4]) + 0.5
BOWL = Problem(lambda x: 0.5 * (x - 1) @ MATRIX @ (x - 1), np.full(4, 1.5), jac=lambda x: MATRIX @ (x - 1))


@pytest.mark.parametrize("how", ["hand_on", "quadratic_step", "subproblem"])
def test_a_users_scheme_hands_its_curvature_to_the_default(how):
    def informed(task):
        hessian = MATRIX * np.outer(task.scale, task.scale)
        getattr(task, how)(*([] if how == "hand_on" else [task.start]), hessian)
        yield task.start

    result = running(informed).then("auto").solve(BOWL, history=True)
    steps = [state.x for state in result.history if not np.array_equal(state.x, BOWL.x0)]
    np.testing.assert_allclose(steps[0], 1.0, atol=1e-9)


def test_a_users_scheme_is_handed_the_defaults_curvature_and_its_points():
    seen, calls = [], []
    problem = attrs.evolve(BOWL, fun=lambda x: calls.append(x.copy()) or BOWL.fun(x), hess=lambda x: MATRIX)

    def heir(task):
        paid = len(calls)
        known = np.array([point.x * task.scale for point in task.points])
        seen.extend([np.asarray(task.curvature) / np.outer(task.scale, task.scale), known, calls[:paid]])
        assert [task.evaluate(point.x).value for point in task.points] == [BOWL.fun(x) for x in calls]
        assert len(calls) == paid
        yield task.start

    Solver.builder().convergence(s.MaxIterations(1)).build().then(running(heir)).solve(problem)
    np.testing.assert_allclose(seen[0], MATRIX, rtol=1e-8)
    np.testing.assert_allclose(seen[1], seen[2])


@pytest.mark.parametrize("seed", range(4))
def test_under_noise_the_default_goes_on_to_the_noise_without_the_checks_help(seed):
    rng = np.random.default_rng(seed)
    weights, centre = rng.uniform(1, 10, 4), rng.normal(size=4)

    def noisy(x):
        return 1 + weights @ (x - centre) ** 2 + 1e-5 * (zlib.crc32(x.tobytes()) / 2**31 - 1)

    result = AUTO.solve(Problem(noisy, centre + 3), check_restarts=False)
    assert weights @ (result.x - centre) ** 2 < 1e-4


def test_a_scheme_that_takes_bounds_alone_refuses_rows():
    class BoxOnly(ModelDescent):
        takes_rows = False

    solver = Solver.builder().scheme(BoxOnly()).build()
    assert solver.solve(CASES["values in a box"]).success
    with pytest.raises((ValueError, IncompatibleStrategies), match="bounds alone"):
        solver.solve(CASES["newton"])
