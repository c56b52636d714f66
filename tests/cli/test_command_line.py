"""The `lincon` command, as a user runs it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from lincon import Solver
from lincon.cli import main
from lincon.plugins.hooks import KINDS
from lincon.strategies import MaxIterations

MODEL = """
import warnings
from lincon import Problem

def both(x, centre):
    return (x[0] - centre) ** 2, [2 * (x[0] - centre)]

def raising(error):
    def fun(x):
        raise error
    return Problem(fun, [0.0])

def warning():
    warnings.warn("The data are old.")
    return bounded

bounded = Problem(both, [0.0], args=(3,), jac=True, bounds=[(0, 1)])
crossed = Problem(sum, [0.0], bounds=[(0, 1), (0, 1)])
faulty = raising(ValueError("in the model"))
interrupted = raising(KeyboardInterrupt())
"""


@pytest.fixture
def lincon(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own.py").write_text(MODEL)
    yield lambda line: (main(line.split()), *capsys.readouterr())
    sys.modules.pop("own", None)


def field(output, name):
    (line,) = (line for line in output.splitlines() if line.strip().startswith(f"{name}:"))
    return line.partition(":")[2].strip()


@pytest.mark.parametrize("method", ["", "--method luksan"])
def test_solve_shows_the_iterations_and_the_result(lincon, method):
    code, output, errors = lincon(f"solve hs119 {method}")
    assert (code, errors) == (0, "")
    assert [line.split()[0] for line in output.splitlines()[:3]] == ["nit", "0", "1"]
    assert float(field(output, "fun")) == pytest.approx(244.89969752)
    assert "known minimum of hs119" in output


def test_parts_can_be_replaced_and_quiet_keeps_the_result(lincon):
    code, output, _ = lincon("solve hs35 -q --method luksan --update sr1 --line-search backtracking")
    assert code == 0
    assert output.split()[0] == "status:"
    assert field(output, "solver") == "luksan(line_search=backtracking, update=sr1)"


@pytest.mark.parametrize(("option", "status"), [("maxiter", "MAX_ITERATIONS"), ("maxfev", "MAX_EVALUATIONS")])
def test_a_spent_budget_is_exit_code_1(lincon, option, status):
    code, output, _ = lincon(f"solve hs119 --{option} 2")
    assert (code, field(output, "status").partition(":")[0]) == (1, status)


def test_a_loose_tolerance_stops_sooner(lincon):
    assert len(lincon("solve hs119 --tol 1e-2")[1].splitlines()) < len(lincon("solve hs119")[1].splitlines())


@pytest.mark.parametrize(("problem", "minimum"), [("own.py:bounded", 4), ("hs35", 1 / 9)])
def test_the_gradient_can_be_withheld(lincon, problem, minimum):
    outputs = [lincon(f"solve {problem} {flag}")[1] for flag in ("", "--no-gradient")]
    assert [float(field(output, "fun")) for output in outputs] == pytest.approx([minimum] * 2)
    assert [field(output, "work").endswith("njev 0") for output in outputs] == [False, True]


def test_cutest_problems_are_solved(lincon):
    pytest.importorskip("optiprofiler")
    assert float(field(lincon("solve cutest:HS21")[1], "fun")) == pytest.approx(-99.96)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve hs1190", "Did you mean 'hs119'"),
        ("solve hs35 --method luksn", "Did you mean 'luksan'"),
        ("solve hs35 --update bgfs", "Did you mean 'bfgs'"),
        ("solve hs35 --maxfev -1", "maxfev"),
        ("solve pendulum-5 --method luksan", "nonlinear"),
        ("solve absent.py:p", "no file"),
        ("solve own.py:crossed", "bounds"),
        ("list updates", "Did you mean 'update'"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(lincon, line, message):
    code, output, errors = lincon(line)
    assert (code, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_an_error_in_the_users_code_keeps_its_traceback(lincon):
    code, _, errors = lincon("solve own.py:faulty")
    assert code == 3
    assert 'own.py", line 10' in errors


def test_an_interruption_shows_no_traceback(lincon):
    assert lincon("solve own.py:interrupted -q")[::2] == (130, "lincon: interrupted\n")


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(lincon):
    assert lincon("solve own.py:warning")[::2] == (0, "lincon: warning: The data are old.\n")


def test_list_gives_every_kind_with_origins_and_summaries(lincon):
    rows = [line.split(maxsplit=3) for line in lincon("list")[1].splitlines()[1:]]
    assert {kind for kind, _, _, _ in rows} == set(KINDS)
    assert {origin for _, _, origin, _ in rows} == {"lincon"}
    assert {line.split()[0] for line in lincon("list line-search")[1].splitlines()} == {"KIND", "line_search"}


def test_compare_is_wired_in(lincon):
    code, output, _ = lincon("compare luksan slsqp --problems hs35 own.py:bounded -q")
    assert code == 0
    assert "slsqp" in output.lower()


def test_the_module_runs_where_the_output_is_ascii():
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    assert b"Luk?an" in subprocess.check_output([sys.executable, "-m", "lincon", "list"], env=environment)


@pytest.mark.skipif(os.name != "posix", reason="Other systems report a closed pipe differently.")
def test_a_closed_pipe_ends_it_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        run = subprocess.run(
            [sys.executable, "-m", "lincon", "list"], stdout=pipe, stderr=subprocess.PIPE, check=False
        )
    assert (run.returncode, run.stderr) == (141, b"")


def test_a_composition_may_start_with_an_alternation(lincon):
    turns = Solver.builder("luksan").convergence(MaxIterations(2)).build().alternate("auto")
    Path("turns.json").write_text(json.dumps(turns.to_dict()))
    code, output, errors = lincon("solve hs35 -q --method turns.json")
    assert (code, errors) == (0, "")
    assert float(field(output, "fun")) == pytest.approx(1 / 9)


@pytest.mark.parametrize("switch", ["", "--no-gradient"])
def test_solve_keeps_the_structure_of_a_fit(lincon, switch):
    """A sum of squares takes Meyer's fit hundreds of iterations, and the residuals take it tens."""
    code, output, _ = lincon(f"solve meyer -q --maxiter 100 {switch}")
    assert code == 0
    assert float(field(output, "fun")) == pytest.approx(87.945855171 / 2)


def test_compare_takes_fits_and_scipys_least_squares(lincon):
    code, output, _ = lincon("compare auto trf -p bard osborne")
    assert (code, output.count("2/2")) == (0, 2)
