"""In a study the final check judges and does not help, and the records say what ran."""

import json
from functools import partial
from importlib import metadata

import attrs
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

import lincon
from lincon.bench import Study, grid, problems, run_study
from lincon.plugins import discovery
from lincon.plugins.hooks import Entry
from lincon.strategies import ConstraintRemovalTest, LineSearch


class Zero(LineSearch):
    def search(self, line, memory):
        return 0.0


class Never(ConstraintRemovalTest):
    def select(self, releases, memory):
        return None


STUCK = lincon.Solver.builder("luksan").line_search(Zero()).build()
CLINGING = lincon.Solver.builder("luksan").removal_test(Never()).build()

# From the bound at 0 the method must release it; the minimum is then one Newton step away.
OFF_THE_BOUND = lincon.Problem(
    lambda x: (x[0] - 1) ** 2, [0.0], jac=lambda x: 2 * (x - 1), bounds=[(0, 3)], minimum=0
)


@pytest.mark.parametrize("gradient", [True, False])
def test_a_line_search_that_never_moves_solves_nothing(gradient):
    (row,) = run_study(STUCK, "linear", gradient=gradient).summary()
    assert (row["runs"], row["solved"], row["stationary"], row["errors"]) == (20, 0, 0, 0)


def test_a_removal_test_that_never_releases_solves_nothing_that_needs_a_release():
    study = run_study(["luksan", CLINGING], [OFF_THE_BOUND, "hs35-origin", "hs86", "hs119-vertex"])
    assert [row["solved"] for row in study.summary()] == [4, 0]
    assert not any(run["counts"].get("check_restarts") or run["helped"] for run in study.records)


@pytest.mark.parametrize(
    "form",
    [
        lambda **option: partial(CLINGING, **option),
        lambda **option: partial(lincon.minimize, method=CLINGING, **option),
        lambda **option: partial(lincon.minimize, method=CLINGING, history=False, options=option),
        lambda **option: partial(minimize, method=CLINGING, options=option),
    ],
)
def test_the_check_helps_only_when_asked_and_is_then_marked(form):
    study = run_study({"alone": form(), "helped": form(check_restarts=True)}, OFF_THE_BOUND)
    alone, helped = study.records
    assert (alone["solved"], alone["helped"], helped["solved"], helped["helped"]) == (
        False,
        False,
        True,
        True,
    )
    assert alone["outcome"] == "returned"
    assert helped["counts"]["check_restarts"] > 0
    assert not helped["counts"].get("restarts")
    assert [line.split("|")[1].strip() for line in study.table().splitlines()[2:4]] == [
        "alone",
        "helped (helped)",
    ]
    assert "Helped: lincon's final check" in study.table_by_problem()
    assert study.plot_data_profile().lines[1].get_label() == "helped (helped)"


def test_lincon_hidden_in_a_function_is_marked_as_helped():
    (run,) = run_study(lambda *args, **keywords: CLINGING(*args, **keywords), OFF_THE_BOUND).records  # noqa: PLW0108
    assert run["helped"]


def test_what_comes_after_the_last_iterate_earns_nothing():
    (run,) = run_study("luksan", "hs35").records
    early = run | {"own_evaluations": run["cost"] - 1, "own_stationarity": 1.0}
    for minimum in run["minimum"], None:
        (judged,) = Study([early | {"minimum": minimum}]).records
        assert not any(judged[verdict] for verdict in ("solved", "stationary", "false_success"))


def test_own_evaluations_end_at_the_last_iterate_even_if_that_is_the_start():
    problem = problems.load("hs35")
    result = lincon.Solver.builder("luksan").build().solve(problem, history=True, check_restarts=False)
    (run,) = run_study("luksan", problem).records
    assert (run["own_evaluations"], run["evaluations"]) == (result.history[-1].nfev, result.nfev)
    assert run["counts"] == result.counts
    assert run_study(STUCK, attrs.evolve(OFF_THE_BOUND, x0=[1.0])).records[0]["cost"] == 1


def test_a_run_that_the_budget_stops_keeps_its_counts():
    (run,) = run_study("luksan", "hs1", budget=4).records
    assert run["outcome"] == "budget"
    assert sum(run["counts"].values()) > 0
    assert 1 < run["own_evaluations"] <= run["evaluations"] == 12


