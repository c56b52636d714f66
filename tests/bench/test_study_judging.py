"""Scripted solvers, whose every evaluation is known, must get the verdicts worked out here by hand."""

import time
from functools import partial

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

import lincon
from lincon.bench import Study, cutest, grid, run_study
from lincon.bench.studies.subject import Subject


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 1) ** 2


def bowl_gradient(x):
    return 2 * (x - 1)


START, BEST, POOR, BEYOND = [0.0, 0.0], [0.5, 0.5], [0.25, 0.25], [1.0, 1.0]
BOWL = lincon.Problem(
    bowl,
    START,
    jac=bowl_gradient,
    bounds=[(0, None)] * 2,
    constraints=LinearConstraint([[1, 1]], ub=1),
    name="bowl",
    minimum=0.5,
)


def visiting(*points, success=True, gradients=False):
    def solver(fun, x0, jac, **_):
        for point in points:
            fun(np.array(point))
            if gradients:
                jac(np.array(point))
        return OptimizeResult(x=np.array(points[-1]), fun=-1e9, success=success, nfev=0)

    return solver


def one_run(solver, problem=BOWL, **settings):
    (record,) = run_study(solver, problem, **settings).records
    return record


def test_cost_is_the_first_good_evaluation_whatever_is_claimed():
    run = one_run(visiting(START, POOR, START, BEST, BEST, success=False))
    assert (run["solved"], run["cost"], run["evaluations"], run["fun"]) == (True, 4, 5, 0.5)
    assert (run["trace_at"], run["trace_fun"]) == ([1, 2, 4], [2.0, 1.125, 0.5])


def test_a_value_and_a_gradient_at_one_point_count_once():
    run = one_run(visiting(START, BEST, gradients=True))
    assert (run["evaluations"], run["nfev"], run["njev"]) == (2, 2, 2)


@pytest.mark.parametrize(
    "constraint",
    [
        BOWL.constraints,
        {"type": "ineq", "fun": lambda x: 1 - x.sum()},
        LinearConstraint([[1e-9, 1e-9]], ub=1e-9),
    ],
)
def test_a_low_value_outside_earns_nothing(constraint):
    run = one_run(visiting(START, BEYOND), attrs.evolve(BOWL, constraints=constraint))
    assert (run["solved"], run["outside"], run["false_success"], run["fun"]) == (False, 1, True, None)


def test_bounds_are_exact_and_rows_allow_rounding():
    assert one_run(visiting([-1e-300, 0.5], [0.5, 0.5 + 1e-12], [0.5, 0.5 + 1e-7]))["outside"] == 2


@pytest.mark.parametrize("success", [True, False])
def test_stopping_short_is_false_only_if_success_is_claimed(success):
    assert one_run(visiting(POOR, success=success))["false_success"] is success


def test_a_vertex_with_a_multiplier_of_the_wrong_sign_is_not_stationary():
    run = one_run(visiting([1.0, 0.0]))
    assert run["stationarity"] == pytest.approx(np.sqrt(0.5))
    assert run["false_success"]


def test_another_local_minimum_is_neither_solved_nor_false():
    hill = lincon.Problem(lambda x: -(x[0] ** 2), [-0.5], jac=lambda x: -2 * x, bounds=[(-1, 2)], minimum=-4)
    run = one_run(visiting([-1.0]), hill)
    assert (run["solved"], run["stationary"], run["false_success"]) == (False, True, False)


@pytest.mark.parametrize("jac", ["2-point", lambda x: 2 * x])
def test_nonlinear_equalities_must_hold_for_credit_but_are_no_wall(jac):
    circle = NonlinearConstraint(lambda x: x @ x, 2, 2, jac=jac)
    problem = lincon.Problem(np.sum, [1.0, 0.0], jac=np.ones_like, constraints=circle, minimum=-2)
    run = one_run(visiting([-5.0, -5.0], [-1.0, -1.0]), problem)
    assert (run["cost"], run["outside"], run["start_value"]) == (2, 0, None)
    assert run["stationarity"] < 1e-6


