"""A setting may hold a Solver, and is stored with the rest."""

import json

import attrs
import pytest

from lincon import Solver
from lincon.schemes import Scheme
from lincon.strategies import Backtracking, MaxIterations


@attrs.frozen
class Outer(Scheme):
    inner: object

    def run(self, task):
        yield task.start


@attrs.frozen
class Search(Backtracking):
    inner: object = None


def around(inner):
    return Solver.builder().scheme(Outer(inner)).build()


LUKSAN = Solver.builder("luksan").update("sr1").build()


@pytest.mark.parametrize(
    "solver",
    [
        around(LUKSAN),
        around(around(LUKSAN.then("auto"))),
        around((LUKSAN, LUKSAN.alternate("auto", when=MaxIterations(2)))),
        Solver.builder().line_search(Search(inner=LUKSAN)).build(),
    ],
)
def test_it_comes_back_from_json(solver):
    restored = Solver.from_dict(json.loads(json.dumps(solver.to_dict())), classes=[Outer, Search])
    assert restored == solver
    assert restored.name == solver.name


def test_a_class_within_it_must_be_passed_too():
    data = around(Solver.builder().line_search(Search()).build()).to_dict()
    with pytest.raises(ValueError, match=r"classes=\[Search\]"):
        Solver.from_dict(data, classes=[Outer])


def test_a_malformed_one_is_refused():
    data = around(LUKSAN).to_dict()
    data["solver"]["method"]["scheme"]["settings"]["inner"] = {"solver": "luksan"}
    with pytest.raises(ValueError, match="a solver must be a JSON object"):
        Solver.from_dict(data, classes=[Outer])
