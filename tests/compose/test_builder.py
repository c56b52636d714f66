"""Composing a solver, and what the builder refuses."""

import re

import attrs
import numpy as np
import pytest
from evidence import PRESETS, assert_found, preset, valley

from lincon import IncompatibleStrategies, Solver
from lincon.bench import problems
from lincon.strategies import BFGS, QR, Backtracking, MaxEvaluations, ProjectedGradient


def test_every_part_is_replaced_and_shown():
    builder = Solver.builder("luksan").update("bfgs").active_set(QR()).removal_test("rem-1")
    stop = ProjectedGradient(1e-9) | MaxEvaluations(500)
    solver = builder.line_search(Backtracking(shrink=0.3)).convergence(stop).build()
    result = solver.solve(valley())
    assert_found(result, np.ones(4))
    assert result.solver is solver
    assert solver.name.startswith("luksan(update=bfgs, ")
    assert set(solver.composition) == {
        "scheme",
        "update",
        "active_set",
        "removal_test",
        "line_search",
        "gradient",
        "convergence",
    }
    assert all(repr(part) in repr(solver) for part in (BFGS(), QR(), Backtracking(shrink=0.3), stop))


def test_a_chosen_part_is_the_one_that_runs():
    pairs = []

    @attrs.frozen
    class Spy(BFGS):
        def update(self, hessian, s, y, memory):
            pairs.append((s, y))
            return super().update(hessian, s, y, memory)

    result = Solver.builder("luksan").update(Spy()).build().solve(valley())
    assert_found(result, np.ones(4))
    assert len(pairs) > result.nit / 2


def test_a_builder_is_not_changed_by_its_use():
    base = Solver.builder("luksan")
    assert base.update("sr1").build() != base.build() == preset("luksan")


def test_names_and_instances_and_later_choices_agree():
    solver = Solver.builder().update(BFGS()).build()
    assert Solver.builder("AUTO").update("BFGS").build() == solver
    assert Solver.builder().update("broyden").update("bfgs").build() == solver
    assert Solver.builder(solver).update("sr1").build() == preset("auto")


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_frozen(name):
    with pytest.raises(AttributeError):
        preset(name).name = "mine"


@pytest.mark.parametrize(
    ("name", "kind", "part"),
    [
        ("auto", "directions", "powell-2"),
        ("interior", "removal_test", "rem-1"),
        ("buckley", "update", "bfgs"),
        ("karabalis-1", "active_set", "qr"),
    ],
)
def test_a_part_without_a_place_is_refused_with_the_presets_that_have_one(name, kind, part):
    builder = getattr(Solver.builder(name), kind)(part)
    with pytest.raises(IncompatibleStrategies, match=f"{name!r} has no use for {kind}") as caught:
        builder.build()
    suggested = re.findall(r"'([\w-]+)'", str(caught.value).split("start from")[1])
    assert suggested
    for other in suggested:
        assert kind in getattr(Solver.builder(other), kind)(part).build().composition


@pytest.mark.parametrize("search", ["strong-wolfe", "cubic", "trial-sequence"])
def test_a_search_that_does_not_fit_is_refused_with_those_that_do(search):
    with pytest.raises(IncompatibleStrategies, match="Use line_search") as caught:
        Solver.builder("buckley").line_search(search).build()
    suggested = re.findall(r"'([\w-]+)'", str(caught.value).split("Use line_search")[1])
    assert sorted(suggested) == ["brent", "parabolic"]


@pytest.mark.parametrize(
    ("choice", "error", "message"),
    [
        ("bgfs", ValueError, "'bfgs'"),
        (BFGS, TypeError, r"Call it: BFGS\(\)"),
        (Backtracking(), TypeError, "instance of UpdateFormula"),
        (None, TypeError, "instance of UpdateFormula"),
    ],
)
def test_a_choice_of_the_wrong_kind_is_refused_at_once(choice, error, message):
    with pytest.raises(error, match=message):
        Solver.builder().update(choice)


def test_a_chain_cannot_be_rebuilt():
    with pytest.raises(IncompatibleStrategies, match=r"then\(\)"):
        Solver.builder(preset("buckley").then("luksan")).active_set("qr").build()


def test_settings_change_the_method():
    problem = problems.load("parabola-rosenbrock")
    solver = Solver.builder("karabalis-2").settings(rows="secant").build()
    assert solver.name == "karabalis-2(rows=secant)"
    assert "rows='secant'" in solver.composition["scheme"]
    paths = [[state.fun for state in each.iterate(problem)] for each in (solver, preset("karabalis-2"))]
    assert paths[0] != paths[1]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("karabalis-1", {"row": "secant"}, "Did you mean 'rows'"),
        ("karabalis-1", {"rows": "sekant"}, "'secant'"),
        ("luksan", {"phi": "dfp"}, "luksan"),
    ],
)
def test_an_unknown_setting_is_refused(name, settings, message):
    with pytest.raises(ValueError, match=message):
        Solver.builder(name).settings(**settings)