UNKNOWN = attrs.evolve(BOWL, minimum=None)


@pytest.mark.parametrize("jac", [bowl_gradient, None])
def test_without_a_known_minimum_only_an_optimal_end_counts_whoever_else_ran(jac):
    solvers = {"poor": visiting(POOR), "good": visiting(START, BEST, BEST), "cheat": visiting(BEYOND)}
    problem = attrs.evolve(UNKNOWN, jac=jac)
    assert [one_run(solver, problem)["cost"] for solver in solvers.values()] == [None, 2, None]
    together = run_study(solvers, problem).records
    assert [(run["rule"], run["cost"]) for run in together] == [("optimality", c) for c in (None, 2, None)]
    assert [run["false_success"] for run in together] == [True, False, True]


@pytest.mark.parametrize("hidden", [{}, {"minimum": None}, {"minimum": None, "jac": None, "hess": None}])
def test_a_method_stopped_after_one_iteration_solves_nothing_even_alone(hidden):
    pytest.importorskip("optiprofiler")
    problems = [attrs.evolve(cutest.load(name), **hidden) for name in ("BEALE", "ROSENBR", "HS38", "HS5")]
    for limit, solved in (1, 0), (500, 4):
        study = run_study(partial(lincon.minimize, maxiter=limit), problems)
        assert study.summary()[0]["solved"] == solved


def test_the_test_of_optimality_follows_the_tolerance():
    # At (0.5 + d, 0.5 - d), about 2 d of the gradient lies along the constraint.
    (run,) = run_study(visiting([0.502, 0.498]), UNKNOWN).records
    assert [Study([run], tolerance=tol).records[0]["solved"] for tol in (1e-5, 1e-4)] == [False, True]


def test_great_noise_does_not_make_every_point_optimal():
    assert not one_run(visiting(POOR), UNKNOWN, noise=0.05)["solved"]


def test_a_method_that_the_budget_stops_in_its_check_is_judged_at_its_last_iterate():
    whole = one_run("luksan", UNKNOWN, gradient=False)
    assert whole["own_evaluations"] < whole["evaluations"]
    cut = one_run("luksan", UNKNOWN, gradient=False, budget=(whole["evaluations"] - 1.5) / 3)
    assert (cut["outcome"], cut["cost"]) == ("budget", whole["cost"])
    assert cut["solved"]


@given(st.integers(0, 10**6))
def test_differences_measure_stationarity_as_the_gradient_does_and_stay_inside(seed):
    random, calls = np.random.default_rng(seed), []
    point, rows, centre = random.normal(size=4), random.normal(size=(2, 4)), 3 * random.normal(size=4)
    low, high = rows @ point - [0, random.choice([0, 1])], rows @ point + [random.choice([0, 1]), 2]
    problem = lincon.Problem(
        lambda x: calls.append(x) or np.sum(np.cosh(x - centre)),
        point,
        bounds=[(point[0], None), *[(None, None)] * 3],
        constraints=LinearConstraint(rows, low, high),
    )
    differenced = one_run(visiting(point), problem)["stationarity"]
    assert all(
        x[0] >= point[0] and (np.abs(rows @ x - np.clip(rows @ x, low, high)) < 1e-8).all() for x in calls
    )
    exact = Subject(attrs.evolve(problem, jac=lambda x: np.sinh(x - centre)), "exact")
    # Without the part across an equality, the gradient is a shorter yardstick, and the test stricter.
    assert differenced >= exact.examine(point)["stationarity"] - 1e-4
    if high[0] > low[0]:
        assert differenced == pytest.approx(exact.examine(point)["stationarity"], abs=1e-4)


