"""A study's file survives kills and editors, and every version opens for ever."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import attrs
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize

import lincon
from lincon.bench import Study, problems, run_study

SAMPLE = Path(__file__).parent / "data" / "study-v1.jsonl"
"""Written by the first release. Never regenerate it: a new version gets a sample of its own."""

PROBLEMS = ["hs21", "hs24", "hs35"]


class Counted:
    def __init__(self):
        self.runs = 0

    def __call__(self, *arguments, **keywords):
        self.runs += 1
        return minimize(*arguments, method="SLSQP", **keywords)


def untimed(study):
    return [run | {"seconds": 0} for run in study.records]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.fixture
def whole(path):
    return run_study(Counted(), PROBLEMS, path=path)


def resume(path, whole):
    """Resume, check that the file and the study are whole, and return how many runs that took."""
    solver = Counted()
    assert untimed(run_study(solver, PROBLEMS, path=path)) == untimed(whole)
    assert [json.loads(line)["problem"] for line in path.read_bytes().decode().splitlines()] == PROBLEMS
    return solver.runs


def test_version_1_opens():
    study = Study.load(SAMPLE)
    assert study.solvers == ["luksan", "slsqp", "raises", "endless"]
    assert study.problems == ["hs21", "hs35", "Lukšan's bowl"]
    assert [(row["solved"], row["errors"], row["over_budget"]) for row in study.summary()] == [
        (3, 0, 0),
        (3, 0, 0),
        (0, 3, 0),
        (0, 0, 3),
    ]
    assert study.records[0]["fun"] == pytest.approx(-99.96)


def test_version_1_resumes(path):
    path.write_bytes(SAMPLE.read_bytes())
    study = run_study("slsqp", ["hs21", "hs35", "hs24"], budget=50, path=path)
    assert study.records[0] == Study.load(SAMPLE).records[1]
    assert path.read_bytes().splitlines()[:-1] == SAMPLE.read_bytes().splitlines()


def test_version_1_keeps_every_field_and_says_who_was_helped():
    stored = [json.loads(line) for line in SAMPLE.read_text().splitlines()]
    study = Study.load(SAMPLE)
    assert all(old.items() <= new.items() for old, new in zip(stored, study.records, strict=True))
    assert [row["helped"] for row in study.summary()] == [True, False, False, False]
    assert {(run["counts"], run["points"]) for run in study.records} == {(None, None)}
    assert Study(study.records).records == study.records


def test_version_1_takes_further_solvers_and_its_table_marks_the_helped_ones(path):
    path.write_bytes(SAMPLE.read_bytes())
    with pytest.warns(RuntimeWarning, match="'luksan' were helped"):
        run_study(["luksan", "auto"], ["hs21", "hs24"], budget=50, path=path)
    added = [json.loads(line) for line in path.read_text().splitlines()[12:]]
    assert [(run["solver"], run["helped"]) for run in added] == [
        ("auto", False),
        ("luksan", True),
        ("auto", False),
    ]
    rows = [line.split("|")[1].strip() for line in Study.load(path).table().splitlines()[2:7]]
    assert rows == ["luksan (helped)", "slsqp", "raises", "endless", "auto"]


@pytest.mark.parametrize("changed", ["luksan(update=sr1)", "luksan(line_search=cubic(margin=0.1))"])
def test_version_1_refuses_another_solver_under_an_old_label(path, changed):
    path.write_bytes(SAMPLE.read_bytes())
    with pytest.raises(ValueError, match="composition of 'luksan'"):
        run_study({"luksan": changed}, "hs24", budget=50, path=path)


def test_a_file_of_both_versions_survives_pandas(path):
    path.write_bytes(SAMPLE.read_bytes())
    run_study("auto", ["hs21", "hs35"], budget=50, path=path)
    before = Study.load(path).summary()
    pd.read_json(path, lines=True).to_json(path, orient="records", lines=True)
    assert Study.load(path).summary() == before


def test_version_2_opens_and_resumes(path):
    path.write_bytes(SAMPLE.with_name("study-v2.jsonl").read_bytes())
    study = Study.load(path)
    assert [(row["solver"], row["solved"], row["errors"], row["helped"]) for row in study.summary()] == [
        ("luksan", 2, 1, False),
        ("auto, helped", 3, 0, True),
        ("slsqp", 3, 0, False),
        ("raises", 0, 3, False),
    ]
    assert lincon.Solver.from_dict(study.records[0]["composition_data"]).name == "luksan"
    assert run_study("slsqp", ["hs21", "hs24"], budget=50, path=path).records[0] == study.records[2]


def test_version_3_opens_and_resumes(path):
    path.write_bytes(SAMPLE.with_name("study-v3.jsonl").read_bytes())
    study = Study.load(path)
    assert [(row["solver"], row["runs"], row["solved"]) for row in study.summary()] == [
        ("auto", 8, 8),
        ("slsqp", 8, 8),
    ]
    assert {(run["solver"], run["problem"]) for run in study.records if run["nhev"]} == {("auto", "bowl")}
    resumed = run_study("slsqp", ["hs21", "hs24"], seed=[0, 1], starts=2, budget=50, path=path)
    assert resumed.records[:4] == study.records[1:8:2]
    assert len(Study.load(path).records) == 20


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_cutest_study_opens_whole_and_goes_on_as_it_began(path, version):
    pytest.importorskip("optiprofiler")
    path.write_bytes(SAMPLE.with_name(f"study-v{version}-cutest.jsonl").read_bytes())
    stored = [json.loads(line) for line in path.read_text().splitlines()]
    assert all(old.items() <= new.items() for old, new in zip(stored, Study.load(path).records, strict=True))
    with pytest.raises(ValueError, match="hessian is both False and True"):
        run_study("trust-constr", "cutest:BEALE", hessian=True, budget=50, path=path)
    with pytest.warns(RuntimeWarning) as caught:
        run_study(["slsqp", "trust-constr"], "cutest:BEALE", budget=50, path=path)
    assert any("without Hessians" in str(warning.message) for warning in caught)
    (added,) = map(json.loads, path.read_text().splitlines()[len(stored) :])
    assert (added["solver"], added["nhev"], added["minimum"]) == ("trust-constr", 0, None)
    assert [run["solved"] for run in Study.load(path).records if run["solver"] == "auto"] == [True, True]
    assert any("reference minima" in str(warning.message) for warning in caught)


def test_the_file_holds_the_study_and_pandas_reads_it(path, whole):
    assert Study.load(path).records == whole.records
    assert list(pd.read_json(path, lines=True).problem) == PROBLEMS


def test_values_that_are_not_finite_leave_strict_json(path):
    run_study("slsqp", lincon.Problem(lambda x: float("nan"), [1.0]), path=path)
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["start_value"] is None


def test_resuming_after_a_cut_anywhere_runs_just_what_is_missing(path, whole):
    data = path.read_bytes()
    ends = [index for index, byte in enumerate(data) if byte == ord("\n")]
    for cut in {
        0,
        1,
        9,
        *range(30, len(data), 211),
        *(end + shift for end in ends for shift in (-1, 0, 1, 2)),
    }:
        path.write_bytes(data[:cut])
        assert resume(path, whole) == sum(end > cut for end in ends)


def test_every_beginning_of_a_line_is_taken_for_a_tear(path):
    first, second = SAMPLE.read_text().splitlines(keepends=True)[:2]
    for cut in range(1, len(second) - 1):
        path.write_text(first + second[:cut])
        with pytest.warns(RuntimeWarning, match="line 2 was cut short"):
            assert len(Study.load(path).records) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_torn_file_that_an_editor_saved_opens_and_resumes(path, whole, encoding, newline):
    text = path.read_text()[:-50] + "\n\n"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    with pytest.warns(RuntimeWarning, match="line 3 was cut short"):
        assert Study.load(path).records == whole.records[:2]
    assert resume(path, whole) == 1


KILLED = """
import os, sys
from scipy.optimize import minimize
from lincon.bench import run_study

