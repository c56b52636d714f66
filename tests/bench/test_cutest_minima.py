"""The stored reference minima agree with evidence that did not produce them."""

import importlib.resources
import json

import pytest

from lincon.bench import cutest, problems
from lincon.bench.problems.sets import SETS, members

pytest.importorskip("optiprofiler")
TABLE = json.loads((importlib.resources.files("lincon.bench") / "cutest_minima.json").read_bytes())


@pytest.mark.parametrize("number", [1, 21, 24, 35, 37, 41, 45, 53, 62, 86, 112, 119])
def test_references_are_hock_and_schittkowskis_minima(number):
    stored = TABLE["problems"][f"HS{number}"]["minimum"]
    assert stored == pytest.approx(problems.load(f"hs{number}").minimum, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize(("name", "minimum"), [("BEALE", 0), ("HS7", -(3**0.5)), ("HS43", -44)])
def test_a_problem_brings_its_reference(name, minimum):
    assert cutest.load(name).minimum == pytest.approx(minimum, abs=1e-9)


@pytest.mark.parametrize("title", [title for title in SETS if title.startswith("cutest")])
def test_most_of_each_named_set_has_a_reference(title):
    names = {name.removeprefix("cutest:") for name in members(title)}
    assert len(names & TABLE["problems"].keys()) > 0.85 * len(names)