def test_a_slight_violation_earns_credit_only_at_a_loose_tolerance():
    solvers = {"slight": visiting([0.5, 0.5 + 1e-6], BEST), "exact": visiting(BEST)}
    study = run_study(solvers, UNKNOWN)
    assert [run["cost"] for run in study.records] == [1, 1]
    assert [run["cost"] for run in Study(study.records, tolerance=1e-8).records] == [2, 1]


def test_an_optimal_start_is_not_beaten_by_rounding():
    solvers = {"rounded": visiting([0.5, 0.5 + 1e-9]), "exact": visiting(BEST)}
    assert all(run["solved"] for run in run_study(solvers, attrs.evolve(BOWL, x0=BEST, minimum=None)).records)


def test_a_small_objective_is_not_solved_at_its_start():
    tiny = attrs.evolve(BOWL, fun=lambda x: 1e-9 * bowl(x), jac=None, minimum=0.5e-9)
    assert one_run(visiting(START, POOR, BEST), tiny)["cost"] == 3


def test_records_can_be_judged_again():
    study = run_study(visiting([0.499, 0.5]), BOWL)
    assert [Study(study.records, tolerance=tol).records[0]["solved"] for tol in (1e-4, 1e-2)] == [False, True]


def test_the_judge_never_calls_outside():
    calls = []
    problem = attrs.evolve(BOWL, fun=lambda x: calls.append(x) or bowl(x), x0=[9.0, 9.0])
    run = one_run(lambda *_, **__: OptimizeResult(x=[-1e-7, 1 + 1e-6], success=True), problem)
    assert (len(calls), run["start_value"]) == (2, pytest.approx(0.5))
    assert all(x.min() >= 0 and x.sum() <= 1 + 1e-12 for x in calls)


def stubborn(fun, x0, **_):
    while True:
        try:
            fun(x0)
        except Exception:
            continue


def test_failures_and_budgets_are_recorded_and_the_study_goes_on():
    solvers = {"raises": lambda *_, **__: 1 / 0, "none": lambda *_, **__: None, "stubborn": stubborn}
    study = run_study([solvers, "slsqp"], BOWL, budget=7)
    assert [run["outcome"] for run in study.records] == ["error", "error", "budget", "returned"]
    assert study.records[0]["message"].startswith("ZeroDivisionError")
    assert study.records[2]["evaluations"] == 21
    for shown in str(study), study.table_by_problem(), study._repr_html_():
        assert "raises raised on bowl: ZeroDivisionError: division by zero" in shown
    assert [(row["errors"], row["over_budget"]) for row in study.summary()] == [
        (1, 0),
        (1, 0),
        (0, 1),
        (0, 0),
    ]


def test_time_limit_stops_a_run():
    slow = attrs.evolve(BOWL, fun=lambda x: time.sleep(0.002) or bowl(x))
    assert one_run(stubborn, slow, time_limit=0.01, budget=1000)["outcome"] == "time_limit"


def test_noise_is_seeded_bounded_and_hidden_from_the_judge():
    def observed(seed):
        seen = []

        def solver(fun, x0, **_):
            seen.extend(fun(x0) for _ in range(200))
            return OptimizeResult(x=x0)

        assert one_run(solver, noise=1e-3, seed=seed)["trace_fun"] == [2.0]
        return np.array(seen)

    assert np.array_equal(observed(1), observed(1))
    assert not np.array_equal(observed(1), observed(2))
    assert 1.9e-3 < np.abs(observed(1) - 2).max() <= 2e-3


@pytest.mark.parametrize("gradient", [True, False])
def test_args_and_a_combined_gradient(gradient):
    problem = attrs.evolve(
        BOWL, fun=lambda x, k: (k * bowl(x), k * bowl_gradient(x)), jac=True, args=3, minimum=1.5
    )
    for run in run_study(["auto", "slsqp"], problem, gradient=gradient).records:
        assert run["solved"]
        assert (run["njev"] > 0) is gradient


