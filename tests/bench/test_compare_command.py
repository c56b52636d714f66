import json
import pickle

import matplotlib.image
import pytest

import lincon
from lincon.bench import Study, cutest, run_study
from lincon.bench.problems.sets import members
from lincon.cli import main
from lincon.strategies import MaxIterations


def compare(text):
    return main(["compare", *text.split()])


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_grid_is_run_saved_plotted_and_loaded(capsys):
    varied = "--vary update=bfgs,sr1 --vary active-set=qr"
    assert (
        compare(f"luksan slsqp {varied} -p hs21 hs35 --seed 4 -o out/runs.jsonl --plot out/profiles.png") == 0
    )
    table, study = capsys.readouterr().out, Study.load("out/runs.jsonl")
    assert (study.solvers, study.problems) == (["bfgs, qr", "sr1, qr", "slsqp"], ["hs21", "hs35"])
    assert study.records[0]["seed"] == 4
    assert table.count("2/2") == 3
    assert matplotlib.image.imread("out/profiles.png").std() > 0
    assert compare("--load out/runs.jsonl") == 0
    assert capsys.readouterr().out == table


def test_a_users_file_of_lambdas_runs_in_processes(tmp_path):
    (tmp_path / "compared.py").write_text(
        "import lincon\nbowl = lincon.Problem(lambda x: x @ x, [1.0], minimum=0)"
    )
    assert compare("-p compared.py:bowl --jobs 2 --no-gradient -o runs.jsonl") == 0
    assert [(run["solved"], run["gradient"]) for run in Study.load("runs.jsonl").records] == [
        (True, False)
    ] * 2


LISTS = """
import lincon

def bowl(centre, **named):
    return lincon.Problem(lambda x: (x[0] - centre) ** 2, [0.0], minimum=0, **named)

SET = [bowl(1), bowl(2, name="two"), "hs21"]
LABELLED = {"a": bowl(3), "b": "hs35"}
EMPTY, NUMBERS = [], [1]

def made():
    yield from (bowl(k) for k in (4, 5))
"""


def test_a_file_gives_lists_of_problems(tmp_path, capsys):
    (tmp_path / "my-lists.py").write_text(LISTS)
    assert compare("auto -p my-lists.py:SET my-lists.py:LABELLED my-lists.py:made hs21 -o runs.jsonl") == 0
    study = Study.load("runs.jsonl")
    assert study.problems == ["SET-1", "two", "a", "b", "made-1", "made-2", "hs21"]
    centres = [run["x"][0] for run in study.records if run["n"] == 1]
    assert centres == pytest.approx([1, 2, 3, 4, 5], abs=1e-3)
    for name, message in {"EMPTY": "is empty", "NUMBERS": "not a problem", "SETT": "are: SET"}.items():
        assert compare(f"auto -p my-lists.py:{name}") == 2
        assert message in capsys.readouterr().err


HALVING = """
from lincon.strategies import LineSearch

class Halving(LineSearch):
    def search(self, line, memory):
        steps = (min(1.0, line.upper) / 2**k for k in range(30))
        return next((step for step in steps if line.value(step) < line.value(0.0)), 0.0)
"""


def test_files_settings_and_a_users_classes_run_in_processes(tmp_path):
    (tmp_path / "my-search.py").write_text(HALVING)
    data = lincon.Solver.builder("luksan").build().to_dict()
    data["solver"]["method"]["line_search"] = {"class": "Halving"}
    (tmp_path / "stored.json").write_text(json.dumps(data))
    varied = "--vary line-search=my-search.py:Halving,backtracking(shrink=0.3) --vary first-step=0.5"
    solvers = "auto(damping=0) stored.json --classes my-search.py"
    assert compare(f"{solvers} {varied} -p hs35 -j 2 -o runs.jsonl") == 0
    runs = {run["solver"]: run for run in Study.load("runs.jsonl").records}
    assert all(run["solved"] for run in runs.values())
    assert runs["stored.json"]["composition"]["line_search"] == "Halving()"
    assert runs["my-search.py:Halving, first_step=0.5"]["composition"]["line_search"] == "Halving()"
    method = runs["backtracking(shrink=0.3), first_step=0.5"]["composition_data"]["solver"]["method"]
    assert {"damping": 0, "first_step": 0.5}.items() <= method["scheme"]["settings"].items()


