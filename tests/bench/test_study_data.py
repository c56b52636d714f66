"""A study never mixes two data sets, wherever they lie; noise and rounding are no change of data."""

import json
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint, OptimizeResult

from lincon import Problem
from lincon.bench import Study, run_study

T = np.linspace(0.0, 5.0, 30)
Y = 3.0 * np.exp(-T) + 0.05 * np.sin(7.0 * np.arange(30))
MEASURED = {}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def misfit(p, y):
    return p[0] * np.exp(-p[1] * T) - np.asarray(y)


def cost(p, y=Y):
    return float(np.sum(misfit(p, y) ** 2))


def in_args(container, read):
    return Problem.from_residuals(lambda p, data: misfit(p, read(data)), [1, 2], args=(container,))


def in_a_global(y):
    MEASURED["y"] = y
    return Problem(lambda p: cost(p, MEASURED["y"]), [1, 2])


HOLDERS = {
    "dict": lambda y: in_args({"y": y}, lambda data: data["y"]),
    "frame": lambda y: in_args(pd.DataFrame({"site": "north", "y": y}), lambda data: data.y),
    "object": lambda y: in_args(SimpleNamespace(y=y), lambda data: data.y),
    "closure": lambda y: Problem(lambda p: cost(p, y), [1, 2]),
    "partial": lambda y: Problem(partial(cost, y=y), [1, 2]),
    "global": in_a_global,
}


def rewrite(path, change):
    records = [change(json.loads(line)) for line in path.read_text().splitlines()]
    path.write_text("".join(json.dumps(record) + "\n" for record in records))


def without_probe(record):
    return {name: value for name, value in record.items() if not name.startswith("probe_")}


def assert_refused(path, problem, message="have changed"):
    before = path.read_bytes()
    for solvers in (["auto"], ["auto", "slsqp"]):  # Old results must not pass for new ones either.
        with pytest.raises(ValueError, match=f"{message}.*new label"):
            run_study(solvers, problem, path=path, budget=50)
    assert path.read_bytes() == before


def assert_resumes(path, problem):
    before = path.read_text().splitlines()
    run_study(["auto", "slsqp"], problem, path=path, budget=50)
    assert path.read_text().splitlines()[:-1] == before


def begin(path, problem):
    return run_study("auto", problem, path=path, budget=50)


@pytest.mark.parametrize("probed", [True, False])
@pytest.mark.parametrize("holder", HOLDERS)
def test_one_changed_number_is_noticed_wherever_it_lies(path, holder, probed):
    begin(path, HOLDERS[holder](Y))
    if not probed:
        rewrite(path, without_probe)
    assert_refused(path, HOLDERS[holder](Y + 1e-3 * (np.arange(30) == 7)))
    assert_resumes(path, HOLDERS[holder](Y.copy()))


@pytest.mark.parametrize("probed", [True, False])
@pytest.mark.parametrize("constraints", [(), NonlinearConstraint(lambda p: p @ p, 9.0, 9.0)])
def test_a_start_that_is_blind_or_infeasible_hides_nothing(path, constraints, probed):
    def problem(y):
        return Problem(lambda p: cost(p, y), [0.0, 2.0], constraints=constraints)

    assert problem(Y).fun([0.0, 2.0]) == pytest.approx(problem(Y[::-1]).fun([0.0, 2.0]))
    begin(path, problem(Y))
    if not probed:
        rewrite(path, without_probe)
    assert_refused(path, problem(Y[::-1]))
    assert_resumes(path, problem(Y))


def test_the_data_of_a_constraint_count_too(path):
    def problem(weight):
        disc = NonlinearConstraint(lambda p: weight * (p @ p), -np.inf, 1.0)
        return Problem(cost, [0.0, 0.0], bounds=[(0, 5), (0, 5)], constraints=disc)

    begin(path, problem(1.0))
    assert_refused(path, problem(0.5), "a constraint near the start was")
    assert_resumes(path, problem(1.0))


def test_small_units_hide_nothing(path):
    def problem(y):
        return Problem(lambda p: 1e-14 * cost(1e12 * p, y), [1e-12, 2e-12])

    begin(path, problem(Y))
    assert_refused(path, problem(1.1 * Y))