def solver(fun, x0, **keywords):
    if len(x0) == 3 and sys.argv[2] == "die":
        os._exit(9)
    print(len(x0), flush=True)
    return minimize(fun, x0, **keywords)

run_study(solver, ["hs21", "hs35", "hs41"], path=sys.argv[1])
"""


def test_a_killed_process_loses_nothing(path):
    runs = [
        subprocess.run(
            [sys.executable, "-c", KILLED, path, fate], capture_output=True, text=True, check=False
        )
        for fate in ("die", "live")
    ]
    assert [(run.returncode, run.stdout.split()) for run in runs] == [(9, ["2"]), (0, ["3", "4"])]
    assert Study.load(path).problems == ["hs21", "hs35", "hs41"]


def test_a_study_can_grow(path, whole):
    assert run_study("auto", "hs21", path=path).solvers == ["auto"]
    assert len(Study.load(path).records) == len(whole.records) + 1


def test_unknown_fields_are_kept(path, whole):
    path.write_text(path.read_text().replace('"n":', '"colour": "red", "n":'))
    assert [run["colour"] for run in Study.load(path).records] == ["red"] * len(whole.records)


def test_a_repeated_run_counts_once(path, whole):
    path.write_text(2 * path.read_text())
    with pytest.warns(RuntimeWarning, match="3 records repeat"):
        assert Study.load(path).records == whole.records


def changed(**fields):
    return {"problems": [attrs.evolve(problems.load("hs21"), **fields)]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": 1e-3}, "noise is both 0.0 and 0.001"),
        ({"gradient": False}, "gradient is both"),
        ({"solvers": {"Counted": partial(Counted(), tol=1e-3)}}, "composition of 'Counted'.*'tol'"),
        (changed(x0=[3, 3]), "fingerprint"),
        (changed(args=(2.0,)), "fingerprint"),
        (changed(minimum=0), "fingerprint"),
        (changed(constraints=LinearConstraint([[10, -2]], 10)), "fingerprint"),
    ],
)
@pytest.mark.usefixtures("whole")
def test_another_study_is_not_mixed_in(path, change, message):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run_study(**{"solvers": Counted(), "problems": PROBLEMS} | change, path=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100] + "\n" + text, "line 1 is not one JSON record"),
        (lambda text: text[:100] + text.splitlines()[1], "line 1 is not one JSON record"),
        (lambda text: text[:-2] + ",}", "line 3 is not one JSON record"),
        (lambda text: text.replace("-99.96", "NaN"), "NaN is not JSON"),
        (lambda text: "my only copy of a thesis", "line 1 is not one JSON record"),
        (lambda text: text + '{"loss": 0.1}', "line 4 .* not a record of a study"),
        (lambda text: text.replace('"version": 4', '"version": 5'), "version 5.*newer lincon"),
        (lambda text: text.replace('"outside"', '"out"'), "lacks the field 'outside'"),
        (lambda text: text.replace('"n": 3', '"n": "3"'), "line 3 .* 'n' cannot be '3'"),
    ],
)
@pytest.mark.usefixtures("whole")
def test_damage_is_named_and_the_file_left_alone(path, damage, message):
    path.write_text(text := damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        run_study(Counted(), PROBLEMS, path=path)
    assert path.read_text() == text