@pytest.fixture
def race():
    solvers = {"a|b": visiting(START, BEST, POOR), "c": visiting(POOR, *[START] * 6, BEST)}
    return run_study(solvers, {"strict": BOWL, "lax": attrs.evolve(BOWL, minimum=1.125)})


def test_table_and_data_frame(race):
    # The costs are 2 and 8 on the first problem, and 2 and 1 on the second.
    assert [row["cost"] for row in race.summary()] == pytest.approx([1, np.sqrt(2)])
    assert race.summary("c")[0]["cost"] == pytest.approx(np.sqrt(0.5))
    assert str(race).splitlines()[2].replace(" ", "") == r"|a\|b|2/2|1|0.67|1.00|"
    assert pd.DataFrame(race.records).groupby("solver").cost.sum().to_dict() == {"a|b": 4, "c": 9}


def share_at(line, cost):
    return line.get_ydata()[np.searchsorted(line.get_xdata(), cost, side="right") - 1]


def test_profiles(race):
    first, second = race.plot_performance_profile().lines
    assert [share_at(first, ratio) for ratio in (1, 1.9, 2)] == [0.5, 0.5, 1]
    assert [share_at(second, ratio) for ratio in (1, 3.9, 4)] == [0.5, 0.5, 1]
    first, second = race.plot_data_profile().lines
    assert [share_at(first, units) for units in (0.6, 0.7)] == [0, 1]
    assert [share_at(second, units) for units in (0.4, 2.6, 2.7)] == [0.5, 0.5, 1]


def test_every_kind_of_solver_is_labelled_and_described():
    solver = lincon.Solver.builder("luksan").update("bfgs").build()
    tight = partial(minimize, method="SLSQP", options={"ftol": 1e-12})
    study = run_study(["auto", solver, tight, "cobyqa", grid("luksan", active_set=["qr", "givens"])], "hs21")
    assert study.solvers == ["auto", solver.name, "SLSQP", "cobyqa", "qr", "givens"]
    assert all(run["solved"] for run in study.records)
    compositions = [run["composition"] for run in study.records]
    assert compositions[1] == solver.composition
    assert compositions[2]["options"] == "{'ftol': 1e-12}"
    assert [part for part in compositions[4] if compositions[4][part] != compositions[5][part]] == [
        "active_set"
    ]


def test_progress_is_silent_off_a_terminal_unless_asked_for(capsys):
    solvers = {"good": visiting(BEST), "raises": lambda *_, **__: 1 / 0}
    run_study(solvers, BOWL)
    assert capsys.readouterr() == ("", "")
    run_study(solvers, BOWL, progress=True)
    last = capsys.readouterr().err.splitlines()[-1]
    assert "2/2" in last
    assert "1 raised" in last


def test_a_study_needs_no_standard_error(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    assert run_study(visiting(BEST), BOWL).records[0]["solved"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solvers": ["slsq"]}, "Did you mean 'slsqp'"),
        ({"solvers": ["auto", "auto"]}, "Two solvers"),
        ({"solvers": []}, "at least one solver"),
        ({"solvers": [3]}, "not a solver"),
        ({"problems": [BOWL, BOWL]}, "Two problems"),
        ({"problems": [bowl]}, "not a problem"),
        ({"problems": []}, "at least one problem"),
        ({"noise": -1}, "noise"),
        ({"budget": 0}, "budget"),
        ({"seed": 0.5}, "seed"),
        ({"seed": [1, 1]}, "no two the same"),
        ({"seed": []}, "one or more"),
        ({"starts": 0}, "1 or more"),
        ({"hessian": "no"}, "True, False or None"),
        ({"time_limit": "1"}, "time_limit"),
        ({"gradient": "no"}, "True or False"),
        ({"tolerance": 0}, "tolerance"),
        ({"executor": 0}, "ProcessPoolExecutor"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run_study(**{"solvers": ["slsqp"], "problems": [BOWL]} | change)