def test_runs_without_any_value_are_known_by_the_probe_or_warned_of(path):
    def problem(y):
        return Problem(lambda p: cost(p, y), [1, 2], constraints=NonlinearConstraint(lambda p: p @ p, 9, 9))

    (run,) = run_study("auto", problem(Y), path=path, budget=1).records
    assert (run["start_value"], run["fun"]) == (None, None)
    with pytest.raises(ValueError, match="have changed"):
        run_study("auto", problem(2 * Y), path=path, budget=1)
    rewrite(path, without_probe)
    with pytest.warns(RuntimeWarning, match="cannot be noticed"):
        run_study("auto", problem(2 * Y), path=path, budget=1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("draw", ["normal", "exponential", "poisson"])
def test_a_noisy_objective_resumes_unless_its_data_change(path, draw, seed):
    noise = getattr(np.random.default_rng(seed), draw)

    def problem(y):
        return Problem(lambda p: cost(p, y) + 0.01 * noise(), [1, 2])

    begin(path, problem(Y))
    assert_refused(path, problem(2 * Y))
    assert_resumes(path, problem(Y))


def test_the_studys_own_noise_and_further_starts_resume(path):
    given = {"noise": 1e-2, "starts": 3, "budget": 20, "path": path}
    run_study("auto", HOLDERS["closure"](Y), **given)
    assert len(run_study(["auto", "slsqp"], HOLDERS["closure"](Y), **given).records) == 6
    with pytest.raises(ValueError, match="have changed"):
        run_study("auto", HOLDERS["closure"](1.001 * Y), **given)


EXACT = 3.0 * np.exp(-T)
ROUNDINGS = {
    "last digits": (cost, lambda p: cost(p) * (1 + 1e-13)),
    "single precision": (cost, lambda p: np.float32(cost(p))),
    "a minimum of 0": (partial(cost, y=EXACT), partial(cost, y=np.nextafter(EXACT, 9))),
    "cancellation": (
        lambda p: (p[0] - 0.3) ** 2 + (p[1] - 0.7) ** 2,
        lambda p: p @ p - 0.6 * p[0] - 1.4 * p[1] + 0.58,
    ),
}


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("kind", ROUNDINGS)
def test_another_machines_rounding_resumes(path, kind, reverse):
    here, there = ROUNDINGS[kind][:: -1 if reverse else 1]
    begin(path, Problem(here, [1, 2]))
    assert_resumes(path, Problem(there, [1, 2]))


@pytest.mark.parametrize("unit", [1.0, 1e-7])
def test_a_file_that_pandas_has_rounded_resumes(path, unit):
    problem = Problem(lambda p: unit * cost(p / unit, EXACT), [unit, 2 * unit])
    begin(path, problem)
    pd.read_json(path, lines=True).to_json(path, orient="records", lines=True)
    assert_resumes(path, problem)


def test_a_file_that_mixes_two_data_sets_opens_but_takes_no_more(path):
    other = path.with_name("other.jsonl")
    begin(path, HOLDERS["closure"](Y))
    run_study("luksan", HOLDERS["closure"](2 * Y), path=other, budget=50)
    path.write_text(path.read_text() + other.read_text())
    assert Study.load(path).solvers == ["auto", "luksan"]
    assert_refused(path, HOLDERS["closure"](Y))
    assert_refused(path, HOLDERS["closure"](2 * Y))


def test_data_on_which_the_objective_fails_are_other_data(path):
    begin(path, HOLDERS["closure"](Y))
    assert_refused(path, HOLDERS["closure"](Y[:-1]), "now fails")


def test_the_check_is_cheap_and_keeps_to_the_constraints(path):
    calls = []
    kept = NonlinearConstraint(lambda p: np.sum((p - 1) ** 2), -np.inf, 1e-4, keep_feasible=True)

    def problem(y):
        return Problem(lambda p: calls.append(p) or cost(p, y), [1, 1], bounds=[(1, 2)] * 2, constraints=kept)

    def stays(fun, x0, **_):
        return OptimizeResult(x=x0)

    run_study(stays, problem(Y), path=path)
    before = len(calls)
    run_study(stays, problem(Y), path=path)
    assert len(calls) == before + 1
    with pytest.raises(ValueError, match="have changed"):
        run_study(stays, problem(2 * Y), path=path)
    assert all(p.min() >= 1 and kept.fun(p) <= kept.ub for p in calls)


def test_a_damaged_probe_is_named(path):
    begin(path, HOLDERS["closure"](Y))
    rewrite(path, lambda record: record | {"probe_x": [1.0]})
    with pytest.raises(ValueError, match=r"line 1 .* probe_x"):
        Study.load(path)


def test_a_fit_without_a_jacobian_is_solved_whatever_its_units():
    fit = Problem.from_residuals(lambda p: 1e3 * (p[0] * np.exp(-T / p[1]) - Y), [2.0, 1.5])
    assert all(record["solved"] for record in run_study(["auto", "trf"], [fit]).records)
