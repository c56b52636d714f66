"""Scores by gradient calls, iterations and seconds; noisy gradients; and the columns of a table."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import OptimizeResult

import lincon
from lincon.bench import Study, run_study
from lincon.cli import main

BOWL = lincon.Problem(lambda x: x @ x, [3.0], jac=lambda x: 2 * x, minimum=0)


def scripted(gradients, **reported):
    def solver(fun, x0, jac, **_):
        for k in range(gradients):
            jac(x0 + k)
        fun(0 * x0)
        return OptimizeResult(x=0 * x0, **reported)

    return solver


def test_gradient_calls_and_iterations_are_scored():
    study = run_study({"a": scripted(8, nit=2), "b": scripted(2, nit=6), "none": scripted(0, nit=0)}, BOWL)
    assert [study.score(name, measure="gradients") for name in study.solvers] == pytest.approx([4, 1, 0.5])
    assert study.ratio("b", "a", measure="iterations").value == pytest.approx(3)
    row = study.summary(measure="iterations")[1]
    assert (row["iterations"], row["score"], row["ratio"]) == pytest.approx((3, 3, 3))
    assert "iterations of the whole run / (n + 1)" in study.table(measure="iterations")


def test_lincon_reports_its_iterations():
    result = lincon.Solver.builder().build().solve(BOWL, check_restarts=False)
    assert run_study("auto", BOWL).records[0]["nit"] == result.nit


def test_iterations_that_were_not_counted_are_not_guessed():
    with pytest.raises(ValueError, match="'mute' reports no iterations"):
        run_study({"mute": scripted(1)}, BOWL).score(measure="iterations")
    earlier = Study.load(Path(__file__).parent / "data" / "study-v3.jsonl")
    with pytest.raises(ValueError, match="version 3 did not count iterations"):
        earlier.score("auto", measure="iterations")

    def endless(fun, x0, **_):
        while True:
            fun(0 * x0)

    assert run_study(endless, BOWL, budget=5).score(measure="iterations") == pytest.approx(10)


@pytest.mark.parametrize(
    ("changes", "score"),
    [({}, 1.5), ({"minimum": -1}, 2 * 10 * 3 / 4), ({"minimum": -1, "time_limit": 60}, 60)],
)
def test_seconds_are_scored_and_a_failure_is_charged(changes, score):
    (run,) = run_study(scripted(3), BOWL, budget=10).records
    assert Study([run | {"seconds": 3.0} | changes]).score(measure="seconds") == pytest.approx(score)


def observed(problem=BOWL, **settings):
    values = []
    gradients = []

    def solver(fun, x0, jac, **_):
        for _ in range(50):
            gradients.append(jac(x0)[0])
            values.append(fun(x0))
        return OptimizeResult(x=x0)

    run_study(solver, problem, **settings)
    return values, gradients


def test_gradient_noise_has_its_size_and_leaves_the_values_alone():
    values, gradients = observed(noise=1e-3, gradient_noise=0.01)
    assert 0.03 < np.abs(np.array(gradients) - 6).max() <= 0.06
    assert observed(noise=1e-3) == (values, [6] * 50)
    assert observed(gradient_noise=0.01) == ([9] * 50, gradients)
    assert observed(gradient_noise=0.01, seed=1)[1] != gradients


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_jacobian_of_a_fit_gets_the_noise_and_is_not_changed(form):
    jacobian = form([[2.0], [0.0]])
    fit = lincon.Problem.from_residuals(lambda x: np.array([2 * x[0], 1.0]), [1.0], jac=lambda _: jacobian)
    seen = []

    def solver(fun, x0, **_):
        seen.append(fun.jacobian(x0)[0, 0])
        return OptimizeResult(x=x0)

    run_study(solver, fit, gradient_noise=0.01)
    assert 0 < abs(seen[0] - 2) <= 0.02
    assert jacobian[0, 0] == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gradient_noise": -1}, "must lie in"),
        ({"gradient_noise": 0.1, "gradient": False}, "withheld"),
        ({"gradient_noise": 0.1}, "gradient_noise is both 0.0 and 0.1"),
    ],
)
def test_bad_gradient_noise_is_refused(settings, message, tmp_path):
    run_study("slsqp", BOWL, path=tmp_path / "runs.jsonl")
    with pytest.raises(ValueError, match=message):
        run_study("slsqp", BOWL, path=tmp_path / "runs.jsonl", **settings)


def header(table):
    return [title.strip() for title in table.splitlines()[0].split("|")[1:-1]]


def test_the_usual_table_fits_a_page_and_more_columns_can_be_had():
    study = run_study({"nlopt-slsqp": scripted(1), "other": scripted(3)}, {str(k): BOWL for k in range(5)})
    assert max(len(line) for line in study.table().splitlines() if line.startswith("|")) <= 80
    assert header(study.table(columns=["errors", "went outside"])) == ["solver", "errors", "went outside"]
    assert {"stationary", "cost", "total", "seconds"} < set(header(study.table(columns="all")))
    with pytest.raises(ValueError, match="Did you mean 'errors'"):
        study.table(columns=["erors"])


def test_the_command_has_it_all(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = [
        "compare",
        "auto",
        "-p",
        "hs35",
        "--gradient-noise",
        "1e-9",
        "--measure",
        "gradients",
        "-o",
        "runs.jsonl",
    ]
    assert main([*words, "--columns", "nonsense"]) == 2
    assert not Path("runs.jsonl").exists()
    assert main([*words, "--columns", "iterations,score", "--table", "t.md", "--plot", "p.svg"]) == 0
    table = capsys.readouterr().out
    assert header(table) == ["solver", "iterations", "score"]
    assert "gradient calls" in table
    assert Path("t.md").read_text(encoding="utf-8") == table
    assert Study.load("runs.jsonl").records[0]["gradient_noise"] == 1e-9