def test_tables_by_problem_are_saved_and_help_is_marked(tmp_path, capsys):
    saved = "--table t.csv --table t.tex --plot p.pdf"
    assert compare(f"auto slsqp -p luksan-rows --check-restarts --by-problem {saved}") == 0
    header = capsys.readouterr().out.splitlines()[0]
    assert [cell.strip() for cell in header.split("|")[1:-1]] == ["problem", "n", "auto (helped)", "slsqp"]
    assert len((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()) == 1 + 2 * 14
    assert "hs84-linear &" in (tmp_path / "t.tex").read_text()
    assert b"/Type3" not in (tmp_path / "p.pdf").read_bytes()


def test_members_seeds_starts_and_hessians_are_chosen(tmp_path):
    turns = lincon.Solver.builder("luksan").build().alternate("auto", when=MaxIterations(2))
    (tmp_path / "turns.json").write_text(json.dumps(turns.to_dict()))
    varied = "--vary member1.when=max-iterations(limit=1),none --vary member2.first-step=0.5"
    assert compare(f"turns.json {varied} -p hs35 --seed 3,4 --starts 2 --no-hessian -o runs.jsonl") == 0
    runs = Study.load("runs.jsonl").records
    assert {(run["seed"], run["start"], run["composition"].get("turn1.when")) for run in runs} == {
        (seed, start, when) for seed in (3, 4) for start in (0, 1) for when in (repr(MaxIterations(1)), None)
    }
    assert all("first_step=0.5" in run["composition"]["turn2.scheme"] for run in runs)


def test_the_first_error_of_a_solver_is_shown(capsys):
    assert compare("newton-cg -p zangwill --no-gradient") == 0
    assert "newton-cg raised on zangwill: ValueError" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("auto --baseline slsqp", "Unknown baseline"),
        ("--vary update", "update=bfgs,sr1"),
        ("--vary updat=bfgs", "Did you mean 'update'"),
        ("--plot profiles", ".png"),
        ("--table table.xls", ".csv"),
        ("--by-problem --baseline auto", "Leave out --baseline"),
        ("auto(dampin=0)", "Did you mean 'damping'"),
        ("absent.json", "absent.json"),
        ("-p cutest-small-linar", "Did you mean 'cutest-small-linear'"),
        ("--jobs 0", "1 or more"),
        ("--load absent.jsonl", "absent.jsonl"),
        ("--load runs.jsonl --noise 0", "runs nothing"),
    ],
)
def test_bad_input_is_one_message(text, message, capsys):
    assert compare(text) == 2
    output = capsys.readouterr()
    assert message in output.err
    assert not output.out


def test_cutest_problems_reach_their_published_minima():
    pytest.importorskip("optiprofiler")
    sent = pickle.loads(pickle.dumps(cutest.load("hs7")))
    study = run_study("slsqp", ["cutest:HS35", "cutest:HS53", sent, "cutest:HS71"])
    minima = [1 / 9, 176 / 43, -(3**0.5), 17.0140173]
    assert [run["fun"] for run in study.records] == pytest.approx(minima, abs=1e-5)
    assert {"cutest:HS35", "cutest:HS53", "cutest:HS7"} & set(cutest.names(max_n=4)) == {"cutest:HS35"}
    assert set(members("cutest-small-linear")) & {"cutest:HS119", "cutest:HS7", "cutest:DUAL1"} == {
        "cutest:HS119"
    }
    assert "cutest:HS7" in cutest.names("equality", max_rows=1)
    assert set(members("cutest-small-inequality")) & {"cutest:HS71", "cutest:HS7"} == {"cutest:HS71"}
    assert "cutest:HS71" not in cutest.names("equality")
    with pytest.raises(ValueError, match="no problem 'HS0'"):
        cutest.load("HS0")
