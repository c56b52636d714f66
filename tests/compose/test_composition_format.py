"""A composition as data."""

import json
import math
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lincon import IncompatibleStrategies, Solver
from lincon import strategies as s
from lincon.bench import problems
from lincon.plugins.hooks import PART_KINDS
from lincon.plugins.registry import entries
from lincon.schemes import ModelDescent

SAMPLE = Path(__file__).with_name("data") / "composition-v1.json"


@attrs.frozen
class Holder(s.Backtracking):
    held: object = None


def stored_solver():
    """What the sample holds. Neither may change: every release must load that file."""
    stop = (s.ProjectedGradient(1e-9, estimated=1e-5) & s.SmallStep(1e-4)) | s.MaxIterations(400)
    held = (1, "a", None, [True, -math.inf], {"inner": s.BFGS()})
    first = Solver.builder("buckley").directions("zangwill").convergence(s.MaxIterations(2))
    second = Solver.builder("luksan").line_search(Holder(shrink=0.25, held=held)).update("luksan-dfp")
    third = (
        Solver.builder("luksan").scheme("model-descent").settings(first_step=3.0, damping=0, rescale=False)
    )
    third = third.update(s.ZhangXu(inner=s.SR1())).line_search(s.TrialSequence()).convergence(stop)
    return first.build().then(second.build()).then(third.build())


def through_json(solver, classes=()):
    return Solver.from_dict(json.loads(json.dumps(solver.to_dict(), allow_nan=False)), classes)


def document(**method):
    return {"format": "lincon-composition", "version": 1, "solver": {"method": method}}


def test_the_stored_sample_of_version_1_loads_whole():
    solver = Solver.from_dict(json.loads(SAMPLE.read_text(encoding="utf-8")), classes=[Holder])
    assert solver == stored_solver()
    # The file does not label its first step, so the label follows those that it does hold.
    assert solver.name == stored_solver().name.replace(", first_step=3.0", "")[:-1] + ", first_step=3.0)"
    problem = problems.load("hs35")
    assert solver.solve(problem).fun == pytest.approx(problem.minimum)


def compositions():
    for preset in entries("preset"):
        yield preset.create()
        for kind in PART_KINDS:
            for entry in entries(kind):
                try:
                    yield getattr(Solver.builder(preset.name), kind)(entry.name).build()
                except IncompatibleStrategies:
                    continue


def test_every_part_of_every_preset_comes_back_with_its_name():
    solvers = list(compositions())
    assert len(solvers) > 200
    for solver in solvers:
        same = through_json(solver)
        assert (same, same.name, same.to_dict()) == (solver, solver.name, solver.to_dict())


TESTS = st.recursive(
    st.builds(s.SmallStep, st.floats(0, allow_infinity=True)) | st.builds(s.MaxIterations, st.integers(0)),
    lambda tests: st.builds(lambda a, b, both: a & b if both else a | b, tests, tests, st.booleans()),
    max_leaves=6,
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | TESTS,
    lambda v: (
        st.lists(v, max_size=3) | st.tuples(v, v) | st.dictionaries(st.sampled_from(["any", "list"]), v)
    ),
    max_leaves=5,
)


@given(TESTS, VALUES, st.floats(0.01, 100), st.booleans())
def test_any_settings_and_combined_tests_come_back(stop, held, first_step, as_instance):
    builder = Solver.builder().convergence(stop).line_search(Holder(held=held))
    builder = builder.scheme(ModelDescent(damping=0.3)) if as_instance else builder
    solver = builder.settings(first_step=first_step).build()
    assert through_json(solver, [Holder]) == solver


def test_names_of_instances_and_settings_come_back():
    solver = Solver.builder().settings(damping=0.2).line_search(s.Backtracking(shrink=0.3)).build()
    assert through_json(solver).name == solver.name
    assert through_json(own := Solver.builder().scheme(ModelDescent(damping=0.3)).build()).name == own.name


def test_numpy_settings_come_back():
    solver = Solver.builder().line_search(Holder(shrink=np.float32(0.25), held=np.eye(2))).build()
    assert (
        through_json(solver, [Holder]).composition
        == Solver.builder().line_search(Holder(shrink=0.25, held=np.eye(2))).build().composition
    )


def test_what_a_file_leaves_out_comes_from_the_preset():
    solver = Solver.from_dict(document(preset="luksan", update={"name": "sr1"}))
    assert solver == Solver.builder("luksan").update("sr1").build()


def test_the_name_of_an_edited_file_tells_the_truth():
    data = Solver.builder().update("bfgs").build().to_dict()
    data["solver"]["method"]["update"]["name"] = "broyden"
    data["solver"]["method"]["scheme"]["settings"]["damping"] = 0
    assert Solver.from_dict(data).name == "auto(update=Broyden(), damping=0)"


def test_loading_imports_nothing_that_the_file_names(tmp_path, monkeypatch):
    (tmp_path / "named_module.py").write_text("class Mine: ...")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    for key in ("name", "class"):
        for name in ("named_module.Mine", "named_module:Mine", "named_module.py:Mine"):
            with pytest.raises(ValueError, match="named_module"):
                Solver.from_dict(document(update={key: name}))
    assert "named_module" not in sys.modules


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("{}", "json.loads"),
        (document() | {"version": 2}, "upgrade lincon"),
        (document() | {"solver": {"alternation": []}}, "Unknown key 'alternation'.*upgrade lincon"),
        (document() | {"solver": {"chain": []}}, "one or more"),
        (document(preset="lucsan"), "Did you mean 'luksan'"),
        (document(updte={"name": "sr1"}), "Did you mean 'update'"),
        (document(update="sr1"), "must be a JSON object"),
        (document(update={"name": "sr1", "settings": {"skip": 1}}), "Unknown setting 'skip'"),
        (document(update={"name": "dfp", "plugin": "lincon-dfp"}), "needs the plugin lincon-dfp"),
        (document(update={"class": "Mine"}), r"classes=\[Mine\]"),
        (document(update={"class": "Holder"}), "no UpdateFormula"),
        (document(scheme={"name": "model-descent", "settings": {"damping": "0"}}), "Use a number"),
        (document(directions={"name": "powell-1"}), "no use for directions"),
    ],
)
def test_bad_data_is_refused_with_its_cause(data, message):
    with pytest.raises(ValueError, match=message):
        Solver.from_dict(data, [Holder])


def places(node):
    for key, item in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(item, dict | list):
            yield from places(item)


def test_any_one_wrong_value_loads_or_gets_a_sentence():
    data = json.loads(SAMPLE.read_text(encoding="utf-8"))
    refusals = []
    for node, key in list(places(data)):
        kept = node[key]
        for wrong in (None, 7, "x", [], {}):
            node[key] = wrong
            try:
                Solver.from_dict(data, [Holder])
            except (ValueError, TypeError) as error:
                refusals.append(str(error))
        node[key] = kept
    assert len(refusals) > 200
    assert all(text.endswith(".") for text in refusals)


def test_what_could_not_come_back_is_not_stored():
    class Sly(s.Backtracking):
        def __init__(self):
            super().__init__()
            object.__setattr__(self, "extra", 1)

    for search, message in ((Holder(held=abs), "held of Holder.*cannot be stored"), (Sly(), "holds extra")):
        with pytest.raises(TypeError, match=message):
            Solver.builder().line_search(search).build().to_dict()