def test_a_file_never_mixes_helped_and_unhelped_runs_of_one_solver(tmp_path):
    path = tmp_path / "runs.jsonl"
    run_study({"mine": CLINGING}, "hs21", path=path)
    with pytest.raises(ValueError, match="made with check_restarts=False"):
        run_study({"mine": partial(CLINGING, check_restarts=True)}, "hs35", path=path)


def test_the_stored_composition_rebuilds_the_solver(tmp_path):
    solver = lincon.Solver.builder().settings(damping=0).line_search(Zero()).build()
    run_study([solver, "slsqp"], "hs21", path=tmp_path / "runs.jsonl")
    ours, theirs = map(json.loads, (tmp_path / "runs.jsonl").read_text().splitlines())
    assert lincon.Solver.from_dict(ours["composition_data"], [Zero]) == solver
    assert (theirs["composition_data"], theirs["counts"]) == (None, None)


def test_a_setting_that_is_no_data_does_not_stop_the_study():
    @attrs.frozen(kw_only=True)
    class Odd(Zero):
        rule: object = abs

    (run,) = run_study(lincon.Solver.builder().line_search(Odd()).build(), "hs21").records
    assert (run["outcome"], run["composition_data"]) == ("returned", None)


def test_the_versions_of_plugins_are_recorded(monkeypatch):
    found = discovery.Discovery([Entry("line_search", "zero", "pytest", "", Zero)])
    monkeypatch.setattr(discovery, "discover", lambda: found)
    assert run_study("auto", "hs21").records[0]["versions"]["pytest"] == metadata.version("pytest")


@pytest.mark.parametrize("as_dict", [True, False])
def test_points_of_constraint_functions_are_counted_once_each(as_dict):
    def solver(fun, x0, constraints, **_):
        call = constraints["fun"] if as_dict else constraints.fun
        for point in ([1.0, 0.0], [2.0, 0.0], [2.0, 0.0]):
            call(np.array(point))
        fun(np.array([1.0, 0.0]))
        fun(np.array([-1.0, 0.0]))
        return OptimizeResult(x=x0)

    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    constraints = circle if as_dict else NonlinearConstraint(circle["fun"], 0, 0)
    study = run_study(solver, lincon.Problem(np.sum, [1.0, 0.0], constraints=constraints, minimum=-1))
    (run,) = study.records
    assert (run["evaluations"], run["constraint_points"], run["points"]) == (2, 2, 3)
    assert (run["trace_at"], run["trace_points"]) == ([1, 2], [2, 3])
    assert (run["cost"], run["cost_points"]) == (2, 3)
    assert "cost points |" in study.table(columns="all")


def test_the_time_limit_stops_a_solver_that_calls_only_constraints():
    def solver(fun, x0, constraints, **_):
        while True:
            constraints["fun"](x0)

    problem = lincon.Problem(np.sum, [1.0, 0.0], constraints={"type": "ineq", "fun": lambda x: 1 - x @ x})
    assert run_study(solver, problem, time_limit=0.02).records[0]["outcome"] == "time_limit"


def test_a_grid_reaches_schemes_their_settings_and_those_of_strategies():
    solvers = grid(first_step=[0.1, 1.0], rescale=False, line_search="backtracking(shrink=0.3)")
    assert list(solvers) == [
        f"first_step={step}, rescale=False, backtracking(shrink=0.3)" for step in (0.1, 1.0)
    ]
    for step, solver in zip((0.1, 1.0), solvers.values(), strict=True):
        method = solver.to_dict()["solver"]["method"]
        assert {"first_step": step, "rescale": False}.items() <= method["scheme"]["settings"].items()
        assert method["line_search"]["settings"]["shrink"] == 0.3
    schemes = grid(scheme=["variable-metric", "direction-search"]).values()
    assert [solver.composition["scheme"].split("(")[0] for solver in schemes] == [
        "VariableMetric",
        "DirectionSearch",
    ]
    with pytest.raises(ValueError, match="Did you mean 'damping'"):
        grid(dampin=[0])


def test_sets_expand_and_overlap_without_repeats():
    idle = lambda fun, x0, **_: OptimizeResult(x=x0)  # noqa: E731
    assert run_study(idle, "luksan-rows").problems == list(problems.LUKSAN_ROWS)
    assert sorted(run_study(idle, ["luksan-rows", "hs21", "linear", "nonlinear", "fits"]).problems) == sorted(
        problems.names()
    )
