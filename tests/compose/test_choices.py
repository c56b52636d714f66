"""Solvers and parts as the command line writes them."""

import json
import math
import sys

import pytest

from lincon import Solver
from lincon import strategies as s
from lincon.cli import main
from lincon.compose.choices import read_part, read_solver, read_value, split

MINE = """
import attrs, lincon
from lincon.schemes import Scheme

@attrs.frozen
class Search(lincon.strategies.Backtracking):
    weights: tuple = ()

@attrs.frozen
class Gradient(Scheme):
    step: float = 0.1

    def run(self, task):
        point = task.start
        while True:
            yield point
            point = task.search(point, task.project(point.x - self.step * task.gradient(point)) - point.x)

@attrs.frozen
class Outer(lincon.strategies.BFGS):
    inner: lincon.strategies.UpdateFormula

@attrs.frozen
class Nesting(Gradient):
    inner: lincon.Solver | None = None

solver = lincon.Solver.builder("luksan").line_search(Search()).build()

def make():
    return solver
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "own_parts.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own_parts", None)


@pytest.mark.parametrize(
    ("kind", "text", "part"),
    [
        ("update", " BFGS ", "BFGS"),
        ("line_search", "backtracking(shrink=0.3)", s.Backtracking(shrink=0.3)),
        ("line_search", "cubic( margin = 1e-3, lowest=None, )", s.SafeguardedCubic(margin=1e-3)),
        ("update", "luksan(phi=rank-one)", s.LuksanUpdate(phi="rank-one")),
        ("update", "luksan-dfp()", s.LuksanUpdate(phi="dfp")),
        ("update", "zhang-xu(inner=sr1)", s.ZhangXu(inner=s.SR1())),
        ("update", "zhang-xu(inner=luksan(phi='dfp'))", s.ZhangXu(inner=s.LuksanUpdate(phi="dfp"))),
        ("directions", "brent(across-additions=true)", s.PrincipalAxes(across_additions=True)),
        (
            "convergence",
            "max-time | small-step & max-iterations(limit=3)",
            s.MaxTime() | s.SmallStep() & s.MaxIterations(3),
        ),
        ("convergence", "(max-time | small-step) & max-time", (s.MaxTime() | s.SmallStep()) & s.MaxTime()),
    ],
)
def test_a_part_is_read_with_its_settings(kind, text, part):
    assert read_part(kind, text) == part


def test_values_are_data_and_never_code():
    assert read_value("(1, -inf, 'a,b', False, [2.5])") == (1, -math.inf, "a,b", False, (2.5,))
    assert read_value("1 + 1") == "1 + 1"
    assert split("a(b=1, c=2), d") == ["a(b=1, c=2)", "d"]


def test_a_solver_is_read_with_parts_and_settings():
    solver = read_solver("luksan(damping=0, update=bfgs, scheme=model-descent)")
    assert (
        solver == Solver.builder("luksan").scheme("model-descent").settings(damping=0).update("bfgs").build()
    )
    assert read_solver(solver.name) == solver


def test_a_setting_that_holds_a_solver_is_read_as_one():
    scheme = read_part("scheme", "own_parts.py:Nesting(inner=luksan(update=sr1))")
    assert scheme.inner == Solver.builder("luksan").update("sr1").build()


def test_names_are_found_in_a_file():
    assert read_part("line_search", "own_parts.py:Search(weights=(1, 2), shrink=0.2)").weights == (1, 2)
    assert read_part("update", "own_parts.py:Outer(inner=sr1)").inner == s.SR1()
    assert read_solver("own_parts.py:make") is read_solver("own_parts.py:solver")
    assert read_solver("own_parts.py:Gradient(step=2)").composition["scheme"] == "Gradient(step=2)"
    assert read_solver("luksan(line_search=own_parts.py:Search)") == read_solver("own_parts.py:solver")
    assert read_solver("auto(line_search=own_parts.py:Search(shrink=0.2))").name.count("shrink=0.2") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("backtracking(0.3)", "Write setting=value"),
        ("backtracking(shrnk=0.3)", "Did you mean 'shrink'"),
        ("backtracking(shrink=1/3)", "is '1/3'. Use a number"),
        ("backtracking(shrink=0.3", "Cannot read"),
        ("backtracking(shrink=(0.3)", "no partner"),
        ("backtracking(shrink=0.3, shrink=0.2)", "twice"),
        ("backtracking(shrink=print(1))", "Use a number"),
        ("own_parts.py", "own_parts.py:NAME"),
        ("own_parts.py:Serch", "Did you mean 'Search'"),
        ("own_parts.py:Gradient", "no LineSearch"),
        ("absent.py:Search", "There is no file"),
    ],
)
def test_the_command_refuses_bad_text_in_a_line(text, message, capsys):
    assert main(["solve", "hs35", "--line-search", text]) == 2
    told = capsys.readouterr()
    assert message in told.err
    assert (told.out, told.err.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("text", "message"), [("luksan(updte=bfgs)", "the kind 'update'"), ("model-decent", "too: model-descent")]
)
def test_a_misspelt_solver_gets_a_hint(text, message):
    with pytest.raises(ValueError, match=message):
        read_solver(text)


def test_the_command_takes_a_composition_file(tmp_path, capsys):
    (tmp_path / "mine.json").write_text(json.dumps(read_solver("own_parts.py:solver").to_dict()))
    assert main(["solve", "hs35", "--method", "mine.json"]) == 2
    assert "--classes FILE.py" in capsys.readouterr().err
    assert (
        main(["solve", "hs35", "--method", "mine.json", "--classes", "own_parts.py", "--update", "sr1"]) == 0
    )
    assert "weights=()), update=sr1)" in capsys.readouterr().out


@pytest.mark.parametrize(("content", "message"), [(None, "Check the path"), ("{", "is not JSON")])
def test_a_bad_composition_file_is_refused(tmp_path, content, message):
    if content is not None:
        (tmp_path / "mine.json").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_solver("mine.json")


def test_the_command_takes_a_scheme_from_a_file(capsys):
    assert main(["solve", "hs35", "-q", "--scheme", "own_parts.py:Gradient(step=0.2)"]) == 0
    assert "scheme=Gradient(step=0.2)" in capsys.readouterr().out
